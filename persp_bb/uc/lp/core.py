"""Where the dual has many rows, a sparse LP over the doubtful commitments finds its prices far sooner.

The LP holds the other commitments where they are, so its own value proves nothing. The bound is the dual's
value at the LP's prices. A unit that would rather do otherwise at those prices joins the core.
"""

import math

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.dual.boxstep import dual_value
from persp_bb.search.explorer import doubt, only
from persp_bb.uc.cuts.capacity import Cut, stacked
from persp_bb.uc.lp.dive import dive
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.part import Basis, Part
from persp_bb.uc.lp.rounds import cut_rounds
from persp_bb.uc.oracle import FleetOracle

_INTEGRAL = 1e-6
# Beside those in doubt, the core begins with this many commitments of least regret in each period.
_FIRST_PER_PERIOD = 20
_MOST_SIFTINGS, _ROUNDS_PER_SIFTING = 20, 3
# The core is complete when the bound is within this share of the gap of the LP's value.
_SHARE_OF_GAP = 0.1
# A column that costs this many times the usual price, and far more than it would earn, is held at 0.
_DEAR = 10.0
# A rounding MIP stops at this share of the gap. It sets out from an incumbent that is within so many gaps.
_MIP_NODES, _MIP_SHARE_OF_GAP, _NEAR_GAPS = 200, 0.3, 10


