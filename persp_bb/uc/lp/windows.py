"""A long horizon in time linear in its length: one window at a time, with all other rows priced.

For any prices y on the rows, the least of `cost - y . rows` within the columns' bounds is a bound.
Solving a window's LP finds the best prices for its rows, given all the others: a step of block-coordinate
ascent. The prices stand for the rest of the horizon, so windows overlap only to settle their seams.

With those prices the cost splits among windows that share no row. Each one's MIP can then be solved
on its own copy of the columns, and their bounds add up (as in Kim, Botterud and Qiu 2018).
"""

import math
from collections.abc import Iterator

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.search.explorer import doubt, only
from persp_bb.uc.lp.horizon_rows import find_prices
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.part import Part
from persp_bb.uc.lp.rounds import cut_rounds
from ucmodels.coupling.rows import WHOLE_HORIZON
from ucmodels.formulations.duality import dual_terms

# A window of the LP has about this many commitments, and at least this many periods.
_CELLS, _SHORTEST = 2000, 96
_OVERLAP = 24
_MIP_STEP, _MIP_OVERLAP = 48, 12
_MIP_NODES = 100
_SHARE_OF_GAP = 0.1
_BOUNDING_STEP, _LONGEST_WHOLE, _FIRST_RADIUS = 24, 1000, 0.03
_FIRST_HASTE = 4.0
_SHARE_OF_TIME = 0.6
_INTEGRAL = 1e-6


