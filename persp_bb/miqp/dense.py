"""The relaxation for a dense Q, few rows and one variable per switch, as in portfolio selection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp import interior
from persp_bb.miqp.relaxation import Relaxation


@dataclass(frozen=True, kw_only=True)
class DenseRelaxation(Relaxation):
    """Item i has variable i alone."""

    def with_diagonal(self, diagonal: Floats) -> "DenseRelaxation":
        return replace(self, r=self.r + np.diag(self.curvature - diagonal), curvature=diagonal)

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
