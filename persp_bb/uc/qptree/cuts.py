"""The perspective cuts (18) that the blocks hold, and which blocks a strategy cuts. All are global."""

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.perspective.separation import shortfalls
from persp_bb.perspective.strategies import Strategy
from persp_bb.uc.qptree.program import SLOTS, Program

# A barrier method's solution only comes near the bounds that a vertex would be on.
NEARLY_INTEGRAL = 1e-3


class Cuts:
    """Each block keeps the cuts at its two ends, and as many of the others as it has slots for."""

    def __init__(self, program: Program, strategy: Strategy) -> None:
        self._program, self._strategy = program, strategy
        self._entered = np.zeros(len(program.points), dtype=bool)
        self._fixed_on = self._entered.copy()
        self.counts = {"cuts": 0, "tangents": 0, "rounds": 0, "linearized": 0, "delinearized": 0}

    @property
    def linearized(self) -> Bools:
        return self._entered & ~self._fixed_on

    def enter_node(self, fixed_on: Bools) -> None:
        if self._strategy.delinearize:
            self.counts["delinearized"] += int(np.count_nonzero(fixed_on & self.linearized))
            self._fixed_on = fixed_on

    def separate(self, x: Floats, objective: float, tolerance: float, rounds_left: float) -> bool:
        """Cut off a node's solution as far as the strategy allows, and return whether that was done."""
        program, linearized, (u, p, v) = self._program, self.linearized, x
        fractional = np.minimum(u, 1 - u) > NEARLY_INTEGRAL
        if not fractional.any():
            # Under every strategy, a schedule counts only at its true cost.
            eligible = linearized
        elif rounds_left > 0:
            # "Until none is violated" means the perspective relaxation's bound, which counts u = 1 too.
            eligible = fractional | linearized if rounds_left == np.inf else fractional
        else:
            return False
        ratio = np.clip(p / np.maximum(u, 1e-12), program.least, 1.0)
        hull, paid = program.curvature * [ratio * (2 * p - ratio * u), np.where(linearized, v, p * p)]
        blocks = np.flatnonzero(shortfalls(hull, np.where(eligible, paid, np.inf), objective, tolerance))
        fresh = blocks[~self._entered[blocks]]
        if fresh.size:
            self._linearize(fresh)
        cut = bool(blocks.size and self._add(blocks, ratio[blocks]) + fresh.size)
        self.counts["rounds"] += bool(cut and fractional.any())
        return cut

    def _linearize(self, blocks: Ints) -> None:
        self._entered[blocks] = True
        self.counts["linearized"] += blocks.size
        self._put(blocks, 0, self._program.least[blocks])
        self._put(blocks, 1, np.ones(blocks.size))

    def _add(self, blocks: Ints, ratios: Floats) -> int:
        """Take a cut at each ratio where there is none yet, and return how many that is."""
        points = self._program.points[blocks]
        new = ~(np.abs(points - ratios[:, None]) < 1e-6).any(axis=1)
        self._put(blocks[new], _least_needed(points[new], ratios[new]), ratios[new])
        return int(np.count_nonzero(new))

    def _put(self, blocks: Ints, slots: Ints | int, ratios: Floats) -> None:
        """The cut at x is 2 x p - x^2 u <= v."""
        self._program.points[blocks, slots] = ratios
        self._program.rows.weights[SLOTS * blocks + slots] = np.transpose(
            [-(ratios**2), 2 * ratios, -np.ones(blocks.size)]
        )
        self.counts["cuts"] += blocks.size


def _least_needed(points: Floats, ratios: Floats) -> Ints:
    """For each block, an empty slot, or else that of the cut which adds least between its neighbours.

    The new cut's own neighbours stay, so that rounds at one node close in on its ratio.
    """
    both = np.column_stack([points, ratios])
    order = both.argsort(axis=1)
    widths = np.diff(np.take_along_axis(both, order, axis=1), axis=1)
    loss, is_new = widths[:, :-1] * widths[:, 1:], order == SLOTS
    loss[is_new[:, :-2] | is_new[:, 1:-1] | is_new[:, 2:] | (order[:, 1:-1] < 2)] = np.inf
    empty = np.isnan(points)
    return np.where(
        empty.any(axis=1), empty.argmax(axis=1), order[np.arange(len(order)), 1 + loss.argmin(axis=1)]
    )
