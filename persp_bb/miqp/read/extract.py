"""Reads a SCIP model into arrays. What is not understood stays in the model, untouched.

Linear data comes from PySCIPOpt. It has no faithful view of nonlinear, indicator or disjunctive
constraints (it drops a quadratic's constant, for one), so those are read from SCIP's CIP text.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, Variable
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.miqp.detect.split import is_convex
from persp_bb.miqp.problem import Epigraph, Indicator, Problem, Quadratic, symmetric_matrix
from persp_bb.miqp.read.files import cip_text

_NUMBER = r"(?:\d+\.?\d*(?:e[+-]?\d+)?)"
_LINE = re.compile(r"^ *\[(nonlinear|indicator|bounddisjunction)\] <c(\d+)>: *(.*);$", re.MULTILINE)
_SIDES = re.compile(rf"(?:([+-]?{_NUMBER}) <= )?(\S+) (<=|>=|==) ([+-]?{_NUMBER})")
_TERM = re.compile(
    rf"([+-]|^)(?:({_NUMBER})(?:\*(?=[<(])|(?=[+-]|$))|(?=[<(]))(?:\(<x(\d+)>\)\^2|<x(\d+)>(?:\*<x(\d+)>)?)?"
    r"|(.)"
)
_INDICATOR = re.compile(r"<x(\d+)> = ([01]) -> <x(\d+)> = 0 \(<c(\d+)>\)")
_SEMICONTINUOUS = re.compile(rf"bounddisjunction\(<x(\d+)> <= 0, <x\1> >= ({_NUMBER})\)")


class _Ranged(NamedTuple):
    constraint: Any
    form: Quadratic
    lhs: float
    rhs: float


def extract(model: Model) -> Problem:
    """The model as arrays. A semi-continuous variable with a quadratic term gains a binary in the model."""
    constraints, variables, lines = _listing(model)
    parsed = (_parse_quadratic(constraints[k], body) for kind, k, body in lines if kind == "nonlinear")
    quadratics = [ranged for ranged in parsed if ranged is not None]
    understood = {ranged.constraint.ptr() for ranged in quadratics}
    index = {variable.ptr(): i for i, variable in enumerate(variables)}
    row_of, rows, lhs, rhs = _linear_rows(model, constraints, index)
    indicators = dict(_indicators(lines, row_of))
    others = [
        constraint
        for k, constraint in enumerate(constraints)
        if not (k in row_of or k in indicators or constraint.ptr() in understood)
    ]
    lower = _infinite([variable.getLbOriginal() for variable in variables], model)
    upper = _infinite([variable.getUbOriginal() for variable in variables], model)
    integer = np.array([variable.vtype() != "CONTINUOUS" for variable in variables], dtype=bool)
    sense = 1 if model.getObjectiveSense() == "minimize" else -1
    cost = sense * np.array([variable.getObj() for variable in variables], dtype=float)

    lone = _used_once_linearly(model, quadratics, others, rows, index) & ~integer & (cost != 0)
    found = [_as_epigraph(ranged, lone, cost, lower, upper) for ranged in quadratics]
    epigraphs = [epigraph for epigraph in found if epigraph is not None]
    kept = [ranged for ranged, epigraph in zip(quadratics, found, strict=True) if epigraph is None]
    forms = [epigraph.form.times(cost[epigraph.variable]) for epigraph in epigraphs]
    for epigraph, form in zip(epigraphs, forms, strict=True):
        cost[epigraph.variable] = 0.0
        np.add.at(cost, form.columns, form.coefficients)
    return Problem(
        model=model,
        variables=variables,
        lower=lower,
        upper=upper,
        integer=integer,
        quadratic=symmetric_matrix(forms, len(variables)),
        cost=cost,
        offset=sense * model.getObjoffset() + sum(form.constant for form in forms),
        sense=sense,
        rows=rows,
        lhs=lhs,
        rhs=rhs,
        indicators=list(indicators.values()),
        epigraphs=epigraphs,
        quadratic_rows=[form for ranged in kept for form in _at_most_zero(ranged)],
        linear_only=not (kept or others),
    )


def _infinite(values: list[float], model: Model) -> Floats:
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) >= model.infinity(), np.copysign(np.inf, array), array)


def _parse_quadratic(constraint: Any, body: str) -> _Ranged | None:
    """None unless the whole text is a sum of constant, linear and quadratic terms."""
    sides = _SIDES.fullmatch(body)
    if sides is None:
        return None
    products, linear, constant = [], [], 0.0
    for sign, number, square, first, second, stray in _TERM.findall(sides[2]):
        if stray:
            return None
        weight = float(sign + (number or "1"))
        if square or second:
            products.append((int(square or first), int(square or second), weight))
        elif first:
            linear.append((int(first), weight))
        else:
            constant += weight
    i, j, weights = np.array(products).reshape(-1, 3).T
    columns, coefficients = np.array(linear).reshape(-1, 2).T
    form = Quadratic(i.astype(int), j.astype(int), weights, columns.astype(int), coefficients, constant)
    lhs = float(sides[1] or "-inf") if sides[3] == "<=" else float(sides[4])
    return _Ranged(constraint, form, lhs, np.inf if sides[3] == ">=" else float(sides[4]))


def _listing(model: Model) -> tuple[list[Any], list[Variable], list[tuple[str, int, str]]]:
    """Constraints, variables, and (kind, number, text) of the constraints that are read from text."""
    constraints, variables = model.getConss(False), model.getVars()
    lines = [(kind, int(number), body) for kind, number, body in _LINE.findall(cip_text(model))]
    found = [(k, match) for _, k, body in lines if (match := _SEMICONTINUOUS.fullmatch(body))]
    if found:
        nonlinear = " ".join(body for kind, _, body in lines if kind == "nonlinear")
        used = {i for i in re.findall(r"<x(\d+)>", nonlinear) if variables[int(i)].getLbOriginal() == 0}
        found = [(k, match) for k, match in found if match[1] in used]
    for k, match in found:
        _give_switch(model, variables[int(match[1])], least=float(match[2]))
        model.delCons(constraints[k])
    return _listing(model) if found else (constraints, variables, lines)


def _give_switch(model: Model, x: Variable, least: float) -> None:
    """State "x = 0 or x >= least" with a binary."""
    u = model.addVar(f"perspective_on_{x.name}", vtype="B")
    model.addCons(x - least * u >= 0)
    if model.isInfinity(x.getUbOriginal()):
        model.addConsIndicator(x <= 0, u, activeone=False, name=f"perspective_off_{x.name}")
    else:
        model.addCons(x - x.getUbOriginal() * u <= 0)


def _linear_rows(
    model: Model, constraints: list[Any], index: dict[int, int]
) -> tuple[dict[int, int], sparse.csr_array, Floats, Floats]:
    """The row of each linear constraint, by its number, and the rows with their sides."""
    row_of: dict[int, int] = {}
    starts, columns, values = [0], [], []
    lhs: list[float] = []
    rhs: list[float] = []
    for k, constraint in enumerate(constraints):
        if not constraint.isLinearType():
            continue
        members = [index.get(variable.ptr()) for variable in model.getConsVars(constraint)]
        if None in members:
            continue
        row_of[k] = len(lhs)
        columns += members
        values += model.getConsVals(constraint)
        starts.append(len(columns))
        lhs.append(model.getLhs(constraint))
        rhs.append(model.getRhs(constraint))
    rows = sparse.csr_array((values, columns, starts), shape=(len(lhs), len(index)), dtype=float)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return row_of, rows, _infinite(lhs, model), _infinite(rhs, model)


def _indicators(lines: list[tuple[str, int, str]], row_of: dict[int, int]) -> Iterator[tuple[int, Indicator]]:
    for kind, k, body in lines:
        if kind == "indicator" and (match := _INDICATOR.fullmatch(body)) and int(match[4]) in row_of:
            yield k, Indicator(int(match[1]), int(match[2]), int(match[3]), row_of[int(match[4])])


def _used_once_linearly(
    model: Model, quadratics: list[_Ranged], others: list[Any], rows: sparse.csr_array, index: dict[int, int]
) -> Bools:
    """The variables whose only appearance is one linear term of one quadratic constraint."""
    uses = Counter(int(i) for ranged in quadratics for i in ranged.form.columns)
    lone = np.zeros(len(index), dtype=bool)
    lone[[i for i, count in uses.items() if count == 1]] = True
    lone[rows.indices] = False
    for ranged in quadratics:
        lone[ranged.form.first] = lone[ranged.form.second] = False
    for constraint in others:
        members = model.getConsVars(constraint)
        if members is None:
            return np.zeros_like(lone)
        lone[[index[variable.ptr()] for variable in members if variable.ptr() in index]] = False
    return lone


def _as_epigraph(ranged: _Ranged, lone: Bools, cost: Floats, lower: Floats, upper: Floats) -> Epigraph | None:
    """The constraint as t = form, if the objective presses some t against it and nothing else holds t."""
    form = ranged.form
    for k in np.flatnonzero(lone[form.columns]):
        t, weight = int(form.columns[k]), form.coefficients[k]
        side = ranged.rhs if cost[t] * weight < 0 else ranged.lhs
        near, far = (lower[t], upper[t]) if cost[t] > 0 else (-upper[t], -lower[t])
        if weight == 0 or not np.isfinite(side) or np.isfinite(far):
            continue
        columns, coefficients = np.delete(form.columns, k), np.delete(form.coefficients, k)
        rest = form._replace(columns=columns, coefficients=coefficients, constant=form.constant - side)
        value = rest.times(-1 / weight)
        if near == -np.inf or _never_below(value.times(np.sign(cost[t])), near, lower, upper):
            return Epigraph(t, value, ranged.constraint)
    return None


def _never_below(form: Quadratic, least: float, lower: Floats, upper: Floats) -> bool:
    worst = np.where(form.coefficients > 0, lower[form.columns], upper[form.columns])
    used = form.coefficients != 0
    if form.constant + form.coefficients[used] @ worst[used] < least:
        return False
    if (form.first == form.second).all():
        return bool((form.weights >= 0).all())
    return is_convex(symmetric_matrix([form], lower.size))


def _at_most_zero(ranged: _Ranged) -> Iterator[Quadratic]:
    form = ranged.form
    if np.isfinite(ranged.rhs):
        yield form._replace(constant=form.constant - ranged.rhs)
    if np.isfinite(ranged.lhs):
        yield form._replace(constant=form.constant - ranged.lhs).times(-1)
