"""A tree for each stretch of the horizon, whose gains add up (after Kim, Botterud and Qiu 2018).

At the LPs' prices the cost splits among stretches that share no row, each on its own copy of the columns.
One tree over the whole horizon would need the product of their sizes to gain as much.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.search.explorer import Explorer, Node, doubt
from persp_bb.search.incumbent import Incumbent
from persp_bb.search.pseudocosts import Pseudocosts
from persp_bb.uc.lp.part import Part
from persp_bb.uc.lp.rounds import cut_rounds
from persp_bb.uc.lp.windows import Windows

_INTEGRAL = 1e-6
_ROUNDING = 1e-12
_LPS_PER_NODE = 2


class WindowTrees:
    """The windows' prices and cuts must stay as they are for as long as it is used."""

    def __init__(self, windows: Windows, length: int) -> None:
        model = self._model = windows.model
        self._each, periods = windows.each, model.system.periods
        seams = list(_seams(doubt(windows.x[model.formulation.on]).sum(axis=0), length))
        stretch = np.searchsorted(seams, np.arange(periods), side="right") - 1
        # Rows over the whole horizon keep their prices, in a last stretch that has no tree.
        of_row, of_cut = stretch[model.row_period], stretch[model.cut_periods()]
        of_row[windows.spanning] = len(seams)
        terms, by_cut = windows.terms()
        owned = (of_row, terms.rows), (stretch[model.period], terms.columns), (of_cut, by_cut)
        floors = np.sum([sum_by(owner, term, len(seams) + 1) for owner, term in owned], axis=0)
        self._base = terms.bound + float(by_cut.sum())
        self._trees = [
            _Tree(windows, range(*ends), np.flatnonzero(of_row == k), np.flatnonzero(of_cut == k), floors[k])
            for k, ends in enumerate(itertools.pairwise([*seams, periods]))
        ]

    @property
    def can_close(self) -> bool:
        """False once the trees' own points show that their gains cannot prove the gap."""
        incumbent = self._model.incumbent
        most = self._base + sum(tree.most_gain for tree in self._trees)
        return most >= incumbent.cutoff_at(incumbent.settings.target_gap)

    def grow(self, nodes: int) -> None:
        """Give each tree so many more nodes, and raise the incumbent's bound, until that is high enough."""
        incumbent, gains = self._model.incumbent, [tree.gain for tree in self._trees]
        if (limit := incumbent.settings.node_limit) is not None:
            nodes = min(nodes, (limit - incumbent.nodes) // len(self._trees))
        if nodes <= 0:
            incumbent.stopped_by = "node_limit"
            return
        grown = self._each(partial(_Tree.grow, nodes=nodes, best=self._model.best_point()), self._trees)
        for k, explored in enumerate(grown):
            gains[k], incumbent.nodes = self._trees[k].gain, incumbent.nodes + explored
            incumbent.raise_bound(self._base + math.fsum(gains))
            if not incumbent.is_open:
                return


def _seams(doubts: Floats, length: int) -> Iterator[int]:
    """About `length` apart, where the LPs' point is least in doubt: a seam hides what crosses it."""
    seam, leeway = 0, length // 4
    while True:
        yield seam
        if seam + length + length // 2 >= len(doubts):
            return
        choices = seam + length + np.array(sorted(range(-leeway, leeway + 1), key=abs))
        seam = int(choices[(doubts[choices] + doubts[choices - 1]).argmin()])


class _Tree:
    """Best bound first, over one stretch's LP. Only its open nodes are kept between turns."""

    def __init__(self, windows: Windows, periods: range, rows: Ints, cuts: Ints, floor: float) -> None:
        model = windows.model
        self._windows, self._periods, self._rows, self._cuts, self._floor = (
            windows,
            periods,
            rows,
            cuts,
            floor,
        )
        self._on = model.formulation.on[:, periods]
        # Its points are those of a relaxation, so only their cost is kept.
        self._best: Incumbent[None] = Incumbent(Settings(gap=0.0), Monitor())
        sizes = model.system.thermal.table.size[:, 0]
        self._explorer = Explorer(self, self._best, Pseudocosts(sizes, len(periods)))
        allowed = np.stack([model.low[self._on] < 0.5, model.high[self._on] > 0.5], axis=-1)
        self._numbers = itertools.count()
        self._open = [(floor, next(self._numbers), Node(allowed, floor, None))]
        self._part: Part
        self.worst_cost = math.inf

    @property
    def gain(self) -> float:
        return max(self._best.bound - self._floor - _ROUNDING * abs(self._floor), 0.0)

    @property
    def most_gain(self) -> float:
        return self._best.cost - self._floor if self._open else self.gain

    def grow(self, nodes: int, best: Floats | None) -> int:
        """`best` is the incumbent's point. Returns how many nodes were explored."""
        windows, model, explored = self._windows, self._windows.model, 0
        if not self._open or not model.incumbent.is_open:
            return 0
        shared = windows.slope * windows.columns(self._periods)
        self._part = windows.part(self._rows, self._cuts, (model.low, model.high), shared)
        self._part.lasting_cuts = len(self._cuts)
        if not self._part.is_feasible:
            self._open.clear()
        elif best is not None:
            self._best.keep(self._part.cost_of(best), None)
        while self._open and explored < nodes and model.incumbent.is_open:
            for child in self._explorer.explore(heapq.heappop(self._open)[2]):
                heapq.heappush(self._open, (child.bound, next(self._numbers), child))
            self._explorer.publish(self._open[0][0] if self._open else math.inf)
            explored += 1
            if self._best.closed:
                self._open.clear()
        del self._part
        return explored

    def bound(self, node: Node[None], cutoff: float) -> tuple[Node[None], Floats]:
        part, allowed = self._part, node.allowed
        part.set_bounds(self._on.ravel(), 1.0 - allowed[..., 0].ravel(), 1.0 * allowed[..., 1].ravel())
        model = self._windows.model
        cut_rounds(
            model, part, self._periods, model.incumbent.settings.target_gap * abs(self._floor), _LPS_PER_NODE
        )
        bound = part.proven_bound()
        self._has_failed = bound == -math.inf
        return node._replace(bound=max(node.bound, bound)), part.x[self._on]

    def find_points(self, node: Node[None], share: Floats) -> None:
        """No branching can lift a whole point's node, nor one whose LP has failed."""
        if self._has_failed or doubt(share).max(initial=0.0) < _INTEGRAL:
            self._best.keep(node.bound, None)

    def narrow(self, node: Node[None], cutoff: float) -> Bools:
        return node.allowed

    def settle(self, on: Bools) -> float:
        return -math.inf
