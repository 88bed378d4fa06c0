"""A primal simplex for masters with one convexity row per component (Dantzig and Van Slyke 1967).

Each component keeps one basic column, its key, outside the basis matrix, and its other columns count
as differences from the key. So the matrix has only as many lines as there are shared rows, however
many components there are. Every row has a slack of each sign, costed at the bounds on its price, so a
feasible basis always exists. No bound rests on this code: it only proposes prices and mixtures.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.compiled import inner, kernel

_PIVOT_TOLERANCE = 1e-7
_WEIGHT_TOLERANCE = 1e-9
_CANDIDATES = 24
_PIVOTS_PER_FACTORISATION = 400


class Columns(NamedTuple):
    """`usage` may have spare lines and spare columns."""

    cost: Floats
    usage: Floats
    owner: Ints
    # A column that is not usable never enters; a high cost drives it out if it is basic.
    usable: Bools


class Basis(NamedTuple):
    # A column's index, or -1 - 2*row for the slack that supplies a row and -2 - 2*row for its surplus.
    basic: Ints
    key: Ints
    values: Floats
    inverse: Floats
    prices: Floats
    # Pivots since the inverse was computed afresh; negative if it is out of date.
    age: Ints


@kernel
def optimise(
    columns: Columns,
    basis: Basis,
    rhs: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    weights: Floats,
    shortfall: Floats,
) -> float:
    """Pivot until no column gains more than `tolerance`, with `lower <= prices <= upper`.

    Writes each column's weight and what the mixture lacks of each right-hand side, and returns its cost.
    """
    rows, count = len(rhs), len(columns.cost)
    difference, direction, key_rate = np.empty(rows), np.empty(rows), np.zeros(len(basis.key))
    key_weight, key_value = np.empty(len(basis.key)), np.empty(len(basis.key))
    candidates, scores = np.empty(_CANDIDATES, np.int64), np.empty(_CANDIDATES)
    pivots, cursor, limit = 0, 0, 50 * (rows + len(basis.key))
    while pivots < limit:
        if not 0 <= basis.age[0] < _PIVOTS_PER_FACTORISATION + 2 * rows:
            _factorise(columns, basis, rhs, difference, direction)
        _compute_prices(columns, basis, lower, upper)
        found, cursor = _shortlist(columns, basis, lower, upper, tolerance, cursor, key_value, candidates, scores)
        before = pivots
        for _ in range(found):
            entering, reduced = _choose(columns, basis, lower, upper, tolerance, candidates[:found], scores)
            if reduced == 0:
                break
            _solve_for(columns, basis, entering, difference, direction)
            _pivot(columns, basis, entering, reduced, direction, key_weight, key_rate)
            pivots += 1
        if pivots == before:
            break
    basis.age[1] += pivots
    for row in range(rows):
        basis.prices[row] = min(max(basis.prices[row], lower[row]), upper[row])
    _read_mixture(columns, basis, weights, shortfall)
    return _dot(weights, columns.cost, count)


@inner
def _read_mixture(columns: Columns, basis: Basis, weights: Floats, shortfall: Floats) -> None:
    for j in range(len(weights)):
        weights[j] = 0.0
    for j in basis.key:
        weights[j] = 1.0
    for row in range(len(shortfall)):
        shortfall[row] = 0.0
    for line in range(len(shortfall)):
        j, value = basis.basic[line], max(basis.values[line], 0.0)
        if j >= 0:
            weights[j] = value
            weights[basis.key[columns.owner[j]]] -= value
        else:
            row, is_surplus = divmod(-1 - j, 2)
            shortfall[row] = -value if is_surplus else value


@inner
def _dot(one: Floats, other: Floats, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += one[k] * other[k]
    return total


@inner
def _slack_cost(slack: int, lower: Floats, upper: Floats) -> float:
    row, is_surplus = divmod(-1 - slack, 2)
    return -lower[row] if is_surplus else upper[row]


@inner
def _priced(columns: Columns, j: int, prices: Floats) -> float:
    return columns.cost[j] - _dot(columns.usage[j], prices, len(prices))


@inner
def _reduced_cost(columns: Columns, basis: Basis, lower: Floats, upper: Floats, j: int) -> float:
    if j < 0:
        row, is_surplus = divmod(-1 - j, 2)
        return basis.prices[row] - lower[row] if is_surplus else upper[row] - basis.prices[row]
    return _priced(columns, j, basis.prices) - _priced(columns, basis.key[columns.owner[j]], basis.prices)


@inner
def _compute_prices(columns: Columns, basis: Basis, lower: Floats, upper: Floats) -> None:
    rows = len(basis.prices)
    for row in range(rows):
        basis.prices[row] = 0.0
    for line in range(rows):
        j = basis.basic[line]
        if j < 0:
            cost = _slack_cost(j, lower, upper)
        else:
            cost = columns.cost[j] - columns.cost[basis.key[columns.owner[j]]]
        if cost != 0:
            for row in range(rows):
                basis.prices[row] += cost * basis.inverse[line, row]


@inner
def _shortlist(
    columns: Columns,
    basis: Basis,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    cursor: int,
    key_value: Floats,
    candidates: Ints,
    scores: Floats,
) -> tuple[int, int]:
    """Scan on from `cursor` for columns that gain, and keep the steepest. Returns how many, and the cursor.

    On return `scores` holds the length of each candidate, by which its reduced cost is judged.
    """
    rows, count = len(basis.prices), len(columns.cost)
    for owner in range(len(key_value)):
        key_value[owner] = np.nan
    found = seen = 0
    for step in range(-2 * rows, count):
        j = step
        if step < 0:
            reduced = _reduced_cost(columns, basis, lower, upper, j)
        else:
            j = cursor = cursor + 1 if cursor + 1 < count else 0
            if not columns.usable[j]:
                continue
            owner = columns.owner[j]
            if np.isnan(key_value[owner]):
                key_value[owner] = _priced(columns, basis.key[owner], basis.prices)
            reduced = _priced(columns, j, basis.prices) - key_value[owner]
        if reduced >= (-tolerance if j >= 0 else -1e-7):
            continue
        score = reduced / _length(columns, basis, j)
        if found < len(candidates) or score < scores[found - 1]:
            found = min(found + 1, len(candidates))
            place = found - 1
            while place > 0 and scores[place - 1] > score:
                candidates[place], scores[place] = candidates[place - 1], scores[place - 1]
                place -= 1
            candidates[place], scores[place] = j, score
        seen += 1
        if seen >= 4 * len(candidates):
            break
    for k in range(found):
        scores[k] = _length(columns, basis, candidates[k])
    return found, cursor


@inner
def _length(columns: Columns, basis: Basis, j: int) -> float:
    if j < 0:
        return 1.0
    key, total = basis.key[columns.owner[j]], 1e-6
    for row in range(len(basis.prices)):
        total += (columns.usage[j, row] - columns.usage[key, row]) ** 2
    return np.sqrt(total)


@inner
def _choose(
    columns: Columns, basis: Basis, lower: Floats, upper: Floats, tolerance: float, candidates: Ints, lengths: Floats
) -> tuple[int, float]:
    """The candidate that gains most per length, and its reduced cost; 0 if none gains."""
    entering, entering_reduced, steepest = 0, 0.0, 0.0
    for k in range(len(candidates)):
        j = candidates[k]
        if lengths[k] == 0:
            continue
        reduced = _reduced_cost(columns, basis, lower, upper, j)
        if reduced >= (-tolerance if j >= 0 else -1e-7):
            lengths[k] = 0.0
        elif reduced / lengths[k] < steepest:
            entering, entering_reduced, steepest = j, reduced, reduced / lengths[k]
    return entering, entering_reduced


@inner
def _solve_for(columns: Columns, basis: Basis, j: int, difference: Floats, direction: Floats) -> None:
    """Write the rate at which each basic value falls as column j enters."""
    rows = len(direction)
    if j < 0:
        row, is_surplus = divmod(-1 - j, 2)
        for line in range(rows):
            direction[line] = -basis.inverse[line, row] if is_surplus else basis.inverse[line, row]
        return
    key = basis.key[columns.owner[j]]
    for row in range(rows):
        difference[row] = columns.usage[j, row] - columns.usage[key, row]
    for line in range(rows):
        direction[line] = _dot(basis.inverse[line], difference, rows)


@inner
def _pivot(
    columns: Columns, basis: Basis, entering: int, reduced: float, direction: Floats, weight: Floats, rate: Floats
) -> None:
    rows = len(direction)
    own = columns.owner[entering] if entering >= 0 else -1
    line, leaving_key = _ratio_test(columns, basis, own, direction, weight, rate)
    if line < 0 and leaving_key < 0:
        # Only rounding can make the master look unbounded.
        basis.age[0] = -1
        return
    if line < 0:
        line = _demote_key(columns, basis, leaving_key, direction, weight[leaving_key], rate[leaving_key])
    if line < 0:
        basis.key[own] = entering
        for other in range(rows):
            basis.values[other] -= direction[other]
        return
    step = max(basis.values[line], 0.0) / direction[line]
    for other in range(rows):
        basis.values[other] -= step * direction[other]
    basis.values[line], basis.basic[line] = step, entering
    _eliminate(basis.inverse, line, direction)
    for row in range(rows):
        basis.prices[row] += reduced * basis.inverse[line, row]
    if basis.age[0] >= 0:
        basis.age[0] += 1


@inner
def _ratio_test(
    columns: Columns, basis: Basis, own: int, direction: Floats, weight: Floats, rate: Floats
) -> tuple[int, int]:
    """What leaves: a line of the basis or a component's key, the other being -1. Two passes (Harris 1973)."""
    rows = len(direction)
    for line in range(rows):
        if basis.basic[line] >= 0:
            owner = columns.owner[basis.basic[line]]
            weight[owner], rate[owner] = 1.0, 0.0
    if own >= 0:
        weight[own], rate[own] = 1.0, 1.0
    for line in range(rows):
        if basis.basic[line] >= 0:
            owner = columns.owner[basis.basic[line]]
            weight[owner] -= basis.values[line]
            rate[owner] -= direction[line]

    longest, largest, leaving_line, leaving_key = np.inf, 0.0, -1, -1
    for choosing in (False, True):
        for k in range(2 * rows + 1):
            line, owner = -1, own
            if k < rows:
                line, owner, value, speed = k, -1, basis.values[k], direction[k]
            else:
                if k < 2 * rows:
                    owner = columns.owner[basis.basic[k - rows]] if basis.basic[k - rows] >= 0 else -1
                if owner < 0:
                    continue
                value, speed = weight[owner], rate[owner]
            if speed <= _PIVOT_TOLERANCE:
                continue
            if not choosing:
                longest = min(longest, (max(value, 0.0) + _WEIGHT_TOLERANCE) / speed)
            elif value <= longest * speed and speed > largest:
                largest, leaving_line, leaving_key = speed, line, owner
    return leaving_line, leaving_key


