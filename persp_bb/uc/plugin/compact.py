"""The tree of the nine strategies and of the paper's setting: the fleet's plugins on a model of our own."""

import math
import weakref
from fnmatch import fnmatch
from typing import Any

from pyscipopt import SCIP_RESULT, Branchrule, Model

from persp_bb.core.arrays import Floats
from persp_bb.core.settings import Settings
from persp_bb.perspective import attach, run_scip, use_paper_setting
from persp_bb.search.guard import interrupt
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.infeasibility import confirmed_by_highs
from persp_bb.uc.plugin.include import include_plugins
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.plugin.session import Part, Session
from persp_bb.uc.stages import Stage
from ucmodels.formulations.assemble import assemble
from ucmodels.system import System

# Most of SCIP's time on these models otherwise goes into strong branching and into solving the root again.
_TREE_PARAMETERS = {
    "branching/relpscost/maxreliable": 1.0,
    "branching/relpscost/initcand": 10,
    "branching/relpscost/inititer": 50,
    "branching/relpscost/sbiterofs": 2000,
    # The one restart is for a presolve that was put off.
    "presolving/maxrestarts": 1,
}


def search(incumbent: FleetIncumbent, stage: Stage | None = None) -> None:
    """Improve the incumbent and its bound until the gap is closed, a limit is reached, or SCIP is misled.

    `stage` has worked on the root, and goes on as SCIP's relaxator.
    """
    rows, part = -1, None
    while incumbent.is_open and rows < len(incumbent.system.coupling):
        rows, tree = len(incumbent.system.coupling), CompactModel(incumbent.system, incumbent.settings)
        if part is None:
            part = Part(tree.layout, incumbent, None if incumbent.settings.paper else stage, has_root=True)
        part.layout = tree.layout
        session = _OwnSession(tree.model, [part])
        include_plugins(session, incumbent.settings.paper)
        _run(tree, part)
        _record_stats(tree.stats | ({} if incumbent.settings.paper else session.counts), incumbent)


class CompactModel:
    """A fleet in a model of our own, with the line limits that have been found so far."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.model = model = Model()
        model.hideOutput()
        self.plugin = attach(model, settings.cut_strategy)
        self.layout = Layout(self.plugin, system, assemble(system, "paper" if settings.paper else "tight"))
        model.setObjective(self.layout.objective())
        model.setParams(_TREE_PARAMETERS)
        if settings.paper:
            use_paper_setting(model)
            # Fixing by reduced cost would lift the root bound above the relaxation that the paper reports.
            model.setParams({"propagating/maxroundsroot": 0, "presolving/maxrestarts": 0})
        else:
            model.setParams(_after_our_cuts(model))
        self._root = _RootBound(model)
        # A row's tolerance can be worth as much as a very small gap. SoPlex goes no lower than this.
        if settings.target_gap < 1e-5:
            model.setParam("numerics/feastol", 1e-7)

    @property
    def stats(self) -> dict[str, Any]:
        """The plugins' counts, and the bound at which the root was first branched on, if it was."""
        return self.plugin.stats | ({} if self._root.bound is None else {"root_bound": self._root.bound})


class _OwnSession(Session):
    """The model holds nothing but the fleet, and the incumbent decides when the search is over."""

    def search(self) -> None:
        super().search()
        if not self.parts[0].incumbent.is_open:
            interrupt(self.model)

    def _refused(self, values: list[Floats]) -> None:
        # SCIP's tolerance is finer than the checker's. The schedule's cost still prunes.
        self.model.setObjlimit(self.cost)


def _after_our_cuts(model: Model) -> dict[str, Any]:
    """Parameters that make SCIP's separators wait for ours.

    Otherwise they keep the LP from reaching the QP optimum, on which a strategy spends its single round.
    """
    delays = (name for name in model.getParams() if fnmatch(name, "separating/*/delay"))
    # The last tangent rounds gain little, which SCIP would take for a stall.
    return {**dict.fromkeys(delays, True), "separating/maxstallroundsroot": 30}


def _run(tree: CompactModel, part: Part) -> None:
    incumbent, model = part.incumbent, tree.model
    settings = incumbent.settings
    # The stage's root is SCIP's too.
    counted = min(incumbent.nodes, 1) if part.stage is not None else 0

    def count(nodes: int) -> None:
        nonlocal counted
        incumbent.nodes += max(nodes - counted, 0)
        counted = max(nodes, counted)

    def report(_: float | None, bound: float | None, nodes: int) -> None:
        count(nodes)
        incumbent.raise_bound(-math.inf if bound is None else bound)
        if settings.node_limit is not None:
            # The relaxator's own nodes count towards the limit.
            model.setParam(
                "limits/totalnodes", min(max(settings.node_limit - incumbent.nodes, 0) + counted, 2**62)
            )
        if incumbent.closed or incumbent.stopped_by:
            interrupt(model)

    outcome = run_scip(model, settings, incumbent.monitor, on_incumbent=part.take, report=report)
    # A solution found while SCIP transforms the problem raises no event.
    if model.getNSols() > 0:
        part.take(model.getBestSol())
    count(outcome.nodes)
    # With a schedule in hand, "infeasible" means that none is cheaper.
    if outcome.status == "infeasible":
        if incumbent.schedule is not None or confirmed_by_highs(incumbent):
            incumbent.raise_bound(math.inf)
    elif outcome.bound is not None:
        incumbent.raise_bound(outcome.bound)
    if outcome.status == "node_limit":
        incumbent.stopped_by = "node_limit"


def _record_stats(stats: dict[str, Any], incumbent: FleetIncumbent) -> None:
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
