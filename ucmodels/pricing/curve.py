"""Convex piecewise-quadratic functions of one variable: the cost-to-go of every dynamic program here.

A curve is an array of two columns, changed in place. Line 0 holds the number of points and the
function's value at the left end of its domain. The lines after it are the points (x, slope) of the
derivative, a polyline that rises in both; a kink is a vertical step. No points means an empty domain.
"""

import numpy as np
from numpy.typing import NDArray

from ucmodels.compiled import inner

Curve = NDArray[np.float64]

X, SLOPE = 0, 1
# Domains that miss each other by less than this do so by rounding alone.
_TOUCH = 1e-9


@inner
def size(curve: Curve) -> int:
    return int(curve[0, 0])


@inner
def set_zero(curve: Curve, low: float, high: float) -> None:
    """The zero function on [low, high]."""
    curve[0, 0], curve[0, 1] = (2.0 if high > low else 1.0), 0.0
    curve[1, X], curve[1, SLOPE] = low, 0.0
    curve[2, X], curve[2, SLOPE] = high, 0.0


@inner
def copy(source: Curve, target: Curve) -> None:
    for j in range(size(source) + 1):
        target[j, 0], target[j, 1] = source[j, 0], source[j, 1]


@inner
def same_shape(one: Curve, other: Curve) -> bool:
    """Whether two curves differ by a constant only."""
    if one[0, 0] != other[0, 0]:
        return False
    for j in range(1, size(one) + 1):
        if abs(one[j, X] - other[j, X]) + abs(one[j, SLOPE] - other[j, SLOPE]) > 1e-11:
            return False
    return True


@inner
def add_quadratic(curve: Curve, a: float, b: float, c: float) -> None:
    """Add a*x^2 + b*x + c."""
    curve[0, 1] += (a * curve[1, X] + b) * curve[1, X] + c
    for j in range(1, size(curve) + 1):
        curve[j, SLOPE] += 2 * a * curve[j, X] + b


@inner
def add_kink(curve: Curve, at: float, jump: float) -> None:
    """Add jump * max(0, x - at)."""
    n = size(curve)
    if n == 0 or at >= curve[n, X]:
        return
    if at <= curve[1, X]:
        add_quadratic(curve, 0.0, jump, -jump * at)
        return
    j = n
    while curve[j, X] > at:
        j -= 1
    slope = _slope_between(curve, j, at)
    new = 1 if curve[j, X] == at else 2
    for k in range(n, j, -1):
        curve[k + new, X], curve[k + new, SLOPE] = curve[k, X], curve[k, SLOPE] + jump
    if new == 2:
        curve[j + 1, X], curve[j + 1, SLOPE] = at, slope
    curve[j + new, X], curve[j + new, SLOPE] = at, slope + jump
    curve[0, 0] = n + new


@inner
def spread(curve: Curve, left: float, right: float, slope: float) -> float:
    """Let x move by d in [-left, right] at a cost of slope*d, and take the cheapest way to each point.

    Returns the pivot: the best origin for a point y is the pivot clipped to [y - right, y + left].
    """
    n = size(curve)
    j = n
    while j >= 1 and curve[j, SLOPE] >= slope:
        j -= 1
    if j == 0 or j == n:
        pivot = curve[max(j, 1), X]
    else:
        share = (slope - curve[j, SLOPE]) / (curve[j + 1, SLOPE] - curve[j, SLOPE])
        pivot = min(curve[j, X] + share * (curve[j + 1, X] - curve[j, X]), curve[j + 1, X])
    for k in range(n, j, -1):
        curve[k + 2, X], curve[k + 2, SLOPE] = curve[k, X] + right, curve[k, SLOPE]
    for k in range(1, j + 1):
        curve[k, X] -= left
    curve[j + 1, X], curve[j + 1, SLOPE] = pivot - left, slope
    curve[j + 2, X], curve[j + 2, SLOPE] = pivot + right, slope
    curve[0, 0] = n + 2
    curve[0, 1] -= slope * left
    return pivot


@inner
def restrict(curve: Curve, low: float, high: float) -> None:
    """Keep the part of the domain within [low, high]."""
    n = size(curve)
    low, high = max(low, curve[1, X]), min(high, curve[n, X])
    if n == 0 or low > high + _TOUCH:
        curve[0, 0] = 0.0
        return
    low = min(low, curve[n, X])
    first = 1
    while first < n and curve[first + 1, X] <= low:
        curve[0, 1] += _area(curve, first, curve[first + 1, X], curve[first + 1, SLOPE])
        first += 1
    if first < n:
        slope = _slope_between(curve, first, low)
        curve[0, 1] += _area(curve, first, low, slope)
        curve[first, X], curve[first, SLOPE] = low, slope
    if low >= high:
        curve[0, 0], curve[1, X], curve[1, SLOPE] = 1.0, low, 0.0
        return
    last = n
    while curve[last - 1, X] >= high:
        last -= 1
    curve[last, X], curve[last, SLOPE] = high, _slope_between(curve, last - 1, high)
    for j in range(first, last + 1):
        curve[j - first + 1, X], curve[j - first + 1, SLOPE] = curve[j, X], curve[j, SLOPE]
    curve[0, 0] = last - first + 1


@inner
def minimum(curve: Curve, high: float) -> tuple[float, float]:
    """The least value up to x = high (infinite if there is none), and where it is taken."""
    n = size(curve)
    if n == 0 or curve[1, X] > high + _TOUCH:
        return np.inf, high
    value = curve[0, 1]
    for j in range(1, n):
        if curve[j, SLOPE] >= 0 or curve[j, X] >= high:
            return value, curve[j, X]
        x, slope = curve[j + 1, X], curve[j + 1, SLOPE]
        if slope > 0:
            x, slope = x - slope * (x - curve[j, X]) / (slope - curve[j, SLOPE]), 0.0
        if x > high:
            x, slope = high, _slope_between(curve, j, high)
        value += _area(curve, j, x, slope)
        if x < curve[j + 1, X]:
            return value, x
    return value, curve[n, X]


@inner
def _slope_between(curve: Curve, j: int, x: float) -> float:
    """The derivative at x, on the piece that starts at point j. The piece must have a width."""
    share = (x - curve[j, X]) / (curve[j + 1, X] - curve[j, X])
    return curve[j, SLOPE] + share * (curve[j + 1, SLOPE] - curve[j, SLOPE])


@inner
def _area(curve: Curve, j: int, x: float, slope: float) -> float:
    return 0.5 * (curve[j, SLOPE] + slope) * (x - curve[j, X])