@inner
def _demote_key(columns: Columns, basis: Basis, owner: int, direction: Floats, weight: float, rate: float) -> int:
    """Swap a key with one of its component's basic columns. Returns the old key's line, or -1 if there is none."""
    rows, line = len(direction), -1
    for other in range(rows):
        if basis.basic[other] >= 0 and columns.owner[basis.basic[other]] == owner:
            if line < 0:
                line = other
            else:
                for row in range(rows):
                    basis.inverse[line, row] += basis.inverse[other, row]
    if line >= 0:
        for row in range(rows):
            basis.inverse[line, row] = -basis.inverse[line, row]
        basis.key[owner], basis.basic[line] = basis.basic[line], basis.key[owner]
        basis.values[line], direction[line] = weight, rate
    return line


@inner
def _eliminate(inverse: Floats, line: int, direction: Floats) -> None:
    rows, pivot_line = len(direction), inverse[line]
    scale = 1.0 / direction[line]
    for row in range(rows):
        pivot_line[row] *= scale
    for other in range(rows):
        factor, target = direction[other], inverse[other]
        if other != line and factor != 0:
            for row in range(rows):
                target[row] -= factor * pivot_line[row]


@kernel
def _factorise(columns: Columns, basis: Basis, rhs: Floats, difference: Floats, direction: Floats) -> None:
    """Invert the basis afresh. If rounding has made it infeasible, start again from the slacks."""
    rows = len(rhs)
    wanted = basis.basic.copy()
    residual = rhs.copy()
    for j in basis.key:
        for row in range(rows):
            residual[row] -= columns.usage[j, row]
    for keep_columns in (True, False):
        _invert(columns, basis, wanted[: rows if keep_columns else 0], difference, direction)
        key_weight = np.ones(len(basis.key))
        feasible = True
        for line in range(rows):
            j, value = basis.basic[line], _dot(basis.inverse[line], residual, rows)
            if j >= 0:
                key_weight[columns.owner[j]] -= value
                feasible &= min(value, key_weight[columns.owner[j]]) > -1e-6
            elif value < 0:
                basis.basic[line], value = j - 1, -value
                for row in range(rows):
                    basis.inverse[line, row] = -basis.inverse[line, row]
            basis.values[line] = value
        if feasible:
            break
    basis.age[0] = 0


@kernel
def _invert(columns: Columns, basis: Basis, wanted: Ints, difference: Floats, direction: Floats) -> None:
    """Pivot the wanted columns into a basis of supplying slacks, in place of the slacks not wanted."""
    rows = len(direction)
    is_free = np.ones(rows, np.bool_)
    for line in range(rows):
        basis.basic[line] = -1 - 2 * line
        for row in range(rows):
            basis.inverse[line, row] = 1.0 if row == line else 0.0
    for j in wanted:
        if j < 0:
            is_free[(-1 - j) // 2] = False
    for j in wanted:
        if j < 0:
            continue
        _solve_for(columns, basis, j, difference, direction)
        line, largest = -1, _PIVOT_TOLERANCE
        for other in range(rows):
            if is_free[other] and abs(direction[other]) > largest:
                line, largest = other, abs(direction[other])
        if line >= 0:
            _eliminate(basis.inverse, line, direction)
            basis.basic[line], is_free[line] = j, False
