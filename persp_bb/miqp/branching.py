"""A branching rule that also bounds each node, by the dense relaxation, in a tree that solves no LPs.

Once every binary is fixed SCIP solves the LP after all, so the result never rests on convergence here.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Branchrule, Variable

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.dense import DenseForm
from persp_bb.miqp.rounding import RoundingHeuristic
from persp_bb.perspective.guard import Guard, guarded

if TYPE_CHECKING:
    from persp_bb.miqp.relaxation import NodeSolution

_INTEGRALITY = 1e-3
_FINEST = 1e-10
# Items that are not in use, but nearest to it, with which a child's working set begins.
_SPARE = 4


class DenseBranching(Branchrule):
    """Bounds, fixes by reduced cost, rounds, and branches by pseudo-costs."""

    def __init__(self, form: DenseForm, scale: float, gap: float, rounding: RoundingHeuristic) -> None:
        self.guard = Guard(form.structure.problem.model)
        self._form, self._scale, self._rounding = form, scale, rounding
        self._tolerance = max(min(gap / 50, 1e-5), _FINEST)
        self._binaries: list[Variable] = []
        self._flipped = np.flatnonzero(form.on == 0)
        # By node number: the working set, and the branching that made the node (item, side, move, bound).
        self._inherited: dict[int, tuple[Ints, int, int, float, float]] = {}
        self._gains, self._trials = np.zeros((2, form.on.size)), np.zeros((2, form.on.size))
        self._rounded: set[int] = set()

    def include(self) -> None:
        model = self.guard.model
        model.includeBranchrule(self, "dense", "bounds and branches by the dense relaxation", 10**7, -1, 1.0)
        # Presolve could aggregate the binaries, whose local bounds this rule reads and sets.
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setParams(
            {
                "lp/solvefreq": -1,
                "conflict/enable": False,
                "misc/usesymmetry": 0,
                "propagating/maxrounds": 0,
                "nodeselection/bfs/stdpriority": 10**6,
            }
        )

    def branchinitsol(self) -> None:
        model, variables = self.guard.model, self._form.structure.problem.variables
        self._binaries = [model.getTransformedVar(variables[i]) for i in self._form.binaries]
        self._inherited.clear()

    @guarded()
    def branchexeclp(self, may_add_constraints: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN)

    @guarded()
    def branchexecext(self, may_add_constraints: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN)

    @guarded()
    def branchexecps(self, may_add_constraints: bool) -> int:
        model, relaxation = self.guard.model, self._form.relaxation
        here, (lower, upper) = model.getCurrentNode(), self._local_bounds()
        start, item, side, move, before = self._inherited.pop(
            here.getNumber(), (self._form.start, 0, 0, 0, 0)
        )
        node = relaxation.solve(lower, upper, start, self._tolerance, self._cutoff())
        if move > _INTEGRALITY and np.isfinite(node.bound):
            self._gains[side, item] += max(min(node.bound, self._cutoff()) - before, 0.0) / move
            self._trials[side, item] += 1
        if node.bound < self._cutoff():
            self._round(node)
            if np.minimum(node.u, 1 - node.u).max() < _INTEGRALITY:
                node = relaxation.solve(lower, upper, np.flatnonzero(node.u > 0.5), _FINEST, self._cutoff())
        if node.bound >= self._cutoff():
            return int(SCIP_RESULT.CUTOFF)
        model.updateNodeLowerbound(here, self._scale * node.bound)
        fixed_any = self._fix_by_reduced_cost(node, lower, upper)
        if (lower == upper).all():
            return int(SCIP_RESULT.REDUCEDDOM if fixed_any else SCIP_RESULT.DIDNOTRUN)
        self._branch(node, lower, upper)
        return int(SCIP_RESULT.BRANCHED)

    def _cutoff(self) -> float:
        """The incumbent's cost, less what rounding cannot tell from it."""
        model = self.guard.model
        best = model.getPrimalbound()
        return np.inf if model.isInfinity(best) else float(best - 1e-9 * abs(best)) / self._scale

    def _local_bounds(self) -> tuple[Floats, Floats]:
        count, flipped = len(self._binaries), self._flipped
        lower, upper = np.ones((2, self._form.columns.size))
        lower[:count] = np.fromiter(map(Variable.getLbLocal, self._binaries), float, count)
        upper[:count] = np.fromiter(map(Variable.getUbLocal, self._binaries), float, count)
        lower[flipped], upper[flipped] = 1 - upper[flipped], 1 - lower[flipped]
        return lower, upper

    def _round(self, node: NodeSolution) -> None:
        """Switch on as many items as the relaxation uses in all, the most used first."""
        form, count = self._form, len(self._binaries)
        chosen = np.sort(np.argsort(-node.u[:count])[: round(node.u[:count].sum())])
        if (key := hash(chosen.tobytes())) in self._rounded:
            return
        self._rounded.add(key)
        u = (np.arange(node.u.size) >= count).astype(float)
        u[chosen] = 1
        if form.relaxation.solve(u, u, chosen, self._tolerance).bound < self._cutoff():
            self._rounding.offer((u[:count] == form.on)[np.argsort(form.binaries)].astype(float))

    def _fix_by_reduced_cost(self, node: NodeSolution, lower: Floats, upper: Floats) -> bool:
        """Moving an item to its dearer state raises the bound by the size of its worth."""
        model = self.guard.model
        settled = np.flatnonzero((lower < upper) & (node.bound + np.abs(node.worth) >= self._cutoff()))
        lower[settled] = upper[settled] = node.worth[settled] < 0
        for i, value in zip(
            settled.tolist(), (lower[settled] == self._form.on[settled]).tolist(), strict=True
        ):
            if value:
                model.chgVarLb(self._binaries[i], 1.0)
            else:
                model.chgVarUb(self._binaries[i], 0.0)
        return bool(settled.size)

    def _branch(self, node: NodeSolution, lower: Floats, upper: Floats) -> None:
        free = np.flatnonzero(lower < upper)
        u = node.u[free]
        average = (self._gains.sum(axis=1, keepdims=True) + 1e-12) / (
            self._trials.sum(axis=1, keepdims=True) + 1
        )
        unit_gain = (self._gains[:, free] + average) / (self._trials[:, free] + 1)
        item = int(free[np.argmax(unit_gain[0] * u * unit_gain[1] * (1 - u))])
        in_use = node.u > _INTEGRALITY
        spare = np.argsort(np.where(in_use | (upper == 0), np.inf, node.worth))[:_SPARE]
        start = np.concatenate([np.flatnonzero(in_use), spare]).astype(np.int32)
        down, _, up = self.guard.model.branchVarVal(self._binaries[item], 0.5)
        for side, child in enumerate((down, up) if self._form.on[item] else (up, down)):
            self._inherited[child.getNumber()] = (start, item, side, abs(side - node.u[item]), node.bound)
