"""The Lagrangian relaxator, which bounds a node before its LP is solved."""

import math
from typing import Any

from pyscipopt import SCIP_RESULT
from pyscipopt.scip import Relax

from persp_bb.search.explorer import doubt
from persp_bb.search.guard import guarded
from persp_bb.uc.lagrangian.bounding import INTEGRAL
from persp_bb.uc.plugin.session import NAME, Session

# Below the root it bounds this many nodes, as many more for each that it prunes, and a share of the rest.
_CREDIT, _SHARE_OF_NODES = 5, 0.03


class LagrangianRelaxator(Relax):
    def __init__(self, session: Session) -> None:
        self.guard, self._session = session.guard, session
        # A priority that is not negative puts it before the LP.
        session.model.includeRelax(self, NAME, "the Lagrangian dual of a fleet", priority=10_000, freq=1)
        self.model = None
        self.relaxinitsol()

    def relaxinitsol(self) -> None:
        # The bound that every open node has been given.
        self.lifted = self._bound = -math.inf
        self._pruned = self._node = 0

    def lift(self) -> None:
        """Raise every open node to the best bound that the relaxations can prove by themselves."""
        session, model = self._session, self.guard.model
        if model.getParam(f"relaxing/{NAME}/freq") < 0:
            return
        session.work_root()
        session.offer()
        session.search()
        before, self.lifted = self.lifted, max(self.lifted, session.bound)
        if before < self.lifted and not session.prunes(self.lifted):
            bound = session.transformed(self.lifted)
            for nodes in ([model.getCurrentNode()], *model.getOpenNodes()):
                for node in nodes:
                    model.updateNodeLowerbound(node, bound)

    def relaxexec(self) -> dict[str, Any]:
        self._bound = -math.inf
        result = self._execute()
        return result | {"lowerbound": max(self._bound, -self.guard.model.infinity())}

    # For prices y on the rows A x >= b that join the plants,
    #     L(y) = y.b + sum over plants of min {cost(x) - y.A x : x keeps the plant's own rules and the node's}
    # is at most the cost of any point of the node. Rows that are left out only make that set of points
    # smaller, and so do presolve's reductions: each solution of the presolved model is one of the original.
    @guarded()
    def _execute(self) -> int:
        session, model = self._session, self.guard.model
        self.lift()
        bound, number = session.bound, model.getCurrentNode().getNumber()
        credit = _CREDIT * (1 + self._pruned) + _SHARE_OF_NODES * model.getNTotalNodes()
        if model.getDepth() > 0 and number != self._node and session.counts["bounded_nodes"] < credit:
            self._node, bound = number, self._bound_node()
            self._pruned += session.prunes(bound)
        if session.prunes(bound):
            return int(SCIP_RESULT.CUTOFF)
        if bound == -math.inf:
            return int(SCIP_RESULT.DIDNOTRUN)
        self._bound = session.transformed(bound)
        return int(SCIP_RESULT.SUCCESS)

    def _bound_node(self) -> float:
        session, gain = self._session, 0.0
        for part, lagrangian, node, cutoff in session.nodes():
            if not node.allowed.any(axis=-1).all():
                gain += part.rate * part.floor - part.bound
                continue
            session.counts["bounded_nodes"] += 1
            bounded, share = lagrangian.relaxator.bound(node, min(cutoff, lagrangian.worst_cost))
            value = bounded.bound if bounded.bound < lagrangian.worst_cost else math.inf
            gain += max(part.rate * min(value, part.floor) - part.bound, 0.0)
            part.prices = bounded.start
            if value < cutoff and doubt(share).max(initial=0.0) < INTEGRAL:
                part.incumbent.offer_commitment(share > 0.5)
        return session.bound + gain
