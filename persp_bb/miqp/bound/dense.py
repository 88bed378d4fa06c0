"""The relaxation for a dense Q, few rows and one variable per switch, as in portfolio selection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.compiling import announcing_compilation
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound import interior
from persp_bb.miqp.bound.relaxation import Relaxation


def load_kernel(monitor: Monitor) -> None:
    """Load the method from the disk cache, or compile it in a phase named "compiling"."""
    matrix, flags = np.zeros((0, 0)), np.zeros(0, dtype=bool)
    with announcing_compilation(monitor):
        interior.minimise(matrix, np.zeros((5, 0)), flags, matrix, matrix, np.zeros(0), flags, 1.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class DenseRelaxation(Relaxation):
    """Item i has variable i alone."""

    def with_diagonal(self, diagonal: Floats) -> "DenseRelaxation":
        return replace(self, r=self.r + np.diag(self.curvature - diagonal), curvature=diagonal)

    def with_count(self, items: int, fewest: int, most: int) -> "DenseRelaxation":
        limits = [(1, most)] * (most < items or fewest == most) + [(-1, fewest)] * (0 < fewest < most)
        signs, sides = np.array(limits, dtype=float).reshape(-1, 2).T
        rows = np.outer(signs, np.arange(self.owner.size) < items)
        return replace(
            self,
            a=np.vstack([self.a, np.zeros_like(rows)]),
            b=np.vstack([self.b, rows]),
            sides=np.append(self.sides, signs * sides),
            equal=np.append(self.equal, np.full(signs.size, fewest == most)),
        )

    @cached_property
    def _items(self) -> Floats:
        # An interior needs some width. The bound uses the true range.
        most = np.maximum(self.most, self.least + 1e-9 * (1 + np.abs(self.least)))
        return np.array([self.curvature, self.x_cost, self.u_cost, self.least, most])

    def minimise(self, chosen: Ints, free: Bools, tolerance: float) -> tuple[Floats, Floats, Floats, bool]:
        items, a, b = self._items.take(chosen, 1), self.a.take(chosen, 1), self.b.take(chosen, 1)
        r, accuracy = self.r.take(chosen, 0).take(chosen, 1), tolerance * self.magnitude
        point, prices, converged = interior.minimise(
            r, items, free, a, b, self.sides, self.equal, self.magnitude, accuracy
        )
        x, u = np.zeros((2, self.owner.size))
        x[chosen], u[chosen] = point[0], point[1]
        return x, u, prices, converged
