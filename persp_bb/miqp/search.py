"""Solves a problem that is in arrays: finds its blocks, chooses a method, and polishes the answer."""

from functools import partial

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model

from persp_bb.core.result import Status
from persp_bb.miqp.bound.branching import RelaxationBranching
from persp_bb.miqp.bound.form import Form, relaxed_form
from persp_bb.miqp.bound.hints import solve_conic_root
from persp_bb.miqp.bound.reformulate import Reformulation
from persp_bb.miqp.bound.reweight import reweighted
from persp_bb.miqp.detect.auxiliary import find_definitions
from persp_bb.miqp.detect.split import LARGEST_GROUP
from persp_bb.miqp.detect.structure import Structure, analyse
from persp_bb.miqp.primal.neighbourhood import NeighbourhoodHeuristic, Outer
from persp_bb.miqp.primal.polish import evaluate, polish
from persp_bb.miqp.primal.rounding import Completion, RoundingHeuristic
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.record import Record, no_blocks
from persp_bb.miqp.run import run
from persp_bb.perspective import use_paper_setting


def search(problem: Problem, record: Record, split: str, objective_in_model: bool = True) -> Status:
    """Solve with perspective cuts if there are blocks. The problem's model is used up."""
    try:
        return _search(problem, record, split, objective_in_model)
    finally:
        # Its plugins refer back to it, so its memory would otherwise wait for a garbage collection.
        problem.model.free()


def _search(problem: Problem, record: Record, split: str, objective_in_model: bool) -> Status:
    with record.monitor.phase("analysis"):
        structure, form = _choose_structure(problem, record, split)
    record.stats |= {"blocks": structure.blocks, "method": form.method if form else "cuts"}
    if not structure.blocks:
        record.stats["method"] = "scip"
        record.notices.append(no_blocks(structure.reason))
    if reason := record.monitor.stop_reason:
        return reason
    true_cost = partial(evaluate, problem)
    if structure.blocks or not objective_in_model:
        with record.monitor.phase("reformulation"):
            reformulation = _reformulate(structure, form, record, split)
        status = run(problem.model, problem.variables, true_cost, record, problem.sense / reformulation.scale)
        record.stats |= {key: reformulation.plugin.stats[key] for key in ("cuts", "tangents", "delinearized")}
    else:
        status = run(problem.model, problem.variables, true_cost, record)
    polish(problem, structure, record, status)
    return status


def _choose_structure(problem: Problem, record: Record, split: str) -> tuple[Structure, Form | None]:
    """Sums of squares, multiplied out, suit the dense relaxation; for the LP that is a last resort."""
    whole = sparse = analyse(problem, split, record.monitor, longest_definition=1)
    longer = find_definitions(problem, LARGEST_GROUP)
    if not np.isin(longer.variables, sparse.definitions.variables).all():
        whole = analyse(problem, split, record.monitor, longest_definition=LARGEST_GROUP)
    if record.settings.strategy == "auto" and not record.settings.paper:
        form = relaxed_form(whole, record.monitor)
        if form is not None:
            record.report(problem.sense * form.root.bound, 0)
            return form.structure, form
    return (whole if whole.blocks > sparse.blocks else sparse), None


def _reformulate(structure: Structure, form: Form | None, record: Record, split: str) -> Reformulation:
    settings = record.settings
    hinted = settings.strategy == "auto" and not settings.paper and form is None
    root = solve_conic_root(structure, record.monitor) if hinted else None
    reformulation = Reformulation(structure, settings.strategy, form is not None, root)
    rounding = RoundingHeuristic(reformulation, Completion(structure.problem, structure.switches))
    if settings.paper:
        use_paper_setting(reformulation.model)
    elif form is not None:
        improve = partial(reweighted, monitor=record.monitor) if split == "auto" else lambda same: same
        RelaxationBranching(form, reformulation.scale, settings.target_gap, rounding, improve).include()
    elif structure.blocks:
        _tune(reformulation.model, structure, curved=root is not None)
        if (outer := Outer(structure)).is_faithful:
            NeighbourhoodHeuristic(outer, rounding, settings, record.monitor).include()
    rounding.include(first=None if root is None else root.point)
    return reformulation


def _tune(model: Model, structure: Structure, curved: bool) -> None:
    # SCIP's aggregation separator would spend most of the solve on our rows.
    model.setParams({"separating/aggregation/maxroundsroot": 3, "separating/aggregation/freq": 0})
    # Its sub-MIPs see only the first cuts, and so little of a strongly curved or dense cost.
    if curved or structure.objective.groups:
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
