"""The dual as the relaxator of a tree."""

from collections.abc import Callable

from persp_bb.core.arrays import Bools, Floats
from persp_bb.search.explorer import Node, doubt
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.bounding import INTEGRAL, Bounder

# A node in a window renews the prices within this many periods of its branching, with so many rounds of cuts.
_REACH, _ROUNDS, _PATIENCE = 8, 2, 0.1
# The master of a fleet with fewer units than this needs many plans for each row.
_SMALL_FLEET = 40


class DualRelaxator:
    def __init__(
        self, bounder: Bounder, incumbent: FleetIncumbent, find_points: Callable[[Node, Floats], None]
    ) -> None:
        self._bounder, self._relaxation, self._incumbent = bounder, bounder.relaxation, incumbent
        self._find_points = find_points
        self._by_windows = self._root_by_windows = False

    def allow_windows(self, root_has_them: bool) -> None:
        """Call if no heuristic needs the whole horizon's mixture."""
        oracle, self._root_by_windows = self._relaxation.oracle, root_has_them
        self._by_windows = root_has_them or (oracle.units < _SMALL_FLEET and oracle.periods > 2 * _REACH)

    @property
    def worst_cost(self) -> float:
        return self._relaxation.oracle.worst_cost

    def bound(self, node: Node, cutoff: float) -> tuple[Node, Floats]:
        bounder, relaxation = self._bounder, self._relaxation
        if self._root_by_windows or (self._by_windows and node.decision is not None):
            node = self._bound_in_window(node, cutoff)
            # Only the whole horizon's mixture can show that a node needs no branching.
            if node.bound >= cutoff or (doubt(node.start.share) * node.free).max() >= INTEGRAL:
                return node, node.start.share
        if not relaxation.is_whole:
            relaxation.focus(range(relaxation.oracle.periods), node.start)
        node = bounder.cut(bounder.bound(node, cutoff), cutoff)
        return node, node.start.share

    def _bound_in_window(self, node: Node, cutoff: float) -> Node:
        doubts = doubt(node.start.share).sum(axis=0)
        middle = int(doubts.argmax()) if node.decision is None else node.decision.period
        self._relaxation.focus(
            range(max(middle - _REACH, 0), min(middle + _REACH + 1, doubts.size)), node.start
        )
        node = self._bounder.bound(node, cutoff, _PATIENCE)
        for _ in range(_ROUNDS):
            node = self._bounder.cut(node, cutoff, _PATIENCE)
        return node

    def find_points(self, node: Node, share: Floats) -> None:
        self._find_points(node, share)

    def narrow(self, node: Node, cutoff: float) -> Bools:
        return self._relaxation.narrow(node.allowed, node.start, cutoff)

    def settle(self, on: Bools) -> float:
        return self._incumbent.offer_commitment(on).bound
