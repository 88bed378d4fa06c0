"""One solve of a unit commitment instance, from the first checks to the result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.fallback import fall_back
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Prices, Result
from persp_bb.core.settings import UC_GAP, Settings
from persp_bb.core.threads import ThreadPool
from persp_bb.search.witness import ProofError
from persp_bb.uc.diagnosis import diagnose, quick_causes
from persp_bb.uc.first_use import has_kernels
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import Relaxation
from persp_bb.uc.lagrangian.relaxator import Lagrangian, dual_tolerance
from persp_bb.uc.oracle import FleetOracle
from persp_bb.uc.rolling import solve_rolling
from persp_bb.uc.start import why_unusable
from ucmodels import Instance

if TYPE_CHECKING:
    from persp_bb.uc.lagrangian.relaxation import PricePoint

# The master's basis and each unit's table of runs grow with the square of the horizon.
_LONGEST_PRICED_HORIZON = 1000
_DRAFT_WINDOW, _DRAFT_STEP = 36, 24


class Memory(Protocol):
    """What solves of one fleet under several demands pass on to each other."""

    def seed(self, relaxation: Relaxation, units: tuple[float, float]) -> Floats | None:
        """Called first, with the units of power and money. Returns prices to start the dual at."""

    def keep(self, relaxation: Relaxation, prices: Floats) -> None:
        """Called with the dual's best prices, before any cut is added."""


def solve_instance(
    instance: Instance,
    settings: Settings,
    monitor: Monitor,
    start: Bools | None = None,
    memory: Memory | None = None,
) -> Result:
    """Solve, from a commitment if one is given."""
    solve = _Solve(FleetIncumbent(instance, settings, monitor), start, memory)
    return monitor.supervise(solve.run, solve.result)


class _Solve:
    """`result` may be called at any moment, from another thread."""

    def __init__(self, incumbent: FleetIncumbent, start: Bools | None, memory: Memory | None) -> None:
        self._incumbent, self._start, self._memory = incumbent, start, memory
        self._settings, self._monitor = incumbent.settings, incumbent.monitor
        self._start_fault: str | None = None
        self._diagnosis: tuple[str, ...] = ()
        self._convex_hull_prices: Prices | None = None

    def run(self) -> Result:
        incumbent, monitor = self._incumbent, self._monitor
        self._diagnosis = quick_causes(incumbent.instance)
        if self._diagnosis:
            incumbent.raise_bound(math.inf)
        elif self._start is not None and incumbent.offer_commitment(self._start).cost == math.inf:
            self._start_fault = f"the start was not used: {why_unusable(incumbent.instance, self._start)}"
        if self._settings.node_limit == 0:
            incumbent.stopped_by = "node_limit"

        allowed = incumbent.system.thermal.table.allowed()
        if incumbent.is_open and not allowed.all(axis=2).any():
            # With no commitment to choose, one dispatch is the whole problem.
            incumbent.nodes = 1
            incumbent.raise_bound(incumbent.offer_commitment(allowed[..., 1]).bound)
        elif incumbent.is_open and incumbent.instance.periods <= _LONGEST_PRICED_HORIZON:
            self._try_lagrangian()
        if incumbent.is_open:
            with monitor.phase("tree"):
                self._search_formulation()
        if incumbent.is_open:
            incumbent.notices.append(fall_back("rounding errors keep the solvers from proving a smaller gap"))
        if incumbent.bound == math.inf and not self._diagnosis:
            self._diagnosis = diagnose(incumbent.instance, monitor)
        return self.result()

    def _search_formulation(self) -> None:
        """The nine strategies' tree, on QPs if this is the paper's own model; and what is left, by HiGHS."""
        incumbent, settings = self._incumbent, self._settings
        if settings.paper:
            from persp_bb.uc import qptree

            if (basic := qptree.basic_model(incumbent.system)) is not None:
                qptree.search(basic, incumbent)
        if incumbent.is_open and settings.cut_strategy != "auto":
            from persp_bb.uc.plugin import compact

            compact.search(incumbent)
        if incumbent.is_open:
            from persp_bb.uc.milp import MilpSearch

            MilpSearch(incumbent).run()

    def _try_lagrangian(self) -> None:
        try:
            self._relax()
        except ProofError:
            raise
        except Exception as error:
            self._incumbent.notices.append(
                fall_back(f"the Lagrangian relaxation failed ({error!r}); the search went on without it")
            )

    def _relax(self) -> None:
        """The Lagrangian heuristic, and under `auto` the tree over its relaxation."""
        settings, monitor, incumbent = self._settings, self._monitor, self._incumbent
        instance = incumbent.instance
        if not has_kernels(incumbent):
            return
        # The dual learns one plan per unit at each step, so over a long horizon a small fleet's is slow.
        if instance.periods > max(2 * _DRAFT_WINDOW - _DRAFT_STEP, len(instance.units)):
            with monitor.phase("draft"):
                self._draft()
        with ThreadPool(settings.threads) as pool:
            relaxation = Relaxation(FleetOracle(incumbent.system, pool, settings.threads))
            try:
                with monitor.phase("dual"):
                    lagrangian = self._maximise_dual(relaxation)
                with monitor.phase("root"):
                    if self._start is not None and self._start_fault and lagrangian.repair(self._start):
                        self._start_fault = self._start_fault.replace("not used", "repaired", 1)
                    lagrangian.work_root()
                if lagrangian.proves:
                    incumbent.nodes, incumbent.stats["root_bound"] = 1, incumbent.bound
                if lagrangian.proves and incumbent.is_open:
                    with monitor.phase("tree"):
                        lagrangian.search()
            finally:
                incumbent.stats["oracle_evaluations"] = relaxation.oracle.evaluations
                incumbent.stats["capacity_cuts"] = relaxation.cuts_added

    def _draft(self) -> None:
        """A first schedule from a rolling horizon, each window solved at its root."""
        settings, monitor = Settings(gap=UC_GAP, node_limit=1, seed=self._settings.seed), self._monitor
        # Under a time limit, leave some of it for a bound.
        inner = Monitor(0.7 * monitor.remaining, lambda _: monitor.stop_reason is not None)
        instance = self._incumbent.instance
        schedule = solve_rolling(
            solve_instance, instance, settings, inner, _DRAFT_WINDOW, _DRAFT_STEP
        ).schedule
        if schedule is not None:
            self._incumbent.offer_commitment(schedule.on)

    def _maximise_dual(self, relaxation: Relaxation) -> Lagrangian:
        memory, scale = self._memory, self._incumbent.scale
        prices = None if memory is None else memory.seed(relaxation, (scale.power, scale.money))
        lagrangian = Lagrangian(relaxation, self._incumbent, self._head_start(relaxation, prices))
        if lagrangian.root.bound < lagrangian.worst_cost:
            self._convex_hull_prices = lagrangian.convex_hull_prices()
            if memory is not None:
                memory.keep(relaxation, lagrangian.root.start.values)
        return lagrangian

    def _head_start(self, relaxation: Relaxation, prices: Floats | None) -> PricePoint | None:
        """Where the box-step method begins: where another method ends, if one was asked for."""
        settings, monitor = self._settings, self._monitor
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

    def result(self) -> Result:
        incumbent = self._incumbent
        return incumbent.fleet_result(
            notices=(*filter(None, [self._start_fault]), *incumbent.notices),
            convex_hull_prices=None if incumbent.bound == math.inf else self._convex_hull_prices,
            diagnosis=self._diagnosis,
        )
