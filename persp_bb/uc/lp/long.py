"""The search over a long horizon: passes of windows, each dearer than the last, until the gap is closed."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.result import Prices
from persp_bb.core.threads import Mapper
from persp_bb.uc.heuristics.beams import Beams
from persp_bb.uc.heuristics.merit_order import offer_merit_order
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.fixing import relax_and_fix
from persp_bb.uc.lp.milp import MilpSearch
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.window_trees import WindowTrees
from persp_bb.uc.lp.windows import Windows

_MOST_PASSES_FOR_ROWS = 20
# Past this many periods, cuts take so long that a bound and a good schedule come first.
_LONGEST_CUT_AT_ONCE = 1000
# The first pass gives up on cuts sooner than the second, since it usually does enough.
_FIRST_HASTE, _SECOND_HASTE = 4.0, 0.5
# For each length of the trees' stretches: the nodes of each turn, and the reach of the schedule after them.
_TREES = ((12, (4, 8, 12, 24, 48, 96), 1), (24, (20, 60, 180, 540), 2), (48, (200, 1000), -1))
_CAVEAT = "approximate: these are the prices of the tight formulation's LP, solved in windows"


class LongStage:
    """In the paper's setting it only supplies a schedule, and keeps its bound to itself."""

    # It has no dual that could bound the nodes of another tree.
    lagrangian = None

    def __init__(self, incumbent: FleetIncumbent, each: Mapper = map, beams: Beams | None = None) -> None:
        self._incumbent, self._each, self._beams = incumbent, each, beams or Beams(incumbent)
        self.convex_hull_prices: Prices | None = None
        self.has_repaired = False
        self._windows: Windows | None = None

    def run(self, broken_start: Bools | None) -> None:
        incumbent, monitor = self._incumbent, self._incumbent.monitor
        if incumbent.schedule is None and broken_start is None:
            with monitor.phase("draft"):
                offer_merit_order(incumbent)
        cuts_at_once = incumbent.system.periods <= _LONGEST_CUT_AT_ONCE and not incumbent.system.is_lazy
        with monitor.phase("dual"):
            windows = self._first_pass(cuts_at_once)
        if windows is None:
            return
        duals = windows.of_coupling(windows.uncut_prices)
        self.convex_hull_prices = incumbent.price_reader.of_duals(duals, _CAVEAT)
        self._publish(windows)
        with monitor.phase("root"):
            if broken_start is not None:
                relax_and_fix(windows, 0, broken_start)
                self.has_repaired = incumbent.schedule is not None
            self._beam(windows)
            if not cuts_at_once and incumbent.is_open:
                self._ascend(windows, _FIRST_HASTE)
                self._beam(windows)
            if incumbent.is_open and broken_start is None and not self._beams.suffices:
                relax_and_fix(windows, 0)

    def _first_pass(self, with_cuts: bool) -> Windows | None:
        """Passes of LPs, until their point breaks no lazy row. None if one is cut short."""
        model, system = LinearModel(self._incumbent), self._incumbent.system
        for _ in range(_MOST_PASSES_FOR_ROWS):
            if model.is_stale:
                model.refresh()
            windows = Windows(model, self._each)
            if not windows.ascend(_FIRST_HASTE if with_cuts else np.inf):
                return None
            if not system.separate(model.formulation.cells @ windows.x[: model.first_square]):
                break
        return windows

    def _ascend(self, windows: Windows, haste: float) -> None:
        """Prices that are only partly renewed give a bound too."""
        windows.ascend(haste)
        self._publish(windows)

    def _publish(self, windows: Windows) -> None:
        incumbent = self._incumbent
        incumbent.stats["capacity_cuts"] = windows.model.capacity_cuts
        if not incumbent.settings.paper:
            self._windows = windows
            incumbent.raise_bound(windows.bound())
            if incumbent.nodes <= 1:
                incumbent.nodes, incumbent.stats["root_bound"] = 1, incumbent.bound

    def _beam(self, windows: Windows) -> None:
        if self._incumbent.is_open and self._beams.is_promising:
            self._beams.take_turn(*windows.guide())

    def search(self) -> None:
        incumbent = self._incumbent
        if self._windows is not None and incumbent.settings.node_limit != 1:
            with incumbent.monitor.phase("tree"):
                for step in self.steps():
                    step()
                if incumbent.is_open:
                    MilpSearch(self._windows.model).run()

    def steps(self) -> Iterator[Callable[[], object]]:
        """What follows `run`, while the gap is open. Take each step before asking for the next."""
        if self._windows is None:
            return iter(())
        return itertools.takewhile(lambda _: self._incumbent.is_open, self._steps(self._windows))

    def _steps(self, windows: Windows) -> Iterator[Callable[[], object]]:
        beam = partial(self._beam, windows)
        yield from (partial(self._ascend, windows, _SECOND_HASTE), beam)
        for length, turns, reach in _TREES:
            if not self._beams.suffices:
                yield partial(relax_and_fix, windows, reach)
            trees = WindowTrees(windows, length)
            for nodes in turns:
                if trees.can_close:
                    yield from (partial(trees.grow, nodes), beam)
            if self._beams.suffices:
                yield partial(relax_and_fix, windows, reach)
