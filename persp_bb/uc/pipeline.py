"""One solve of a unit commitment instance, from the first checks to the result."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.fallback import fall_back
from persp_bb.core.monitor import Monitor, finite
from persp_bb.core.result import Prices, Result, Status
from persp_bb.core.settings import UC_GAP, Settings
from persp_bb.uc.diagnosis import diagnose, quick_causes
from persp_bb.uc.first_use import compile_kernels
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import Relaxation
from persp_bb.uc.lagrangian.relaxator import Lagrangian, dual_tolerance
from persp_bb.uc.oracle import FleetOracle
from persp_bb.uc.start import use_start
from ucmodels import Instance, Schedule

# The master's basis and each unit's table of runs grow with the square of the horizon.
_LONGEST_PRICED_HORIZON = 1000
_DRAFT_WINDOW, _DRAFT_STEP = 36, 24


class Memory(Protocol):
    """What solves of one fleet under several demands pass on to each other."""

    def seed(self, relaxation: Relaxation) -> None:
        """Called before the dual is maximised."""

    def keep(self, relaxation: Relaxation, prices: Floats) -> None:
        """Called with the dual's best prices, before any cut is added."""


def solve_instance(
    instance: Instance,
    settings: Settings,
    monitor: Monitor,
    start: Bools | None = None,
    dual_start: Floats | None = None,
    memory: Memory | None = None,
) -> Result:
    """Solve from an optional commitment, and optional prices for the rows of `FleetOracle.problem`."""
    solve = _Solve(instance, settings, monitor)
    return monitor.supervise(lambda: solve.run(start, dual_start, memory), solve.result)


