"""The perspective relaxation of a node, solved on a working set and bounded by duality, with no LP.

    minimise    x'Rx + sum(d x^2 / u + cx x) + cu . u
    subject to  A x + B u <= b (some rows with equality),  least u <= x <= most u,  lower <= u <= upper

An item is one u with the x that it switches; a variable with no switch is an item that is always on.
Few items are on at a node's optimum, so the others are left out until their price calls them in.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by

_MOST_PRICING_ROUNDS = 40
_FEWEST_ENTERING = 8
_LARGE_PRICES = 1e3


class NodeSolution(NamedTuple):
    """A proven bound, infinite if the node is infeasible, and the point that goes with it."""

    bound: float
    converged: bool
    x: Floats
    u: Floats
    # For each item, the least it adds to the bound's sum when on; when off it adds 0.
    worth: Floats


@dataclass(frozen=True, kw_only=True)
class Relaxation(ABC):
    """R, A and B are dense or sparse, as the subclass needs. Rows are scaled to terms of at most 1."""

    r: Any
    a: Any
    b: Any
    sides: Floats
    equal: Bools
    # For each x: its item, d, cx and range.
    owner: Ints
    curvature: Floats
    x_cost: Floats
    least: Floats
    most: Floats
    u_cost: Floats
    offset: float
    # The expected size of the cost, to which tolerances are relative.
    magnitude: float

    @abstractmethod
    def minimise(self, chosen: Ints, free: Bools, tolerance: float) -> tuple[Floats, Floats, Floats, bool]:
        """x, u, row prices and success, with only the `chosen` items, of which those not `free` are on.

        Nothing rests on its accuracy. If the rows cannot be met, the prices should be large and show it.
        """

    def with_count(self, items: int, fewest: int, most: int) -> "Relaxation | None":
        """The relaxation in which between `fewest` and `most` of the first `items` are on, if supported."""
        return None

    def solve(
        self, lower: Floats, upper: Floats, start: Ints, tolerance: float, cutoff: float = np.inf
    ) -> NodeSolution:
        """Bound the node where lower <= u <= upper, from the working set `start`, or until `cutoff`."""
        working = lower > 0
        working[start] = True
        working &= upper > 0
        for _ in range(_MOST_PRICING_ROUNDS):
            node = self._solve_on(working.nonzero()[0], lower, upper, tolerance)
            gain = np.minimum(node.worth, 0.0) * upper * ~working
            if node.bound >= cutoff or -gain.sum() <= tolerance * self.magnitude * node.converged:
                return node
            entering = gain.argsort()[: max(_FEWEST_ENTERING, np.count_nonzero(working) // 3)]
            working[entering[gain[entering] < 0]] = True
        return node._replace(converged=False)

    def _solve_on(self, chosen: Ints, lower: Floats, upper: Floats, tolerance: float) -> NodeSolution:
        x, u, prices, converged = self.minimise(chosen, lower[chosen] == 0, tolerance)
        if not np.isfinite(x.sum() + u.sum() + prices.sum()):
            x, u, prices, converged = np.zeros_like(x), lower.copy(), np.zeros_like(prices), False
        prices = np.where(self.equal, prices, np.maximum(prices, 0.0))
        size = np.abs(prices) @ (1 + np.abs(self.sides))
        bound, worth = self._lagrangian(x, prices, lower, upper)
        # Large prices hint at rows that cannot be met. The margin is SCIP's feasibility tolerance.
        suspect = not converged or size > _LARGE_PRICES * self.magnitude
        if suspect and self._least_excess(prices, lower, upper) > 1e-6 * size:
            return NodeSolution(np.inf, True, x, u, worth)
        # Large prices cancel in the sum; what rounding may have added is taken off.
        return NodeSolution(bound - 1e-13 * size, converged, x, u, worth)

    def _lagrangian(self, x: Floats, prices: Floats, lower: Floats, upper: Floats) -> tuple[float, Floats]:
        """A bound that holds for any x, and any prices that are not negative on inequalities.

        R is convex, so it lies above its tangent at x. With that tangent, and the rows priced, each item
        is on its own: off at no cost, or on with each of its x at the least of a parabola.
        """
        used = x.nonzero()[0]
        coupled = x[used] @ self.r[used]
        slope = 2 * coupled + self.x_cost + prices @ self.a
        t = np.minimum(np.maximum(slope / (-2 * self.curvature - 1e-100), self.least), self.most)
        worth = self.u_cost + prices @ self.b + self._by_item((self.curvature * t + slope) * t)
        total = np.minimum(lower * worth, upper * worth).sum()
        return float(total - coupled @ x - prices @ self.sides + self.offset), worth

    def _least_excess(self, prices: Floats, lower: Floats, upper: Floats) -> float:
        """The least priced excess of the rows over the node. If it is positive, they cannot be met."""
        slope = prices @ self.a
        worth = prices @ self.b + self._by_item(np.minimum(slope * self.least, slope * self.most))
        return float(np.minimum(lower * worth, upper * worth).sum() - prices @ self.sides)

    def _by_item(self, values: Floats) -> Floats:
        return sum_by(self.owner, values, self.u_cost.size)
