"""One solve of a unit commitment instance, from the first checks to the result."""

import math
from concurrent.futures import Executor
from functools import partial

from persp_bb.core.arrays import Bools
from persp_bb.core.fallback import fall_back
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result
from persp_bb.core.settings import UC_GAP, Settings
from persp_bb.core.threads import ThreadPool
from persp_bb.uc.beam import Beam
from persp_bb.uc.diagnosis import diagnose, quick_causes
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.stage import SHORT_HORIZON, LagrangianStage, Memory
from persp_bb.uc.lp.long import LongStage
from persp_bb.uc.lp.milp import MilpSearch
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.rolling import solve_rolling
from persp_bb.uc.stages import Stage, work_root, work_tree
from persp_bb.uc.start import why_unusable
from ucmodels import Instance

# Pricing a unit takes time quadratic in the horizon; an LP's window takes long if it has many units.
_LONGEST_PRICED_HORIZON, _LONGEST_PRICED_FOR_FEW_UNITS, _FEW_UNITS = 1000, 400, 45
_VERY_FEW_UNITS = 6
# A small fleet's master needs many plans for each row, so windows pay sooner, if the beam can serve them.
_SMALL_FLEET, _WELL_OVER_A_DAY = 30, 30
# The window, the gap and the nodes of each draft. A step is a day of hours.
_DRAFTS, _DRAFT_STEP = ((36, UC_GAP, 1), (48, UC_GAP / 4, 20)), 24


def solve_instance(
    instance: Instance,
    settings: Settings,
    monitor: Monitor,
    start: Bools | None = None,
    memory: Memory | None = None,
    drafts: bool = True,
) -> Result:
    """Solve, from a commitment if one is given."""
    solve = _Solve(FleetIncumbent(instance, settings, monitor), start, memory, drafts)
    return monitor.supervise(solve.run, solve.result)


def choose_stage(
    incumbent: FleetIncumbent, memory: Memory | None = None, pool: Executor | None = None, drafts: bool = True
) -> Stage:
    """Without ramps the LP is as tight as the dual, and over a long horizon it is far quicker."""
    fleet = incumbent.system.thermal.table
    units, periods = len(fleet.size), fleet.periods
    draft = partial(_draft, incumbent) if drafts else None
    if periods <= max(SHORT_HORIZON, units) and periods <= _LONGEST_PRICED_HORIZON:
        is_small = units < _SMALL_FLEET and periods > _WELL_OVER_A_DAY and not incumbent.settings.paper
        by_windows = is_small and Beam.is_faithful(incumbent.system)
        return LagrangianStage(incumbent, memory, draft if by_windows else None, pool)
    suits_lp = units < _FEW_UNITS and (
        not fleet.has_ramps or units < _VERY_FEW_UNITS or periods > _LONGEST_PRICED_FOR_FEW_UNITS
    )
    if periods > _LONGEST_PRICED_HORIZON or (suits_lp and incumbent.settings.dual_method == "boxstep"):
        return LongStage(incumbent, pool.map if pool and incumbent.settings.threads > 1 else map)
    return LagrangianStage(incumbent, memory, draft, pool)


def _draft(incumbent: FleetIncumbent, number: int) -> None:
    """A schedule from a rolling horizon. Each later draft looks further ahead and searches longer."""
    (window, gap, nodes), monitor = _DRAFTS[number], incumbent.monitor
    settings = Settings(gap=gap, node_limit=nodes, seed=incumbent.settings.seed)
    # Under a time limit, leave some of it for a bound.
    inner = Monitor(0.7 * monitor.remaining, lambda _: monitor.stop_reason is not None)
    with monitor.phase("draft"):
        # Dead ends can merge the windows into the whole horizon, which must not be drafted again.
        solver = partial(solve_instance, drafts=False)
        draft = solve_rolling(solver, incumbent.instance, settings, inner, window, _DRAFT_STEP)
        if draft.schedule is not None:
            incumbent.offer_commitment(draft.schedule.on)


class _Solve:
    """`result` may be called at any moment, from another thread."""

    def __init__(
        self, incumbent: FleetIncumbent, start: Bools | None, memory: Memory | None, drafts: bool
    ) -> None:
        self._incumbent, self._start = incumbent, start
        self._settings, self._monitor = incumbent.settings, incumbent.monitor
        self._start_fault: str | None = None
        self._diagnosis: tuple[str, ...] = ()
        self._pool = ThreadPool(self._settings.threads)
        self._stage = choose_stage(incumbent, memory, self._pool, drafts)

    def run(self) -> Result:
        incumbent, monitor = self._incumbent, self._monitor
        self._diagnosis = quick_causes(incumbent.instance)
        if self._diagnosis:
            incumbent.raise_bound(math.inf)
        elif self._start is not None and incumbent.offer_commitment(self._start).cost == math.inf:
            self._start_fault = why_unusable(incumbent.instance, self._start)
        if self._settings.node_limit == 0:
            incumbent.stopped_by = "node_limit"

        with self._pool:
            work_root(incumbent, self._stage, self._start if self._start_fault else None)
            if self._settings.cut_strategy == "auto":
                work_tree(incumbent, self._stage)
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

            compact.search(incumbent, self._stage)
        if incumbent.is_open:
            MilpSearch(LinearModel(incumbent)).run()

    def result(self) -> Result:
        incumbent, stage = self._incumbent, self._stage
        fate = "repaired" if stage.has_repaired else "not used"
        remarks = [f"the start was {fate}: {self._start_fault}"] if self._start_fault else []
        return incumbent.fleet_result(
            notices=(*remarks, *incumbent.notices),
            convex_hull_prices=None if incumbent.bound == math.inf else stage.convex_hull_prices,
            diagnosis=self._diagnosis,
        )
