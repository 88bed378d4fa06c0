"""Solves the plain QP of a `Relaxation` by DAQP, a dual active-set method.

Each solve begins with the active set of the one before, and so takes only a few steps.
"""

import daqp
import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.miqp.bound.relaxation import FAR, Guess, Relaxation, Subset
from persp_bb.miqp.detect.big_m import WIDE

_EQUATION, _SOFT = 5, 8
_INFEASIBLE, _OUT_OF_STEPS = -1, -4
# While it runs out of steps more often than this, nodes are left to the solver behind it.
_STALL_SHARE = 0.05
_SETTINGS = {"primal_tol": 1e-9, "iter_limit": 3000}


class ActiveSet:
    """Over x and the u of the first `binaries` items. The relaxation must be dense, and have no curves."""

    def __init__(self, relaxation: Relaxation, binaries: int) -> None:
        self._binaries, size = binaries, relaxation.owner.size
        hessian = np.zeros((size + binaries, size + binaries))
        hessian[:size, :size] = 2 * (relaxation.r + np.diag(relaxation.curvature))
        cost = np.append(relaxation.x_cost, relaxation.u_cost[:binaries])
        self._scale = 1 / relaxation.magnitude
        links = [
            self._links(relaxation, sign, end) for sign, end in ((-1, relaxation.least), (1, relaxation.most))
        ]
        rows = np.vstack([np.hstack([relaxation.a, relaxation.b[:, :binaries]]), *links])
        self._data = self._scale * hessian, self._scale * cost, rows
        self._coupling = slice(cost.size, cost.size + relaxation.sides.size)
        self._high, self._low = np.zeros(cost.size + len(rows)), np.full(cost.size + len(rows), -FAR)
        self._high[self._coupling] = relaxation.sides
        self._low[self._coupling] = np.where(relaxation.equal, relaxation.sides, -FAR)
        self._equations = cost.size + np.flatnonzero(relaxation.equal)
        self._models: dict[bool, daqp.Model] = {}
        self._calls = self._stalls = 0

    def _links(self, relaxation: Relaxation, sign: int, end: Floats) -> Floats:
        """A link with a wide range says next to nothing until its binary is fixed, and then it is a bound."""
        size = relaxation.owner.size
        x = np.flatnonzero((relaxation.owner < self._binaries) & (end != 0) & (sign * end <= WIDE))
        rows, each = np.zeros((x.size, size + self._binaries)), np.arange(x.size)
        rows[each, x], rows[each, size + relaxation.owner[x]] = sign, -sign * end[x]
        return rows

    def __call__(self, relaxation: Relaxation, subset: Subset, tolerance: float) -> Guess:
        size, count = relaxation.owner.size, self._binaries
        lower, upper = relaxation.lower[relaxation.owner], relaxation.upper[relaxation.owner]
        self._low[:size] = np.minimum(relaxation.least * lower, relaxation.least * upper)
        self._high[:size] = np.maximum(relaxation.most * lower, relaxation.most * upper)
        self._low[size : size + count], self._high[size : size + count] = (
            relaxation.lower[:count],
            relaxation.upper[:count],
        )
        self._calls += 1
        point, prices, converged = self._solve(soft=False)
        if not converged:
            # DAQP gives no certificate. The prices of rows that may be missed at a high cost serve as one.
            point, prices, _ = self._solve(soft=True)
        u = relaxation.upper.copy()
        u[:count] = point[size:]
        return Guess(point[:size], u, prices, converged)

    def _solve(self, soft: bool) -> tuple[Floats, Floats, bool]:
        nothing = np.zeros(self._coupling.start), np.zeros(self._high.size)[self._coupling], False
        if self._stalls > _STALL_SHARE * self._calls + 1:
            return nothing
        if (model := self._models.get(soft)) is not None:
            ready = model.update(bupper=self._high, blower=self._low) >= 0
        else:
            kinds = np.zeros(self._high.size, dtype=np.intc)
            kinds[self._coupling if soft else self._equations] = _SOFT if soft else _EQUATION
            model = self._models[soft] = daqp.Model()
            model.settings = _SETTINGS
            ready = model.setup(*self._data, self._high, self._low, kinds)[0] >= 0
        if not ready:
            del self._models[soft]
            return nothing
        point, _, flag, details = model.solve()
        self._stalls += flag == _OUT_OF_STEPS
        if flag < _INFEASIBLE:
            del self._models[soft]
        return np.array(point), details["lam"][self._coupling] / self._scale, flag > 0
