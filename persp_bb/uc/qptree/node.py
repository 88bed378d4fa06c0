"""The bound of a node: its QP, solved again after each of the strategy's rounds of cuts."""

import math

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.perspective.strategies import Strategy
from persp_bb.uc.qptree.barrier import Iterate, minimise
from persp_bb.uc.qptree.bound import State, include_violated, propagate
from persp_bb.uc.qptree.cuts import Cuts
from persp_bb.uc.qptree.program import Program, U

# Relative to the cost. Below the root, a share of the gap asked for will do.
_FINEST, _COARSEST, _SHARE_OF_GAP = 1e-7, 2e-5, 0.02
_SMALLEST_VIOLATION = 5e-7
# How far from the boundary a solve begins: after new rows, at a new node, and from nothing.
_NEAR, _FAR, _COLD = 1e-4, 3e-3, 1.0
_MOST_SOLVES = 100


class NodeSolver:
    """Costs are in the program's units. Each solve starts from the last one that converged."""

    def __init__(self, program: Program, strategy: Strategy, gap: float, monitor: Monitor) -> None:
        self._program, self._strategy, self._monitor = program, strategy, monitor
        self._tolerance = min(max(_SHARE_OF_GAP * gap, _FINEST), _COARSEST)
        self.cuts = Cuts(program, strategy)
        blocks, rows = program.least.size, program.needed.size
        self._cold = Iterate(np.full((3, blocks), 0.5), np.zeros(program.demand.size), np.zeros(rows))
        self._last, self._size = self._cold, float(blocks)

    @property
    def commitment(self) -> Floats:
        return np.asarray(self._last.x[U])

    def bound(self, lower: Floats, upper: Floats, cutoff: float, is_root: bool) -> float:
        """A proven bound for u between `lower` and `upper`, which gain the fixings that they imply."""
        program, cuts, best = self._program, self.cuts, -math.inf
        if not propagate(program, lower, upper):
            return math.inf
        cuts.enter_node(fixed_on=lower == 1)
        tolerance = _FINEST if is_root else self._tolerance
        rounds = self._strategy.root_rounds if is_root else self._strategy.node_rounds
        for number in range(_MOST_SOLVES):
            bound, solved = self._solve(State(lower, upper, cuts.linearized), tolerance, cutoff, number == 0)
            best = max(best, bound)
            if not solved or self._monitor.stop_reason:
                break
            if include_violated(program, self.commitment):
                continue
            if not cuts.separate(self._last.x, bound, max(tolerance, _SMALLEST_VIOLATION), rounds):
                break
            rounds -= 1
        return best

    def _solve(self, state: State, tolerance: float, cutoff: float, is_new_node: bool) -> tuple[float, bool]:
        """The QP's bound, and whether `_last` is now its solution."""
        last, best = self._last, -math.inf
        starts = [(self._cold, _COLD)]
        if last is not self._cold:
            halfway = last._replace(x=(last.x + self._cold.x) / 2)
            starts.insert(0, (halfway, _FAR) if is_new_node else (last, _NEAR))
        for start, centring in starts:
            at = Iterate(*map(np.copy, start))
            bound, solved = minimise(self._program, state, at, centring, tolerance * self._size, cutoff)
            best = max(best, bound)
            if solved:
                self._last, self._size = at, max(abs(bound), 1e-3 * state.lower.size)
            if solved or best >= cutoff:
                break
        return best, solved
