"""Removes what is settled: rows that are bounds or can never bind, and variables with one sensible value."""

from dataclasses import replace

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.miqp.detect.ranges import activities, implied_bounds
from persp_bb.miqp.problem import DUST, Infeasible, Problem, row_numbers, short_rows
from persp_bb.miqp.view import View, fixed

# Bounds that cross by this share of their size are taken to meet.
_CROSSING = 1e-8


def tidy(problem: Problem) -> View:
    return View(problem).then(_linear_forms_to_rows, _rows_to_bounds, _fix_implied, _fix_settled)


def _linear_forms_to_rows(problem: Problem) -> View:
    is_linear = np.bincount(problem.forms.owner, None, len(problem.forms)) == 0
    if not is_linear.any():
        return View(problem)
    linear, rest = problem.forms.take(is_linear), replace(problem, forms=problem.forms.take(~is_linear))
    return View(
        rest.with_rows(linear.linear, np.where(linear.equal, -linear.constant, -np.inf), -linear.constant)
    )


def _rows_to_bounds(problem: Problem) -> View:
    numbers, columns, weights = short_rows(problem.rows, 1)
    ends = np.sort([problem.lhs[numbers] / weights[:, 0], problem.rhs[numbers] / weights[:, 0]], axis=0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns[:, 0], ends[0])
    np.minimum.at(upper, columns[:, 0], ends[1])
    # A binary's bound may be a side over a big M, so there only rounding is forgiven.
    whole, share = problem.integer, np.where(problem.binary, DUST, _CROSSING)
    lower[whole] = np.ceil(lower - share * np.minimum(np.abs(lower), 1.0) - DUST / 10)[whole]
    upper[whole] = np.floor(upper + share * np.minimum(np.abs(upper), 1.0) + DUST / 10)[whole]
    crossed, empty = lower > upper, np.diff(problem.rows.indptr) == 0
    if (
        (lower[crossed] - upper[crossed] > _CROSSING * np.abs(upper[crossed])).any()
        or (np.isposinf(lower) | np.isneginf(upper)).any()
        or (np.isposinf(problem.lhs) | np.isneginf(problem.rhs)).any()
        or (np.maximum(problem.lhs, -problem.rhs)[empty] > 1e-9).any()
    ):
        raise Infeasible
    lower[crossed] = upper[crossed]

    least, most = activities(problem.rows, lower, upper)
    idle = empty | ((least >= problem.lhs) & (most <= problem.rhs))
    idle[numbers] = True
    if not idle.any() and np.array_equal([lower, upper], [problem.lower, problem.upper]):
        return View(problem)
    return View(replace(problem.without_rows(idle), lower=lower, upper=upper))


def _fix_implied(problem: Problem) -> View:
    """Integers that the rows leave one value. What is thus switched off for good has no scale."""
    lower, upper = implied_bounds(problem)
    forced = problem.integer & (lower == upper) & (problem.lower < problem.upper)
    if not forced.any():
        return View(problem)
    return View(
        replace(
            problem,
            lower=np.where(forced, lower, problem.lower),
            upper=np.where(forced, upper, problem.upper),
        )
    )


def _fix_settled(problem: Problem) -> View:
    """A variable that nothing holds back goes to the bound that its cost prefers. A switch stays."""
    held_down, held_up = _locks(problem)
    is_unused = (np.bincount(problem.rows.indices, None, problem.size) == 0) & ~problem.in_products
    loose = (~problem.integer | is_unused) & problem.replaceable
    value = np.select(
        [problem.lower == problem.upper, loose & ~held_down & ~held_up, loose & ~held_down, loose & ~held_up],
        [problem.lower, np.clip(0.0, problem.lower, problem.upper), problem.lower, problem.upper],
        np.nan,
    )
    settled = np.flatnonzero(np.isfinite(value) & problem.replaceable)
    return fixed(problem, settled, value[settled]) if settled.size else View(problem)


def _locks(problem: Problem) -> tuple[Bools, Bools]:
    """Whether lowering each variable, and whether raising it, could break a constraint or add cost."""
    forms, down, up = problem.forms, problem.cost < 0, problem.cost > 0

    def lock(columns: np.ndarray, weights: Floats, both: Bools | bool = False) -> None:
        down[columns[(weights < 0) | both]] = up[columns[(weights > 0) | both]] = True

    matrix, _ = problem.inequalities
    lock(matrix.indices, matrix.data)
    lock(forms.linear.indices, forms.linear.data, forms.equal[row_numbers(forms.linear)])
    # A square rises with a variable that is not negative, such as the head of a cone.
    monotone = (forms.first == forms.second) & (problem.lower[forms.first] >= 0) & ~forms.equal[forms.owner]
    lock(forms.first, forms.weights, ~monotone)
    lock(forms.second, forms.weights, ~monotone)
    lock(problem.quadratic.indices, problem.quadratic.data, True)
    return down, up
