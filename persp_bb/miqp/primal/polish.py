"""Replaces SCIP's point, which may lean on its tolerances, by a more exact one for the same integers."""

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.core.result import Status
from persp_bb.miqp.detect.split import is_convex
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.primal.rounding import Completion
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.record import Record

# The tightest tolerance that SCIP can still tighten itself when an LP is troublesome.
_FEASIBILITY = 1e-7
_LEAST_SECONDS = 1.0
_SHARE_OF_TIME = 0.05


def evaluate(problem: Problem, z: Floats) -> tuple[float, Floats]:
    """The user's objective at a point, and that point with exact integers and epigraph variables."""
    z = problem.settled(np.where(problem.integer, np.round(z), z))
    return problem.sense * problem.objective(z), z


def polish(problem: Problem, structure: Structure, record: Record, status: Status) -> None:
    """Keep the new point unless it alone would break the gap. The problem's model may be changed."""
    if record.incumbent is None or status not in ("optimal", "node_limit"):
        return
    before, point = record.incumbent
    z = None
    if problem.linear_only and (structure.blocks or is_convex(problem.quadratic)):
        z = Completion(problem, structure.switches)(point)
    elif any(form.value(point) > _FEASIBILITY for form in problem.quadratic_rows):
        z = _solve_tightly(problem, point, record)
    if z is not None:
        after, z = evaluate(problem, z)
        harmless = record.meets_gap(after) or status != "optimal" or problem.sense * (after - before) <= 0
        if harmless or not problem.satisfies_rows(point):
            record.incumbent = (after, z)


def _solve_tightly(problem: Problem, point: Floats, record: Record) -> Floats | None:
    """A slightly violated quadratic constraint can put the objective visibly past the optimum."""
    model, monitor = problem.model, record.monitor
    model.freeTransform()
    for i in np.flatnonzero(problem.integer):
        model.fixVar(problem.variables[i], point[i])
    seconds = min(monitor.remaining / 2, max(_LEAST_SECONDS, _SHARE_OF_TIME * monitor.seconds))
    gap = record.settings.target_gap / 100
    model.setParams({"numerics/feastol": _FEASIBILITY, "limits/time": seconds, "limits/gap": gap})
    model.optimizeNogil()
    if model.getStatus() not in ("optimal", "gaplimit"):
        return None
    return np.fromiter(map(model.getBestSol().__getitem__, problem.variables), float)
