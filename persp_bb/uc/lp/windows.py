"""A long horizon in time linear in its length: one window at a time, with all other rows priced.

For any prices y on the rows, the least of `cost - y . rows` within the columns' bounds is a bound.
Solving a window's LP finds the best prices for its rows, given all the others: a step of block-coordinate
ascent. The prices stand for the rest of the horizon, so windows overlap only to settle their seams.

A pass solves the first, third and later odd windows, and then the even ones. Those of one parity do not
overlap, so threads can share them, and the outcome is the same however many there are.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.threads import Mapper
from persp_bb.uc.beam import Guide
from persp_bb.uc.cuts.capacity import Cut, stacked
from persp_bb.uc.lp.horizon_rows import find_prices
from persp_bb.uc.lp.model import LinearModel, Tangent
from persp_bb.uc.lp.part import Basis, Part
from persp_bb.uc.lp.rounds import cut_rounds
from ucmodels.coupling.rows import WHOLE_HORIZON
from ucmodels.formulations.duality import DualTerms, dual_terms

# A window has about this many commitments, and at least this many periods.
_CELLS, _SHORTEST = 2000, 96
_OVERLAP = 24
_SHARE_OF_GAP = 0.1
_LONGEST_WHOLE, _FIRST_RADIUS = 1000, 0.03
_SHARE_OF_TIME = 0.75


class _Window(NamedTuple):
    periods: range
    # Where its point means something: not near an end that is tied to the rest by prices alone.
    settled: range
    cuts: list[Cut | Tangent]
    cut_prices: Floats


class _Solved(NamedTuple):
    prices: Floats
    uncut_prices: Floats
    cuts: list[Cut | Tangent]
    cut_prices: Floats
    # The values of the settled periods' columns.
    x: Floats
    basis: Basis | None


def spans(periods: int, step: int, overlap: int, first: int = 0) -> Iterator[range]:
    """Windows that begin `step` apart, the last of which takes up what is left."""
    begin, end = 0, first or step
    while end + overlap + step // 3 < periods:
        yield range(begin, end + overlap)
        begin, end = end, end + step
    yield range(begin, periods)


class Windows:
    def __init__(self, model: LinearModel, each: Mapper = map) -> None:
        self.model, self.each, self._incumbent = model, each, model.incumbent
        self._periods = model.system.periods
        self.prices = np.zeros(model.matrix.shape[0])
        # Each window's before it was cut.
        self.uncut_prices = self.prices.copy()
        model.cut_prices[:] = 0.0
        # The cost less the priced rows and cuts.
        self.slope = model.cost.copy()
        # The LPs' point, pieced together.
        self.x = model.low.copy()
        self._has_cut = False
        # By each window's first period.
        self._bases: dict[int, Basis | None] = {}
        places = model.formulation.coupling_rows
        self.spanning = places[(model.system.coupling.period[: places.size] == WHOLE_HORIZON) & (places >= 0)]
        # Rows over the whole horizon are in one LP with the rest if it is small, and otherwise in no window.
        self._prices_apart = self._periods > _LONGEST_WHOLE
        self._row_period = model.row_period.copy()
        self._row_period[self.spanning if self._prices_apart else []] = WHOLE_HORIZON

    def rows(self, periods: range) -> Ints:
        return np.flatnonzero(_within(self._row_period, periods))

    def columns(self, periods: range) -> Bools:
        return _within(self.model.period, periods)

    def ascend(self, haste: float = math.inf) -> bool:
        """One pass, which cuts until `haste` times the gap is too little for two rounds. False if cut short.

        Before the first cut, further passes price the rows over the whole horizon.
        """
        if self.spanning.size and self._prices_apart and not self.prices.any() and self._pass(math.inf):
            self._price_spanning_rows()
        return self._pass(haste)

    def _price_spanning_rows(self) -> None:
        model, rows, formulation = self.model, self.spanning, self.model.formulation
        matrix = model.matrix[rows]

        def set_prices(prices: Floats) -> None:
            self.slope -= (prices - self.prices[rows]) @ matrix
            self.prices[rows] = self.uncut_prices[rows] = prices

        def solve_at(prices: Floats) -> tuple[float, Floats]:
            if (prices != self.prices[rows]).any():
                set_prices(prices)
                self._pass(math.inf)
            # A year's passes take minutes, and each proves a bound.
            if not self._incumbent.settings.paper:
                self._incumbent.raise_bound(self.bound())
            # A slack of these rows is in no window, so it follows their prices.
            self.x[slacks] = np.where(self.slope > 0, model.low, model.high)[slacks]
            return float(model.cost @ self.x), matrix @ self.x

        slacks = np.intersect1d(matrix.indices, formulation.columns.get("slack", np.empty(0, np.int64)))
        energy = np.abs(self.prices[formulation.rows["balance"]])
        sides = formulation.row_lower[rows], formulation.row_upper[rows]
        gap, radius = self._incumbent.settings.target_gap, _FIRST_RADIUS * float(energy.mean()) or 1.0
        set_prices(find_prices(solve_at, sides, self.prices[rows], radius, _SHARE_OF_GAP * max(gap, 1e-4)))

    def _pass(self, haste: float) -> bool:
        model, monitor = self.model, self._incumbent.monitor
        length = max(_CELLS // max(len(model.formulation.on), 1), _SHORTEST)
        if self.spanning.size and not self._prices_apart:
            length = self._periods + _OVERLAP
        everything = list(spans(self._periods, length - _OVERLAP, _OVERLAP))
        # Under a time limit, cuts give way so that there is time for a schedule.
        began, budget = monitor.seconds, _SHARE_OF_TIME * monitor.remaining / len(everything)
        deadlines = (began + budget * (1 + number) for number in range(len(everything)))
        is_done = all(self._solve_apart(everything[parity::2], haste, deadlines) for parity in (0, 1))
        self._has_cut |= haste < math.inf
        return is_done

    def _solve_apart(self, spans: list[range], haste: float, deadlines: Iterator[float]) -> bool:
        """Solve windows that do not overlap. False if any was not solved; it keeps the prices that it had."""
        model, margin = self.model, _OVERLAP // 2
        windows = [
            _Window(
                p, range(p.start + margin * (p.start > 0), p.stop - margin * (p.stop < self._periods)), *cuts
            )
            for p, cuts in zip(spans, model.take(spans), strict=True)
        ]
        outside = self.prices.copy()
        for window in windows:
            outside[self.rows(window.periods)] = 0.0
        solve, is_done = partial(self._solve, self._less_rows(outside), haste), True
        for window, solved in zip(windows, self.each(solve, windows, deadlines), strict=True):
            if solved is None:
                model.keep(window.cuts, window.cut_prices)
                is_done = False
                continue
            model.keep(solved.cuts, solved.cut_prices)
            self._bases[window.periods.start] = solved.basis
            rows = self.rows(window.periods)
            self.prices[rows], self.x[self.columns(window.settled)] = solved.prices, solved.x
            if not self._has_cut:
                is_settled = _within(model.row_period[rows], window.settled)
                self.uncut_prices[rows[is_settled]] = solved.uncut_prices[is_settled]
        self.slope = self._less_rows(self.prices)
        return is_done

    def _less_rows(self, prices: Floats) -> Floats:
        """The cost, less the rows at these prices and the stored cuts at theirs."""
        model = self.model
        return model.cost - prices @ model.matrix - model.cut_prices @ model.rows_of(model.cuts)[0]

    def _solve(self, cost: Floats, haste: float, window: _Window, deadline: float) -> _Solved | None:
        model, incumbent = self.model, self._incumbent
        if incumbent.monitor.stop_reason:
            return None
        part = Part(
            model, self.rows(window.periods), window.cuts, cost, (model.low, model.high), keeps_rows=True
        )
        if not part.is_feasible:
            return None
        part.start_from(self._bases.get(window.periods.start))
        if part.solve_lp() != "kOptimal":
            return None
        own, uncut = np.flatnonzero(self.columns(window.settled)), part.prices
        if haste < math.inf:
            allowance = incumbent.settings.target_gap * abs(float(model.cost[own] @ part.x[own]))
            cut_rounds(model, part, window.settled, haste * allowance, deadline=deadline)
        return _Solved(
            part.prices, uncut, part.cuts[: part.cut_prices.size], part.cut_prices, part.x[own], part.basis()
        )

    def terms(self) -> tuple[DualTerms, Floats]:
        """The bound's terms: by row and by column, and by cut."""
        model, formulation = self.model, self.model.formulation
        cut_rows, least = model.rows_of(model.cuts)
        sides, cost = (formulation.row_lower, formulation.row_upper), model.cost - model.cut_prices @ cut_rows
        terms = dual_terms(cost, 0.0, model.matrix, sides, (model.low, model.high), self.prices)
        return terms, model.cut_prices * least

    def bound(self) -> float:
        terms, by_cut = self.terms()
        return terms.bound + float(by_cut.sum())

    def of_coupling(self, prices: Floats) -> Floats:
        """The coupling's part of the rows' prices; 0 for a row that the model leaves out."""
        return np.append(prices, 0.0)[self.model.formulation.coupling_rows]

    def guide(self) -> tuple[Guide, Floats]:
        """For the beam, with the coupling's prices from before the cuts."""
        model, system, formulation = self.model, self.model.system, self.model.formulation
        prices, uncut = self.of_coupling(self.prices), self.of_coupling(self.uncut_prices)
        cuts, cut_prices = model.priced_capacity_cuts()
        cells = formulation.cells @ self.x[: model.first_square]
        for kind in system.kinds:
            if not kind.has_memory:
                cells[kind.first_cell : kind.first_cell + kind.cells.size] = 0.0
        stored = system.coupling.matrix[: prices.size, : cells.size] @ cells
        return Guide(prices, stacked(cuts, system.members), cut_prices, stored), uncut

    def part(self, rows: Ints, cuts: Ints, bounds: tuple[Floats, Floats], shared: Floats) -> Part:
        """These rows and stored cuts, at the cost `shared` plus what their prices had taken off."""
        model = self.model
        chosen = [model.cuts[k] for k in cuts]
        cost = (
            shared
            + self.prices[rows] @ model.matrix[rows]
            + model.cut_prices[cuts] @ model.rows_of(chosen)[0]
        )
        return Part(model, rows, chosen, cost, bounds)


def _within(period: Ints, periods: range) -> Bools:
    return (period >= periods.start) & (period < periods.stop)
