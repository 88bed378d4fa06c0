"""The best schedule so far and the best proven bound, shared by every phase of a solve."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.core.qp_solvers import QpError
from persp_bb.core.result import Prices, Status
from persp_bb.uc.dispatch import dispatch
from ucmodels import Instance, Schedule, check
from ucmodels.pricing.fleet import tabulate

logger = logging.getLogger(__name__)

# A relative gap means nothing for a cost of about zero.
_ABSOLUTE_GAP = 1e-7


class Best(NamedTuple):
    cost: float
    schedule: Schedule | None
    prices: Prices | None


class Incumbent:
    """Keeps a schedule only if the checker passes it, and at the cost that the checker finds."""

    def __init__(self, instance: Instance, gap: float, monitor: Monitor) -> None:
        self._instance, self._gap, self._monitor = instance, gap, monitor
        self.fleet = tabulate(instance)
        self._costs: dict[bytes, float] = {}
        # Replaced as a whole, so that another thread may read it at any time.
        self.best = Best(math.inf, None, None)
        self.bound = -math.inf
        self.nodes = 0
        self.stats: dict[str, Any] = {}
        self.stopped_by: Status | None = None

    @property
    def cost(self) -> float:
        return self.best.cost

    @property
    def schedule(self) -> Schedule | None:
        return self.best.schedule

    def cutoff_at(self, gap: float) -> float:
        """The bound that would prove `gap`."""
        if self.cost == math.inf:
            return math.inf
        return self.cost - max(gap * (1 - 1e-6) * abs(self.cost), _ABSOLUTE_GAP)

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff_at(self._gap)

    def raise_bound(self, bound: float) -> None:
        """Note a proven bound; an infinite one proves that there is no schedule."""
        self.bound = max(self.bound, min(bound, self.cost))
        self._monitor.report(self.cost, self.bound, self.nodes)

    def offer_commitment(self, on: Bools) -> bool:
        """Dispatch a commitment and keep it if it is the best so far. Returns whether it is."""
        before = self.cost
        self.cost_of(on)
        return self.cost < before

    def cost_of(self, on: Bools) -> float:
        """Offer a commitment and return its least cost: infinite if infeasible, NaN if that is not known."""
        key = np.packbits(np.asarray(on, dtype=bool)).tobytes()
        if key not in self._costs:
            try:
                found = dispatch(self._instance, on, self.fleet, self._monitor.remaining)
                self._costs[key] = math.inf if found is None else self.offer_schedule(*found)
            except QpError as error:
                logger.debug("%s", error)
                self._costs[key] = math.nan
        return self._costs[key]

    def offer_schedule(self, schedule: Schedule, prices: Prices | None = None) -> float:
        """Keep a schedule if it is the best so far. Returns its cost, or NaN if it fails the check."""
        report = check(self._instance, schedule)
        if not report.feasible:
            logger.debug("a schedule was turned down: %s", report.violations[0])
            return math.nan
        if report.cost < self.cost:
            self.best = Best(report.cost, schedule, prices)
            self.bound = min(self.bound, report.cost)
            self._monitor.report(self.cost, self.bound, self.nodes)
        return report.cost
