"""The constraint handler: one SCIP constraint that holds every epigraph variable to its block's cost."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, Conshdlr, Model, Variable

from persp_bb.core.arrays import Floats
from persp_bb.perspective.blocks import Block, Cut
from persp_bb.perspective.repair import RepairHeuristic
from persp_bb.perspective.separation import SMALLEST_VIOLATION, Separator, Violated, underpriced
from persp_bb.perspective.strategies import Strategy
from persp_bb.perspective.table import BlockTable, Sample
from persp_bb.search.guard import Guard, guarded

# Ahead of integrality (0), so that a node's cuts are complete before SCIP branches, whatever its
# limits on separation rounds.
_ENFORCE_PRIORITY = 50
# After SCIP's own handlers, so that a solution we reject is otherwise feasible and worth repairing.
_CHECK_PRIORITY = -9_000_000
# The share of the cost by which all epigraph variables together may fall short of it.
_TOLERANCE = 5e-7
_FURTHEST_REACH = 1e9


def _postpone(model: Model) -> int:
    """Keep the node open, as its own only child, so that a resumed solve loses nothing."""
    model.createChild(0.0, model.getLocalEstimate())
    return int(SCIP_RESULT.BRANCHED)


class PerspectiveHandler(Conshdlr):
    """Works on original variables throughout: SCIP maps them through presolve and restarts."""

    def __init__(self, guard: Guard, strategy: Strategy, repair: RepairHeuristic) -> None:
        self.guard = guard
        self._strategy = strategy
        self._repair = repair
        self._blocks: list[Block] = []
        self._separator: Separator | None = None
        self._last_point: tuple[object, Floats] = (None, np.empty(0))
        self._reach = 1.0

    def include(self, model: Model, name: str) -> None:
        model.includeConshdlr(
            self,
            name,
            "epigraphs of on/off blocks, by perspective cuts",
            sepapriority=10,
            enfopriority=_ENFORCE_PRIORITY,
            chckpriority=_CHECK_PRIORITY,
            sepafreq=1,
            maxprerounds=0,
        )
        self.model = None
        # Without a constraint object, symmetry detection would take unlike blocks to be alike.
        model.addPyCons(model.createCons(self, name, propagate=False))

    def add(self, block: Block) -> None:
        self._blocks.append(block)
        self._separator = None

    @property
    def separator(self) -> Separator:
        if self._separator is None:
            self._separator = Separator(BlockTable(self._blocks), self._strategy)
        return self._separator

    def constrans(self, source: Any) -> dict[str, Any]:
        self._separator, self._last_point, self._reach = None, (None, np.empty(0)), 1.0
        # PySCIPOpt's default shares the Python object, and releases it once too often at freeTransform.
        return {"targetcons": self.guard.model.createCons(self, source.name, propagate=False)}

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        model, both = self.guard.model, positive + negative
        if model is None:
            return
        for block in self._blocks:
            model.addVarLocksType(block.v, locktype, positive, negative)
            for variable in (*block.arguments, block.u):
                model.addVarLocksType(variable, locktype, both, both)

    @guarded()
    def consinitlp(self, constraints: Any) -> None:
        # Quadratic blocks have their first cuts as linear constraints; these need the user's f.
        for block in self.separator.table.convex:
            self._add_row(block.cut(block.middle), 1.0, removable=False)

    @guarded(lambda _: SCIP_RESULT.INFEASIBLE)
    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> int:
        table = self.separator.table
        sample = table.sample(solution.__getitem__)
        objective = self.guard.model.getSolObjVal(solution)
        if not underpriced(sample, objective, self._tolerance()).any():
            return int(SCIP_RESULT.FEASIBLE)
        self._repair.keep(table, sample, solution.__getitem__, objective)
        return int(SCIP_RESULT.INFEASIBLE)

    @guarded()
    def conssepalp(self, constraints: Any, useful: int) -> int:
        return self._separate(otherwise=SCIP_RESULT.DIDNOTFIND)

    @guarded(_postpone)
    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> int:
        return self._separate(otherwise=SCIP_RESULT.FEASIBLE)

    @guarded(_postpone)
    def consenfops(self, constraints: Any, useful: int, infeasible: bool, below_bound: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN) if below_bound else self._enforce_without_lp(None)

    @guarded(_postpone)
    def consenforelax(self, solution: Any, constraints: Any, useful: int, infeasible: bool) -> int:
        return self._enforce_without_lp(solution)

    def _enforce_without_lp(self, solution: Any) -> int:
        model = self.guard.model
        sample = self.separator.table.sample(lambda variable: model.getSolVal(solution, variable))
        if not underpriced(sample, model.getSolObjVal(solution), self._tolerance()).any():
            return int(SCIP_RESULT.FEASIBLE)
        can_branch = solution is None and model.getPseudoBranchCands()[1] > 0
        return int(SCIP_RESULT.INFEASIBLE if can_branch else SCIP_RESULT.SOLVELP)

    def _separate(self, otherwise: int) -> int:
        model = self.guard.model
        unbounded = model.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY
        cuts = self._cuts_along_ray() if unbounded else self._cuts_at_optimum()
        feastol = model.feastol()
        for cut, violation in cuts:
            # The LP's tolerance is absolute, so a slight violation is magnified until it counts.
            if self._add_row(cut, max(1.0, 10 * feastol / max(violation, SMALLEST_VIOLATION))):
                return int(SCIP_RESULT.CUTOFF)
        return int(SCIP_RESULT.SEPARATED if cuts else otherwise)

    def _cuts_at_optimum(self) -> list[Violated]:
        model, separator = self.guard.model, self.separator
        sample = separator.table.sample(Variable.getLPSol)
        node = (model.getNRuns(), model.getCurrentNode().getNumber())
        if self._lp_ignored_cuts(node, sample):
            return []
        objective, tolerance = model.getSolObjVal(None), self._tolerance()
        if model.getNLPBranchCands() > 0:
            if self._strategy.eager:
                tolerance = max(tolerance, 0.1 * model.getParam("limits/gap"))
            cuts = separator.at_fractional_point(sample, objective, tolerance, node, model.getDepth() == 0)
        elif cuts := separator.at_integer_point(sample, objective, tolerance):
            self._repair.keep(separator.table, sample, Variable.getLPSol, objective)
            self._repair.submit()
        if cuts:
            self._last_point = (node, np.concatenate([sample.v, sample.cost, sample.u]))
        return cuts

    def _lp_ignored_cuts(self, node: object, sample: Sample) -> bool:
        """Whether the LP was solved again and did not move: the cuts hold to its precision."""
        stamp, point = self._last_point
        if stamp != node or not np.array_equal(point, np.concatenate([sample.v, sample.cost, sample.u])):
            return False
        slight = sample.cost - sample.v <= 10 * self.guard.model.feastol() * np.maximum(
            1, np.abs(sample.cost)
        )
        return bool(slight.all() or self.guard.model.getNLPBranchCands() > 0)

    def _cuts_along_ray(self) -> list[Violated]:
        """The LP's point may be anywhere out along a ray, so cut ever further out until it is bounded."""
        self._reach *= 4
        if self._reach > _FURTHEST_REACH:
            return []
        model = self.guard.model
        sample = self.separator.table.sample(lambda variable: model.getSolVal(None, variable), self._reach)
        return self.separator.at_integer_point(sample, np.inf, self._tolerance())

    def _tolerance(self) -> float:
        gap = self.guard.model.getParam("limits/gap")
        return float(min(_TOLERANCE, gap / 4)) if gap > 0 else _TOLERANCE

    def _add_row(self, cut: Cut, scale: float, removable: bool = True) -> bool:
        """Put a cut in the LP, and return whether it shows the node to be infeasible."""
        model = self.guard.model
        row = model.createEmptyRowUnspec("perspective", scale * cut.constant, None, False, False, removable)
        model.cacheRowExtensions(row)
        model.addVarToRow(row, cut.v, scale)
        for variable, coefficient in cut.terms:
            model.addVarToRow(row, variable, -scale * coefficient)
        model.flushRowExtensions(row)
        infeasible = model.addCut(row, True)
        model.releaseRow(row)
        return bool(infeasible)
