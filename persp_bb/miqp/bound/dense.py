"""Solves a `Relaxation` with a dense Q, few rows and one x to an item, as in portfolio selection."""

import numpy as np

from persp_bb.core.compiling import Meanwhile, load_kernels
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound import interior
from persp_bb.miqp.bound.newton import Program
from persp_bb.miqp.bound.relaxation import Guess, Relaxation, Subset


def load_kernel(monitor: Monitor, meanwhile: Meanwhile | None = None) -> bool:
    """Load the method from the disk cache, or compile it. Returns whether it is there."""
    return load_kernels(_call_kernel, monitor, meanwhile)


def _call_kernel() -> None:
    vector, matrix, flags = np.zeros(0), np.zeros((0, 0)), np.zeros(0, dtype=bool)
    items = np.zeros((1, 0, 0)), np.zeros((1, 0)), vector, vector, vector, vector, flags
    program = Program(*items, matrix, matrix, vector, flags, np.zeros(0, dtype=np.int64))
    interior.minimise(program, 1.0, 1.0, vector, vector, vector)


class Dense:
    """For the nodes of one relaxation, which is dense. Its curves are squares, and are in every subset."""

    def __init__(self, relaxation: Relaxation) -> None:
        curves = relaxation.curves
        self._r = np.array([relaxation.r, *(curve.factor.T @ curve.factor for curve in curves)])
        self._diagonal = np.array([relaxation.curvature, *(curve.diagonal for curve in curves)])
        self._curved = np.array([curve.row for curve in curves], dtype=np.int64)

    def __call__(self, relaxation: Relaxation, subset: Subset, tolerance: float) -> Guess:
        items, rows = subset
        least = relaxation.least[items]
        program = Program(
            r=self._r.take(items, 1).take(items, 2),
            diagonal=self._diagonal.take(items, 1),
            x_cost=relaxation.x_cost[items],
            u_cost=relaxation.u_cost[items],
            least=least,
            # An interior needs some width. The bound uses the true range.
            most=np.maximum(relaxation.most[items], least + 1e-9 * (1 + np.abs(least))),
            free=relaxation.lower[items] == 0,
            a=relaxation.a.take(rows, 0).take(items, 1),
            b=relaxation.b.take(rows, 0).take(items, 1),
            sides=relaxation.sides[rows],
            equal=relaxation.equal[rows],
            curved=rows.searchsorted(self._curved),
        )
        found = np.zeros(items.size), np.zeros(items.size), np.zeros(rows.size)
        converged = interior.minimise(program, relaxation.magnitude, tolerance * relaxation.magnitude, *found)
        (x, u), prices = np.zeros((2, relaxation.owner.size)), np.zeros(relaxation.sides.size)
        x[items], u[items], prices[rows] = found
        return Guess(x, u, prices, converged, tuple(curve.factor @ x for curve in relaxation.curves))
