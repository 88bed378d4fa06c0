"""Makes each big M as small as the constraints allow, and each indicator a row if that M is moderate."""

from dataclasses import replace

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.miqp.detect.ranges import activities, implied_bounds, least_terms, sum_of_others
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.view import View, eliminated

# In a scaled problem, a range beyond this lets a binary within its tolerance of 0 switch on a visible amount.
WIDE = 1e3


def tighten(problem: Problem) -> View:
    return View(problem).then(_slacks_to_binaries, _indicators_to_rows, _smaller_weights)


def heaviest_binaries(problem: Problem) -> Ints:
    """The place, in the rows' data, of the heaviest binary of each one-sided row with other variables."""
    matrix, rows = problem.rows, row_numbers(problem.rows)
    is_binary = problem.binary[matrix.indices]
    suits = (np.isinf(problem.lhs) != np.isinf(problem.rhs)) & (
        np.bincount(rows[~is_binary], None, problem.lhs.size) > 0
    )
    places = np.flatnonzero(is_binary & suits[rows])
    places = places[np.argsort(-np.abs(matrix.data[places]), kind="stable")]
    return places[np.unique(rows[places], return_index=True)[1]]


def wide_binaries(problem: Problem) -> Ints:
    """Those of the heaviest binaries that dwarf the rest of their row."""
    matrix, rows, places = problem.rows, row_numbers(problem.rows), heaviest_binaries(problem)
    rest = sum_by(rows, np.abs(matrix.data) * ~problem.binary[matrix.indices], problem.lhs.size)
    return places[np.abs(matrix.data[places]) > WIDE * rest[rows[places]]]


def _smaller_weights(problem: Problem) -> View:
    """In the binary's lenient state, a row need allow no more than its other terms can come to."""
    places, rows = heaviest_binaries(problem), row_numbers(problem.rows)
    if not places.size:
        return View(problem)
    # With each row as an upper limit, its other terms may come to `strict` in one state, or else `lenient`.
    sign = np.where(np.isfinite(problem.rhs), 1.0, -1.0)
    matrix, numbers = problem.rows.copy(), rows[places]
    matrix.data *= sign[rows]
    sides, weights = np.minimum(problem.rhs, -problem.lhs)[numbers], matrix.data[places]
    most = -sum_of_others(rows, least_terms(-matrix, *implied_bounds(problem)), sign.size)[places]
    strict, lenient = sides - np.maximum(weights, 0), sides - np.minimum(weights, 0)
    better = (strict < most) & (most < lenient - 0.01 * np.abs(weights))
    if not better.any():
        return View(problem)
    places, numbers, strict, most, rising = (x[better] for x in (places, numbers, strict, most, weights > 0))
    matrix.data[places] = np.where(rising, most - strict, strict - most)
    matrix.data *= sign[rows]
    lhs, rhs, sides = problem.lhs.copy(), problem.rhs.copy(), np.where(rising, most, strict)
    above = sign[numbers] > 0
    rhs[numbers[above]], lhs[numbers[~above]] = sides[above], -sides[~above]
    return View(replace(problem, rows=matrix, lhs=lhs, rhs=rhs))


def _slacks_to_binaries(problem: Problem) -> View:
    """The slack of an indicator's row may as well be all that the row could need, whenever it is allowed."""
    if not problem.indicators.size:
        return View(problem)
    (matrix, sides), (slack, binary, value) = problem.inequalities, problem.indicators.T
    lower, upper = implied_bounds(problem)
    is_slack = _are_slacks(problem)
    lower[is_slack] = upper[is_slack] = 0.0
    excess = np.maximum(activities(matrix, lower, upper)[1] - sides, 0.0)
    need = sum_by(matrix.indices, excess[row_numbers(matrix)] / np.abs(matrix.data), problem.size)[slack]
    chosen = is_slack[slack] & (need <= WIDE)
    if not chosen.any():
        return View(problem)
    slack, binary, value, need = slack[chosen], binary[chosen], value[chosen], need[chosen]
    rest = replace(problem, indicators=problem.indicators[~chosen])
    return eliminated(rest, slack, problem.terms((binary, need * (1 - 2 * value))), need * value)


def _are_slacks(problem: Problem) -> Bools:
    (matrix, _), size = problem.inequalities, problem.size
    found = (np.bincount(problem.indicators[:, 0], None, size) == 1) & (problem.hosted < 0)
    found &= (np.bincount(matrix.indices, None, size) == 1) & (sum_by(matrix.indices, matrix.data, size) < 0)
    found[problem.forms.linear.indices] = False
    found &= (problem.lower == 0) & np.isinf(problem.upper) & (problem.cost == 0)
    return found & ~problem.in_products & ~problem.integer


def _indicators_to_rows(problem: Problem) -> View:
    if not problem.indicators.size:
        return View(problem)
    (lower, upper), variable = implied_bounds(problem), problem.indicators[:, 0]
    chosen = np.maximum(-lower, upper)[variable] <= WIDE
    if not chosen.any():
        return View(problem)
    variable, binary, value = problem.indicators[chosen].T
    rest = replace(problem, indicators=problem.indicators[~chosen])
    return View(with_links(rest, variable, binary, (lower[variable], upper[variable]), value))


def with_links(
    problem: Problem, variable: Ints, binary: Ints, ends: tuple[Floats, Floats], off: Ints | int = 0
) -> Problem:
    """With rows that keep each variable at 0 while its binary is `off`, and else between the ends."""
    off = np.broadcast_to(off, variable.size)
    for sign, end, bound in ((-1, ends[0], problem.lower), (1, ends[1], problem.upper)):
        new = np.isfinite(end) & ((end != 0) | (bound[variable] != 0))
        weights = -sign * end[new] * (1 - 2 * off[new])
        rows = problem.terms((variable[new], sign), (binary[new], weights))
        problem = problem.with_rows(rows, -np.inf, weights * off[new])
    return problem
