"""A separable convex QP, built in blocks of arrays and solved by an interior-point method."""

import math

import numpy as np
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Floats, Ints
from persp_bb.core.qp_solvers import Program, solve_program

# Values this close to a bound are put on it, so that a unit at its limit reads as exactly that.
_SNAP = 1e-8


class QuadraticProgram:
    """Minimise the sum of `quadratic*x^2 + linear*x` within bounds on variables and rows."""

    def __init__(self) -> None:
        self._variables: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Floats] = []

    def variables(
        self, low: ArrayLike, high: ArrayLike, linear: ArrayLike = 0.0, quadratic: ArrayLike = 0.0
    ) -> Ints:
        """Add variables. Returns their indices, in the shape of the arguments."""
        return _append(self._variables, low, high, linear, quadratic)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        return _append(self._rows, low, high)

    def put(self, rows: Ints, variables: Ints, coefficients: ArrayLike) -> None:
        self._entries.append(_stack(rows, variables, coefficients).reshape(3, -1))

    def solve(self, seconds: float = math.inf) -> tuple[Floats, Floats] | None:
        """The optimal values and each row's price, or None if the program is infeasible."""
        from scipy.sparse import csc_array

        low, high, linear, quadratic = np.hstack(self._variables)
        row_low, row_high = np.hstack(self._rows)
        row, variable, coefficient = np.hstack(self._entries)
        row, variable = row.astype(np.int32), variable.astype(np.int32)

        # Interior-point methods want an interior, so fixed variables move to the right-hand side.
        free = low < high
        values, moves = np.where(free, 0.0, low), free[variable]
        offset = np.bincount(row, coefficient * values[variable], len(row_low))
        row_low, row_high = row_low - offset, row_high - offset
        row, variable, coefficient = row[moves], variable[moves], coefficient[moves]
        ends = np.sort([coefficient * low[variable], coefficient * high[variable]], axis=0)
        least, most = (np.bincount(row, end, len(row_low)) for end in ends)
        if (most < row_low - 1e-7).any() or (least > row_high + 1e-7).any():
            return None
        duals = np.zeros(len(row_low))
        if not free.any():
            return values, duals

        used = np.bincount(row, minlength=len(row_low)) > 0
        place = (np.cumsum(used, dtype=np.int32) - 1)[row], (np.cumsum(free, dtype=np.int32) - 1)[variable]
        matrix = csc_array((coefficient, place), shape=(used.sum(), free.sum()))
        low, high, diagonal = low[free], high[free], np.arange(free.sum() + 1, dtype=np.int32)
        hessian = csc_array((2 * quadratic[free], diagonal[:-1], diagonal))
        program = Program(hessian, linear[free], matrix, row_low[used], row_high[used], low, high)
        solution = solve_program(program, seconds)
        if solution is None:
            return None
        x, duals[used] = solution
        values[free] = np.where(x < low + _SNAP, low, np.where(x > high - _SNAP, high, x))
        return values, duals


def _stack(*parts: ArrayLike) -> Floats:
    stacked = np.empty((len(parts), *np.broadcast(*parts).shape))
    for line, part in zip(stacked, parts, strict=True):
        line[...] = part
    return stacked


def _append(blocks: list[Floats], *parts: ArrayLike) -> Ints:
    begin, block = sum(block.shape[1] for block in blocks), _stack(*parts)
    blocks.append(block.reshape(len(parts), -1))
    return np.arange(begin, begin + block[0].size).reshape(block[0].shape)
