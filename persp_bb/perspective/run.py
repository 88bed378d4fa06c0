"""Runs a SCIP model under a solve's settings and monitor."""

import math
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMEMPHASIS, SCIP_PARAMSETTING, SCIP_STAGE, Eventhdlr, Model

from persp_bb.core.fallback import fall_back
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Status
from persp_bb.core.settings import Settings
from persp_bb.perspective.handler import NumericalTrouble
from persp_bb.search.guard import Guard, guarded, interrupt

Report = Callable[[float | None, float | None, int], None]

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "inforunbd": "infeasible",
    "unbounded": "unbounded",
    "timelimit": "time_limit",
    "nodelimit": "node_limit",
    "totalnodelimit": "node_limit",
}
_EVENTS = SCIP_EVENTTYPE.BESTSOLFOUND | SCIP_EVENTTYPE.NODESOLVED | SCIP_EVENTTYPE.LPEVENT
_watcher_numbers = count()


class Outcome(NamedTuple):
    """How a run ended. "Infeasible or unbounded" is given as infeasible; `model.getStatus()` tells."""

    status: Status
    bound: float | None
    nodes: int


def use_paper_setting(model: Model) -> None:
    """Turn SCIP's presolve, cuts and heuristics off, and leave perspective separation on."""
    ours = {
        key: value for key, value in model.getParams().items() if key.startswith("constraints/perspective")
    }
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setParams({**ours, "misc/usesymmetry": 0})


def run_scip(
    model: Model,
    settings: Settings,
    monitor: Monitor,
    *,
    on_incumbent: Callable[[Any], None] | None = None,
    report: Report | None = None,
    notices: list[str] | None = None,
) -> Outcome:
    """Solve silently, without the GIL, until the gap, a limit or the monitor says stop.

    `on_incumbent` gets each new best SCIP solution. `report` gets SCIP's objective, bound and node
    count, and defaults to `monitor.report`. Exceptions from either, or from the plugins, are raised.
    If the LP fails, the solve begins again with careful settings, and `notices` is told. If it fails again,
    the status is `numerical_trouble`, and the bound is the last that was reported.
    """
    if reason := monitor.stop_reason:
        return Outcome(reason, None, 0)
    watcher = _Watcher(Guard(model), monitor, on_incumbent, report or monitor.report)
    if model.getStage() == SCIP_STAGE.PROBLEM:
        watcher.include(model)
    is_careful = False
    try:
        while trouble := _optimize(model, settings, monitor):
            if is_careful:
                return Outcome("numerical_trouble", watcher.bound, watcher.nodes)
            notice = fall_back(f"SCIP met numerical trouble ({trouble}), and began again more carefully.")
            if notices is not None:
                notices.append(notice)
            is_careful = True
            model.freeTransform()
            model.setEmphasis(SCIP_PARAMEMPHASIS.NUMERICS)
    finally:
        watcher.retire()
    status = _STATUSES.get(model.getStatus()) or monitor.stop_reason or "interrupted"
    if model.getStage() < SCIP_STAGE.PRESOLVING:
        return Outcome(status, None, 0)
    return Outcome(status, _finite(model, model.getDualbound()), model.getNTotalNodes())


def _optimize(model: Model, settings: Settings, monitor: Monitor) -> str | None:
    """Returns what went wrong with the LP, if anything did."""
    model.setParams(_parameters(settings, monitor, spent=model.getSolvingTime()))
    try:
        with monitor.on_stop(lambda: interrupt(model)):
            model.optimizeNogil()
    except Exception as error:
        # PySCIPOpt tells its errors apart by their text alone.
        if isinstance(error, NumericalTrouble) or str(error) == "SCIP: error in LP solver!":
            return str(error).removeprefix("SCIP: ").rstrip("!")
        raise
    return None


def _parameters(settings: Settings, monitor: Monitor, spent: float) -> dict[str, Any]:
    return {
        "display/verblevel": 0,
        # Python's main thread gets Ctrl-C, and stops us through the monitor.
        "misc/catchctrlc": False,
        "limits/gap": _inside(settings.target_gap),
        "limits/time": min(spent + monitor.remaining, 1e20),
        "limits/totalnodes": -1 if settings.node_limit is None else min(settings.node_limit, 2**62),
        "randomization/randomseedshift": settings.seed % 2**31,
    }


def _inside(gap: float) -> float:
    """SCIP stops a little inside the gap, which must still hold once the cost has been recomputed."""
    return gap - min(gap / 2, max(0.02 * gap, 1e-6))


def _finite(model: Model, value: float) -> float | None:
    return value if math.isfinite(value) and not model.isInfinity(abs(value)) else None


class _Watcher(Eventhdlr):
    def __init__(
        self, guard: Guard, monitor: Monitor, on_incumbent: Callable[[Any], None] | None, report: Report
    ) -> None:
        self.guard = guard
        self._listeners: tuple[Monitor, Callable[[Any], None] | None, Report] | None
        self._listeners = (monitor, on_incumbent, report)
        self.bound: float | None = None
        self.nodes = 0

    def include(self, model: Model) -> None:
        model.includeEventhdlr(self, f"progress{next(_watcher_numbers)}", "reports incumbents and bounds")
        self.model = None

    def retire(self) -> None:
        """SCIP cannot remove a plugin, so it falls silent instead."""
        self._listeners = None

    def eventinit(self) -> None:
        self.guard.model.catchEvent(_EVENTS, self)

    @guarded()
    def eventexec(self, event: Any) -> None:
        if self._listeners is None:
            return
        model, (monitor, on_incumbent, report) = self.guard.model, self._listeners
        best = model.getBestSol()
        if on_incumbent is not None and event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            on_incumbent(best)
        objective = None if best is None else _finite(model, model.getSolObjVal(best))
        if model.getStage() == SCIP_STAGE.SOLVING:
            self.bound, self.nodes = _finite(model, model.getDualbound()), model.getNTotalNodes()
            report(objective, self.bound, self.nodes)
        else:
            report(objective, None, 0)
        if monitor.stop_reason:
            interrupt(model)
