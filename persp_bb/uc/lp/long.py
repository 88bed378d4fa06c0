"""The search over a long horizon: passes of windows, each dearer than the last, until the gap is closed."""

from functools import partial

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.result import Prices
from persp_bb.uc.heuristics.merit_order import offer_merit_order
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.milp import MilpSearch
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.windows import Windows

_MOST_PASSES_FOR_ROWS = 20
_CAVEAT = "approximate: these are the prices of the tight formulation's LP, solved in windows"


class LongStage:
    """In the paper's setting it only supplies a schedule, and keeps its bound to itself."""

    # It has no dual that could bound the nodes of another tree.
    lagrangian = None

    def __init__(self, incumbent: FleetIncumbent) -> None:
        self._incumbent = incumbent
        self.convex_hull_prices: Prices | None = None
        self.has_repaired = False
        self._root: tuple[LinearModel, Windows] | None = None

    def run(self, broken_start: Bools | None) -> None:
        incumbent, monitor = self._incumbent, self._incumbent.monitor
        if incumbent.schedule is None and broken_start is None:
            with monitor.phase("draft"):
                offer_merit_order(incumbent)
        with monitor.phase("dual"):
            model = LinearModel(incumbent)
            windows = _ascend(model)
        if windows is None:
            return
        duals = np.append(windows.uncut_prices, 0.0)[model.formulation.coupling_rows]
        self.convex_hull_prices = incumbent.price_reader.of_duals(duals, _CAVEAT)
        incumbent.stats["capacity_cuts"] = model.capacity_cuts
        if not incumbent.settings.paper:
            self._root = model, windows
            incumbent.raise_bound(windows.bound())
            incumbent.nodes, incumbent.stats["root_bound"] = 1, incumbent.bound
        with monitor.phase("root"):
            windows.round(0, broken_start)
            self.has_repaired = broken_start is not None and incumbent.schedule is not None

    def search(self) -> None:
        if self._root is not None and self._incumbent.settings.node_limit != 1:
            with self._incumbent.monitor.phase("tree"):
                self._close(*self._root)

    def _close(self, model: LinearModel, windows: Windows) -> None:
        for step in (
            windows.ascend_again,
            partial(windows.round, 1),
            partial(windows.bound_by_mips, 1, 50),
            partial(windows.round, 2),
            partial(windows.bound_by_mips, 2, 1000),
            partial(windows.round, -1),
            MilpSearch(model).run,
        ):
            if self._incumbent.is_open:
                step()


def _ascend(model: LinearModel) -> Windows | None:
    """Passes of LPs, until their point breaks no lazy row. None if one is cut short."""
    system = model.system
    for _ in range(_MOST_PASSES_FOR_ROWS):
        if model.is_stale:
            model.refresh()
        windows = Windows(model)
        if not windows.ascend(with_cuts=not system.is_lazy):
            return None
        if not system.separate(model.formulation.cells @ windows.x[: model.first_square]):
            break
    return windows if not system.is_lazy or windows.ascend(with_cuts=True) else None
