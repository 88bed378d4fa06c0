"""Branch and cut on the whole formulation: the tree of the nine strategies and of the paper's setting."""

import math
import weakref
from fnmatch import fnmatch
from typing import Any

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT, Branchrule, Heur, Model

from persp_bb.core.arrays import Floats
from persp_bb.core.fallback import fall_back
from persp_bb.core.settings import Settings
from persp_bb.perspective import attach, run_scip, use_paper_setting
from persp_bb.search.guard import interrupt
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.infeasibility import confirmed_by_highs
from ucmodels import Schedule
from ucmodels.formulations.assemble import assemble
from ucmodels.formulations.solvers import to_scip
from ucmodels.system import System

# Most of SCIP's time on these models otherwise goes into strong branching and into solving the root again.
_TREE_PARAMETERS = {
    "branching/relpscost/maxreliable": 1.0,
    "branching/relpscost/initcand": 10,
    "branching/relpscost/inititer": 50,
    "branching/relpscost/sbiterofs": 2000,
    "presolving/maxrestarts": 0,
}


def search(incumbent: FleetIncumbent) -> None:
    """Improve the incumbent and its bound until the gap is closed, a limit is reached, or SCIP is misled."""
    rows = -1
    while incumbent.is_open and rows < len(incumbent.system.coupling):
        rows, tree = len(incumbent.system.coupling), CompactModel(incumbent.system, incumbent.settings)
        courier = _LagrangianHeuristic(tree, incumbent)
        try:
            _run(tree, incumbent)
        finally:
            courier.retire()


class CompactModel:
    """A formulation in SCIP, with each quadratic cost as a block of the perspective plugins."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.formulation = formulation = assemble(system, "paper" if settings.paper else "tight")
        self.model, self._variables = to_scip(formulation)
        self.plugin = attach(self.model, settings.cut_strategy)
        units = system.thermal.table
        blocks = np.broadcast_arrays(formulation.power, formulation.on, units.p_min, units.p_max)
        is_squared = formulation.quadratic[formulation.power] > 0
        for block in zip(*(part[is_squared].tolist() for part in blocks), strict=True):
            self._add_block(*block)
        self.model.setParams(_TREE_PARAMETERS)
        if settings.paper:
            use_paper_setting(self.model)
            # Fixing by reduced cost would lift the root bound above the relaxation that the paper reports.
            self.model.setParam("propagating/maxroundsroot", 0)
        else:
            self.model.setParams(_after_our_cuts(self.model))
        self._root = _RootBound(self.model)
        # A row's tolerance can be worth as much as a very small gap. SoPlex goes no lower than this.
        if settings.target_gap < 1e-5:
            self.model.setParam("numerics/feastol", 1e-7)

    def _add_block(self, p: int, u: int, p_min: float, p_max: float) -> None:
        power, on = self._variables[p], self._variables[u]
        a = self.formulation.quadratic[p]
        epigraph = self.plugin.add_quadratic(power, on, a, p_min=p_min, p_max=p_max, link=False)
        self.model.setObjective(epigraph, clear=False)

    @property
    def stats(self) -> dict[str, Any]:
        """The plugins' counts, and the bound at which the root was first branched on, if it was."""
        return self.plugin.stats | ({} if self._root.bound is None else {"root_bound": self._root.bound})

    def read(self, solution: Any) -> Schedule:
        values: Floats = np.fromiter(map(solution.__getitem__, self._variables), float)
        return self.formulation.schedule(values)

    def submit(self, schedule: Schedule, source: Heur) -> bool:
        """Give SCIP a schedule, and return whether it took it."""
        solution = self.model.createOrigSol(source)
        for variable, value in zip(self._variables, self.formulation.point(schedule).tolist(), strict=True):
            self.model.setSolVal(solution, variable, value)
        self.plugin.repair(solution)
        return bool(self.model.trySol(solution, printreason=False))


def _after_our_cuts(model: Model) -> dict[str, Any]:
    """Parameters that make SCIP's separators wait for ours.

    Otherwise they keep the LP from reaching the QP optimum, on which a strategy spends its single round.
    """
    delays = (name for name in model.getParams() if fnmatch(name, "separating/*/delay"))
    # The last tangent rounds gain little, which SCIP would take for a stall.
    return {**dict.fromkeys(delays, True), "separating/maxstallroundsroot": 30}


