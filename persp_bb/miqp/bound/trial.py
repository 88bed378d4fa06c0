"""Whether the tree of QPs is doing well enough to go on, or SCIP's LP and cuts should take over."""

import math

from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.incumbent import ModelIncumbent

_FIRST_LOOK = 64
# With this many blocks, perspective cuts may make up for a dense cost.
_MANY_BLOCKS = 25
_MOST_NODES_WITHOUT_POINT = 4000
# The tree goes on if, at its present pace, it will close the gap within this many times its nodes so far.
_HORIZON = 16
_NEAR_GAP, _FEWEST_CONIC_NODES, _MOST_CONIC_NODES = 0.02, 4, 100


class Trial:
    """Looks at the gap whenever the nodes have doubled. A bound tends to rise alike with each doubling."""

    def __init__(self, structure: Structure, incumbent: ModelIncumbent) -> None:
        self._incumbent, self._due, self._bound, self._failed = incumbent, _FIRST_LOOK // 2, -math.inf, False
        self._is_dense = structure.is_dense and structure.blocks < _MANY_BLOCKS

    def __call__(self, nodes: int) -> bool:
        if nodes >= self._due:
            incumbent = self._incumbent
            gain = incumbent.bound - self._bound
            left = incumbent.cutoff_at(incumbent.settings.target_gap) - incumbent.bound
            self._due, self._bound = 2 * self._due, incumbent.bound
            if self._is_dense:
                self._failed = left == math.inf and nodes >= _MOST_NODES_WITHOUT_POINT
            else:
                self._failed = gain * math.log2(_HORIZON) < left
        return self._failed


def is_nearly_tight(incumbent: ModelIncumbent, nodes: int) -> bool:
    """Whether a tree of cone programs should go on, where the dense method could take over."""
    is_near = incumbent.bound >= incumbent.cutoff_at(_NEAR_GAP)
    return nodes < _FEWEST_CONIC_NODES or (is_near and nodes < _MOST_CONIC_NODES)
