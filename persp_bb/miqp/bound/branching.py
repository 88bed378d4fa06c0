"""A branching rule that also bounds each node, by a `Relaxation`, in a tree that solves no LPs.

Once every binary is fixed SCIP solves the LP after all, so the result never rests on convergence here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Branchrule, Variable

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.bound.form import IN_USE, Form
from persp_bb.miqp.bound.relaxation import NodeSolution, Relaxation
from persp_bb.miqp.primal.rounding import RoundingHeuristic
from persp_bb.search.guard import Guard, guarded

# Items that are not in use, but nearest to it, with which a child's working set begins.
_SPARE_SHARE = 0.3
_FRACTIONAL = 0.02
# Improving the relaxation of n items costs about as much as n^2 over this many nodes.
_IMPROVEMENT_DIVISOR = 100


class _Birth(NamedTuple):
    """What a node inherits: a working set, its parent's bound, and how far `item` was moved to `side`."""

    start: Ints
    bound: float
    # The fewest and the most items that may be on. Only this rule knows; to SCIP such children are alike.
    how_many: tuple[int, int]
    item: int = 0
    side: int = 0
    move: float = 0.0


class RelaxationBranching(Branchrule):
    """Bounds, rounds, fixes by reduced cost, and branches by pseudo-costs.

    Beside the binaries, it branches on how many are on: the last entry of the pseudo-costs. With
    buy-in thresholds that one choice can close most of the gap.
    """

    def __init__(
        self,
        form: Form,
        scale: float,
        gap: float,
        rounding: RoundingHeuristic,
        improve: Callable[[Form], Form],
    ) -> None:
        """`improve` may tighten the relaxation. It is called once the tree has cost as much as that will."""
        self._improve, self._improve_at = improve, form.root.u.size**2 // _IMPROVEMENT_DIVISOR + 1
        self.guard = Guard(form.structure.problem.model)
        self._form, self._scale, self._rounding = form, scale, rounding
        self._tolerance = float(np.clip(gap / 50, 1e-10, 1e-5))
        self._on, self._flipped = form.items.on, np.flatnonzero(form.items.on == 0)
        self._binaries: list[Variable] = []
        self._births: dict[int, _Birth] = {}
        self._gains, self._trials = np.zeros((2, 2, self._on.size + 1))
        self._counted: dict[tuple[int, int], Relaxation | None] = {(0, self._on.size): form.relaxation}
        self._rounded: set[int] = set()

    def include(self) -> None:
        model = self.guard.model
        model.includeBranchrule(self, "relaxation", "bounds by the perspective relaxation", 10**7, -1, 1.0)
        self.model = None
        # Presolve could aggregate the binaries, whose local bounds this rule reads and sets.
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setParams(
            {
                "lp/solvefreq": -1,
                "conflict/enable": False,
                "misc/usesymmetry": 0,
                "misc/scaleobj": False,
                # Only needed to fix a complement along with its binary.
                "propagating/maxrounds": 1 if self._flipped.size else 0,
                "propagating/maxroundsroot": 0,
                # Best bound first, without plunging: rounding finds the incumbents.
                "nodeselection/bfs/stdpriority": 10**6,
                "nodeselection/bfs/minplungedepth": 0,
                "nodeselection/bfs/maxplungedepth": 0,
            }
        )

    def branchinitsol(self) -> None:
        model, variables = self.guard.model, self._form.structure.problem.variables
        self._binaries = [model.getTransformedVar(variables[i]) for i in self._form.items.binaries]
        self._births.clear()

    @guarded()
    def branchexeclp(self, may_add_constraints: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN)

    @guarded()
    def branchexecext(self, may_add_constraints: bool) -> int:
        return int(SCIP_RESULT.DIDNOTRUN)

    @guarded()
    def branchexecps(self, may_add_constraints: bool) -> int:
        model = self.guard.model
        self._improve_at -= 1
        if self._improve_at == 0:
            self._form = self._improve(self._form)
            self._counted = {(0, self._on.size): self._form.relaxation}
        here, (lower, upper) = model.getCurrentNode(), self._local_bounds()
        birth = self._births.pop(here.getNumber(), None) or self._first_birth(upper)
        node = self._bound(birth, lower, upper)
        if node.bound < self._cutoff():
            self._round(node)
        if node.bound >= self._cutoff():
            return int(SCIP_RESULT.CUTOFF)
        self._raise_bound(here, node.bound)
        if (lower == upper).all():
            # Only binaries that stand for ours are left, and SCIP's own rule settles them.
            return int(SCIP_RESULT.DIDNOTRUN)
        self._fix_by_reduced_cost(node, lower, upper)
        if not self._branch_on_count(node, birth.how_many, lower, upper):
            self._branch(node, birth.how_many, lower, upper)
        return int(SCIP_RESULT.BRANCHED)

    def _first_birth(self, upper: Floats) -> _Birth:
        root = self._form.root
        return _Birth(self._working_set(root, upper), root.bound, (0, self._on.size))

    def _relaxation(self, count: tuple[int, int]) -> Relaxation | None:
        if count not in self._counted:
            self._counted[count] = self._form.relaxation.with_count(self._on.size, *count)
        return self._counted[count]

    def _bound(self, birth: _Birth, lower: Floats, upper: Floats) -> NodeSolution:
        if birth.how_many == (0, self._on.size) and (lower < upper)[: self._on.size].all():
            return self._form.root
        relaxation, cutoff = self._relaxation(birth.how_many) or self._form.relaxation, self._cutoff()
        node = relaxation.solve(lower, upper, birth.start, self._tolerance, cutoff)
        if birth.move > IN_USE and np.isfinite(node.bound):
            self._gains[birth.side, birth.item] += (
                max(min(node.bound, cutoff) - birth.bound, 0.0) / birth.move
            )
            self._trials[birth.side, birth.item] += 1
        return node

    def _cutoff(self) -> float:
        """The incumbent's cost, less what rounding cannot tell from it."""
        model = self.guard.model
        best = model.getPrimalbound()
        return np.inf if model.isInfinity(best) else float(best - 1e-9 * abs(best)) / self._scale

    def _local_bounds(self) -> tuple[Floats, Floats]:
        count, flipped = self._on.size, self._flipped
        lower, upper = np.ones((2, self._form.root.u.size))
        lower[:count] = np.fromiter(map(Variable.getLbLocal, self._binaries), float, count)
        upper[:count] = np.fromiter(map(Variable.getUbLocal, self._binaries), float, count)
        if flipped.size:
            lower[flipped], upper[flipped] = 1 - upper[flipped], 1 - lower[flipped]
        return lower, upper

    def _round(self, node: NodeSolution) -> None:
        """Switch on as many items as the relaxation uses in all, the most used first."""
        count = self._on.size
        used = np.flatnonzero(node.u[:count] > IN_USE)
        ranked, total = used[np.argsort(-node.u[used])], node.u[:count].sum()
        self._try(ranked[: round(total)], node)
        if self._cutoff() == np.inf:
            self._try(ranked[: int(total) + 1], node)
            self._try(ranked, node)

    def _try(self, chosen: Ints, node: NodeSolution) -> None:
        count = self._on.size
        u = (np.arange(node.u.size) >= count).astype(float)
        u[chosen] = 1
        if (key := hash(u.tobytes())) in self._rounded:
            return
        self._rounded.add(key)
        # Two cheap bounds spare most exact QPs: the node's own prices, then the relaxation.
        cutoff, forced = self._cutoff(), np.where(u > 0, node.worth, -node.worth)[:count]
        free = (node.u[:count] > 0) & (node.u[:count] < 1)
        if node.bound + np.maximum(forced, 0.0) @ free >= cutoff:
            return
        if cutoff == np.inf or self._form.relaxation.solve(u, u, chosen, self._tolerance).bound < cutoff:
            self._rounding.offer((u[:count] == self._on).astype(float))

    def _fix_by_reduced_cost(self, node: NodeSolution, lower: Floats, upper: Floats) -> None:
        """Moving an item to its dearer state raises the bound by the size of its worth."""
        model, free = self.guard.model, np.flatnonzero(lower < upper)
        certainty = np.abs(node.worth[free])
        settled = node.bound + certainty >= self._cutoff()
        # One is left to branch on. Its children wait their turn, which the gap often spares them.
        settled[certainty.argmin()] = False
        fixed = free[settled]
        lower[fixed] = upper[fixed] = node.worth[fixed] < 0
        for i, value in zip(fixed.tolist(), (lower[fixed] == self._on[fixed]).tolist(), strict=True):
            if value:
                model.chgVarLb(self._binaries[i], 1.0)
            else:
                model.chgVarUb(self._binaries[i], 0.0)

    def _scores(self, candidates: Ints, fractions: Floats) -> Floats:
        gains, trials = self._gains[:, :-1], self._trials[:, :-1]
        average = (gains.sum(1, keepdims=True) + 1e-12) / (trials.sum(1, keepdims=True) + 1)
        unit_gain = (self._gains[:, candidates] + average) / (self._trials[:, candidates] + 1)
        return np.asarray(unit_gain[0] * fractions * unit_gain[1] * (1 - fractions))

    def _branch_on_count(
        self, node: NodeSolution, count: tuple[int, int], lower: Floats, upper: Floats
    ) -> bool:
        size, free = self._on.size, np.flatnonzero(lower < upper)
        total = node.u[:size].sum()
        below, fraction = int(total), total % 1
        halves = (count[0], below), (below + 1, count[1])
        if not (_FRACTIONAL < fraction < 1 - _FRACTIONAL and count[0] <= below < count[1] and free.size > 1):
            return False
        scores = self._scores(np.append(free, size), np.append(node.u[free], fraction))
        if (self._trials[:, size].any() and scores[-1] < scores.max()) or self._relaxation(halves[0]) is None:
            return False
        model, start = self.guard.model, self._working_set(node, upper)
        for side, half in enumerate(halves):
            child = model.createChild(0.0, model.getLocalEstimate())
            self._births[child.getNumber()] = _Birth(
                start, node.bound, half, size, side, abs(side - fraction)
            )
        return True

    def _branch(self, node: NodeSolution, count: tuple[int, int], lower: Floats, upper: Floats) -> None:
        free = np.flatnonzero(lower < upper)
        item = int(free[self._scores(free, node.u[free]).argmax()])
        start, bounds = self._working_set(node, upper), [node.bound] * 2
        if free.size == 1:
            # SCIP would go straight to the LP at a leaf. With its bound known beforehand, few get their turn.
            bounds = [self._bound_leaf(np.where(lower < upper, side, lower)) for side in (0, 1)]
        down, _, up = self.guard.model.branchVarVal(self._binaries[item], 0.5)
        for side, child in enumerate((down, up) if self._on[item] else (up, down)):
            self._births[child.getNumber()] = _Birth(
                start, node.bound, count, item, side, abs(side - node.u[item])
            )
            self._raise_bound(child, bounds[side])

    def _bound_leaf(self, u: Floats) -> float:
        bound = self._form.relaxation.solve(u, u, np.flatnonzero(u), self._tolerance).bound
        if bound < self._cutoff():
            self._rounding.offer((u[: self._on.size] == self._on).astype(float))
        return bound

    def _raise_bound(self, node: Any, bound: float) -> None:
        # Bounds of nodes are in SCIP's transformed objective, which has no constant.
        model = self.guard.model
        constant = model.getObjoffset(original=True) + model.getObjoffset(original=False)
        model.updateNodeLowerbound(node, min(self._scale * bound - constant, model.infinity()))

    def _working_set(self, node: NodeSolution, upper: Floats) -> Ints:
        in_use = node.u > IN_USE
        size = int((1 + _SPARE_SHARE) * np.count_nonzero(in_use)) + 1
        return np.argsort(np.where(in_use, -np.inf, np.where(upper > 0, node.worth, np.inf)))[:size].copy()
