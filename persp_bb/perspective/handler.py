"""The constraint handler: one SCIP constraint that holds every epigraph variable to its block's cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE, Conshdlr, Model, Variable

from persp_bb.core.arrays import Bools, Floats
from persp_bb.perspective.blocks import Block, Cut
from persp_bb.perspective.repair import RepairHeuristic
from persp_bb.perspective.separation import SMALLEST_VIOLATION, Separator, Violated, underpriced
from persp_bb.perspective.starts import Values, completed
from persp_bb.perspective.strategies import Strategy, strategy_named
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
# An amount that a binary within its tolerance of 0 may let through, in multiples of that tolerance.
_LEAK = 10
_MOST_STARTS = 5
_LOST = "{} leaves out the costs of the attached blocks; state them as constraints of a model of its own"


class NumericalTrouble(ArithmeticError):
    """The LP cannot be made to hold a point to its true cost."""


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
        self._reach = np.empty(0)
        # The integers of the user's partial starts, as SCIP completed them.
        self._starts: list[Values] = []
        self._is_copying = self._expects_starts = False
        self.check_cut: Callable[[Cut], None] | None = None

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
        self._separator, self._last_point, self._starts = None, (None, np.empty(0)), []
        self._reach, self._expects_starts = np.ones(len(self._blocks)), False
        # PySCIPOpt's default shares the Python object, and releases it once too often at freeTransform.
        return {"targetcons": self.guard.model.createCons(self, source.name, propagate=False)}

    @guarded()
    def conscopy(self) -> None:
        """PySCIPOpt cannot copy a handler. SCIP's heuristics allow for that, but no other copy does."""
        model = self.guard.model
        is_running = (
            model.getStage() in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING) and model.getStatus() == "unknown"
        )
        # The one heuristic that copies the model before presolve is the one that completes partial starts.
        self._expects_starts = model.getStage() == SCIP_STAGE.PRESOLVING and model.getNRuns() <= 1
        if self._blocks and not (is_running or self._is_copying):
            raise ValueError(_LOST.format("a copy of this model, or a concurrent solve,"))

    @guarded()
    def consprint(self, constraint: Any) -> None:
        if self._blocks:
            raise ValueError(_LOST.format("a file of this model"))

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

    def _complete_starts(self) -> None:
        starts, self._starts, self._is_copying = self._starts, [], True
        try:
            for start in starts:
                self._repair.offer(completed(self.guard.model, start, self._blocks, _attach))
        finally:
            self._is_copying = False

    @guarded(lambda _: SCIP_RESULT.INFEASIBLE)
    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> int:
        model, table = self.guard.model, self.separator.table
        sample, objective = table.sample(solution.__getitem__), model.getSolObjVal(solution)
        if self._leaks(sample).any():
            return int(SCIP_RESULT.INFEASIBLE)
        if not underpriced(sample, objective, self._tolerance()).any():
            return int(SCIP_RESULT.FEASIBLE)
        if (
            self._expects_starts
            and model.getStage() == SCIP_STAGE.PRESOLVING
            and len(self._starts) < _MOST_STARTS
        ):
            self._starts.append([(variable, solution[variable]) for variable in model.getVars()])
        self._repair.keep(table, sample, solution.__getitem__, objective)
        return int(SCIP_RESULT.INFEASIBLE)

    @guarded()
    def conssepalp(self, constraints: Any, useful: int) -> int:
        return self._add_cuts(self._find_cuts()[0]) or int(SCIP_RESULT.DIDNOTFIND)

    @guarded(_postpone)
    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> int:
        cuts, sample = self._find_cuts()
        if cuts or self._is_fractional():
            # With a fractional integer, SCIP's own handler branches next.
            return self._add_cuts(cuts) or int(SCIP_RESULT.FEASIBLE)
        return self._branch_on(self._leaks(sample)) or self._judge(sample)

    def _judge(self, sample: Sample) -> int:
        """At an integer point that no cut can move: feasible if the LP is as near its cost as it can get."""
        model = self.guard.model
        short = underpriced(sample, model.getSolObjVal(None), self._tolerance())
        if not (
            short & (sample.cost - sample.v > 10 * model.feastol() * np.maximum(1, np.abs(sample.cost)))
        ).any():
            return int(SCIP_RESULT.FEASIBLE)
        if model.getPseudoBranchCands()[1] > 0:
            return int(SCIP_RESULT.INFEASIBLE)
        raise NumericalTrouble(
            "the LP cannot be made to hold the blocks to their costs; try scaling the model"
        )

    def _leaks(self, sample: Sample) -> Bools:
        """The blocks that are in use though u counts as 0, as a big M allows."""
        feastol = self.guard.model.feastol()
        return (sample.u <= feastol) & (sample.amount > _LEAK * feastol)

    def _branch_on(self, blocks: Bools) -> int | None:
        """Split on the first of their switches that is free. With u fixed at 0, a link holds exactly."""
        model, switches = self.guard.model, self.separator.table.switches
        for u in (model.getTransformedVar(switches[i]) for i in np.flatnonzero(blocks)):
            if u.getLbLocal() < u.getUbLocal():
                if u.getStatus() == "MULTAGGR":
                    return int(SCIP_RESULT.INFEASIBLE)
                model.branchVarVal(u, 0.5)
                return int(SCIP_RESULT.BRANCHED)
        return None

    def _is_fractional(self) -> bool:
        model = self.guard.model
        return bool(model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL and model.getNLPBranchCands() > 0)

    @guarded(_postpone)
    def consenfops(self, constraints: Any, useful: int, infeasible: bool, below_bound: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN) if below_bound else self._enforce_without_lp(None)

    @guarded(_postpone)
    def consenforelax(self, solution: Any, constraints: Any, useful: int, infeasible: bool) -> int:
        return self._enforce_without_lp(solution)

    def _enforce_without_lp(self, solution: Any) -> int:
        model = self.guard.model
        sample = self.separator.table.sample(lambda variable: model.getSolVal(solution, variable))
        if not (
            self._leaks(sample) | underpriced(sample, model.getSolObjVal(solution), self._tolerance())
        ).any():
            return int(SCIP_RESULT.FEASIBLE)
        can_branch = solution is None and model.getPseudoBranchCands()[1] > 0
        return int(SCIP_RESULT.INFEASIBLE if can_branch else SCIP_RESULT.SOLVELP)

    def _find_cuts(self) -> tuple[list[Violated], Sample]:
        model = self.guard.model
        if self._starts:
            self._complete_starts()
        if model.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY:
            return self._cuts_along_ray()
        sample = self.separator.table.sample(Variable.getLPSol)
        return self._cuts_at_optimum(sample), sample

    def _add_cuts(self, cuts: list[Violated]) -> int | None:
        feastol = self.guard.model.feastol()
        for cut, violation in cuts:
            # The LP's tolerance is absolute, so a slight violation is magnified until it counts.
            if self._add_row(cut, max(1.0, 10 * feastol / max(violation, SMALLEST_VIOLATION))):
                return int(SCIP_RESULT.CUTOFF)
        return int(SCIP_RESULT.SEPARATED) if cuts else None

    def _cuts_at_optimum(self, sample: Sample) -> list[Violated]:
        model, separator = self.guard.model, self.separator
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
        """Whether the LP was solved again and did not move."""
        stamp, point = self._last_point
        return stamp == node and np.array_equal(point, np.concatenate([sample.v, sample.cost, sample.u]))

    def _cuts_along_ray(self) -> tuple[list[Violated], Sample]:
        """The LP's point may be anywhere along a ray, so a block that runs away is cut ever further out."""
        model, table = self.guard.model, self.separator.table
        reach = self._reach[: len(table.quadratics)]
        sample = table.sample(lambda variable: model.getSolVal(None, variable), reach)
        cuts = self.separator.at_integer_point(sample, np.inf, self._tolerance())
        reach[sample.amount[: reach.size] > reach] *= 4
        if cuts and reach.max(initial=0) > _FURTHEST_REACH:
            raise NumericalTrouble(
                "the LP stays unbounded however far out the blocks are cut; give them bounds"
            )
        return cuts, sample

    def _tolerance(self) -> float:
        gap = self.guard.model.getParam("limits/gap")
        return float(min(_TOLERANCE, gap / 4)) if gap > 0 else _TOLERANCE

    def _add_row(self, cut: Cut, scale: float, removable: bool = True) -> bool:
        """Put a cut in the LP, and return whether it shows the node to be infeasible."""
        model = self.guard.model
        if self.check_cut is not None:
            self.check_cut(cut)
        row = model.createEmptyRowUnspec("perspective", scale * cut.constant, None, False, False, removable)
        model.cacheRowExtensions(row)
        model.addVarToRow(row, cut.v, scale)
        for variable, coefficient in cut.terms:
            model.addVarToRow(row, variable, -scale * coefficient)
        model.flushRowExtensions(row)
        infeasible = model.addCut(row, True)
        model.releaseRow(row)
        return bool(infeasible)


def _attach(model: Model, blocks: list[Block]) -> None:
    guard = Guard(model)
    repair = RepairHeuristic(guard)
    handler = PerspectiveHandler(guard, strategy_named("auto"), repair)
    handler.include(model, "perspective")
    repair.include(model, "perspective-repair")
    for block in blocks:
        handler.add(block)
