"""What is left of a program once many of its columns are fixed. A solver's own presolve is slower."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.core.qp_solvers import FEASIBILITY

Range = tuple[Floats, Floats]

_MOST_ROUNDS = 8
# A range narrower than this is a point.
_NARROW = 1e-10


class Reduced(NamedTuple):
    matrix: sparse.csc_array
    sides: Range
    bounds: Range
    # The columns and rows that are left, and the whole point with those columns at 0.
    columns: Ints
    rows: Ints
    fixed: Floats

    def point(self, x: Floats) -> Floats:
        point = self.fixed.copy()
        point[self.columns] = x
        return point


def reduce(
    matrix: sparse.csr_array, sides: Range, bounds: Range, stays: Bools, costless: Ints | None = None
) -> Reduced | None:
    """None if the program is plainly infeasible. Rows marked in `stays` are kept, so that they have prices.

    A `costless` column goes to its upper bound if that can harm no row.
    """
    rows = _Rows(matrix, sides, bounds, stays, costless)
    for _ in range(_MOST_ROUNDS):
        if not rows.substitute():
            return None
        if not rows.simplify():
            break
    else:
        if not rows.substitute():
            return None
    return rows.reduced()


class _Rows:
    """The entries of the live rows in the free columns, and sides that allow for the fixed ones."""

    def __init__(
        self, matrix: sparse.csr_array, sides: Range, bounds: Range, stays: Bools, costless: Ints | None
    ) -> None:
        self.row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self.column, self.weight = matrix.indices.astype(np.int64), matrix.data
        self.low, self.high, self.row_low, self.row_high = (
            values.astype(float) for values in (*bounds, *sides)
        )
        self.live, self.stays = np.ones(matrix.shape[0], bool), stays
        self.is_costless = np.zeros(self.low.size, dtype=bool)
        self.is_costless[[] if costless is None else costless] = True

    def substitute(self) -> bool:
        """Move the fixed columns to the sides. False if some bounds or some row cannot be met."""
        low, high = self.low, self.high
        if (low > high + FEASIBILITY).any():
            return False
        is_fixed = high - low < _NARROW
        low[is_fixed] = high[is_fixed]
        fixed = is_fixed[self.column]
        offset = self._sum(self.weight * (fixed * low[self.column]))
        self.row_low -= offset
        self.row_high -= offset
        self._keep(~fixed & self.live[self.row])
        at_low, at_high = self.weight * low[self.column], self.weight * high[self.column]
        self.least, self.most = self._sum(np.minimum(at_low, at_high)), self._sum(np.maximum(at_low, at_high))
        missed = (self.most < self.row_low - FEASIBILITY) | (self.least > self.row_high + FEASIBILITY)
        return not (missed & self.live).any()

    def simplify(self) -> bool:
        """Drop rows that cannot bind, force their columns, or bound just one. True if bounds moved."""
        row, column, weight, low, high = self.row, self.column, self.weight, self.low, self.high
        open_to_it = self.live & ~self.stays
        idle = (self.least >= self.row_low - _NARROW) & (self.most <= self.row_high + _NARROW)
        acts = open_to_it & ~idle
        forced_down, forced_up = self.least >= self.row_high - _NARROW, self.most <= self.row_low + _NARROW
        forcing = acts & (forced_down | forced_up)
        single = acts & ~forcing & (np.bincount(row, minlength=acts.size) == 1)

        forced = np.flatnonzero(forcing[row])
        to_low = forced_down[row[forced]] == (weight[forced] > 0)
        value = np.where(to_low, low[column[forced]], high[column[forced]])
        alone = np.flatnonzero(single[row])
        ends = np.sort(
            np.array([self.row_low[row[alone]], self.row_high[row[alone]]]) / weight[alone], axis=0
        )
        touched = np.append(column[forced], column[alone])
        np.maximum.at(low, touched, np.append(value, ends[0]))
        np.minimum.at(high, touched, np.append(value, ends[1]))
        self.live &= ~(open_to_it & (idle | forcing | single))
        return bool(touched.size) or self._raise_harmless()

    def _raise_harmless(self) -> bool:
        if not self.is_costless.any():
            return False
        self._keep(self.live[self.row])
        harms = np.isfinite(np.where(self.weight > 0, self.row_high[self.row], self.row_low[self.row]))
        harmless = self.is_costless & (self.low < self.high)
        harmless[self.column[harms]] = False
        self.low[harmless] = self.high[harmless]
        return bool(harmless.any())

    def reduced(self) -> Reduced:
        self._keep(self.live[self.row])
        free = self.low < self.high
        columns, rows = np.flatnonzero(free), np.flatnonzero(self.live)
        place = (
            np.cumsum(self.live, dtype=np.int32)[self.row] - 1,
            np.cumsum(free, dtype=np.int32)[self.column] - 1,
        )
        matrix = sparse.csc_array((self.weight, place), shape=(rows.size, columns.size))
        # A row that is met only within the tolerance is moved to where it can be met.
        low, high = np.minimum(self.row_low, self.most), np.maximum(self.row_high, self.least)
        is_equal, nearest = self.row_low == self.row_high, self.row_low.clip(self.least, self.most)
        sides = np.where(is_equal, nearest, low)[rows], np.where(is_equal, nearest, high)[rows]
        return Reduced(
            matrix, sides, (self.low[free], self.high[free]), columns, rows, np.where(free, 0.0, self.low)
        )

    def _sum(self, values: Floats) -> Floats:
        return sum_by(self.row, values, self.live.size)

    def _keep(self, kept: Bools) -> None:
        self.row, self.column, self.weight = self.row[kept], self.column[kept], self.weight[kept]
