"""Runs SCIP on a model, and updates the incumbent. No bound that a verified point contradicts is kept."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyscipopt import Expr, Model

from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.perspective import run_scip
from persp_bb.perspective.plugin import root_bound
from persp_bb.search.guard import interrupt

# The share of the cost by which SCIP's tolerances may put its bound above a point's true cost.
_OVERSHOOT = 1e-5


def run(model: Model, keep: Callable[[Any], None], incumbent: ModelIncumbent, scale: float) -> None:
    """Solve a model whose objective is `scale` times the incumbent's cost. `keep` gets its solutions."""
    settings, earlier_nodes, earlier_bound = incumbent.settings, incumbent.nodes, incumbent.bound
    if settings.node_limit is not None:
        settings = replace(settings, node_limit=max(settings.node_limit - earlier_nodes, 0))
    if incumbent.cost == math.inf and incumbent.limit < math.inf:
        model.setObjlimit(scale * incumbent.cutoff_at(0))
    is_sound = True

    def report(_: float | None, bound: float | None, nodes: int) -> None:
        nonlocal is_sound
        incumbent.nodes, bound = earlier_nodes + nodes, -math.inf if bound is None else bound / scale
        is_sound &= bound <= incumbent.cost + _OVERSHOOT * (abs(incumbent.cost) + 1 / abs(scale))
        if is_sound:
            incumbent.raise_bound(bound)
        if not (incumbent.is_open and is_sound):
            interrupt(model)

    # SCIP may see a cost short, so it is the incumbent that judges the gap.
    settings, monitor = replace(settings, gap=settings.gap / 2), incumbent.monitor
    outcome = run_scip(model, settings, monitor, on_incumbent=keep, report=report, notices=incumbent.notices)
    if model.getStatus() != "unknown" and model.getNSols():
        keep(model.getBestSol())
    if outcome.status != "numerical_trouble" and (root := root_bound(model)) is not None:
        incumbent.stats["root_bound"] = root / scale
    status = (
        _infeasible_or_unbounded(model, incumbent) if model.getStatus() == "inforunbd" else outcome.status
    )
    report(None, math.copysign(math.inf, scale) if status == "infeasible" else outcome.bound, outcome.nodes)
    if status == "unbounded" and earlier_bound == -math.inf:
        incumbent.stopped_by, incumbent.bound = "unbounded", -math.inf
    elif status == "node_limit":
        incumbent.stopped_by = "node_limit"
    elif not is_sound:
        incumbent.bound = min(earlier_bound, incumbent.cost)


def run_as_it_is(model: Model, incumbent: ModelIncumbent) -> None:
    """Leave the model to SCIP, with no arrays made of it."""
    variables, sense = model.getVars(), incumbent.sense
    cost, offset = np.array([variable.getObj() for variable in variables]), model.getObjoffset()
    integer = np.array([variable.vtype() != "CONTINUOUS" for variable in variables], dtype=bool)

    def keep(solution: Any) -> None:
        z = np.fromiter(map(solution.__getitem__, variables), float, len(variables))
        z = np.where(integer, np.round(z), z)
        incumbent.keep_objective(sense * float(cost @ z + offset), z)

    incumbent.stats["method"] = "scip"
    run(model, keep, incumbent, sense)


def _infeasible_or_unbounded(model: Model, incumbent: ModelIncumbent) -> str:
    """Presolve may stop at "one or the other". Any feasible point decides it."""
    model.freeTransform()
    objective, sense = model.getObjective() + model.getObjoffset(), model.getObjectiveSense()
    model.setObjective(Expr(), sense)
    try:
        status = run_scip(model, incumbent.settings, incumbent.monitor, report=lambda *_: None).status
    finally:
        model.freeTransform()
        model.setObjective(objective, sense)
    return "unbounded" if status == "optimal" else status
