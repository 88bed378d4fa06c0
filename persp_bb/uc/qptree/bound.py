"""What is proven about a node: the commitments that its fixings imply, and a bound from any prices."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.uc.qptree.program import SLOTS, Program
from ucmodels.compiled import inner, kernel

_ROUNDING = 1e-14
_VIOLATED = 1e-4


class State(NamedTuple):
    """For each block, the range of its u at a node, and whether cuts stand in for its square."""

    lower: Floats
    upper: Floats
    linearized: Bools


@kernel
def propagate(program: Program, lower: Floats, upper: Floats) -> bool:
    """Fix what the minimum times force. Returns False if they cannot be met."""
    columns, weights, sides, _ = program.rows
    changed = True
    while changed:
        changed = False
        for row in range(program.first_time_row, sides.size):
            room = sides[row]
            for k in range(3):
                b = columns[row, k]
                room -= min(weights[row, k] * lower[b], weights[row, k] * upper[b])
            if room < -0.5:
                return False
            for k in range(3 if room < 0.5 else 0):
                b = columns[row, k]
                if weights[row, k] and lower[b] < upper[b]:
                    lower[b] = upper[b] = weights[row, k] < 0
                    changed = True
    return True


@kernel
def include_violated(program: Program, u: Floats) -> bool:
    """Mark the rows of (14) and (15) that `u` breaks as needed, and return whether any is new."""
    columns, weights, sides, _ = program.rows
    found = False
    for row in range(program.first_time_row, sides.size):
        excess = -sides[row]
        for k in range(3):
            excess += weights[row, k] * u[columns[row, k]]
        if excess > _VIOLATED and not program.needed[row]:
            program.needed[row] = found = True
    return found


@kernel
def lagrangian_bound(program: Program, state: State, prices: Floats, multipliers: Floats) -> float:
    """With the balance and the minimum times priced, each block is on its own.

    This holds for any prices and any multipliers that are not negative, however the solve went.
    """
    columns, weights, sides, _ = program.rows
    no_load, total, size = program.no_load.copy(), 0.0, 0.0
    for row in range(program.first_time_row, sides.size):
        if multipliers[row] > 0:
            total -= multipliers[row] * sides[row]
            size += multipliers[row]
            for k in range(3):
                no_load[columns[row, k]] += multipliers[row] * weights[row, k]
    for t in range(prices.size):
        total += prices[t] * program.demand[t]
        size += abs(prices[t] * program.demand[t])
    units = no_load.size // prices.size
    for b in range(no_load.size):
        a, slope = program.curvature[b], program.linear[b] - program.capacity[b] * prices[b // units]
        if state.linearized[b]:
            worth = no_load[b] + _least_under_cuts(a, slope, program.least[b], program.points[b])
            total += min(state.lower[b] * worth, state.upper[b] * worth)
        else:
            total += _least_quadratic(a, slope, no_load[b], program.least[b], state.lower[b], state.upper[b])
        size += abs(slope)
    return total - _ROUNDING * size


@inner
def _least_under_cuts(a: float, slope: float, least: float, points: Floats) -> float:
    """At u = 1, the cuts are lowest where the two on either side of the parabola's own minimum cross."""
    best, left, right = _vertex(a, slope, least, 1.0), least, 1.0
    for k in range(SLOTS):
        if left < points[k] <= best:
            left = points[k]
        if best <= points[k] < right:
            right = points[k]
    return a * left * right + slope * (left + right) / 2


@inner
def _least_quadratic(a: float, slope: float, no_load: float, least: float, low: float, high: float) -> float:
    """The minimum over low <= u <= high and least u <= p <= u, which lies on one of the four edges."""
    value = np.inf
    for u in (low, high):
        p = _vertex(a, slope, least * u, u)
        value = min(value, (a * p + slope) * p + no_load * u)
    for ratio in (least, 1.0):
        square, linear = a * ratio**2, slope * ratio + no_load
        u = _vertex(square, linear, low, high)
        value = min(value, (square * u + linear) * u)
    return value


@inner
def _vertex(square: float, linear: float, low: float, high: float) -> float:
    if square == 0:
        return low if linear > 0 else high
    return min(max(-linear / (2 * square), low), high)
