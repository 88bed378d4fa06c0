"""The best schedule so far: every commitment is dispatched, checked and costed before it counts."""

import logging
import math

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.core.qp_solvers import QpError
from persp_bb.core.result import Prices
from persp_bb.core.settings import Settings
from persp_bb.search.incumbent import Incumbent
from persp_bb.uc.dispatch import dispatch
from ucmodels import Instance, Schedule, check
from ucmodels.pricing.fleet import tabulate

logger = logging.getLogger(__name__)


class FleetIncumbent(Incumbent[tuple[Schedule, Prices | None]]):
    def __init__(self, instance: Instance, settings: Settings, monitor: Monitor) -> None:
        super().__init__(settings, monitor)
        self._instance = instance
        self.fleet = tabulate(instance)
        self._costs: dict[bytes, float] = {}

    @property
    def schedule(self) -> Schedule | None:
        return None if self.best[1] is None else self.best[1][0]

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
                found = dispatch(self._instance, on, self.fleet, self.monitor.remaining)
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
        self.keep(report.cost, (schedule, prices))
        return report.cost
