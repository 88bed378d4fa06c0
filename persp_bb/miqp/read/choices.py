"""SOS1, cardinality and semi-continuous constraints, restated with a binary for each variable."""

import re
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.miqp.problem import Problem
from persp_bb.miqp.read.expressions import NUMBER
from persp_bb.miqp.view import View, extended

_MEMBERS = re.compile(r"((?:<x\d+>(?: \([^)]*\))?(?:, )?)+)(?: <= (\d+))?")
_SEMICONTINUOUS = re.compile(rf"bounddisjunction\(<x(\d+)> <= 0, <x\1> >= ({NUMBER})\)")


class Choice(NamedTuple):
    """At most `most` of the variables are not 0, and each of those is at least `least`."""

    variables: list[int]
    most: int
    least: float = -np.inf


def parse_choice(kind: str, text: str, problem: Problem) -> Choice | None:
    if kind in ("SOS1", "cardinality") and (match := _MEMBERS.fullmatch(text)):
        return Choice([int(i) for i in re.findall(r"<x(\d+)>", match[1])], int(match[2] or 1))
    if (match := _SEMICONTINUOUS.fullmatch(text)) and problem.lower[int(match[1])] >= 0:
        return Choice([int(match[1])], 1, float(match[2]))
    return None


def with_choices(problem: Problem, choices: list[Choice]) -> View:
    if not choices:
        return View(problem)
    size, counts = problem.size, [len(choice.variables) for choice in choices]
    members, member = np.unique([i for choice in choices for i in choice.variables], return_inverse=True)
    binaries, owner = size + np.arange(members.size), np.repeat(np.arange(len(choices)), counts)
    problem = problem.with_variables(np.zeros(members.size), np.ones(members.size), integer=True)
    problem = problem.with_indicators(members, binaries)

    counted = sparse.csr_array((np.ones(owner.size), (owner, size + member)), (len(choices), problem.size))
    most = np.array([choice.most for choice in choices])
    problem = problem.with_rows(counted[most < counts], -np.inf, most[most < counts])
    least = np.array([choice.least for choice in choices])[owner]
    held = member[np.isfinite(least)]
    thresholds = problem.terms((members[held], 1.0), (binaries[held], -least[np.isfinite(least)]))
    return extended(problem.with_rows(thresholds, 0.0, np.inf), size, lambda z: 1.0 * (z[members] != 0))
