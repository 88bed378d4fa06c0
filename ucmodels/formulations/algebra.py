"""Linear expressions over a grid of units and periods, so that one formula states all its rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ucmodels.measures import Array


@dataclass(frozen=True, eq=False)
class Linear:
    """One expression per cell of a grid whose second axis is time.

    Term k adds `weights[k]` times column `columns[k]` to the cell with flat index `cells[k]`.
    """

    cells: Array
    columns: Array
    weights: Array
    constant: Array

    # Makes `array * expression` come here instead of looping over the array.
    __array_ufunc__ = None

    @classmethod
    def of(cls, columns: Array) -> Linear:
        """The variables with these column numbers; zero where the number is negative."""
        cells = np.flatnonzero(columns >= 0)
        return cls(cells, columns.ravel()[cells], np.ones(cells.size), np.zeros(columns.shape))

    @classmethod
    def sum(cls, parts: Iterable[Linear]) -> Linear:
        """The sum of one or more expressions."""
        terms, constant = [], np.zeros(())
        for part in parts:
            terms.append((part.cells, part.columns, part.weights))
            constant = constant + part.constant
        cells, columns, weights = map(np.concatenate, zip(*terms, strict=True))
        return cls(cells, columns, weights, constant)

    def __add__(self, other: Linear | ArrayLike) -> Linear:
        if isinstance(other, Linear):
            return Linear.sum((self, other))
        return Linear(self.cells, self.columns, self.weights, self.constant + np.asarray(other))

    __radd__ = __add__

    def __mul__(self, factor: ArrayLike) -> Linear:
        scale = np.broadcast_to(factor, self.constant.shape)
        weights = self.weights * scale.ravel()[self.cells]
        kept = weights != 0
        return Linear(self.cells[kept], self.columns[kept], weights[kept], self.constant * scale)

    __rmul__ = __mul__

    def __sub__(self, other: Linear | Array | float) -> Linear:
        return self + other * -1.0

    def __rsub__(self, other: Array | float) -> Linear:
        return self * -1.0 + other

    def at(self, x: Array) -> Array:
        """The value in each cell, given the columns' values."""
        values = np.bincount(self.cells, self.weights * x[self.columns], self.constant.size)
        return values.reshape(self.constant.shape) + self.constant

    def earlier(self, lag: int = 1, initial: ArrayLike = 0.0) -> Linear:
        """In period t, the expression of period t - lag; `initial` where that is outside the horizon."""
        periods = self.constant.shape[1]
        target = self.cells % periods + lag
        kept = (target >= 0) & (target < periods)
        source = np.arange(periods) - lag
        constant = np.where((source >= 0) & (source < periods), np.roll(self.constant, lag, axis=1), initial)
        return Linear(self.cells[kept] + lag, self.columns[kept], self.weights[kept], constant)

    def later(self, lead: int = 1) -> Linear:
        """In period t, the expression of period t + lead; zero past the horizon."""
        return self.earlier(-lead)

    def recent(self, length: Array) -> Linear:
        """The sum over each unit's last `length` periods, the present one included."""
        longest = min(int(length.max(initial=1)), self.constant.shape[1])
        return Linear.sum((self * (lag < length)).earlier(lag) for lag in range(longest))

    def total(self) -> Linear:
        """The sum over units: a grid of one row."""
        periods = self.constant.shape[1]
        return Linear(self.cells % periods, self.columns, self.weights, self.constant.sum(0, keepdims=True))
