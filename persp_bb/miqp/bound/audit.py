"""The debug mode in SCIP's tree: every cut, bound and fixing is held against a known point."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT, Eventhdlr, Variable

from persp_bb.miqp.bound.reformulate import Reformulation
from persp_bb.search.guard import Guard, guarded
from persp_bb.search.witness import Witness

# These may rightly remove one optimum for the sake of another.
_NO_DUAL_REDUCTIONS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
}
_TOLERANCE = 1e-5
_EVENTS = SCIP_EVENTTYPE.NODEFOCUSED | SCIP_EVENTTYPE.LPSOLVED | SCIP_EVENTTYPE.NODESOLVED


def audit(scip: Reformulation, witness: Witness) -> None:
    """The witness holds a point of the reformulation's problem."""
    solution = scip.solution(witness.on)
    variables = scip.model.getVars()
    point = np.fromiter(map(solution.__getitem__, variables), float)
    values = dict(zip(map(Variable.ptr, variables), point.tolist(), strict=True))
    scip.model.freeSol(solution)
    scip.model.setParams(_NO_DUAL_REDUCTIONS)
    if scip.plugin is not None:
        scip.plugin.check_cuts(witness, lambda variable: values[variable.ptr()])
    scip.model.includeEventhdlr(
        _Auditor(scip, replace(witness, on=point)), "audit", "checks nodes against the debug solution"
    )


class _Auditor(Eventhdlr):
    """A node that is entered with the point in it may lose it, or be pruned, only to a better one."""

    def __init__(self, scip: Reformulation, witness: Witness) -> None:
        self.guard, self._witness, self._scale = Guard(scip.model), witness, scip.scale
        # All of them, since on a model that is not convex SCIP branches on continuous ones too.
        self._variables, self._slack = scip.model.getVars(), _TOLERANCE * (1 + np.abs(witness.on))
        self._was_within = False

    def eventinit(self) -> None:
        self.guard.model.catchEvent(_EVENTS, self)

    @guarded()
    def eventexec(self, event: Any) -> None:
        model, kind = self.guard.model, event.getType()
        if model.inProbing():
            return
        variables, point = list(map(model.getTransformedVar, self._variables)), self._witness.on
        low, high = (
            np.fromiter(map(end, variables), float) for end in (Variable.getLbLocal, Variable.getUbLocal)
        )
        is_within = bool((np.maximum(low - point, point - high) <= self._slack).all())
        cutoff = min(model.getPrimalbound(), model.getObjlimit()) / self._scale
        if kind == SCIP_EVENTTYPE.NODEFOCUSED:
            self._was_within = is_within
        elif self._was_within and (not is_within or kind == SCIP_EVENTTYPE.NODEINFEASIBLE):
            self._witness.check_bound(cutoff, what="the cutoff of a fixing or a pruned node")
        elif is_within and kind == SCIP_EVENTTYPE.LPSOLVED and model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
            self._witness.check_bound(
                min(model.getSolObjVal(None) / self._scale, cutoff), what="a node's bound"
            )