def _run(tree: CompactModel, incumbent: FleetIncumbent) -> None:
    settings, monitor, earlier_nodes = incumbent.settings, incumbent.monitor, incumbent.nodes

    def offer(solution: Any) -> None:
        schedule = tree.read(solution)
        if incumbent.offer_commitment(schedule.on, schedule).cost == math.inf:
            incumbent.offer_scaled(schedule)

    def report(_: float | None, bound: float | None, nodes: int) -> None:
        incumbent.nodes = earlier_nodes + nodes
        incumbent.raise_bound(-math.inf if bound is None else bound)
        if incumbent.closed:
            interrupt(tree.model)

    outcome = run_scip(tree.model, settings, monitor, on_incumbent=offer, report=report)
    # A solution found while SCIP transforms the problem raises no event.
    if tree.model.getNSols() > 0:
        offer(tree.model.getBestSol())
    incumbent.nodes = earlier_nodes + outcome.nodes
    # With a schedule in hand, "infeasible" means that none is cheaper.
    if outcome.status == "infeasible":
        if incumbent.schedule is not None or confirmed_by_highs(incumbent):
            incumbent.raise_bound(math.inf)
    elif outcome.bound is not None:
        incumbent.raise_bound(outcome.bound)
    _record_stats(tree, incumbent)
    if outcome.status == "node_limit":
        incumbent.stopped_by = "node_limit"


def _record_stats(tree: CompactModel, incumbent: FleetIncumbent) -> None:
    stats = tree.stats
    root_bound = stats.pop("root_bound")
    if incumbent.stats.get("root_bound") is None:
        incumbent.stats["root_bound"] = None if root_bound is None else min(root_bound, incumbent.cost)
    incumbent.stats["blocks"] = stats.pop("blocks")
    for name, count in stats.items():
        incumbent.stats[name] = incumbent.stats.get(name, 0) + count


class _RootBound(Branchrule):
    """Notes the root LP's value and leaves. SCIP's own figure includes what strong branching adds."""

    def __init__(self, model: Model) -> None:
        self.bound: float | None = None
        model.includeBranchrule(self, "rootbound", "notes the root bound", 10_000_000, 0, 1.0)
        self._model, self.model = weakref.proxy(model), None

    def branchexeclp(self, may_add_constraints: bool) -> dict[str, int]:
        if self.bound is None:
            self.bound = self._model.getSolObjVal(None)
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def branchexecext(self, may_add_constraints: bool) -> dict[str, int]:
        return {"result": SCIP_RESULT.DIDNOTRUN}

    branchexecps = branchexecext


class _LagrangianHeuristic(Heur):
    """Supplies SCIP with the incumbent: the Lagrangian schedule first, then each exact re-dispatch."""

    def __init__(self, tree: CompactModel, incumbent: FleetIncumbent) -> None:
        self._parties: tuple[CompactModel, FleetIncumbent] | None = (tree, incumbent)
        self._supplied = math.inf
        timing = SCIP_HEURTIMING.BEFOREPRESOL | SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP
        # Ahead of SCIP's own heuristics, several of which start from the best solution.
        tree.model.includeHeur(
            self, "lagrangian", "supplies the incumbent", "L", 1_000_000, timingmask=timing
        )
        self.model: Model | None = None

    def retire(self) -> None:
        """Break the cycle through the model, so that SCIP's memory is freed at once."""
        self._parties = None

    def heurinit(self) -> None:
        self._supplied = math.inf

    def heurexec(self, timing: int, infeasible: bool) -> dict[str, int]:
        try:
            found = self._parties is not None and self._supply(*self._parties)
        except Exception:
            fall_back("the incumbent could not be passed to SCIP; the search goes on")
            found = False
        return {"result": SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTRUN}

    def _supply(self, tree: CompactModel, incumbent: FleetIncumbent) -> bool:
        cost, schedule = incumbent.cost, incumbent.schedule
        if schedule is None or cost >= self._supplied:
            return False
        self._supplied = cost
        if cost < tree.model.getPrimalbound() and tree.submit(incumbent.scale.from_user(schedule), self):
            return True
        # SCIP's tolerance is finer than the checker's. If it refuses the schedule, the cost still prunes.
        if cost < tree.model.getPrimalbound():
            tree.model.setObjlimit(cost)
        return False
