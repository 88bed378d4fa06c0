"""The perspective relaxation of a node, for a dense Q and few rows, without an LP.

Tangents fit a dense remainder R slowly, and make the LP dense. But few variables are on at a node's
optimum, so an interior-point method solves the relaxation on a working set, and prices the rest.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.interior import CURVATURE, LEAST, MOST, U_COST, X_COST, minimise
from ucmodels.compiled import kernel

_MOST_PRICING_ROUNDS = 40
_FEWEST_ENTERING = 8


class NodeSolution(NamedTuple):
    """A proven bound, infinite if the node is infeasible, and the point that goes with it."""

    bound: float
    converged: bool
    x: Floats
    u: Floats
    # For each item, the least it adds to the bound's sum when on; when off it adds 0.
    worth: Floats


@kernel
def lagrangian_bound(
    r: Floats, items: Floats, a: Floats, b: Floats, sides: Floats, lower: Floats, upper: Floats,
    x: Floats, prices: Floats, weight: float,
) -> tuple[float, Floats]:  # fmt: skip
    """A bound on `weight` times the cost, for any x and any prices that are >= 0 on inequalities.

    R is convex, so it lies above its tangent at x. With that tangent, and the rows priced, each item is
    on its own: off at no cost, or on at the least of a parabola. With `weight` 0, a positive value
    proves that the rows cannot be met. `lower` and `upper` bound each u.
    """
    size, bound = len(r), 0.0
    slope, worth = np.zeros(size), np.zeros(size)
    for k in range(size):
        if x[k] != 0 and weight != 0:
            for i in range(size):
                slope[i] += 2 * weight * x[k] * r[k, i]
    for i in range(size):
        bound -= 0.5 * slope[i] * x[i]
        slope[i] += weight * items[X_COST, i]
        worth[i] = weight * items[U_COST, i]
    for j in range(len(a)):
        bound -= prices[j] * sides[j]
        for i in range(size):
            slope[i] += prices[j] * a[j, i]
            worth[i] += prices[j] * b[j, i]
    for i in range(size):
        d = weight * items[CURVATURE, i]
        t = -slope[i] / (2 * d) if d > 0 else (-np.inf if slope[i] > 0 else np.inf)
        t = min(max(t, items[LEAST, i]), items[MOST, i])
        worth[i] += (d * t + slope[i]) * t
        bound += min(lower[i] * worth[i], upper[i] * worth[i])
    return bound, worth


@dataclass(frozen=True)
class Relaxation:
    """The data of `interior.minimise`, for all items, and a constant `offset` of the cost."""

    r: Floats
    items: Floats
    a: Floats
    b: Floats
    sides: Floats
    equal: Bools
    offset: float
    magnitude: float

    def with_diagonal(self, diagonal: Floats) -> "Relaxation":
        items = self.items.copy()
        items[CURVATURE] = diagonal
        return replace(self, r=self.r + np.diag(self.items[CURVATURE] - diagonal), items=items)

    def solve(
        self, lower: Floats, upper: Floats, start: Ints, tolerance: float, cutoff: float = np.inf
    ) -> NodeSolution:
        """Bound the node where lower <= u <= upper, from the working set `start`, or until `cutoff`."""
        working = lower > 0
        working[start] = True
        working &= upper > 0
        accuracy = tolerance * self.magnitude
        for _ in range(_MOST_PRICING_ROUNDS):
            node = self._solve_on(working.nonzero()[0], lower, upper, accuracy)
            gain = np.minimum(node.worth, 0.0) * upper * ~working
            if node.bound >= cutoff or -gain.sum() <= (accuracy if node.converged else 0.0):
                return node
            most = max(_FEWEST_ENTERING, np.count_nonzero(working) // 3)
            entering = gain.argsort()[:most]
            working[entering[gain[entering] < 0]] = True
        return node._replace(converged=False)

    def _solve_on(self, chosen: Ints, lower: Floats, upper: Floats, accuracy: float) -> NodeSolution:
        r, items, a, b = self.r, self.items.take(chosen, 1), self.a, self.b
        # An interior needs some width. The bound below uses the true range.
        items[MOST] = np.maximum(items[MOST], items[LEAST] + 1e-9 * (1 + np.abs(items[LEAST])))
        point, prices, converged = minimise(
            r[chosen[:, None], chosen],
            items,
            lower[chosen] == 0,
            a.take(chosen, 1),
            b.take(chosen, 1),
            self.sides,
            self.equal,
            self.magnitude,
            accuracy,
        )
        x, u = np.zeros(len(r)), np.zeros(len(r))
        if np.isfinite(point.sum() + prices.sum()):
            x[chosen], u[chosen] = point[0], point[1]
            prices = np.where(self.equal, prices, np.maximum(prices, 0.0))
        else:
            prices, converged = np.zeros_like(prices), False
        data = r, self.items, a, b, self.sides, lower, upper, x, prices
        bound, worth = lagrangian_bound(*data, 1.0)
        # Rows have unit length, so this asks for more than SCIP's feasibility tolerance.
        size = np.abs(prices) @ (1 + np.abs(self.sides))
        if not converged and lagrangian_bound(*data, 0.0)[0] > 1e-6 * size:
            return NodeSolution(np.inf, True, x, u, worth)
        # Large prices cancel in the sum; what rounding may have added is taken off.
        return NodeSolution(bound + self.offset - 1e-13 * size, converged, x, u, worth)
