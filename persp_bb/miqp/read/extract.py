"""Reads a SCIP model into arrays, and changes nothing in it. What is not understood goes to a `Host`.

Linear data comes from PySCIPOpt. It has no faithful view of nonlinear, indicator or disjunctive
constraints (it drops a quadratic's constant, for one), so those are read from SCIP's CIP text.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyscipopt import Model
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.read.choices import parse_choice, with_choices
from persp_bb.miqp.read.files import cip_text, new_model
from persp_bb.miqp.read.host import VARIABLE, FlaggedRow, flags_of, is_ordinary, make_host
from persp_bb.miqp.read.nonlinear import with_nonlinear
from persp_bb.miqp.view import View

_CONSTRAINT = re.compile(r"^  \[(\w+)\] <c(\d+)>: *(.*[^;\n])?;?$", re.MULTILINE)
_INDICATOR = re.compile(r"<x(\d+)> = ([01]) -> <x(\d+)> = 0 \(<c\d+>\)")
# Parameters that only a plugin able to change the feasible set would add to a model.
_DEFINING_PLUGINS = ("constraints/", "pricers/", "propagating/", "benders/")


def sense_of(model: Model) -> int:
    return 1 if model.getObjectiveSense() == "minimize" else -1


def extract(model: Model) -> View | None:
    """The model as a minimisation, viewed from its own variables; None if it cannot leave that model."""
    defaults, parameters = new_model().getParams(), model.getParams()
    constraints = model.getConss(False)
    has_plugins = any(key.startswith(_DEFINING_PLUGINS) for key in parameters.keys() - defaults.keys())
    if has_plugins or not all(map(_can_be_restated, constraints)):
        return None
    heading, _, listing = cip_text(model).partition("\nCONSTRAINTS\n")
    lines = {int(match[2]): match for match in _CONSTRAINT.finditer(listing)}
    if len(lines) != len(constraints) or _has_own_cardinality_binaries(model, lines.values()):
        return None
    problem, linear, flagged = _linear_part(model, constraints)
    others = {number: (line[1], line[3] or "") for number, line in lines.items() if number not in linear}
    view, unread = _other_constraints(problem, others)

    texts = {number: line[0] for number, line in lines.items()}
    unchecked = {number: row for number, row in flagged.items() if not row.flags["check"]}
    host = make_host(heading, texts, [*unread, *unchecked], unchecked)
    implied = [i for i, x in enumerate(model.getVars()) if x.isImpliedIntegral() and not problem.integer[i]]
    hosted, places = [*host.involved, *implied], np.full(view.problem.size, -1)
    if hosted and not host.is_faithful():
        return None
    places[hosted] = hosted
    changed = {key: value for key, value in parameters.items() if defaults.get(key, value) != value}
    problem = replace(
        view.problem,
        host=host if hosted else None,
        hosted=places,
        source=make_host(heading, texts, list(texts), flagged),
        parameters={key: value for key, value in changed.items() if not key.startswith("limits/")},
    )
    return view._replace(problem=problem)


def _can_be_restated(constraint: Any) -> bool:
    return not constraint.isModifiable() and (constraint.isChecked() or constraint.isLinearType())


def _other_constraints(problem: Problem, lines: dict[int, tuple[str, str]]) -> tuple[View, list[int]]:
    """The problem with the constraints that are read from text, and the numbers of those that are not."""
    indicators = {k: _INDICATOR.fullmatch(text) for k, (kind, text) in lines.items() if kind == "indicator"}
    found = [(int(match[3]), int(match[1]), int(match[2])) for match in indicators.values() if match]
    problem = replace(problem, indicators=np.array(found, dtype=np.int64).reshape(-1, 3))
    view, read = with_nonlinear(
        problem, {k: text for k, (kind, text) in lines.items() if kind == "nonlinear"}
    )
    read += [k for k, match in indicators.items() if match]
    # In a linear model there are no blocks to gain, and SCIP has good rules of its own for these.
    if len(view.problem.forms):
        choices = {k: choice for k, line in lines.items() if (choice := parse_choice(*line, problem))}
        view = view.followed_by(with_choices(view.problem, list(choices.values())))
        read += choices
    return view, sorted(lines.keys() - read)


def _has_own_cardinality_binaries(model: Model, lines: Iterable[re.Match[str]]) -> bool:
    """The text leaves out a cardinality constraint's binaries. That is harmless if SCIP made them itself."""
    members = [int(i) for line in lines if line[1] == "cardinality" for i in VARIABLE.findall(line[3])]
    variables = model.getVars() if members else []
    names = {variable.name for variable in variables}
    return any(f"ind_{variables[i].name}" not in names and variables[i].vtype() != "BINARY" for i in members)


def _linear_part(model: Model, constraints: list[Any]) -> tuple[Problem, set[int], dict[int, FlaggedRow]]:
    """The problem with its linear rows alone, their constraints' numbers, and those with unusual flags."""
    variables = model.getVars()
    index = {variable.ptr(): i for i, variable in enumerate(variables)}
    numbers, flagged = set(), {}
    starts, columns, values, sides = [0], [], [], []
    for number, constraint in enumerate(constraints):
        if not constraint.isLinearType():
            continue
        members = [index.get(variable.ptr(), -1) for variable in model.getConsVars(constraint)]
        if -1 in members:
            continue
        numbers.add(number)
        weights, ends = model.getConsVals(constraint), (model.getLhs(constraint), model.getRhs(constraint))
        if constraint.isChecked():
            columns += members
            values += weights
            starts.append(len(columns))
            sides.append(ends)
        if not is_ordinary(flags := flags_of(constraint)):
            flagged[number] = FlaggedRow(list(zip(members, weights, strict=True)), *ends, flags)
    size, sense = len(variables), sense_of(model)
    rows = sparse.csr_array((values, columns, starts), shape=(len(sides), size), dtype=float)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    lhs, rhs = _ends(sides, model)
    lower, upper = _ends([(x.getLbOriginal(), x.getUbOriginal()) for x in variables], model)
    problem = Problem(
        lower=lower,
        upper=upper,
        integer=np.array([x.vtype() in ("BINARY", "INTEGER") for x in variables], dtype=bool),
        hosted=np.full(size, -1),
        quadratic=sparse.csr_array((size, size)),
        cost=sense * np.array([x.getObj() for x in variables], dtype=float),
        offset=sense * model.getObjoffset(),
        rows=rows,
        lhs=lhs,
        rhs=rhs,
        forms=Forms.none(size),
    )
    return problem, numbers, flagged


def _ends(pairs: list[tuple[float, float]], model: Model) -> Floats:
    ends = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.abs(ends) >= model.infinity(), np.copysign(np.inf, ends), ends)
