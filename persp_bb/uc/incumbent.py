"""The door between the user's instance and the scaled one, and the best schedule that has come through it."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Prices, Result
from persp_bb.core.settings import Settings
from persp_bb.search.incumbent import Incumbent
from persp_bb.search.witness import Witness
from persp_bb.uc.dispatch.dispatcher import Dispatcher, Optimum
from persp_bb.uc.prices import PriceReader
from ucmodels import InputError, Instance, Schedule, check
from ucmodels.scale import Scale
from ucmodels.system import System

logger = logging.getLogger(__name__)

# In the scaled instance: less than this is the checker's tolerance, not a shortage.
_NO_SHEDDING = 1e-5
_EFFORT_OF_A_DISPATCH, _EFFORT_PER_CELL = 4e-3, 8e-6


class Kept(NamedTuple):
    """A schedule in the user's units, and its prices or the dispatch that they can be read from."""

    schedule: Schedule
    prices: Prices | Optimum | None


class Outcome(NamedTuple):
    """What a commitment can cost. `bound` is proven; `cost` is infinite if no schedule was found."""

    bound: float
    cost: float


class FleetIncumbent(Incumbent[Kept]):
    """Keeps a schedule only if the checker passes it, at the cost that it finds from the user's data."""

    def __init__(
        self,
        instance: Instance,
        settings: Settings,
        monitor: Monitor,
        scaled: tuple[Scale, System] | None = None,
    ) -> None:
        """A subclass that costs and verifies more than the instance holds brings its own `scaled` system."""
        self.instance, self.scale = instance, scaled[0] if scaled else Scale(instance)
        super().__init__(settings, monitor, self.scale.money)
        self.system = scaled[1] if scaled else System(self.scale.scaled)
        self.dispatcher = Dispatcher(self.system)
        self._outcomes: dict[bytes, Outcome] = {}
        self._price_reader: PriceReader | None = None
        # The work done so far, in about seconds. It is counted, not timed, so every run agrees.
        self.effort = 0.0
        # Whether the search is to give way to the one that called it.
        self.must_pause: Callable[[], bool] | None = None
        # The debug solution, scaled.
        self.known: Schedule | None = None
        if settings.debug_solution is not None:
            self._watch(settings.debug_solution)

    def _watch(self, schedule: Schedule) -> None:
        report = check(self.instance, schedule)
        if not report.feasible:
            raise InputError(f"the debug solution is not feasible: {report.violations[0]}")
        self.known = self.scale.from_user(schedule)
        self.witness = Witness(report.cost / self.unit, self.known.on)

    @property
    def is_open(self) -> bool:
        return super().is_open and not (self.must_pause and self.must_pause())

    @property
    def schedule(self) -> Schedule | None:
        """In the user's units."""
        return None if self.best[1] is None else self.best[1].schedule

    @property
    def price_reader(self) -> PriceReader:
        if self._price_reader is None or self._price_reader.rows < len(self.system.coupling):
            self._price_reader = PriceReader(self.system, self.scale)
        return self._price_reader

    @property
    def sheds(self) -> bool:
        return self.schedule is not None and self.schedule.shed.max() > _NO_SHEDDING * self.scale.power

    def offer_commitment(self, on: Bools, pattern: Schedule | None = None) -> Outcome:
        """Dispatch a commitment, and keep it if it is the best so far. See `Dispatcher.dispatch`."""
        on = np.asarray(on, dtype=bool)
        key = np.packbits(on).tobytes()
        known = self._outcomes.get(key)
        if known is None or (pattern is not None and known.bound < self.cutoff_at(0.0)):
            self.effort += _EFFORT_OF_A_DISPATCH + _EFFORT_PER_CELL * on.size
            bound, optimum = self.dispatcher.dispatch(on, self.monitor.remaining, pattern)
            cost = math.inf if optimum is None else self.offer_scaled(optimum.schedule, optimum)
            known = self._outcomes[key] = Outcome(min(bound, cost), cost)
        return known

    def offer_scaled(self, schedule: Schedule, optimum: Optimum | None = None) -> float:
        return self.offer_schedule(self.scale.to_user(self.system.evened_out(schedule)), optimum)

    def offer_schedule(self, schedule: Schedule, prices: Prices | Optimum | None = None) -> float:
        """Keep a schedule if it is the best so far. Returns its scaled cost; infinity if it is unsound."""
        report = check(self.instance, schedule)
        if not report.feasible:
            logger.debug("a schedule was turned down: %s", report.violations[0])
            return math.inf
        self.keep(report.cost / self.unit, Kept(schedule, prices))
        return report.cost / self.unit

    def fleet_result(self, **fields: Any) -> Result:
        """The result for the best schedule. `fields` replace ours."""
        cost, kept = self.best
        schedule, prices = kept or (None, None)
        if isinstance(prices, Optimum):
            monitor, deadline = self.monitor, self.monitor.seconds + 0.2
            prices = self.price_reader.of_dispatch(
                prices, lambda: bool(monitor.stop_reason) and monitor.seconds > deadline
            )
        grid_notices = () if self.system.grid is None else self.system.grid.notices
        notices = (*grid_notices, *fields.pop("notices", self.notices), *self._shed_notice(schedule))
        return self.result(
            cost, instance=self.instance, schedule=schedule, prices=prices, notices=notices, **fields
        )

    def _shed_notice(self, schedule: Schedule | None) -> list[str]:
        if schedule is None or not (
            periods := np.count_nonzero(schedule.shed > _NO_SHEDDING * self.scale.power)
        ):
            return []
        worst = int(schedule.shed.argmax())
        return [
            f"load is shed: {schedule.shed.sum():.7g} MW unserved in all, over {periods} period(s); "
            f"the most is {schedule.shed[worst]:.7g} MW in period {worst + 1}"
        ]
