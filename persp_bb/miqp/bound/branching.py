"""The search over ranges of integers, on the shared explorer and tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.miqp.bound.relaxator import Relaxator, Start
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.search.explorer import Explorer, Node
from persp_bb.search.pseudocosts import Decision, Pseudocosts
from persp_bb.search.tree import search
from persp_bb.search.witness import Witness

# Whether a search that has explored this many nodes should give way to another method.
GiveUp = Callable[[int], bool]

_FRACTIONAL = 0.02
# A cone's head is split while its chord costs more than this share of what the node has left to prove.
_CHORD_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class _RangeWitness(Witness):
    def is_within(self, allowed: Floats) -> bool:
        return bool(((allowed[:, 0] <= self.on) & (self.on <= allowed[:, 1])).all())


def search_ranges(
    relaxator: Relaxator, incumbent: ModelIncumbent, start: Start, bound: float, give_up: GiveUp
) -> None:
    """`start` and `bound` are the root's."""
    form = relaxator.method.form
    explorer = RangeExplorer(relaxator, incumbent, give_up)
    if (known := incumbent.debug_point(form.structure.view)) is not None:
        explorer.witness = _RangeWitness(known.cost, known.on[form.variables])
    search(explorer, Node(form.root, bound, start))


class RangeExplorer(Explorer[Start]):
    """Beside the model's integers it splits the count of binaries that are on, and the heads of cones."""

    def __init__(self, relaxator: Relaxator, incumbent: ModelIncumbent, give_up: GiveUp) -> None:
        form = relaxator.method.form
        super().__init__(relaxator, incumbent, Pseudocosts(np.ones(form.variables.size), 1))
        self._ranges, self._give_up, self._earlier_nodes = relaxator, give_up, incumbent.nodes
        self._count = np.flatnonzero(form.variables == relaxator.method.counter)
        self.witness = None

    @property
    def is_open(self) -> bool:
        return self.incumbent.is_open and not self._give_up(self.incumbent.nodes - self._earlier_nodes)

    def largest_gain(self, parent: Node[Start]) -> float:
        return np.inf if self.cutoff < np.inf else max(abs(parent.bound), 1.0)

    def divide(self, node: Node[Start], share: Floats) -> list[Node[Start]]:
        low, high = node.allowed.T
        if (low > high).any():
            return []
        free = (low < high) & self._ranges.is_integer
        if not (free & self._ranges.decides).any():
            return self.close_leaf(node, self._ranges.settle(low))
        values = np.minimum(np.maximum(share, low), high)
        below = np.minimum(np.floor(values), high - 1)
        fraction = np.minimum(np.maximum(values - below, 1e-9), 1 - 1e-9)
        doubtful = free & (np.abs(fraction - 0.5) < 0.5 - _FRACTIONAL)
        if halves := self._split_head(node, values, is_urgent=not doubtful.any()):
            return halves
        if node.decision is None and doubtful[self._count].any():
            # With buy-in thresholds, this one choice can close most of the gap.
            free = np.isin(np.arange(free.size), self._count)
        decisions = self._pseudocosts.choose(fraction[:, None], free[:, None])
        return [_child(node, decision, below[decision.item] + decision.on) for decision in decisions]

    def _split_head(self, node: Node[Start], values: Floats, is_urgent: bool) -> list[Node[Start]]:
        form, prices = self._ranges.method.form, self._ranges.solved.guess.prices
        room = min(self.cutoff - node.bound, max(abs(node.bound), form.relaxation.magnitude))
        for row, head, weight in form.secants:
            item = form.binaries.size + int(np.flatnonzero(form.ranged == head)[0])
            (low, high), value = node.allowed[item], values[item]
            # What it would cost, at the node's prices, to raise the head to the norm that the chord allows.
            norm = np.sqrt(max((low + high) * value - low * high, 0.0))
            error = prices[row] * weight * (low + high) * (norm - value)
            if error > _CHORD_SHARE * room * (0.1 if is_urgent else 1) and high - low > 1e-6 * high:
                middle = float(np.clip(norm, 0.95 * low + 0.05 * high, 0.2 * low + 0.8 * high))
                return [_child(node, Decision(item, 0, side, 1.0), middle) for side in (False, True)]
        return []


def _child(node: Node[Start], decision: Decision, end: float) -> Node[Start]:
    ranges = node.allowed.copy()
    ranges[decision.item, int(not decision.on)] = end
    return node._replace(allowed=ranges, decision=decision)
