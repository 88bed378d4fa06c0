"""The bound of a node: how far its dual is worth maximising, lazy rows, and rounds of cuts."""

import math
from collections.abc import Callable

from persp_bb.core.arrays import Bools
from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Node
from persp_bb.uc.cuts.capacity import CapacityCuts, Cut
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import PricePoint, Relaxation

INTEGRAL = 1e-6
# An ascent that cannot reach the cutoff stops when what it could still gain is this share of the way there,
_NODE_PATIENCE = 0.3
ROOT_PATIENCE = 0.05
# or this share of the gap asked for. One that might reach it goes on until a tenth of that.
_RESOLUTION = 0.1
_STEPS_BEFORE_ROWS, _MOST_STEPS = 10, 5000
# The parts of a step's effort: its overhead, pricing, and the master's dense basis.
_EFFORT_OF_A_STEP, _EFFORT_PER_CELL, _EFFORT_IN_MASTER = 5e-4, 4e-7, 7e-10


class Bounder:
    """After each of its calls, the relaxation holds the mixture of the node that it returned."""

    def __init__(self, relaxation: Relaxation, incumbent: FleetIncumbent, gap: float) -> None:
        self.relaxation = relaxation
        self._incumbent, self._gap, self._monitor = incumbent, gap, incumbent.monitor
        self._cuts = CapacityCuts(relaxation.system)
        self._latest: Bools = relaxation.oracle.allowed
        # Whether another method should take over, so that a long ascent is to be broken off.
        self.must_yield: Callable[[], bool] = lambda: False

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing that the gap asks for, or no schedule at all."""
        return min(self._incumbent.cutoff_at(self._gap), self.relaxation.oracle.worst_cost)

    def ascend(
        self, allowed: Bools, start: PricePoint | None, enough: Callable[[Ascent], bool], cutoff: float
    ) -> Ascent:
        """Ascend until `enough` says so, and again for as long as the mixture breaks lazy rows."""
        relaxation, self._latest = self.relaxation, allowed

        def pause_or_enough(ascent: Ascent) -> bool:
            """It pauses to look for lazy rows."""
            self._incumbent.effort += self._effort_of_a_step()
            return enough(ascent) or self.must_yield() or ascent.evaluations >= steps

        steps = _STEPS_BEFORE_ROWS if relaxation.system.is_lazy else _MOST_STEPS
        while True:
            ascent = relaxation.ascend(allowed, start, pause_or_enough)
            is_done = ascent.finished or enough(ascent)
            if (
                ascent.bound >= cutoff
                or self._monitor.stop_reason
                or self.must_yield()
                or steps > _MOST_STEPS
            ):
                return ascent
            if not relaxation.add_broken_rows():
                if is_done:
                    return ascent
                steps *= 2
            start = relaxation.point(ascent.centre)

    def _effort_of_a_step(self) -> float:
        oracle, rows = self.relaxation.oracle, self.relaxation.master.rows
        pricing = _EFFORT_PER_CELL * oracle.units * oracle.periods
        return _EFFORT_OF_A_STEP + pricing + _EFFORT_IN_MASTER * rows**2 * oracle.components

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

        ascent = self.ascend(node.allowed, node.start, enough, cutoff)
        if (witness := self._incumbent.witness) is not None:
            witness.check_bound(ascent.bound, node.allowed, "a dual's value")
        return node._replace(bound=max(node.bound, ascent.bound), start=self.relaxation.point(ascent.centre))

    def revisit(self, node: Node) -> Node:
        """Bring back the node's mixture, over the whole horizon, if a dive or a window has replaced it."""
        relaxation = self.relaxation
        if not relaxation.is_whole:
            relaxation.focus(range(relaxation.oracle.periods), node.start)
        elif node.allowed is self._latest:
            return node
        return self.bound(node, self.cutoff)

    def cut(self, node: Node, cutoff: float, patience: float = _NODE_PATIENCE) -> Node:
        """Add a round of cuts against the node's mixture, and bound it again."""
        is_worth_it = node.bound < cutoff and not self._monitor.stop_reason
        return self.bound(node, cutoff, patience) if is_worth_it and self.add_cuts(node) else node

    def add_cuts(self, node: Node) -> bool:
        """Whether the node's mixture violated any."""
        relaxation = self.relaxation
        relaxation.take_in_rows()
        if cuts := relaxation.violated_cuts(self._cuts):
            self._check(cuts)
            relaxation.drop_idle_cuts(node.start)
            relaxation.add_cuts(cuts)
        return bool(cuts)

    def _check(self, cuts: list[Cut]) -> None:
        incumbent = self._incumbent
        if incumbent.witness is not None and incumbent.known is not None:
            formulation = incumbent.dispatcher.formulation
            cells = formulation.cells @ formulation.point(incumbent.known)
            incumbent.witness.check_cuts(*self._cuts.sides(cuts, incumbent.known, cells))
