"""A heuristic that saves solutions whose only fault is an epigraph variable below its cost.

SCIP's own heuristics see only the cuts made so far, so nearly all their solutions are of this kind.
"""

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT, SCIP_STAGE, Heur, Model, Variable

from persp_bb.perspective.table import BlockTable, Reader, Sample
from persp_bb.search.guard import Guard, guarded

_TIMING = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
# After SCIP's heuristics, whose leftovers it picks up.
_PRIORITY = -5_000_000


class RepairHeuristic(Heur):
    """Holds the most promising rejected solution until SCIP can take it."""

    def __init__(self, guard: Guard) -> None:
        self.guard = guard
        self._values: list[tuple[Variable, float]] = []
        self._objective = np.inf
        self.repaired = 0

    def include(self, model: Model, name: str) -> None:
        model.includeHeur(
            self, name, "raises epigraph variables to their cost", "v", _PRIORITY, timingmask=_TIMING
        )
        self.model = None

    def heurinit(self) -> None:
        self._values, self._objective, self.repaired = [], np.inf, 0

    def keep(self, table: BlockTable, sample: Sample, read: Reader, objective: float) -> None:
        """Remember this solution, repaired, if it would be the best one known."""
        model = self.guard.model
        if model.getStage() != SCIP_STAGE.SOLVING or not np.abs(sample.v).max() < model.infinity():
            return
        sense = 1 if model.getObjectiveSense() == "minimize" else -1
        weights = np.fromiter(map(Variable.getObj, table.epigraphs), float)
        repaired = sense * (objective + float(weights @ (sample.cost - sample.v)))
        if repaired < min(self._objective, sense * model.getPrimalbound()):
            self._objective = repaired
            self._values = [(variable, read(variable)) for variable in model.getVars()]
            self._values += zip(table.epigraphs, sample.cost.tolist(), strict=True)

    def submit(self) -> bool:
        """Offer the remembered solution to SCIP, and return whether it was taken."""
        values, self._values, self._objective = self._values, [], np.inf
        return self.offer(values)

    def offer(self, values: list[tuple[Variable, float]]) -> bool:
        if not values:
            return False
        model = self.guard.model
        solution = model.createOrigSol(self)
        for variable, value in values:
            model.setSolVal(solution, variable, value)
        stored = bool(model.trySol(solution, printreason=False))
        self.repaired += stored
        return stored

    @guarded()
    def heurexec(self, timing: int, infeasible: bool) -> int:
        return int(SCIP_RESULT.FOUNDSOL if self.submit() else SCIP_RESULT.DIDNOTRUN)
