"""The search: plain branch and bound, with no heuristic and no fixing by reduced cost, as in the paper."""

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.perspective.strategies import strategy_named
from persp_bb.search import tree
from persp_bb.search.explorer import Explorer, Node, doubt
from persp_bb.search.pseudocosts import Pseudocosts
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.qptree.cuts import NEARLY_INTEGRAL
from persp_bb.uc.qptree.node import NodeSolver
from persp_bb.uc.qptree.program import BasicModel


def search(model: BasicModel, incumbent: FleetIncumbent) -> None:
    """Improve the incumbent and its bound until the gap is closed or a limit is reached."""
    relaxator = _QpRelaxator(model, incumbent)
    incumbent.nodes, incumbent.stats["blocks"] = 1, int(np.count_nonzero(model.program.curvature))
    pseudocosts = Pseudocosts(model.p_max, model.program.demand.size)
    tree.search(Explorer(relaxator, incumbent, pseudocosts), relaxator.root)


class _QpRelaxator:
    def __init__(self, model: BasicModel, incumbent: FleetIncumbent) -> None:
        settings, monitor = incumbent.settings, incumbent.monitor
        program, strategy = model.program, strategy_named(settings.cut_strategy)
        self._incumbent, self._unit_cost = incumbent, model.unit_cost
        self._solver = NodeSolver(program, strategy, settings.target_gap, monitor)
        terms = model.unit_cost * np.array([program.no_load, program.linear, program.curvature])
        self.root = Node(model.allowed, float(terms.clip(max=0).sum()), None)
        self.worst_cost = 1.0 + 2 * float(terms.clip(min=0).sum())

    def bound(self, node: Node[None], cutoff: float) -> tuple[Node[None], Floats]:
        # The program's blocks run by period, so these are the transposes of the node's arrays.
        may_stop, may_run = np.ascontiguousarray(node.allowed.T, dtype=float)
        lower, upper, is_root = 1 - may_stop, may_run, node.decision is None
        bound = self._solver.bound(lower.ravel(), upper.ravel(), cutoff / self._unit_cost, is_root)
        bound = max(node.bound, bound * self._unit_cost)
        self._incumbent.stats |= self._solver.cuts.counts
        if is_root and bound < self.worst_cost:
            self._incumbent.stats["root_bound"] = min(bound, self._incumbent.cost)
        allowed = np.stack([lower.T == 0, upper.T == 1], axis=2)
        share = self._solver.commitment.reshape(lower.shape).clip(lower, upper).T
        return node._replace(allowed=allowed, bound=bound), share

    def find_points(self, node: Node[None], share: Floats) -> None:
        if doubt(share).max() <= NEARLY_INTEGRAL:
            self._incumbent.offer_commitment(share > 0.5)

    def narrow(self, node: Node[None], cutoff: float) -> Bools:
        return node.allowed

    def settle(self, on: Bools) -> float:
        return self._incumbent.offer_commitment(on).bound
