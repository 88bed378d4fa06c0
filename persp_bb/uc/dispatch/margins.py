"""Marginal prices where a QP's duals are not unique.

The optimal duals form a polyhedron. The cost's rate of change as some datum rises is the largest value
that the matching sum of duals takes on it. Where that is unbounded the datum cannot rise, and the rate as
it falls is the smallest value. Most duals are pinned by a plant between its limits, so the LPs are small.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.qp_solvers import Program
from persp_bb.uc.dispatch.program import Solved
from ucmodels.formulations.solvers import load_highs

# A limit binds if it is this near, or nearer than this share of its price.
_NEAR, _SHARE_OF_PRICE = 1e-6, 1e-3
_SAME = 1e-6
# With more prices in doubt than this, a few LPs first find those that can move at all.
_FEW = 100
_MOST_SETTLED = 1000


class Margins(NamedTuple):
    """For each price: its rate as the datum rises and as it falls. One that is infinite is not possible."""

    rising: Floats
    falling: Floats
    # Where there was no time to find the two. They then hold one valid price.
    unsettled: Bools

    @property
    def differ(self) -> Bools:
        return ~np.isclose(self.rising, self.falling, rtol=_SAME, atol=_SAME)


def margins(program: Program, solved: Solved, readings: Any, must_stop: Callable[[], bool]) -> Margins:
    """`readings` is a sparse matrix with a line of weights on the rows' duals for each price."""
    face = _Face(program, solved)
    values, weights = readings @ face.duals, sparse.csr_array(readings[:, face.loose])
    result = Margins(values.copy(), values.copy(), np.diff(weights.indptr) > 0)
    if result.unsettled.sum() > _FEW:
        result.unsettled[:] = face.can_move(weights)
    for price in np.flatnonzero(result.unsettled)[:_MOST_SETTLED]:
        if must_stop():
            break
        direction = weights[[price]].toarray().ravel()
        rise, fall = face.furthest(direction), -face.furthest(-direction)
        if not np.isnan(rise + 0.0) and not np.isnan(fall):
            result.rising[price], result.falling[price] = values[price] + rise, values[price] + fall
            result.unsettled[price] = False
    return result


class _Face:
    """The changes to the solver's duals that keep them optimal."""

    def __init__(self, program: Program, solved: Solved) -> None:
        hessian, linear, matrix, row_low, row_high, low, high = program
        x, duals, _ = solved
        activity, slope = matrix @ x, linear + hessian @ x - matrix.T @ duals
        may_rise, may_fall = _binds(activity - row_low, duals), _binds(row_high - activity, -duals)
        may_rise, may_fall = may_rise | (row_low == row_high), may_fall | (row_low == row_high)
        at_low, at_high = _binds(x - low, slope), _binds(high - x, -slope)
        self.duals = np.where(may_rise | may_fall, duals, 0.0)
        self.loose = np.flatnonzero(_not_pinned(matrix[:, ~(at_low | at_high)], may_rise | may_fall))

        own, by_column = duals[self.loose], sparse.csr_array(matrix[self.loose].T)
        used = np.flatnonzero(np.diff(by_column.indptr))
        self._bounds = (
            np.where(may_fall[self.loose], -np.inf, np.minimum(-own, 0.0)),
            np.where(may_rise[self.loose], np.inf, np.maximum(-own, 0.0)),
        )
        # A column's slope falls as the duals of its rows rise.
        self._sides = (
            np.where(at_low, -np.inf, np.minimum(slope, 0.0) * at_high)[used],
            np.where(at_high, np.inf, np.maximum(slope, 0.0) * at_low)[used],
        )
        self._matrix = by_column[used]
        self._highs: Any = None

    def furthest(self, direction: Floats) -> float:
        """The most that `direction` times the change can be; NaN if the LP fails."""
        if self._highs is None:
            self._highs = self._load(self._bounds)
        status = _maximise(self._highs, direction)
        if status == "kOptimal":
            return float(-self._highs.getObjectiveValue())
        # No change at all is feasible, so neither answer can mean infeasible.
        return np.inf if status in ("kUnbounded", "kUnboundedOrInfeasible") else np.nan

    def can_move(self, weights: Any) -> Bools:
        """Which prices differ between the ends of the polyhedron, along a few random directions."""
        highs = self._load((self._bounds[0].clip(min=-1.0), self._bounds[1].clip(max=1.0)))
        random, moves = np.random.default_rng(0), np.zeros(weights.shape[0], dtype=bool)
        for direction in random.normal(size=(3, weights.shape[0])) @ weights:
            for sign in (1, -1):
                if _maximise(highs, sign * direction) != "kOptimal":
                    return np.diff(weights.indptr) > 0
                moves |= np.abs(weights @ np.array(highs.getSolution().col_value)) > 10 * _SAME
        return moves

    def _load(self, bounds: tuple[Floats, Floats]) -> Any:
        highs = load_highs(np.zeros(self.loose.size), bounds, self._matrix, self._sides)
        highs.setOptionValue("presolve", "off")
        return highs


def _maximise(highs: Any, direction: Floats) -> str:
    highs.changeColsCost(direction.size, np.arange(direction.size, dtype=np.int32), -direction)
    highs.run()
    return str(highs.getModelStatus().name)


def _binds(distance: Floats, price: Floats) -> Bools:
    return distance <= np.maximum(_NEAR, np.minimum(_SHARE_OF_PRICE * price, 1e-3))


def _not_pinned(interior: Any, loose: Bools) -> Bools:
    """A column between its bounds has a slope of 0, which pins the last of its rows to be pinned."""
    entries = interior.tocoo()
    row, column = entries.row, entries.col
    while True:
        row, column = row[loose[row]], column[loose[row]]
        pinned = row[np.bincount(column)[column] == 1]
        if not pinned.size:
            return loose
        loose[pinned] = False
