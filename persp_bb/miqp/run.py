"""Runs SCIP on a model, and keeps the record up to date with true costs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import Expr, Model, Variable

from persp_bb.core.arrays import Floats
from persp_bb.core.result import Status
from persp_bb.miqp.record import Record
from persp_bb.perspective import run_scip
from persp_bb.perspective.plugin import root_bound

# From SCIP's values of the variables to the user's objective, and the point that has it.
Evaluate = Callable[[Floats], tuple[float, Floats]]


def run(
    model: Model, variables: list[Variable], evaluate: Evaluate, record: Record, unit: float = 1.0
) -> Status:
    """Solve a model whose objective, times `unit`, is the user's."""

    def keep(solution: Any) -> None:
        record.offer(*evaluate(np.fromiter(map(solution.__getitem__, variables), float, len(variables))))

    def report(_: float | None, bound: float | None, nodes: int) -> None:
        record.report(None if bound is None else unit * bound, nodes)

    with record.monitor.phase("search"):
        status, bound, nodes = run_scip(
            model, record.settings, record.monitor, on_incumbent=keep, report=report
        )
        if model.getStatus() != "unknown" and model.getNSols():
            keep(model.getBestSol())
        report(None, bound, nodes)
        root = root_bound(model)
        record.stats["root_bound"] = None if root is None else unit * root
        return _infeasible_or_unbounded(model, record) if model.getStatus() == "inforunbd" else status


def run_as_it_is(model: Model, record: Record) -> Status:
    """Leave the model to SCIP, with no arrays made of it."""
    variables = model.getVars()
    cost, offset = np.array([variable.getObj() for variable in variables]), model.getObjoffset()
    integer = np.array([variable.vtype() != "CONTINUOUS" for variable in variables], dtype=bool)

    def evaluate(z: Floats) -> tuple[float, Floats]:
        z = np.where(integer, np.round(z), z)
        return float(cost @ z + offset), z

    record.stats["method"] = "scip"
    return run(model, variables, evaluate, record)


def _infeasible_or_unbounded(model: Model, record: Record) -> Status:
    """Presolve may stop at "one or the other". Any feasible point decides it."""
    model.freeTransform()
    objective, sense = model.getObjective() + model.getObjoffset(), model.getObjectiveSense()
    model.setObjective(Expr(), sense)
    try:
        status = run_scip(model, record.settings, record.monitor, report=lambda *_: None).status
    finally:
        model.freeTransform()
        model.setObjective(objective, sense)
    record.incumbent = record.bound = None
    return "unbounded" if status == "optimal" else status
