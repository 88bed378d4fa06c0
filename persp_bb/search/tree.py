"""SCIP's tree over a relaxation of our own: a relaxator bounds each node, and a handler splits it.

The binaries, the cuts and the incumbent live in the plugins, so SCIP's own model is the cost alone.
SCIP chooses the nodes, prunes them and keeps the global bound. It solves no LP.
"""

import math
import zlib
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model
from pyscipopt.scip import Relax

from persp_bb.search.explorer import Explorer, Node
from persp_bb.search.guard import Guard, guarded, interrupt

_PARAMETERS = {
    "display/verblevel": 0,
    "lp/solvefreq": -1,
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    # Best bound first, with plunges: a child starts from its parent's basis, and so costs less than a jump.
    "nodeselection/bfs/stdpriority": 1_000_000,
    "nodeselection/bfs/minplungedepth": 0,
    "nodeselection/bfs/maxplungedepth": 10_000,
    "nodeselection/bfs/maxplungequot": 0.5,
}


def search(explorer: Explorer, root: Node) -> None:
    """Improve the incumbent and its bound until no node is left or a limit is reached."""
    model = Model()
    model.setParams(_PARAMETERS)
    cost = model.addVar("cost", lb=root.bound, obj=1.0)
    relaxator = _Relaxator(model, explorer, root)
    model.includeRelax(relaxator, "explorer", "bounds a node", freq=1)
    handler = _Splitter(relaxator, cost)
    model.includeConshdlr(
        handler, "binaries", "splits a node", enfopriority=1_000_000, chckpriority=1_000_000
    )
    model.addPyCons(model.createCons(handler, "binaries"))
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    relaxator.model = handler.model = None
    model.optimizeNogil()
    # However SCIP ended, the bound is that of the nodes which were in fact never explored.
    explorer.publish(relaxator.least_open_bound())


class _Relaxator(Relax):
    def __init__(self, model: Model, explorer: Explorer, root: Node) -> None:
        self.guard = Guard(model)
        self._explorer, self._incumbent = explorer, explorer.incumbent
        limit = self._incumbent.settings.node_limit
        self._limit = math.inf if limit is None else limit
        self._shape, self._type = root.allowed.shape, root.allowed.dtype
        # The open nodes by SCIP's numbers, with their restrictions compressed.
        self._open: dict[int, Node] = {}
        self.remember(1, root)
        self.children: list[Node] = []

    def remember(self, number: int, node: Node) -> None:
        self._open[number] = node._replace(
            allowed=np.frombuffer(zlib.compress(node.allowed.tobytes(), 1), np.uint8)
        )

    def least_open_bound(self) -> float:
        return min((node.bound for node in (*self._open.values(), *self.children)), default=math.inf)

    def relaxexec(self) -> dict[str, Any]:
        result = self._explore()["result"]
        return {"result": result, "lowerbound": self.children[0].bound if self.children else -math.inf}

    @guarded(lambda _: SCIP_RESULT.CUTOFF)
    def _explore(self) -> int:
        model, explorer, incumbent = self.guard.model, self._explorer, self._incumbent
        number = model.getCurrentNode().getNumber()
        if number not in self._open:
            return SCIP_RESULT.DIDNOTRUN
        node = self._open[number]
        if node.decision is not None:
            explorer.publish(model.getDualbound())
            if incumbent.nodes >= self._limit and not incumbent.closed:
                incumbent.stopped_by = "node_limit"
        if not explorer.is_open:
            interrupt(model)
            return SCIP_RESULT.CUTOFF
        incumbent.nodes += node.decision is not None
        allowed = np.frombuffer(bytearray(zlib.decompress(node.allowed.tobytes())), self._type).reshape(
            self._shape
        )
        self.children = explorer.explore(node._replace(allowed=allowed))
        del self._open[number]
        # SCIP also prunes a node that is within its epsilon of the limit, and that would leave the gap open.
        limit = explorer.cutoff + 2 * model.epsilon() * max(1.0, abs(explorer.cutoff))
        if limit < model.getObjlimit():
            model.setObjlimit(limit)
        return SCIP_RESULT.SUCCESS if self.children else SCIP_RESULT.CUTOFF


class _Splitter(Conshdlr):
    """No point of SCIP's model is a solution, so enforcing one always means branching."""

    def __init__(self, relaxator: _Relaxator, cost: Any) -> None:
        self.guard, self._relaxator, self._cost = relaxator.guard, relaxator, cost

    def conscheck(self, *_: Any) -> dict[str, int]:
        return {"result": SCIP_RESULT.INFEASIBLE}

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        model = self.guard.model
        if model is not None:
            model.addVarLocksType(self._cost, locktype, positive + negative, positive + negative)

    @guarded(lambda _: SCIP_RESULT.CUTOFF)
    def consenfops(self, *_: Any) -> int:
        model = self.guard.model
        for rank, child in enumerate(self._relaxator.children):
            self._relaxator.remember(model.createChild(-rank, child.bound).getNumber(), child)
        self._relaxator.children = []
        return SCIP_RESULT.BRANCHED

    consenforelax = consenfolp = consenfops
