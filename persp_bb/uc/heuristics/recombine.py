"""A commitment from the dual's prices: the cheap ways to change each unit, combined so that the load fits.

For any prices, a schedule costs the dual's value plus each unit's regret, the excess of its priced cost
over its best plan's. So the search is for commitments of low regret whose price-optimal outputs nearly
meet demand and reserve. What is left over is made up by the units that are on, at a further regret.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.boxstep import dual_value
from persp_bb.search.explorer import only
from persp_bb.uc.heuristics.annealing import Edits, anneal
from persp_bb.uc.heuristics.imbalance import Totals, model_imbalance
from persp_bb.uc.lagrangian.relaxation import PricePoint, Relaxation
from ucmodels.states import OFF

# How many units are offered for switching on in each period, and how many for switching off.
_OFFERS = 15
_FIRST_MOVES_PER_EDIT, _MOVES_PER_EDIT = 25, 75
# Regrets, as shares of the gap.
_SURELY_WITHIN, _SURELY_BEYOND = 0.7, 2.0
_STAGES = 20
# Temperatures, as fractions of what a typical unit earns in a period.
_HOT, _COLD = 0.025, 0.003
# Schedules that cannot be dispatched are cheap at first, so that the search can pass through them.
_LENIENT, _STRICT = 0.1, 4.0
_LEAST_DISTANCE = 4
_WINDOW = 6
_MOVES_PER_EDIT_IN_WINDOW = 30


class Candidate(NamedTuple):
    on: Bools
    estimated_cost: float
    # Whether the model expects that it can be dispatched.
    fits: bool


class Recombination:
    """Built from prices near the optimum of the dual without cuts, and the relaxation's latest mixture.

    A mixture says nothing of the periods out of focus, so then it needs a commitment `start` in its place.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        point: PricePoint,
        allowed: Bools,
        stored: Floats,
        start: Bools | None = None,
    ) -> None:
        """Prices say little about when a store should run, so such plants keep their usage `stored`."""
        oracle = relaxation.oracle
        self._oracle, self._prices = oracle, relaxation.aligned(point)[: oracle.rows]
        self._totals, self._units = Totals(relaxation, self._prices), relaxation.system.thermal.table
        prices, rhs, regret = self._prices, relaxation.rhs[: oracle.rows], np.empty(allowed.shape)
        self._best, details = oracle.plans(prices, relaxation.everyone, allowed, regret=regret)
        self._on = details.states[: oracle.units] != OFF
        self._value = dual_value(self._best, prices, rhs)

        pooled_units, pooled_on = (
            _pooled_plans(relaxation) if start is None else (np.arange(oracle.units), start)
        )
        heaviest = self._on.copy()
        heaviest[pooled_units] = pooled_on
        self._edits, self._flips = self._list_edits(regret, allowed, pooled_units, pooled_on)
        self._active = (self._flips == (heaviest ^ self._on)[self._edits.unit]).all(axis=1)

        is_held = oracle.has_memory
        shortfall = rhs - np.pad(stored, (0, rhs.size - stored.size)) - self._best.usage[~is_held].sum(axis=0)
        responsive = np.flatnonzero(~is_held)
        self._model = model_imbalance(relaxation, self._totals, prices, heaviest, responsive, shortfall)
        self.moves = 0

    def search(self, sweeps: int, random: np.random.Generator, gap: float = 0.0) -> Candidate:
        """Anneal the whole horizon, and then each stretch of it `sweeps` times over, keeping what is best.

        A short first run goes on only if a longer one could decide whether the result is within `gap`.
        """
        edits, periods, outcome = self._edits, self._oracle.periods, (0.0, True)
        if len(edits.unit):
            everything = np.arange(len(edits.unit))
            regret, fits = outcome = self._anneal(everything, random, _FIRST_MOVES_PER_EDIT)
            allowed = gap * abs(self._value)
            if sweeps or not fits or _SURELY_WITHIN * allowed < regret < _SURELY_BEYOND * allowed:
                outcome = self._anneal(everything, random, _MOVES_PER_EDIT)
            for _ in range(sweeps):
                for begin in range(-int(random.integers(_WINDOW)), periods, _WINDOW):
                    inside = everything[self._flips[:, max(begin, 0) : begin + _WINDOW].any(axis=1)]
                    if len(inside):
                        outcome = self._anneal(inside, random, _MOVES_PER_EDIT_IN_WINDOW)
        on = self._on.copy()
        np.logical_xor.at(on, edits.unit[self._active], self._flips[self._active])
        regret, fits = outcome
        return Candidate(on, self._value + regret, fits)

    def _anneal(self, movable: Ints, random: np.random.Generator, moves_per_edit: int) -> tuple[float, bool]:
        size = float(np.median(self._units.size[self._edits.unit]))
        earnings = self._totals.typical_price * size + 1e-9
        stages = np.geomspace([_HOT * earnings, _LENIENT], [_COLD * earnings, _STRICT], _STAGES)
        moves = moves_per_edit * len(movable) // _STAGES
        self.moves += moves * _STAGES
        return anneal(
            self._edits, self._model, self._active, movable, stages, moves, int(random.integers(2**31))
        )

    def _cheapest_flips(self, regret: Floats) -> tuple[Ints, Ints]:
        """The units and periods that are cheapest to switch on, and to switch off, in each period."""
        flip_regret = np.where(self._on, regret[:, :, 0], regret[:, :, 1])
        # Neighbours of equal regret are flipped by the same plan.
        flip_regret[:, 1:][np.isclose(flip_regret[:, 1:], flip_regret[:, :-1], rtol=1e-9, atol=1e-9)] = np.inf
        cheapest, periods = np.zeros(flip_regret.shape, bool), np.arange(flip_regret.shape[1])
        for side in (self._on, ~self._on):
            ranked = np.argsort(np.where(side, flip_regret, np.inf), axis=0, kind="stable")[:_OFFERS]
            cheapest[ranked, periods] |= side[ranked, periods]
        unit, period = np.nonzero(cheapest & np.isfinite(flip_regret))
        return unit, period

    def _list_edits(
        self, regret: Floats, allowed: Bools, pooled_units: Ints, pooled_on: Bools
    ) -> tuple[Edits, Bools]:
        """The best plan with each cheap flip, and the master's plans. Also returns what each flips."""
        oracle, periods, prices = self._oracle, self._oracle.periods, self._prices
        unit, t = self._cheapest_flips(regret)
        forced = allowed[unit]
        forced[np.arange(len(unit)), t, self._on[unit, t].astype(int)] = False
        differs = (pooled_on != self._on[pooled_units]).any(axis=1)
        unit = np.append(unit, pooled_units[differs])
        plans, details = oracle.plans(prices, unit, np.concatenate([forced, only(pooled_on[differs])]))

        flips, change = (details.states != OFF) != self._on[unit], plans.usage - self._best.usage[unit]
        regret = plans.cost - self._best.cost[unit] - change @ prices
        distinct = {(unit[e], flips[e].tobytes()): e for e in np.flatnonzero(np.isfinite(regret))}
        kept = np.array(sorted(distinct.values(), key=regret.__getitem__), dtype=np.int64)
        unit, flips, change = unit[kept], flips[kept], self._totals.of(change[kept])

        # Two edits of a unit are independent if a run and a pause, and the ramps, fit between them.
        claim, times = _span(flips), np.maximum(self._units.min_up, self._units.min_down)
        distance = times[unit, 0].clip(_LEAST_DISTANCE, max(periods, _LEAST_DISTANCE)).astype(np.int64)
        claim[:, 1] = np.minimum(claim[:, 1] + distance, periods)
        span = _span(flips | (np.abs(change) > 1e-9).any(axis=2))
        lists = np.stack([flips & self._on[unit], flips & ~self._on[unit]], axis=-1).reshape(
            len(unit), 2 * periods
        )
        first_in_list, listed = np.append(0, np.cumsum(lists.sum(axis=0))), np.nonzero(lists.T)[1].copy()
        return Edits(oracle.units, unit, regret[kept], change, span, claim, first_in_list, listed), flips


def _pooled_plans(relaxation: Relaxation) -> tuple[Ints, Bools]:
    """The units and the commitments of the master's plans, the heaviest last."""
    master = relaxation.master
    pooled = np.flatnonzero(master.usable & (master.owner < relaxation.oracle.units))
    pooled = pooled[np.argsort(master.weights[pooled], kind="stable")]
    return master.owner[pooled], relaxation.details.states[pooled] != OFF


def _span(marked: Bools) -> Ints:
    """The first marked period of each line, and the one after its last."""
    return np.column_stack([marked.argmax(axis=1), marked.shape[1] - marked[:, ::-1].argmax(axis=1)])
