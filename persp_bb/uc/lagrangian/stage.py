"""The Lagrangian part of a solve, from its first prices to its tree."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Protocol

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.result import Prices
from persp_bb.uc.heuristics.merit_order import offer_merit_order
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import PricePoint, Relaxation
from persp_bb.uc.lagrangian.root import Lagrangian, dual_tolerance
from persp_bb.uc.oracle import FleetOracle

# Up to this many periods the dual without cuts is solved whole, so its prices can be made exact.
SHORT_HORIZON = 48


class Memory(Protocol):
    """What solves of one fleet under several demands pass on to each other."""

    def seed(self, relaxation: Relaxation, units: tuple[float, float]) -> Floats | None:
        """Called first, with the units of power and money. Returns prices to start the dual at."""

    def keep(self, relaxation: Relaxation, prices: Floats) -> None:
        """Called with the dual's best prices, before any cut is added."""


class LagrangianStage:
    """With a `draft`, which offers a schedule from a rolling horizon, cuts are found window by window."""

    def __init__(
        self,
        incumbent: FleetIncumbent,
        memory: Memory | None,
        draft: Callable[[int], None] | None,
        pool: Executor | None,
    ) -> None:
        self._incumbent, self._memory, self._draft, self._pool = incumbent, memory, draft, pool
        self.lagrangian: Lagrangian | None = None
        self.convex_hull_prices: Prices | None = None
        self.has_repaired = False

    def run(self, broken_start: Bools | None) -> None:
        """The Lagrangian heuristic, and the bound at the root."""
        incumbent = self._incumbent
        self._relaxation = Relaxation(FleetOracle(incumbent.system, self._pool, incumbent.settings.threads))
        try:
            self._run(self._relaxation, broken_start)
        finally:
            self._count()

    def search(self) -> None:
        """The tree over the relaxation."""
        if self.lagrangian is not None and self._incumbent.is_open:
            with self._incumbent.monitor.phase("tree"):
                self.lagrangian.search()
            self._count()

    def _count(self) -> None:
        self._incumbent.stats["oracle_evaluations"] = self._relaxation.oracle.evaluations
        self._incumbent.stats["capacity_cuts"] = self._relaxation.cuts_added

    def _run(self, relaxation: Relaxation, broken_start: Bools | None) -> None:
        incumbent, monitor = self._incumbent, self._incumbent.monitor
        is_long = self._draft is not None and relaxation.oracle.periods > SHORT_HORIZON
        if is_long and incumbent.schedule is None and broken_start is None:
            with monitor.phase("draft"):
                offer_merit_order(incumbent)
        with monitor.phase("dual"):
            lagrangian = self._maximise_dual(relaxation, is_long)
        with monitor.phase("root"):
            # A repair needs the whole horizon's master, so over a long one it is the last resort.
            if self._draft is not None and is_long:
                lagrangian.work_windows(self._draft)
            if broken_start is not None and incumbent.schedule is None:
                self.has_repaired = lagrangian.repair(broken_start)
            if self._draft is not None and not is_long:
                lagrangian.work_windows(self._draft)
            lagrangian.work_root()
        if lagrangian.proves:
            incumbent.nodes, incumbent.stats["root_bound"] = max(incumbent.nodes, 1), incumbent.bound
            self.lagrangian = lagrangian

    def _maximise_dual(self, relaxation: Relaxation, is_long: bool) -> Lagrangian:
        memory, scale = self._memory, self._incumbent.scale
        prices = None if memory is None else memory.seed(relaxation, (scale.power, scale.money))
        by_windows = is_long and memory is None
        lagrangian = Lagrangian(relaxation, self._incumbent, self._head_start(relaxation, prices), by_windows)
        if lagrangian.root.bound < lagrangian.worst_cost:
            self.convex_hull_prices = lagrangian.convex_hull_prices()
            if memory is not None:
                memory.keep(relaxation, lagrangian.root.start.values)
        return lagrangian

    def _head_start(self, relaxation: Relaxation, prices: Floats | None) -> PricePoint | None:
        """Where the box-step method begins: where another method ends, if one was asked for."""
        settings, monitor = self._incumbent.settings, self._incumbent.monitor
        if settings.dual_method != "boxstep":
            from persp_bb.uc.dual_methods import maximise_dual

            prices = maximise_dual(
                settings.dual_method,
                relaxation.oracle.problem(),
                relaxation.guess.values if prices is None else prices,
                tolerance=dual_tolerance(settings.target_gap),
                seed=settings.seed,
                stop=lambda: monitor.stop_reason is not None or monitor.remaining < monitor.seconds,
            ).prices
        return None if prices is None else relaxation.point(prices)
