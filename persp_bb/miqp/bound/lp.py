"""The search by SCIP's own tree and LP, with perspective cuts on whatever blocks there are."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.audit import audit
from persp_bb.miqp.bound.conic import solve_conic
from persp_bb.miqp.bound.form import relax
from persp_bb.miqp.bound.outer import Outer, error_share
from persp_bb.miqp.bound.reformulate import Hints, Reformulation
from persp_bb.miqp.bound.run import run
from persp_bb.miqp.bound.scip_model import QUIET
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.incumbent import LOOSE, ModelIncumbent
from persp_bb.miqp.primal.completion import Completion
from persp_bb.miqp.primal.neighbourhood import NeighbourhoodHeuristic
from persp_bb.miqp.primal.rounding import RoundingHeuristic
from persp_bb.miqp.view import View
from persp_bb.perspective import use_paper_setting
from ucmodels.errors import InputError

FEWEST_HINTED_BLOCKS = 20
# Unless cuts at the ends of the ranges may be wrong by this share of the blocks' cost, they are good enough.
_SMALLEST_ERROR = 0.02
_SHARE_OF_TIME = 0.2
# SCIP's tolerances are absolute, and suit a term of about this size and an optimum of at least this.
_TYPICAL_TERM, _LEAST_OPTIMUM = 64.0, 1024.0


def search_with_lp(structure: Structure, incumbent: ModelIncumbent) -> None:
    settings, monitor, view = incumbent.settings, incumbent.monitor, structure.view
    is_tuned = settings.strategy == "auto" and not settings.paper
    with monitor.phase("reformulation"):
        hints = _hints(structure, monitor) if is_tuned else None
        scip = Reformulation(structure, settings.strategy, _scale(structure, incumbent), hints)
        completion = Completion(structure, incumbent) if structure.objective is not None else None
        # A row's tolerance can be worth as much as a very small gap. SoPlex goes no lower than this.
        if settings.target_gap < 1e-5:
            scip.model.setParam("numerics/feastol", min(scip.model.getParam("numerics/feastol"), 1e-7))
        if settings.paper:
            use_paper_setting(scip.model)
        elif structure.blocks or structure.largest_group:
            _tune(scip.model, structure, curved=hints is not None)
        if completion is not None and structure.blocks:
            _include_heuristics(scip, completion, hints)
        if (point := incumbent.best[1]) is not None:
            scip.model.addSol(scip.solution(view.forward(point)))
        if (witness := incumbent.debug_point(view)) is not None:
            audit(scip, witness)

    def keep(solution: Any) -> None:
        _keep(scip.read(solution), structure, incumbent, completion)

    incumbent.stats["method"] = "cuts" if structure.blocks else "scip"
    try:
        run(scip.model, keep, incumbent, scip.scale)
        if scip.plugin is not None:
            incumbent.stats |= {key: scip.plugin.stats[key] for key in ("cuts", "tangents", "delinearized")}
    finally:
        # Its plugins refer back to it, so its memory would otherwise wait for a garbage collection.
        scip.model.free()


def search_as_written(read: View, structure: Structure, incumbent: ModelIncumbent, unit: float) -> None:
    """With nothing to add, we give SCIP the user's own model: its search is sensitive to any rewriting."""
    problem, view = read.problem, structure.view
    assert problem.source is not None
    try:
        model, variables = problem.source.build()
    except InputError:
        return
    completion = Completion(structure, incumbent) if structure.is_convex else None
    model.setParams(QUIET | problem.parameters)
    if incumbent.settings.paper:
        use_paper_setting(model)
    elif structure.is_convex and structure.problem.in_products.any():
        # This heuristic solves one nonlinear program after another, to find what completion finds at once.
        model.setParam("heuristics/mpec/freq", -1)

    def keep(solution: Any) -> None:
        z = view.forward(read.forward(np.fromiter(map(solution.__getitem__, variables), float)))
        _keep(z, structure, incumbent, completion)

    incumbent.stats["method"] = "scip"
    run(model, keep, incumbent, incumbent.sense * unit)


def _keep(z: Floats, structure: Structure, incumbent: ModelIncumbent, completion: Completion | None) -> None:
    """SCIP's point may lean on its tolerances, so where it can be, it is found again exactly."""
    if not structure.problem.in_products.any() and incumbent.offer(structure.view, z):
        return
    bound, exact = completion.solve(z) if completion and structure.is_convex else (-np.inf, None)
    if exact is None and bound < np.inf:
        incumbent.offer(structure.view, z, LOOSE)


def _scale(structure: Structure, incumbent: ModelIncumbent) -> float:
    if not structure.problem.in_products.any():
        return 1.0
    known = [abs(value) for value in (incumbent.cost, incumbent.bound) if np.isfinite(value)]
    wanted = _LEAST_OPTIMUM / max(*known, 1e-3) if known else 0.0
    return float(2.0 ** np.round(np.log2(max(wanted, _TYPICAL_TERM))))


def _hints(structure: Structure, monitor: Monitor) -> Hints | None:
    """None where they would not pay, or the cone program does not converge."""
    if structure.objective is None:
        return None
    blocks = structure.blocks_of(structure.objective)
    if blocks.sum() < FEWEST_HINTED_BLOCKS or structure.switches.reach[blocks].max() > WIDE:
        return None
    if error_share(structure, blocks) < _SMALLEST_ERROR:
        return None
    form = relax(structure)
    if (root := form.within(form.root)) is None:
        return None
    solved = root.certify(solve_conic(root, root.everything, 1e-6, _SHARE_OF_TIME * monitor.remaining))
    ratios = np.zeros(structure.problem.size)
    ratios[form.columns] = solved.dual.best
    return Hints(form.point(root, solved.guess), ratios) if solved.guess.converged else None


def _include_heuristics(scip: Reformulation, completion: Completion, hints: Hints | None) -> None:
    rounding = RoundingHeuristic(scip, completion)
    rounding.include(first=None if hints is None else hints.point)
    settings, monitor = completion.incumbent.settings, completion.incumbent.monitor
    if Outer.suits(scip.structure) and not settings.paper:
        NeighbourhoodHeuristic(Outer(scip.structure), rounding, settings, monitor).include()


def _tune(model: Model, structure: Structure, curved: bool) -> None:
    # SCIP's aggregation separator would spend most of the solve on our rows.
    model.setParams({"separating/aggregation/maxroundsroot": 3, "separating/aggregation/freq": 0})
    # Its sub-MIPs see only the first cuts, and so little of a strongly curved or dense cost.
    if curved or structure.largest_group:
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
