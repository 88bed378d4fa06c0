"""Decides which quadratic terms of a problem become on/off blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.detect.auxiliary import Definitions, find_definitions, substitute
from persp_bb.miqp.detect.shifts import undo_shifts, without_own_products
from persp_bb.miqp.detect.split import LARGEST_GROUP, coupled_groups, dense_part, is_convex, split_diagonal
from persp_bb.miqp.detect.switches import Switch, find_switches
from persp_bb.miqp.problem import Problem, Quadratic, symmetric_matrix

# The largest-trace split is the default up to this much work, counted as the cube of a group's size
# plus an overhead per group: some seconds. It may also take this share of a time limit.
_TRACE_WORK = 1200**3
_GROUP_OVERHEAD = 200**3
_SHARE_OF_TIME = 0.2


class Decomposition(NamedTuple):
    """`matrix`, the `diagonal` terms of its `switched` variables, and the groups they were split from."""

    matrix: sparse.csr_array
    switched: Ints
    diagonal: Floats
    groups: list[Ints]


@dataclass(frozen=True)
class Structure:
    """A problem with its blocks. `reason` says why there are none, if so."""

    problem: Problem
    switches: dict[int, Switch]
    objective: Decomposition
    rows: list[tuple[Quadratic, Decomposition]]
    # The variables that were substituted out of the objective.
    definitions: Definitions
    reason: str = ""

    @property
    def blocks(self) -> int:
        return self.objective.switched.size + sum(part.switched.size for _, part in self.rows)


def analyse(problem: Problem, split: str, monitor: Monitor, longest_definition: int) -> Structure:
    """Find the blocks, after substituting the variables that an equation that short or shorter defines."""
    problem, shifts = undo_shifts(problem)
    definitions = find_definitions(problem, longest_definition)
    problem, definitions = substitute(problem, definitions), definitions.joined(shifts)
    size, nothing = problem.cost.size, np.empty(0, dtype=np.int64)
    bare = Structure(problem, {}, Decomposition(problem.quadratic, nothing, np.empty(0), []), [], definitions)
    wanted = np.diff(problem.quadratic.indptr) > 0
    for form in problem.quadratic_rows:
        wanted[form.first] = wanted[form.second] = True
    if not wanted.any():
        return replace(bare, reason="the model has no quadratic term that could be one")
    switches = find_switches(problem, wanted)
    problem = without_own_products(problem, switches)
    if not is_convex(problem.quadratic):
        return replace(bare, reason="the objective is not convex, or is too large to be shown so")
    if not switches:
        return replace(bare, reason="no binary forces a variable of a quadratic term to 0")

    rows, skipped = [], False
    for form in problem.quadratic_rows:
        if not switches.keys().isdisjoint(form.first.tolist()):
            matrix = symmetric_matrix([form], size)
            if is_convex(matrix):
                rows.append((form, _decompose(matrix, switches, split, monitor)))
            else:
                skipped = True
    objective = _decompose(problem.quadratic, switches, split, monitor)
    found = Structure(
        problem, switches, objective, [row for row in rows if row[1].switched.size], definitions
    )
    if found.blocks:
        return found
    if skipped:
        return replace(bare, reason="the quadratic constraints on switched variables are not convex")
    return replace(bare, reason="no diagonal can be split off the quadratic terms of the switched variables")


def share_of_time(monitor: Monitor, share: float) -> Callable[[], bool]:
    """A test for whether this share of the time now left is used up, or the solve must stop."""
    deadline = monitor.seconds + share * monitor.remaining
    return lambda: monitor.seconds > deadline or monitor.stop_reason is not None


def _decompose(
    matrix: sparse.csr_array, switches: dict[int, Switch], split: str, monitor: Monitor
) -> Decomposition:
    has_switch = np.zeros(matrix.shape[0], dtype=bool)
    has_switch[list(switches)] = True
    alone, groups = coupled_groups(matrix)
    diagonal = np.zeros(has_switch.size)
    diagonal[alone] = matrix.diagonal()[alone] * has_switch[alone]
    groups = [group for group in groups if has_switch[group].any() and group.size <= LARGEST_GROUP]
    if split == "auto":
        work = sum(group.size**3 + _GROUP_OVERHEAD for group in groups)
        split = "trace" if work <= _TRACE_WORK else "eigenvalue"
    stop = share_of_time(monitor, _SHARE_OF_TIME)
    for group in groups:
        diagonal[group] = split_diagonal(dense_part(matrix, group), has_switch[group], split, stop=stop)
    switched = np.flatnonzero(diagonal)
    return Decomposition(matrix, switched, diagonal[switched], [g for g in groups if diagonal[g].any()])
