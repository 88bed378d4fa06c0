"""A primal simplex for masters with one convexity row per component.

Every row has a slack of each sign, costed at the bounds on its price, so a feasible basis always
exists. Columns are priced in rounds: a scan draws up a shortlist, from which the steepest edges enter
in turn. No bound rests on this code: it only proposes prices and mixtures.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual.master.basis import (
    PIVOT_TOLERANCE,
    Basis,
    Columns,
    dot,
    eliminate,
    factorise,
    solve_for,
    subtract,
)
from ucmodels.compiled import inner, kernel

_WEIGHT_TOLERANCE = 1e-9
_PRICE_TOLERANCE = 1e-7
_DRIFT = 1e-7
_CANDIDATES = 16
_PIVOTS_PER_FACTORISATION = 400


class _Shortlist(NamedTuple):
    """Columns that may enter, their reduced costs, and the rates at which they lower the basic values."""

    column: Ints
    reduced: Floats
    direction: Floats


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

    Writes each column's weight and each row's shortfall, and returns the mixture's cost.
    """
    rows, count = len(rhs), len(columns.cost)
    difference, direction, key_rate = np.empty(rows), np.empty(rows), np.empty(len(basis.key))
    key_weight, key_value = np.empty(len(basis.key)), np.empty(len(basis.key))
    candidates, scores = np.empty(_CANDIDATES, np.int64), np.empty(_CANDIDATES)
    reduced, directions = np.empty(_CANDIDATES), np.empty((_CANDIDATES, rows))
    shortlist = _Shortlist(candidates, reduced, directions)
    unit = _typical_usage(basis, rhs)
    pivots, cursor, limit = 0, 0, 50 * (rows + len(basis.key))
    while pivots < limit:
        if not 0 <= basis.age[0] < _PIVOTS_PER_FACTORISATION + 2 * rows:
            factorise(columns, basis, rhs, difference, direction)
        _compute_prices(columns, basis, lower, upper)
        found, cursor = _shortlist(
            columns, basis, lower, upper, tolerance, cursor, key_value, candidates, scores
        )
        if found == 0:
            break
        for k in range(found):
            reduced[k] = _reduced_cost(columns, basis, lower, upper, candidates[k])
            solve_for(columns, basis, candidates[k], difference, directions[k])
        while found and basis.age[0] >= 0:
            _move_steepest_last(shortlist, found)
            found -= 1
            _pivot(columns, basis, shortlist, found, unit, key_weight, key_rate)
            found = _keep_gaining(shortlist, found, tolerance)
            pivots += 1
    for row in range(rows):
        basis.prices[row] = min(max(basis.prices[row], lower[row]), upper[row])
    _read_mixture(columns, basis, weights, shortfall)
    _correct_drift(columns, basis, rhs, unit, weights, shortfall, key_weight, difference)
    return dot(weights, columns.cost, count)


@inner
def _typical_usage(basis: Basis, rhs: Floats) -> float:
    largest = 0.0
    for row in range(len(rhs)):
        largest = max(largest, abs(rhs[row]) / len(basis.key))
    return largest if largest > 0 else 1.0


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
def _correct_drift(
    columns: Columns,
    basis: Basis,
    rhs: Floats,
    unit: float,
    weights: Floats,
    shortfall: Floats,
    total: Floats,
    residual: Floats,
) -> None:
    """Stopping rules trust the mixture, so make it a true one, with its true shortfall."""
    for owner, key in enumerate(basis.key):
        total[owner] = 1.0 - min(weights[key], 0.0)
        weights[key] = max(weights[key], 0.0)
    for row in range(len(rhs)):
        residual[row] = rhs[row]
    for j in range(len(weights)):
        if weights[j] > 0:
            weights[j] /= total[columns.owner[j]]
            subtract(residual, weights[j], columns.usage[j])
    for row in range(len(rhs)):
        if abs(residual[row] - shortfall[row]) > _DRIFT * (unit + abs(rhs[row])):
            shortfall[row], basis.age[0] = residual[row], -1


@inner
def _slack_cost(slack: int, lower: Floats, upper: Floats) -> float:
    row, is_surplus = divmod(-1 - slack, 2)
    return -lower[row] if is_surplus else upper[row]


@inner
def _priced(columns: Columns, j: int, prices: Floats) -> float:
    return columns.cost[j] - dot(columns.usage[j], prices, len(prices))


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
    """Scan on from `cursor`, and list the columns that gain most. Returns how many, and the cursor."""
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
        if reduced >= (-tolerance if j >= 0 else -_PRICE_TOLERANCE):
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
def _move_steepest_last(shortlist: _Shortlist, found: int) -> None:
    best, steepest = 0, 0.0
    for k in range(found):
        direction = shortlist.direction[k]
        slope = shortlist.reduced[k] ** 2 / (1 + dot(direction, direction, len(direction)))
        if slope > steepest:
            best, steepest = k, slope
    _swap(shortlist, best, found - 1)


