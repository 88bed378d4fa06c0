"""Bounds that hold for any prices on a program's rows, however inexactly a solver found them."""

from typing import Any, NamedTuple

import numpy as np

from ucmodels.measures import Array

_ROUNDING = 1e-14


class DualTerms(NamedTuple):
    """The Lagrangian's least value within the columns' bounds, as a term per row and one per column."""

    rows: Array
    columns: Array

    @property
    def bound(self) -> float:
        rounding = _ROUNDING * (np.abs(self.rows).sum() + np.abs(self.columns).sum())
        return float(self.rows.sum() + self.columns.sum() - rounding)


def dual_terms(
    linear: Array,
    quadratic: Array | float,
    matrix: Any,
    sides: tuple[Array, Array],
    bounds: tuple[Array, Array],
    prices: Array,
) -> DualTerms:
    """For the least `linear @ x + quadratic @ x**2` with `matrix @ x` in `sides` and x in `bounds`."""
    side = np.where(prices > 0, *sides)
    prices = np.where(np.isfinite(side) & np.isfinite(prices), prices, 0.0)
    slope = linear - matrix.T @ prices
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        best = np.clip(np.where(slope == 0, 0.0, -slope / (2 * np.abs(quadratic))), *bounds)
        columns = np.where(np.isfinite(best), (quadratic * best + slope) * best, -np.inf)
    return DualTerms(prices * np.where(prices == 0, 0.0, side), columns)


def least_violation(
    matrix: Any, sides: tuple[Array, Array], bounds: tuple[Array, Array], ray: Array
) -> float:
    """A lower bound on the sum of the rows' violations, for any x within its bounds (Farkas)."""
    largest = np.abs(ray).max(initial=0.0)
    if not 0 < largest < np.inf:
        return 0.0
    return dual_terms(np.zeros(matrix.shape[1]), 0.0, matrix, sides, bounds, ray / largest).bound
