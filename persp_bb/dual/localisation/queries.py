"""Three ways to choose the next prices in a localisation set: Kelley's, the analytic centre, bisection."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.dual.ceiling import ceiling, rounding_margin
from persp_bb.dual.localisation.centring import find_centre
from persp_bb.dual.localisation.region import LocalisationSet
from persp_bb.dual.master.pool import Master, Mixture
from persp_bb.dual.oracle import Plans


class Box(NamedTuple):
    """Finite limits on the prices."""

    low: Floats
    high: Floats


class Query(NamedTuple):
    prices: Floats
    # The most that the dual can reach within the box.
    ceiling: float


class Kelley:
    """The maximum of the cuts' lower envelope (2.7), which is also the ceiling of rule (4.2)."""

    def __init__(self, cuts: LocalisationSet) -> None:
        self._cuts = cuts
        self._master = Master(1, len(cuts.rhs))

    def query(self, box: Box) -> Query:
        mixture = self.best_mixture(box)
        most = ceiling(mixture.cost, mixture.shortfall, self._cuts.rhs, *box)
        return Query(np.clip(mixture.prices, *box), most)

    def best_mixture(self, box: Box) -> Mixture:
        cuts, known = self._cuts, self._master.count
        usage = cuts.rhs - cuts.slopes[known:]
        self._master.add(np.zeros(len(usage), np.int64), Plans(cuts.costs[known:], usage))
        return self._master.solve(cuts.rhs, *box, rounding_margin(cuts.costs, 1))


class Bisection(Kelley):
    """The middle of the interval that is left of a single price, with Kelley's ceiling."""

    def query(self, box: Box) -> Query:
        slopes, needed = self._cuts.slopes[:, 0], self._cuts.floors - self._cuts.costs
        low = (needed[slopes > 0] / slopes[slopes > 0]).max(initial=box.low[0])
        high = (needed[slopes < 0] / slopes[slopes < 0]).min(initial=box.high[0])
        return Query(np.clip([(low + high) / 2], *box), super().query(box).ceiling)


class AnalyticCentre(Kelley):
    """The analytic centre of the set, (2.8) to (2.9), or Kelley's point if the set has no interior.

    Scaled to add up to 1, the cuts' multipliers at the centre are feasible in (A.1), the dual of Kelley's
    LP. Its objective there, with the best multipliers for the box, is the ceiling of rule (4.4).
    """

    def __init__(self, cuts: LocalisationSet) -> None:
        super().__init__(cuts)
        self._last = cuts.evaluations[-1].prices

    def query(self, box: Box) -> Query:
        cuts, free = self._cuts, box.low < box.high
        if not (free.any() and cuts.slopes[-1, free].any()):
            return super().query(box)
        matrix, floor = self._polytope(box)
        centre = find_centre(matrix, floor, np.zeros(matrix.shape[1]), self._guess_slack(matrix, floor))
        if centre is None:
            return super().query(box)
        prices = self._last.copy()
        prices[free] += centre.point[: free.sum()]
        self._last = np.clip(prices, *box)
        weights = centre.multipliers[: len(cuts)] / centre.multipliers[: len(cuts)].sum()
        return Query(self._last, ceiling(float(weights @ cuts.costs), weights @ cuts.slopes, cuts.rhs, *box))

    def _polytope(self, box: Box) -> tuple[Floats, Floats]:
        """`matrix @ x >= floor`, cuts first; x is a move from the last centre, then any epigraph height."""
        cuts, free = self._cuts, box.low < box.high
        identity = np.eye(free.sum())
        matrix = np.vstack([cuts.slopes[:, free], identity, -identity])
        reach = cuts.floors - cuts.costs - cuts.slopes @ self._last
        floor = np.concatenate([reach, (box.low - self._last)[free], (self._last - box.high)[free]])
        if cuts.kind == "epigraph":
            matrix, floor = np.pad(matrix, ((0, 1), (0, 1))), np.append(floor, 0.0)
            matrix[: len(cuts), -1], matrix[-1, -1] = -1.0, 1.0
        return matrix, floor

    @staticmethod
    def _guess_slack(matrix: Floats, floor: Floats) -> Floats:
        """A row's slack at the last centre, or that of a typical near row if it has next to none."""
        norms = np.linalg.norm(matrix, axis=1) + 1e-300
        distance = -floor / norms
        ordered = np.sort(np.abs(distance))
        typical = ordered[len(ordered) // 4] or ordered[-1]
        return norms * np.where(distance > 1e-3 * typical, distance, np.maximum(-distance, 0.3 * typical))