@inner
def _keep_gaining(shortlist: _Shortlist, found: int, tolerance: float) -> int:
    for k in range(found - 1, -1, -1):
        if shortlist.reduced[k] >= (-tolerance if shortlist.column[k] >= 0 else -_PRICE_TOLERANCE):
            found -= 1
            _swap(shortlist, k, found)
    return found


@inner
def _swap(shortlist: _Shortlist, one: int, other: int) -> None:
    column, reduced, direction = shortlist
    column[one], column[other] = column[other], column[one]
    reduced[one], reduced[other] = reduced[other], reduced[one]
    for line in range(direction.shape[1]):
        direction[one, line], direction[other, line] = direction[other, line], direction[one, line]


@inner
def _owner(columns: Columns, j: int) -> int:
    return columns.owner[j] if j >= 0 else -1


@inner
def _pivot(
    columns: Columns,
    basis: Basis,
    shortlist: _Shortlist,
    last: int,
    unit: float,
    weight: Floats,
    rate: Floats,
) -> None:
    """Bring in the shortlist's column at `last`, and keep those before it up to date."""
    entering, direction = shortlist.column[last], shortlist.direction[last]
    own = _owner(columns, entering)
    line, leaving_key = _ratio_test(columns, basis, own, direction, unit, weight, rate)
    if line < 0 and leaving_key < 0:
        # Only rounding can make the master look unbounded.
        basis.age[0] = -1
        return
    if line < 0:
        line = _demote_key(columns, basis, leaving_key, weight[leaving_key], shortlist, last + 1)
    if line < 0:
        basis.key[own] = entering
        subtract(basis.values, 1.0, direction)
        for k in range(last):
            if _owner(columns, shortlist.column[k]) == own:
                subtract(shortlist.direction[k], 1.0, direction)
                shortlist.reduced[k] -= shortlist.reduced[last]
        return
    step = max(basis.values[line], 0.0) / direction[line]
    subtract(basis.values, step, direction)
    basis.values[line], basis.basic[line] = step, entering
    eliminate(basis.inverse, line, direction)
    for k in range(last):
        ratio = shortlist.direction[k, line] / direction[line]
        subtract(shortlist.direction[k], ratio, direction)
        shortlist.direction[k, line] = ratio
        shortlist.reduced[k] -= ratio * shortlist.reduced[last]
    basis.age[0] += 1


@inner
def _ratio_test(
    columns: Columns, basis: Basis, own: int, direction: Floats, unit: float, weight: Floats, rate: Floats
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

    # Slacks are measured in units of a typical usage, so that their pivots compare with those of weights.
    least_speed = PIVOT_TOLERANCE if own >= 0 else PIVOT_TOLERANCE / unit
    longest, largest, leaving_line, leaving_key = np.inf, 0.0, -1, -1
    for choosing in (False, True):
        for k in range(2 * rows + 1):
            line, owner = -1, own
            if k < rows:
                scale = 1.0 if basis.basic[k] >= 0 else 1 / unit
                line, owner, value, speed = k, -1, scale * basis.values[k], scale * direction[k]
            else:
                if k < 2 * rows:
                    owner = columns.owner[basis.basic[k - rows]] if basis.basic[k - rows] >= 0 else -1
                if owner < 0:
                    continue
                value, speed = weight[owner], rate[owner]
            if speed <= least_speed:
                continue
            if not choosing:
                longest = min(longest, (max(value, 0.0) + _WEIGHT_TOLERANCE) / speed)
            elif value <= longest * speed and speed > largest:
                largest, leaving_line, leaving_key = speed, line, owner
    return leaving_line, leaving_key


@inner
def _demote_key(
    columns: Columns, basis: Basis, owner: int, weight: float, shortlist: _Shortlist, found: int
) -> int:
    """Swap a key with a basic column of its component. Returns the old key's line, or -1 if none."""
    line = -1
    for other in range(len(basis.basic)):
        if _owner(columns, basis.basic[other]) != owner:
            continue
        if line < 0:
            line = other
            subtract(basis.inverse[line], 2.0, basis.inverse[line])
            for k in range(found):
                is_own = _owner(columns, shortlist.column[k]) == owner
                shortlist.direction[k, line] = is_own - shortlist.direction[k, line]
        else:
            subtract(basis.inverse[line], 1.0, basis.inverse[other])
            for k in range(found):
                shortlist.direction[k, line] -= shortlist.direction[k, other]
    if line >= 0:
        basis.key[owner], basis.basic[line] = basis.basic[line], basis.key[owner]
        basis.values[line] = weight
    return line