class _Solve:
    """`result` may be called at any moment, from another thread."""

    def __init__(self, instance: Instance, settings: Settings, monitor: Monitor) -> None:
        self._instance, self._settings, self._monitor = instance, settings, monitor
        self._incumbent = FleetIncumbent(instance, settings, monitor)
        self._notices: list[str] = []
        self._diagnosis: tuple[str, ...] = ()
        self._convex_hull_prices: Prices | None = None

    def run(self, start: Bools | None, dual_start: Floats | None, memory: Memory | None) -> Result:
        instance, settings, monitor, incumbent = (
            self._instance,
            self._settings,
            self._monitor,
            self._incumbent,
        )
        self._diagnosis = quick_causes(instance)
        if self._diagnosis:
            incumbent.raise_bound(math.inf)
        elif start is not None:
            self._notices += use_start(instance, start, incumbent)
        if settings.node_limit == 0:
            incumbent.stopped_by = "node_limit"

        if instance.periods > _LONGEST_PRICED_HORIZON:
            self._notices.append(
                "the horizon is too long for the Lagrangian dual; a rolling horizon is far faster"
            )
        elif self._is_open():
            try:
                self._relax(dual_start, memory)
            except Exception as error:
                self._notices.append(
                    fall_back(f"the Lagrangian relaxation failed ({error!r}); the search went on without it")
                )
        if self._is_open():
            with monitor.phase("tree"):
                self._search_formulation()
        if incumbent.bound == math.inf and not self._diagnosis:
            self._diagnosis = diagnose(instance, monitor)
        return self.result()

    def _is_open(self) -> bool:
        return not (self._incumbent.closed or self._incumbent.stopped_by or self._monitor.stop_reason)

    def _search_formulation(self) -> None:
        """The tree of the nine strategies: on QPs if this is the paper's own model, and otherwise on LPs."""
        instance, settings, monitor, incumbent = (
            self._instance,
            self._settings,
            self._monitor,
            self._incumbent,
        )
        if settings.paper:
            from persp_bb.uc import qptree

            if (basic := qptree.basic_model(instance)) is not None:
                qptree.search(basic, settings, monitor, incumbent)
        if self._is_open():
            from persp_bb.uc.plugin import compact

            compact.search(instance, settings, monitor, incumbent)

    def _relax(self, dual_start: Floats | None, memory: Memory | None) -> None:
        """The Lagrangian heuristic, and under `auto` the tree over its relaxation."""
        settings, monitor, incumbent = self._settings, self._monitor, self._incumbent
        compile_kernels(monitor)
        # The dual learns one plan per unit at each step, so over a long horizon a small fleet's is slow.
        if self._instance.periods > max(2 * _DRAFT_WINDOW - _DRAFT_STEP, len(self._instance.units)):
            with monitor.phase("draft"):
                self._draft()
        with ThreadPoolExecutor(settings.threads, thread_name_prefix="persp_bb") as pool:
            relaxation = Relaxation(
                self._instance, FleetOracle(self._instance, pool, settings.threads, incumbent.fleet)
            )
            try:
                with monitor.phase("dual"):
                    lagrangian = self._maximise_dual(relaxation, dual_start, memory)
                with monitor.phase("root"):
                    lagrangian.work_root()
                if lagrangian.proves:
                    incumbent.nodes, incumbent.stats["root_bound"] = 1, finite(incumbent.bound)
                if lagrangian.proves and self._is_open():
                    from persp_bb.search import tree

                    with monitor.phase("tree"):
                        tree.search(lagrangian.explorer, lagrangian.root)
            finally:
                incumbent.stats["oracle_evaluations"] = relaxation.oracle.evaluations
                incumbent.stats["capacity_cuts"] = relaxation.cuts_added

    def _draft(self) -> None:
        """A first schedule from a rolling horizon, each window solved at its root."""
        from persp_bb.uc.rolling import solve_rolling

        settings, monitor = Settings(gap=UC_GAP, node_limit=1, seed=self._settings.seed), self._monitor
        # Under a time limit, leave some of it for a bound.
        inner = Monitor(0.7 * monitor.remaining, lambda _: monitor.stop_reason is not None)
        schedule = solve_rolling(self._instance, settings, inner, _DRAFT_WINDOW, _DRAFT_STEP).schedule
        if schedule is not None:
            self._incumbent.offer_commitment(schedule.on)

    def _maximise_dual(
        self, relaxation: Relaxation, start: Floats | None, memory: Memory | None
    ) -> Lagrangian:
        settings, monitor = self._settings, self._monitor
        if memory is not None:
            memory.seed(relaxation)
        if settings.dual_method != "boxstep":
            from persp_bb.uc.dual_methods import maximise_dual

            start = maximise_dual(
                settings.dual_method,
                relaxation.oracle.problem(self._instance),
                relaxation.guess if start is None else start,
                tolerance=dual_tolerance(settings.target_gap),
                seed=settings.seed,
                stop=lambda: monitor.stop_reason is not None or monitor.remaining < monitor.seconds,
            ).prices
        lagrangian = Lagrangian(relaxation, self._incumbent, settings, monitor, start)
        if lagrangian.root.bound < relaxation.oracle.worst_cost:
            self._convex_hull_prices = lagrangian.convex_hull_prices()
            if memory is not None:
                memory.keep(relaxation, lagrangian.root.start.values)
        return lagrangian

    def result(self) -> Result:
        incumbent, monitor = self._incumbent, self._monitor
        cost, best = incumbent.best
        schedule, prices = best or (None, None)
        counts = {"nodes": incumbent.nodes, "cuts": 0, "delinearized": 0, "root_bound": None}
        return Result(
            status=self._status(),
            objective=finite(cost),
            bound=finite(min(incumbent.bound, cost)),
            strategy=self._settings.strategy,
            stats={
                "seconds": monitor.seconds,
                **counts,
                **incumbent.stats,
                "phases": dict(monitor.phase_seconds),
            },
            notices=(*self._notices, *shed_notice(schedule)),
            history=tuple(monitor.history),
            instance=self._instance,
            schedule=schedule,
            prices=prices,
            convex_hull_prices=None if incumbent.bound == math.inf else self._convex_hull_prices,
            diagnosis=self._diagnosis,
        )

    def _status(self) -> Status:
        incumbent = self._incumbent
        if incumbent.closed:
            return "infeasible" if incumbent.schedule is None else "optimal"
        return incumbent.stopped_by or self._monitor.stop_reason or "interrupted"


def shed_notice(schedule: Schedule | None) -> list[str]:
    if schedule is None or not (periods := np.count_nonzero(schedule.shed > 1e-5)):
        return []
    worst = int(schedule.shed.argmax())
    return [
        f"load is shed: {schedule.shed.sum():.7g} MW unserved in all, over {periods} period(s); "
        f"the most is {schedule.shed[worst]:.7g} MW in period {worst + 1}"
    ]
