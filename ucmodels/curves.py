"""The units' running costs as tables: a polynomial, and the pieces of a curve above its first."""

from collections.abc import Sequence

import numpy as np

from ucmodels.instance import Cost
from ucmodels.measures import Array, table

# Slopes that are meant to be equal differ by about this share, through floating-point rounding.
_SLOPE_ROUNDING = 1e-10


class Curves:
    """cost = quadratic*p^2 + linear*p + no_load + the sum of `surcharge` times the output on each piece.

    The pieces, indexed [piece, unit, t], fill p_min to p_max. A time axis may have length 1.
    """

    def __init__(self, costs: Sequence[Cost], p_min: Array, p_max: Array) -> None:
        self.quadratic = table(cost.quadratic for cost in costs)
        self.linear = table(cost.linear for cost in costs)
        self.no_load = table(cost.no_load for cost in costs)
        self.begins = self.width = self.surcharge = np.zeros((0, len(costs), 1))
        if any(len(cost.points) for cost in costs):
            self._add_points(costs, p_min, p_max)
        slopes = np.abs(self.linear).max(axis=1, keepdims=True) + np.abs(self.surcharge[1:])
        falls = np.diff(self.surcharge, axis=0) < -_SLOPE_ROUNDING * slopes
        # [unit, t]
        self.not_convex: Array = falls.sum(axis=0) > 0

    def _add_points(self, costs: Sequence[Cost], p_min: Array, p_max: Array) -> None:
        outputs, values = _points(costs)
        steps = np.diff(outputs, axis=0)
        slopes = np.diff(values, axis=0) / np.where(steps > 0, steps, np.inf)
        ends = np.clip(outputs, p_min, p_max)
        at_p_min = values[0] + (slopes * np.clip(p_min - outputs[:-1], 0, steps)).sum(axis=0)
        width = np.diff(ends, axis=0)
        slopes = _spread_over_empty_pieces(slopes, width > 0)
        self.linear = self.linear + slopes[0]
        self.no_load = self.no_load + at_p_min - slopes[0] * p_min
        surcharge = slopes - slopes[0]
        if surcharge.any():
            self.begins, self.width, self.surcharge = ends[:-1], width * surcharge.any(axis=0), surcharge

    def convex_surcharge(self) -> Array:
        """The surcharges of each curve's convex envelope, which has its ends and is nowhere above it."""
        result = np.minimum.accumulate(self.surcharge[::-1], axis=0)[::-1]
        if self.not_convex.any():
            from scipy.optimize import isotonic_regression

            for unit, t in np.argwhere(self.not_convex).tolist():
                weights = np.maximum(self.width[:, unit, t], 1e-30)
                result[:, unit, t] = isotonic_regression(self.surcharge[:, unit, t], weights=weights).x
        return result


def _points(costs: Sequence[Cost]) -> tuple[Array, Array]:
    """Outputs and costs as [point, unit, t]. A short list is padded with its last point."""
    count = max(2, *(len(cost.points) for cost in costs))
    lists = [list(cost.points) if len(cost.points) else [(0.0, 0.0)] for cost in costs]
    numbers = table(
        x for points in lists for point in points + points[-1:] * (count - len(points)) for x in point
    )
    outputs, values = numbers.reshape(len(costs), count, 2, -1).transpose(2, 1, 0, 3)
    return outputs, values


def _spread_over_empty_pieces(slopes: Array, filled: Array) -> Array:
    """Give a piece with no width the slope of a neighbour, so that it makes no kink."""
    slopes = np.where(filled, slopes, np.nan)
    for order in (slopes, slopes[::-1]):
        for piece in range(1, len(order)):
            order[piece] = np.where(np.isnan(order[piece]), order[piece - 1], order[piece])
    return np.nan_to_num(slopes)
