"""The event handler that turns linearization off in the subtree where a block's u is fixed to 1."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model, Variable

from persp_bb.perspective.handler import PerspectiveHandler
from persp_bb.search.guard import guarded

# On entering a node, and again after each LP, since propagation fixes more. Reading all bounds then
# costs less than a Python call for each bound change, most of which strong branching undoes at once.
_EVENTS = SCIP_EVENTTYPE.NODEFOCUSED | SCIP_EVENTTYPE.LPEVENT


class Delinearizer(Eventhdlr):
    """Tells the constraint handler which blocks are fixed on at the node being solved."""

    def __init__(self, handler: PerspectiveHandler) -> None:
        self.guard = handler.guard
        self._handler = handler
        self._switches: list[Variable] = []

    def include(self, model: Model, name: str) -> None:
        model.includeEventhdlr(self, name, "makes blocks quadratic again where u is fixed to 1")
        self.model = None

    def eventinit(self) -> None:
        # PySCIPOpt drops this when the transformed problem is freed.
        self.guard.model.catchEvent(_EVENTS, self)

    def eventinitsol(self) -> None:
        # Only transformed variables have local bounds; they are fetched anew after each restart.
        switches = self._handler.separator.table.switches
        self._switches = [self.guard.model.getTransformedVar(u) for u in switches]

    @guarded()
    def eventexec(self, event: Any) -> None:
        lower = np.fromiter(map(Variable.getLbLocal, self._switches), float, len(self._switches))
        self._handler.separator.delinearize(lower > 0.5)
