"""The search: plain branch and bound, with no heuristic and no fixing by reduced cost, as in the paper."""

import math

import numpy as np

from persp_bb.core.monitor import Monitor, finite
from persp_bb.core.settings import Settings
from persp_bb.perspective.strategies import strategy_named
from persp_bb.uc import tree
from persp_bb.uc.bounding import Node, doubt
from persp_bb.uc.branching import Pseudocosts
from persp_bb.uc.incumbent import Incumbent
from persp_bb.uc.qptree.cuts import NEARLY_INTEGRAL
from persp_bb.uc.qptree.node import NodeSolver
from persp_bb.uc.qptree.program import BasicModel


def search(model: BasicModel, settings: Settings, monitor: Monitor, incumbent: Incumbent) -> None:
    """Improve the incumbent and its bound until the gap is closed or a limit is reached."""
    explorer = _Explorer(model, settings, monitor, incumbent)
    incumbent.nodes, incumbent.stats["blocks"] = 1, int(np.count_nonzero(model.program.curvature))
    tree.search(explorer, settings, monitor, incumbent)


class _Explorer:
    def __init__(self, model: BasicModel, settings: Settings, monitor: Monitor, incumbent: Incumbent) -> None:
        program, strategy = model.program, strategy_named(settings.cut_strategy)
        self._incumbent, self._gap, self._unit_cost = incumbent, settings.target_gap, model.unit_cost
        self._solver = NodeSolver(program, strategy, self._gap, monitor)
        self._pseudocosts = Pseudocosts(model.p_max, program.demand.size)
        terms = model.unit_cost * np.array([program.no_load, program.linear, program.curvature])
        self.root = Node(model.allowed, float(terms.clip(max=0).sum()), None)
        # A bound above what any schedule could cost proves that a node has none.
        self._worst_cost = 1.0 + 2 * float(terms.clip(min=0).sum())
        # The least bound of the nodes that were pruned.
        self._set_aside = math.inf

    @property
    def cutoff(self) -> float:
        return min(self._incumbent.cutoff_at(self._gap), self._worst_cost)

    def publish(self, bound: float) -> None:
        bound = min(bound, self._set_aside)
        self._incumbent.raise_bound(bound if bound < self._worst_cost else math.inf)

    def explore(self, parent: Node[None]) -> list[Node[None]]:
        # The program's blocks run by period, so these are the transposes of the node's arrays.
        may_stop, may_run = np.ascontiguousarray(parent.allowed.T, dtype=float)
        lower, upper, is_root = 1 - may_stop, may_run, parent.decision is None
        bound = self._solver.bound(lower.ravel(), upper.ravel(), self.cutoff / self._unit_cost, is_root)
        bound = max(parent.bound, bound * self._unit_cost)
        self._note(parent, bound)
        share, free = self._solver.commitment.reshape(lower.shape).clip(lower, upper).T, (lower < upper).T
        if bound < self.cutoff and doubt(share).max() <= NEARLY_INTEGRAL:
            cost = self._incumbent.cost_of(share > 0.5)
            bound = bound if free.any() or math.isnan(cost) else cost
        if bound >= self.cutoff or not free.any():
            self._set_aside = min(self._set_aside, bound)
            return []
        children = []
        for decision in self._pseudocosts.choose(share, free):
            allowed = np.stack([lower.T == 0, upper.T == 1], axis=2)
            allowed[decision.unit, decision.period, int(not decision.on)] = False
            children.append(Node(allowed, bound, None, decision))
        return children

    def _note(self, parent: Node[None], bound: float) -> None:
        incumbent = self._incumbent
        incumbent.stats |= self._solver.cuts.counts
        if parent.decision is not None:
            gain = min(bound, self.cutoff) - parent.bound
            self._pseudocosts.learn(parent.decision, min(gain, 0.01 * abs(parent.bound)))
        elif bound < self._worst_cost:
            incumbent.stats["root_bound"] = finite(min(bound, incumbent.cost))
