"""Marginal prices where a QP's duals are not unique.

The optimal duals form a polyhedron. The cost's rate of change as some datum rises is the largest value
that the matching sum of duals takes on it. Where that is unbounded the datum cannot rise, and the rate as
it falls is the smallest value. Most duals are pinned by a plant between its limits, so the LPs are small.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.qp_solvers import Program
from persp_bb.uc.dispatch.program import Solved
from ucmodels.formulations.solvers import load_highs

# A limit binds if it is this near, or nearer than this share of its price.
_NEAR, _SHARE_OF_PRICE = 1e-6, 1e-3
_SAME = 1e-6
_MOST_SETTLED = 1000
_REGULARISATION = 1e-8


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
    values = readings @ face.duals
    result = Margins(values.copy(), values.copy(), face.may_move(readings))
    if not result.unsettled.any():
        return result
    doubtful = np.flatnonzero(result.unsettled)
    highs, weights = face.as_lp(readings[doubtful])
    for line, price in enumerate(doubtful[:_MOST_SETTLED]):
        if must_stop():
            break
        direction = weights[[line]].toarray().ravel()
        rise, fall = _furthest(highs, direction), -_furthest(highs, -direction)
        if not (np.isnan(rise) or np.isnan(fall)):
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
        self._matrix, self._interior = matrix, matrix[:, ~(at_low | at_high)]
        self._loose = _not_pinned(self._interior, may_rise | may_fall)
        self._bounds = (
            np.where(may_fall, -np.inf, np.minimum(-duals, 0.0)),
            np.where(may_rise, np.inf, np.maximum(-duals, 0.0)),
        )
        # A column's slope falls as the duals of its rows rise.
        self._sides = (
            np.where(at_low, -np.inf, np.minimum(slope, 0.0) * at_high),
            np.where(at_high, np.inf, np.maximum(slope, 0.0) * at_low),
        )

    def may_move(self, readings: Any) -> Bools:
        """Which prices the interior columns leave free, judged by one random change that they allow."""
        rows = self._rows_near(readings, self._interior)
        change = np.zeros(self._loose.size)
        change[rows] = np.random.default_rng(0).uniform(1, 2, rows.size)
        block = self._interior[rows]
        block = block[:, np.flatnonzero(np.diff(block.indptr))]
        if block.nnz:
            # Applied a few times, this leaves only the part of the change that the columns do not see.
            solve = _solver(block @ block.T + _REGULARISATION * sparse.eye_array(rows.size))
            for _ in range(3):
                change[rows] = _REGULARISATION * solve(change[rows])
        self._loose[rows] = np.abs(change[rows]) > 1e-3 * _SAME
        return np.asarray(np.abs(readings @ change) > 0.1 * _SAME)

    def as_lp(self, readings: Any) -> tuple[Any, Any]:
        """The part of the polyhedron that these prices depend on, and their weights on its variables."""
        rows = self._rows_near(readings, self._matrix)
        by_column = sparse.csr_array(self._matrix[rows].T)
        used = np.flatnonzero(np.diff(by_column.indptr))
        (low, high), (least, most) = self._bounds, self._sides
        highs = load_highs(
            np.zeros(rows.size), (low[rows], high[rows]), by_column[used], (least[used], most[used])
        )
        highs.setOptionValue("presolve", "off")
        return highs, sparse.csr_array(readings[:, rows])

    def _rows_near(self, readings: Any, columns: Any) -> Ints:
        """The loose rows that are read, and those that a chain of these columns joins to them."""
        near = np.zeros(self._loose.size, dtype=bool)
        near[readings.indices] = True
        near &= self._loose
        pattern, count = abs(columns), 0
        while count < (count := int(near.sum())):
            near |= self._loose & (pattern @ (pattern.T @ near) > 0)
        return np.flatnonzero(near)


def _furthest(highs: Any, direction: Floats) -> float:
    """The most that `direction` times the change can be; NaN if the LP fails."""
    highs.changeColsCost(direction.size, np.arange(direction.size, dtype=np.int32), -direction)
    highs.run()
    status = highs.getModelStatus().name
    if status == "kOptimal":
        return float(-highs.getObjectiveValue())
    # No change at all is feasible, so neither answer can mean infeasible.
    return np.inf if status in ("kUnbounded", "kUnboundedOrInfeasible") else np.nan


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


def _solver(matrix: Any) -> Callable[[Floats], Any]:
    # SciPy's factorisations take longer to import than a small solve takes.
    if matrix.shape[0] <= 300:
        return partial(np.linalg.solve, matrix.toarray())
    from scipy.sparse.linalg import splu

    return splu(sparse.csc_array(matrix)).solve