class Core:
    def __init__(self, model: LinearModel, prices: Floats, share: Floats) -> None:
        """Begin at prices for the coupling's first rows, and at commitments that may be fractional."""
        self._model, self._incumbent = model, model.incumbent
        self._oracle = FleetOracle(model.system)
        if model.is_stale:
            model.refresh()
        self.bound, self._regret = -math.inf, np.zeros(self._oracle.allowed.shape)
        self._best_regret = self._regret
        self._price(prices, [], np.empty(0))
        self._share = share
        self._free = self._in_doubt(_FIRST_PER_PERIOD * share.shape[1])
        self._wanted = np.empty(0, np.int64)
        self._basis: Basis | None = None
        self.x = model.low

    @property
    def _allowance(self) -> float:
        return self._incumbent.settings.target_gap * abs(self.bound)

    def _price(self, prices: Floats, cuts: list[Cut], cut_prices: Floats) -> None:
        """Evaluate the dual, with the regret of every commitment and the slope of every column."""
        model, oracle = self._model, self._oracle
        oracle.refresh()
        self._duals, prices = (prices, cuts, cut_prices), np.pad(prices, (0, oracle.rows - prices.size))
        least = [cut.rhs for cut in cuts]
        whole, regret = np.append(prices, cut_prices), np.zeros(oracle.allowed.shape)
        plans, _ = oracle.plans(
            whole, np.arange(oracle.components), oracle.allowed, stacked(cuts, model.system.members), regret
        )
        value, self._regret = dual_value(plans, whole, np.append(oracle.problem().rhs, least)), regret
        if value > self.bound:
            self.bound, self._best_regret = value, regret
            self._incumbent.raise_bound(value if value < oracle.worst_cost else math.inf)
        places = model.formulation.coupling_rows
        self._slope = model.cost - prices[places >= 0] @ model.matrix[places[places >= 0]]
        self._slope -= cut_prices @ model.rows_of(cuts)[0]
        self._usual = float(np.median(np.abs(prices[: oracle.periods]))) or 1.0

    def _least_regret(self, on: Bools, count: int) -> Bools:
        """The commitments that are cheapest to change from `on`."""
        regret = np.where(on, self._regret[..., 0], self._regret[..., 1])
        return (regret <= np.sort(regret, axis=None)[min(count, regret.size - 1)]) & np.isfinite(regret)

    def _in_doubt(self, more: int) -> Bools:
        """The fractional commitments, and `more` of least regret."""
        return (doubt(self._share) > _INTEGRAL) | self._least_regret(self._share > 0.5, more)

    def allowed(self, cutoff: float) -> Bools:
        """The choices that are not proven to cost `cutoff` or more."""
        return self._oracle.allowed & (self.bound + self._best_regret < cutoff)

    def _bounds(self, free: Bools) -> tuple[Floats, Floats]:
        model = self._model
        low, high = model.bounds_within(only(self._share > 0.5) | free[..., None])
        is_dear = np.abs(model.cost) > _DEAR * self._usual
        is_dear &= ~model.integer & (self._slope * np.sign(model.cost) > 0.5 * np.abs(model.cost))
        is_dear &= ~np.isin(np.arange(model.size), model.formulation.columns.get("slack", []))
        is_dear &= model.is_supply & ~np.isin(model.keys(np.arange(model.size)), self._wanted)
        self._wanted = model.keys(np.flatnonzero(model.is_supply & ~is_dear))
        return np.where(is_dear & (self._slope < 0), high, low), np.where(
            is_dear & (self._slope > 0), low, high
        )

    def ascend(self) -> bool:
        """Solve the core's LP with cuts until no unit wants to join it. False if that was cut short."""
        model, incumbent, periods = self._model, self._incumbent, range(self._oracle.periods)
        for _ in range(_MOST_SIFTINGS):
            part = self._part(self._free)
            if not (rounds := cut_rounds(model, part, periods, self._allowance, _ROUNDS_PER_SIFTING)):
                if not incumbent.is_open or not self._widen():
                    return False
                continue
            before = self.bound
            self._read(part)
            has_grown = self._add_broken_rows()
            wishes = np.where(self._share > 0.5, self._regret[..., 1], self._regret[..., 0]) > _INTEGRAL
            self._free |= wishes | self._least_regret(self._share > 0.5, int(self._free.sum()))
            is_complete = part.value - self.bound < _SHARE_OF_GAP * self._allowance or not wishes.any()
            is_complete &= (
                rounds < _ROUNDS_PER_SIFTING or part.value - before < _SHARE_OF_GAP * self._allowance
            )
            if not incumbent.is_open or (is_complete and not has_grown):
                break
        return True

    def _widen(self) -> bool:
        """Free more, since the core holds no point. False if everything is free already."""
        was_whole = self._free.all() and self._wanted.size == self._model.is_supply.sum()
        self._wanted = self._model.keys(np.flatnonzero(self._model.is_supply))
        self._free |= self._least_regret(self._share > 0.5, 2 * int(self._free.sum()) + 1)
        self._free |= self._free.sum() >= np.isfinite(self._regret).all(axis=2).sum()
        return not was_whole

    def _read(self, part: Part) -> None:
        model, self._basis = self._model, part.basis()
        model.cuts, model.cut_prices = part.cuts[: part.cut_prices.size], part.cut_prices
        self.x, self._share = part.x, part.x[model.formulation.on]
        by_row = np.zeros(model.matrix.shape[0] + 1)
        by_row[part.rows] = part.prices
        prices = by_row[model.formulation.coupling_rows]
        prices = np.where(model.system.coupling.is_equal, prices, prices.clip(min=0))
        self._price(prices, *model.priced_capacity_cuts())

    def _add_broken_rows(self) -> bool:
        model = self._model
        model.system.separate(model.formulation.cells @ self.x[: model.first_square])
        return self._catch_up()

    def _catch_up(self) -> bool:
        model = self._model
        if not model.is_stale:
            return False
        model.refresh()
        self._price(*self._duals)
        return True

    def dive(self) -> None:
        """Round the core's LP step by step."""
        model, periods = self._model, range(self._oracle.periods)
        self._catch_up()
        part = self._part(self._in_doubt(_FIRST_PER_PERIOD * len(periods)))
        if part.is_feasible and part.solve_lp() == "kOptimal" and dive(model, part, periods, self._allowance):
            model.offer(part.x)

    def _part(self, free: Bools) -> Part:
        model = self._model
        part = Part(model, np.arange(model.matrix.shape[0]), model.cuts, model.cost, self._bounds(free))
        if part.is_feasible:
            part.start_from(self._basis)
        return part

    def round(self, more: int) -> None:
        """A MIP over the commitments in doubt, where the incumbent differs, and `more` of least regret."""
        model, incumbent = self._model, self._incumbent
        self._catch_up()
        free = self._in_doubt(more)
        if incumbent.schedule is not None and incumbent.cost - self.bound < _NEAR_GAPS * self._allowance:
            free |= incumbent.schedule.on != (self._share > 0.5)
        part = Part(model, np.arange(model.matrix.shape[0]), model.cuts, model.cost, self._bounds(free))
        if part.is_feasible:
            options = {"mip_abs_gap": _MIP_SHARE_OF_GAP * self._allowance, "mip_max_nodes": _MIP_NODES}
            part.make_integer(model.best_point(), True, options)
            if part.solve_mip()[2]:
                model.offer(part.x)
