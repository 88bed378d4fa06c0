"""Solves a dispatch's QP, whatever the size of its penalties and however narrowly it is feasible."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.core.qp_solvers import Program, QpError, Solution, dual_bound, solve_program

# In the scaled instance a MW costs about 32. Far beyond that, a price would swamp all the others.
DEAREST = 3e6
# Values this close to a bound are put on it, so that a unit at its limit reads as exactly that.
_SNAP = 1e-8
# Rows are widened by this if the solvers cannot tell whether they can be met. The checker allows more.
_WIDENING = 1e-6


class Solved(NamedTuple):
    x: Floats
    duals: Floats
    # Proven, however inexact the other two are.
    bound: float


def solve(program: Program, seconds: float) -> Solved | None:
    """None if the program is proven infeasible."""
    if not program.linear.size:
        return Solved(program.linear, np.zeros(program.row_low.size), 0.0)
    capped = program._replace(linear=np.minimum(program.linear, DEAREST))
    solution = _solve_surely(capped, seconds)
    if solution is None:
        return None
    x, duals = solution
    low, high, excess = program.low, program.high, program.linear - capped.linear
    x = np.where(x < low + _SNAP, low, np.where(x > high - _SNAP, high, x))
    if excess @ (x - low) > 0:
        x, duals = _with_excess(program, excess, x, duals)
    return Solved(x, duals, dual_bound(program, x, duals))


def _solve_surely(program: Program, seconds: float) -> Solution | None:
    try:
        return solve_program(program, seconds, simplex=True)
    except QpError:
        wider = program._replace(row_low=program.row_low - _WIDENING, row_high=program.row_high + _WIDENING)
        return solve_program(wider, seconds, simplex=True)


def _with_excess(program: Program, excess: Floats, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """A dear column is in use. The duals of the least such use add what the cap took off."""
    largest, size = excess.max(), excess.size
    least_use = program._replace(hessian=sparse.csc_array((size, size)), linear=excess / largest)
    solution = _solve_surely(least_use, math.inf)
    if solution is None:
        return x, duals
    vertex, duals = solution[0], duals + largest * solution[1]
    # What the first solver left in such a column by rounding would be paid for at the full price.
    exact = np.where(
        (excess > 0) & (np.abs(x - vertex) < _WIDENING), vertex.clip(program.low, program.high), x
    )
    return min(exact, vertex, key=lambda z: program.linear @ z + z @ (program.hessian @ z) / 2), duals
