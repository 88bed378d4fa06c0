"""The primal heuristic of SCIP's tree: round the integers, then solve the convex problem that is left."""

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE, Heur, Variable

from persp_bb.core.arrays import Floats
from persp_bb.miqp.bound.reformulate import Reformulation
from persp_bb.miqp.primal.completion import Completion
from persp_bb.search.guard import Guard, guarded

# Round to nearest; failing that, switch on whatever the LP uses at all.
_THRESHOLDS = (0.5, 1e-4)


class RoundingHeuristic(Heur):
    """Rounds LP solutions. It is called ever more rarely while it finds nothing better."""

    def __init__(self, scip: Reformulation, completion: Completion) -> None:
        self.guard, self.scip, self._completion = Guard(scip.model), scip, completion
        self._offered: set[int] = set()
        self._failures, self._pause = 0, 0

    def include(self, first: Floats | None = None) -> None:
        """`first` is a fractional point to round before the search begins."""
        timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
        self.guard.model.includeHeur(self, "round-and-qp", "rounding and an exact QP", "q", timingmask=timing)
        if first is not None:
            self._round(first)

    def offer(self, z: Floats) -> bool:
        """Complete the integers of this point, and return whether SCIP gained."""
        model, scip, point = self.guard.model, self.scip, self._completion.solve(z)[1]
        if point is None or id(point) in self._offered:
            return False
        self._offered.add(id(point))
        if model.getStage() == SCIP_STAGE.PROBLEM:
            # SCIP checks it when the solve begins.
            return bool(model.addSol(scip.solution(point, self)))
        is_better = scip.scale * scip.structure.problem.objective(point) < model.getPrimalbound()
        return is_better and bool(model.trySol(scip.solution(point, self), printreason=False))

    def _round(self, z: Floats) -> bool:
        thresholds = _THRESHOLDS[: 1 if self.guard.model.getNSols() else None]
        return any(self.offer(np.floor(z + 1 - threshold)) for threshold in thresholds)

    @guarded()
    def heurexec(self, timing: int, infeasible: bool) -> int:
        model = self.guard.model
        if infeasible or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        self._pause -= 1
        if self._pause > 0 and model.getNLPBranchCands() > 0:
            return int(SCIP_RESULT.DIDNOTRUN)
        found = self._round(np.fromiter(map(Variable.getLPSol, self.scip.variables), float))
        self._failures = 0 if found else self._failures + 1
        self._pause = self._failures
        return int(SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTFIND)
