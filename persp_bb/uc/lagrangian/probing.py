"""Reliability branching (Achterberg, Koch and Martin 2005), where the tree below is worth the trials."""

import math
from typing import Any

from persp_bb.core.arrays import Floats
from persp_bb.search.explorer import Node
from persp_bb.uc.lagrangian.symmetry import OrbitalExplorer

_CANDIDATES = 12
# The first splits shape the whole tree, so they try more candidates, and those that were tried before too.
_FIRST_SPLITS, _FIRST_TRIALS, _LATER_TRIALS = 7, 10, 4
# A trial is worth making if the tree below is expected to have this many nodes for it.
_NODES_PER_TRIAL = 32
_LEAST_GAIN = 1e-3


class ProbingExplorer(OrbitalExplorer):
    _splits = 0

    def branch(self, node: Node[Any], share: Floats) -> list[Node[Any]]:
        candidates = self._pseudocosts.candidates(share, node.free, _CANDIDATES)
        if not candidates:
            return super().branch(node, share)
        self._splits += 1
        is_early, distance = self._splits <= _FIRST_SPLITS, self.cutoff - node.bound
        trials, most = 0, self._most_trials(is_early)
        best_score, best = -math.inf, [self.child(node, decision) for decision in candidates[0].sides]
        for score, is_tried, sides in candidates:
            children = [self.child(node, decision) for decision in sides]
            is_worth_it = trials < most and _nodes(distance, best_score) > _NODES_PER_TRIAL * trials
            if is_worth_it and (is_early or not is_tried) and self.is_open:
                score, children = self._try(children, _LEAST_GAIN * distance)
                trials += 1
            elif is_early or not is_tried:
                continue
            if score > best_score:
                best_score, best = score, children
        return best

    def _most_trials(self, is_early: bool) -> int:
        incumbent, most = self.incumbent, _FIRST_TRIALS if is_early else _LATER_TRIALS
        if (limit := incumbent.settings.node_limit) is not None:
            most = min(most, (limit - incumbent.nodes) // _NODES_PER_TRIAL)
        return most if incumbent.cost < math.inf else 0

    def _try(self, children: list[Node[Any]], least_gain: float) -> tuple[float, list[Node[Any]]]:
        """The product of the children's gains, and the children set to begin where the trials ended."""
        bounded = [self._relaxator.bound(child, self.cutoff)[0] for child in children]
        pairs = list(zip(children, bounded, strict=True))
        score = math.prod(max(self.learn(child, after.bound), least_gain) for child, after in pairs)
        return score, [child._replace(start=after.start) for child, after in pairs]


def _nodes(distance: float, score: float) -> float:
    """The size of a tree that covers the distance with gains whose product is `score` at every split."""
    return 2 ** min(1 + distance / math.sqrt(score), 30) if score > 0 else math.inf