class Windows:
    def __init__(self, model: LinearModel) -> None:
        self._model, self._incumbent, self._periods = model, model.incumbent, model.system.periods
        self._prices = np.zeros(model.matrix.shape[0])
        # Each window's before it was cut.
        self.uncut_prices = self._prices.copy()
        model.cut_prices[:] = 0.0
        # The cost less the priced rows and cuts.
        self._slope = model.cost.copy()
        # The LPs' point, pieced together.
        self.x = model.low.copy()
        self._cost_per_period = 0.0
        # The first pass gives up on cuts sooner than a later one, since it usually does enough.
        self._haste = _FIRST_HASTE
        places = model.formulation.coupling_rows
        self._spanning = places[
            (model.system.coupling.period[: places.size] == WHOLE_HORIZON) & (places >= 0)
        ]
        # Rows over the whole horizon are in one LP with the rest if it is small, and otherwise in no window.
        self._prices_apart = self._periods > _LONGEST_WHOLE
        self._row_period = model.row_period.copy()
        self._row_period[self._spanning if self._prices_apart else []] = WHOLE_HORIZON

    def _allowance(self, periods: range) -> float:
        return self._incumbent.settings.target_gap * self._cost_per_period * len(periods)

    def _spans(self, step: int, overlap: int, first: int = 0) -> Iterator[range]:
        """Windows that begin `step` apart, the last of which takes up what is left."""
        begin, end = 0, first or step
        while end + overlap + step // 3 < self._periods:
            yield range(begin, end + overlap)
            begin, end = end, end + step
        yield range(begin, self._periods)

    def _rows(self, periods: range) -> Ints:
        period = self._row_period
        return np.flatnonzero((period >= periods.start) & (period < periods.stop))

    def _columns(self, periods: range) -> Bools:
        return (self._model.period >= periods.start) & (self._model.period < periods.stop)

    def ascend(self, with_cuts: bool) -> bool:
        """One pass of LPs, after any that price the rows over the whole horizon. False if cut short."""
        if self._spanning.size and self._prices_apart and self._pass(False):
            self._price_spanning_rows()
        return self._pass(with_cuts)

    def ascend_again(self) -> None:
        """A pass that cuts for longer, and raises the incumbent's bound."""
        self._haste = 0.5
        if self._pass(True):
            self._incumbent.raise_bound(self.bound())

    def _price_spanning_rows(self) -> None:
        model, rows, formulation = self._model, self._spanning, self._model.formulation
        matrix = model.matrix[rows]

        def set_prices(prices: Floats) -> None:
            self._slope -= (prices - self._prices[rows]) @ matrix
            self._prices[rows] = self.uncut_prices[rows] = prices

        def solve_at(prices: Floats) -> tuple[float, Floats]:
            if (prices != self._prices[rows]).any():
                set_prices(prices)
                self._pass(False)
            # A slack of these rows is in no window, so it follows their prices.
            self.x[slacks] = np.where(self._slope > 0, model.low, model.high)[slacks]
            return float(model.cost @ self.x), matrix @ self.x

        slacks = np.intersect1d(matrix.indices, formulation.columns.get("slack", np.empty(0, np.int64)))
        energy = np.abs(self._prices[formulation.rows["balance"]])
        sides, gap = (
            (formulation.row_lower[rows], formulation.row_upper[rows]),
            self._incumbent.settings.target_gap,
        )
        radius = _FIRST_RADIUS * float(energy.mean()) or 1.0
        set_prices(find_prices(solve_at, sides, self._prices[rows], radius, _SHARE_OF_GAP * max(gap, 1e-4)))

    def _pass(self, with_cuts: bool) -> bool:
        model, monitor = self._model, self._incumbent.monitor
        length = max(_CELLS // max(len(model.formulation.on), 1), _SHORTEST)
        if self._spanning.size and not self._prices_apart:
            length = self._periods + _OVERLAP
        began, budget = monitor.seconds, _SHARE_OF_TIME * monitor.remaining
        for periods in self._spans(length - _OVERLAP, _OVERLAP):
            # Under a time limit, cuts give way so that there is time for a schedule.
            deadline = began + budget * periods.stop / self._periods if with_cuts else -math.inf
            if not self._solve_window(periods, deadline):
                return False
        return True

    def _solve_window(self, periods: range, deadline: float) -> bool:
        model, monitor = self._model, self._incumbent.monitor
        rows, (cuts, cut_prices) = self._rows(periods), model.take(periods)
        cost = self._slope + self._prices[rows] @ model.matrix[rows] + cut_prices @ model.rows_of(cuts)[0]
        part = Part(model, rows, cuts, cost, (model.low, model.high), keeps_rows=True)
        if not part.is_feasible or monitor.stop_reason or part.solve_lp() != "kOptimal":
            model.keep(cuts, cut_prices)
            return False
        # At its start a window is tied to the past by prices alone, so its point means little there.
        settled = range(periods.start + _OVERLAP // 2 * (periods.start > 0), periods.stop)
        own, is_settled = self._columns(settled), model.row_period[rows] >= settled.start
        self._cost_per_period = self._cost_per_period or abs(float(model.cost[own] @ part.x[own])) / len(
            settled
        )
        if self._haste == _FIRST_HASTE:
            self.uncut_prices[rows[is_settled]] = part.prices[is_settled]
        cut_rounds(model, part, settled, self._haste * self._allowance(periods), deadline=deadline)
        cuts = part.cuts[: part.cut_prices.size]
        model.keep(cuts, part.cut_prices)
        self._prices[rows], self.x[own] = part.prices, part.x[own]
        self._slope = cost - part.prices @ model.matrix[rows] - part.cut_prices @ model.rows_of(cuts)[0]
        return True

    def bound(self) -> float:
        model, formulation = self._model, self._model.formulation
        cut_rows, least = model.rows_of(model.cuts)
        sides, cost = (formulation.row_lower, formulation.row_upper), model.cost - model.cut_prices @ cut_rows
        terms = dual_terms(cost, 0.0, model.matrix, sides, (model.low, model.high), self._prices)
        return terms.bound + float(model.cut_prices @ least)

    def _part(self, periods: range, bounds: tuple[Floats, Floats], shared: Floats) -> Part:
        """The window's rows and cuts, at the cost `shared` plus what their prices had taken off."""
        model, rows = self._model, self._rows(periods)
        chosen = [k for k, cut in enumerate(model.cuts) if cut.period in periods]
        cuts = [model.cuts[k] for k in chosen]
        cost = (
            shared
            + self._prices[rows] @ model.matrix[rows]
            + model.cut_prices[chosen] @ model.rows_of(cuts)[0]
        )
        return Part(model, rows, cuts, cost, bounds)

    def round(self, reach: int, other: Bools | None = None) -> None:
        """Relax and fix: a MIP for each window in turn, over the commitments near those that are in doubt.

        Those within `reach` periods of one in doubt are free too, or all if it is negative. So are
        those where the commitment `other` differs, and with any reach those where the incumbent does.
        """
        model, x = self._model, self.x.copy()
        best = self._incumbent.schedule
        others = [on for on in (other, best.on if best and reach else None) if on is not None]
        near, everything = self._near(self.x, reach, others), (model.low, model.high)
        for periods in self._spans(_MIP_STEP, _MIP_OVERLAP, first=_MIP_STEP - _MIP_STEP // 2 * (reach % 2)):
            if self._fix(x, periods, near):
                continue
            # The LPs' point may not fit the past that was chosen. Failing a new one, go ever further back.
            part = self._after(x, periods, everything)
            is_solved = part.is_feasible and part.solve_lp() == "kOptimal"
            if is_solved and self._fix(x, periods, self._near(part.x, reach, [])):
                continue
            retreats = (
                range(max(periods.start - back, 0), periods.stop) for back in (0, _MIP_OVERLAP, _MIP_STEP)
            )
            if not any(self._fix(x, longer, everything) for longer in retreats):
                return
        model.offer(x)

    def _near(self, x: Floats, reach: int, others: list[Bools]) -> tuple[Floats, Floats]:
        share = x[self._model.formulation.on]
        free = (doubt(share) > _INTEGRAL) | (reach < 0)
        for on in others:
            free |= on != (share > 0.5)
        for _ in range(reach):
            free = free | np.pad(free, ((0, 0), (1, 0)))[:, :-1] | np.pad(free, ((0, 0), (0, 1)))[:, 1:]
        return self._model.bounds_within(only(share > 0.5) | free[..., None])

    def _after(self, x: Floats, periods: range, bounds: tuple[Floats, Floats]) -> Part:
        """The window, given x's earlier periods."""
        is_past = self._model.period < periods.start
        return self._part(
            periods, (np.where(is_past, x, bounds[0]), np.where(is_past, x, bounds[1])), self._slope
        )

    def _fix(self, x: Floats, periods: range, bounds: tuple[Floats, Floats]) -> bool:
        """Write a whole point for the window into x. False if none is found."""
        model, part = self._model, self._after(x, periods, bounds)
        if not part.is_feasible or self._incumbent.monitor.stop_reason:
            return False
        options = {"mip_abs_gap": _SHARE_OF_GAP * self._allowance(periods), "mip_max_nodes": _MIP_NODES}
        part.make_integer(None, True, options)
        if not part.solve_mip()[2]:
            return False
        own = self._columns(periods)
        x[own] = np.where(model.integer, part.x.round(), part.x.clip(model.low, model.high))[own]
        return True

    def bound_by_mips(self, steps: int, nodes: int) -> None:
        """Raise the incumbent's bound by the windows' MIPs, until it is high enough."""
        model, incumbent = self._model, self._incumbent
        total = self.bound()
        for periods in self._spans(steps * _BOUNDING_STEP, 0):
            part = self._part(periods, (model.low, model.high), self._slope * self._columns(periods))
            if not (incumbent.is_open and part.is_feasible and part.solve_lp() == "kOptimal"):
                return
            relaxed = part.value
            options = {"mip_abs_gap": _SHARE_OF_GAP * self._allowance(periods), "mip_max_nodes": nodes}
            part.make_integer(None, True, options)
            bound = part.solve_mip()[1]
            total += max(bound - relaxed, 0.0) if math.isfinite(bound) else 0.0
            incumbent.raise_bound(total)
