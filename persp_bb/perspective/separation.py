"""Chooses the cuts for an LP solution, as the strategy prescribes."""

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.perspective.blocks import Cut
from persp_bb.perspective.strategies import Strategy
from persp_bb.perspective.table import BlockTable, Sample

# The LP cannot be made to notice a smaller violation, however the row is scaled.
SMALLEST_VIOLATION = 1e-8
_INTEGRALITY = 1e-6
# LPs to wait for a node's QP optimum. SCIP's own cuts can keep moving it for the whole node.
_LONGEST_WAIT = 20

# A cut, and by how much the LP solution violates it.
Violated = tuple[Cut, float]


def shortfalls(target: Floats, v: Floats, objective: float, tolerance: float) -> Bools:
    """The blocks whose v is too far below its target.

    The tolerance is relative and holds for the sum, so that it does not add up over many blocks.
    """
    size, short = np.abs(target), target - v
    short[short <= np.maximum(SMALLEST_VIOLATION, 1e-10 * size)] = 0.0
    budget = tolerance * np.clip(abs(objective), 1e-3 * size.sum(), size.sum())
    if short.sum() <= budget:
        return np.zeros(short.size, dtype=bool)
    return short > 0.5 * budget / np.count_nonzero(short)


def underpriced(sample: Sample, objective: float, tolerance: float) -> Bools:
    """The blocks that keep an integer point from being accepted at its true cost."""
    alone = sample.cost - sample.v > 2 * tolerance * np.maximum(1.0, np.abs(sample.cost))
    return alone | shortfalls(sample.cost, sample.v, objective, tolerance)


class Separator:
    """The state of each block during one solve, and the counts that tell strategies apart."""

    def __init__(self, table: BlockTable, strategy: Strategy) -> None:
        self.table = table
        self.strategy = strategy
        # A general f need not be defined between 0 and p_min, so it has no plain tangents.
        self._entered = ~table.is_quadratic | strategy.eager
        self._fixed_on = np.zeros(len(table.blocks), dtype=bool)
        self._node: object = None
        self._rounds_here = self._calls_here = 0
        self.counts = {"cuts": 0, "tangents": 0, "rounds": 0, "linearized": 0, "delinearized": 0}

    @property
    def linearized(self) -> Bools:
        return self._entered & ~self._fixed_on

    def delinearize(self, fixed_on: Bools) -> None:
        """Make these blocks quadratic, and let those that were so for this reason go back."""
        fixed_on = fixed_on & self.table.is_quadratic
        self.counts["delinearized"] += int(np.count_nonzero(fixed_on & self.linearized))
        self._fixed_on = fixed_on

    def at_integer_point(self, sample: Sample, objective: float, tolerance: float) -> list[Violated]:
        short = underpriced(sample, objective, tolerance)
        # A perspective cut is the weaker one only where u = 0 has yet to force p = 0.
        deep = self.linearized & (sample.hull - sample.v > 0.5 * (sample.cost - sample.v))
        return self._perspective_cuts(sample, short & deep) + self._tangents(sample, short & ~deep)

    def at_fractional_point(
        self, sample: Sample, objective: float, tolerance: float, node: object, is_root: bool
    ) -> list[Violated]:
        if node != self._node:
            self._node, self._rounds_here, self._calls_here = node, 0, 0
        self._calls_here += 1
        allowed = self.strategy.root_rounds if is_root else self.strategy.node_rounds
        loose = shortfalls(sample.cost, np.where(self.linearized, np.inf, sample.v), objective, tolerance)
        # A single round is spent on the node's QP optimum, not on an LP solution on the way to it.
        if self._rounds_here >= allowed or (
            allowed == 1 and loose.any() and self._calls_here <= _LONGEST_WAIT
        ):
            return self._tangents(sample, loose)
        fractional = (np.minimum(sample.u, 1 - sample.u) > _INTEGRALITY) | self.strategy.eager
        if allowed == np.inf:
            # "Until none is violated" means the perspective relaxation's bound, which counts u = 1 too.
            fractional |= self.linearized
        short = shortfalls(sample.hull, np.where(fractional, sample.v, np.inf), objective, tolerance)
        if short.any():
            self._rounds_here += 1
            self.counts["rounds"] += 1
        cuts = self._linearize(np.flatnonzero(short & ~self._entered)) + self._perspective_cuts(sample, short)
        return cuts + self._tangents(sample, loose & ~short)

    def _linearize(self, indices: Ints) -> list[Violated]:
        self._entered[indices] = True
        cuts = [(cut, np.inf) for i in indices for cut in self.table.quadratics[i].end_cuts()]
        self.counts["linearized"] += indices.size
        self.counts["cuts"] += len(cuts)
        return cuts

    def _perspective_cuts(self, sample: Sample, chosen: Bools) -> list[Violated]:
        blocks, depth = self.table.blocks, (sample.hull - sample.v).tolist()
        cuts = [
            (blocks[i].cut(sample.ratios[i], depth[i] / 2), depth[i]) for i in np.flatnonzero(chosen).tolist()
        ]
        self.counts["cuts"] += len(cuts)
        return cuts

    def _tangents(self, sample: Sample, chosen: Bools) -> list[Violated]:
        blocks, depth = self.table.quadratics, (sample.cost - sample.v).tolist()
        cuts = [(blocks[i].tangent(sample.points[i]), depth[i]) for i in np.flatnonzero(chosen).tolist()]
        self.counts["tangents"] += len(cuts)
        return cuts
