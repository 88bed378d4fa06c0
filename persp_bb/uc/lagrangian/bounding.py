"""The bound of a node: how far its dual is worth maximising, and rounds of cuts."""

import math

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Node
from persp_bb.uc.cuts.capacity import CapacityCuts
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import Relaxation

INTEGRAL = 1e-6
# An ascent that cannot reach the cutoff stops when what it could still gain is this share of the way there,
_NODE_PATIENCE = 0.3
ROOT_PATIENCE = 0.05
# or this share of the gap asked for. One that might reach it goes on until a tenth of that.
_RESOLUTION = 0.1


class Bounder:
    """After each of its calls, the relaxation holds the mixture of the node that it returned."""

    def __init__(
        self, relaxation: Relaxation, incumbent: FleetIncumbent, gap: float, monitor: Monitor
    ) -> None:
        self.relaxation = relaxation
        self._incumbent, self._gap, self._monitor = incumbent, gap, monitor
        self._cuts = CapacityCuts(relaxation)
        self._latest: Bools = relaxation.oracle.allowed

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing that the gap asks for, or no schedule at all."""
        return min(self._incumbent.cutoff_at(self._gap), self.relaxation.oracle.worst_cost)

    def bound(self, node: Node, cutoff: float, patience: float = _NODE_PATIENCE) -> Node:
        has_target = self._incumbent.cost < math.inf

        def enough(ascent: Ascent) -> bool:
            if ascent.bound >= cutoff or self._monitor.stop_reason:
                return True
            size, possible = abs(ascent.bound), ascent.ceiling - ascent.bound
            if ascent.ceiling >= cutoff:
                return possible <= 0.1 * _RESOLUTION * self._gap * size
            distance = cutoff - ascent.bound if has_target else 1e-4 * size
            return possible <= max(_RESOLUTION * self._gap * size, patience * distance)

        self._latest = node.allowed
        ascent = self.relaxation.ascend(node.allowed, node.start, enough)
        return node._replace(bound=max(node.bound, ascent.bound), start=self.relaxation.point(ascent.centre))

    def revisit(self, node: Node) -> Node:
        """Bring back the node's mixture, if a dive has replaced it."""
        return node if node.allowed is self._latest else self.bound(node, self.cutoff)

    def cut(self, node: Node, cutoff: float, patience: float = _NODE_PATIENCE) -> Node:
        """Add a round of cuts against the node's mixture, and bound it again."""
        cuts = [] if node.bound >= cutoff or self._monitor.stop_reason else self._cuts.separate()
        if not cuts:
            return node
        self.relaxation.drop_idle_cuts(node.start)
        self.relaxation.add_cuts(cuts)
        return self.bound(node, cutoff, patience)
