"""The Lagrangian relaxation of a fleet, with cuts, under any restriction of the commitments.

A restriction is an array `allowed[unit, t, s]`: whether the unit may be off (s = 0) and on (s = 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.boxstep import Ascent, dual_value, first_radius
from persp_bb.dual.master.pool import Master
from persp_bb.dual.oracle import Plans
from persp_bb.uc.oracle import FleetOracle
from ucmodels.compiled import kernel
from ucmodels.instance import Instance
from ucmodels.pricing.plans import SideRows, States
from ucmodels.pricing.states import OFF, STATES


class Cut(NamedTuple):
    """Over all components, `by_state[state] + by_output * output` in one period adds up to at least `rhs`."""

    period: int
    by_state: Floats
    by_output: Floats
    rhs: float


class PricePoint(NamedTuple):
    """Prices that stay meaningful while cuts come and go."""

    row_ids: Ints
    values: Floats


class Relaxation:
    """One master serves every restriction, so each ascent starts from the plans and basis of the last."""

    def __init__(self, instance: Instance, oracle: FleetOracle) -> None:
        self.oracle = oracle
        problem = oracle.problem(instance)
        self.rhs, self.lower, self._upper = problem.rhs, problem.lower, problem.upper
        self.everyone = np.arange(oracle.components)
        self.master = Master(oracle.components, len(self.rhs))
        self.guess = oracle.first_prices(instance)
        self.cuts_added = 0
        self._base_rows = len(self.rhs)
        self._row_ids = np.arange(self._base_rows)
        self._side = SideRows(
            np.empty(0, np.int64), np.empty((0, oracle.components, STATES)), np.empty((0, oracle.components))
        )
        self._radius = first_radius(self.guess)

    def point(self, prices: Floats) -> PricePoint:
        """Prices for the present rows, in the form that outlasts them."""
        return PricePoint(self._row_ids, prices)

    def ascend(self, allowed: Bools, start: PricePoint | None, enough: Callable[[Ascent], bool]) -> Ascent:
        """Raise the bound for the schedules within `allowed` until `enough` says so."""
        master = self.master

        def evaluate(prices: Floats) -> tuple[Plans, States]:
            return self.oracle.plans(prices, self.everyone, allowed, self._side)

        if master.count:
            master.restrict(_fit(master.owner, master.tags, allowed), 1e3 * self.oracle.worst_cost)
        prices = self.guess if start is None else self._aligned(start)
        limits = self.lower, self._upper
        ascent = Ascent(master, evaluate, self.rhs, limits, prices, self._radius, rough=start is None)
        while not (ascent.finished or enough(ascent)):
            ascent.step()
        return ascent

    def narrow(self, allowed: Bools, prices: PricePoint, cutoff: float) -> Bools:
        """Forbid each commitment that alone lifts the dual's value at `prices` to `cutoff`."""
        values, regret = self._aligned(prices), np.empty(allowed.shape)
        plans, _ = self.oracle.plans(values, self.everyone, allowed, self._side, regret)
        if plans.cost.max() == np.inf:
            return np.zeros_like(allowed)
        return allowed & (dual_value(plans, values, self.rhs) + regret < cutoff)

    def on_share(self) -> Floats:
        """[unit, t]: how much of the latest mixture has the unit on."""
        master, share = self.master, np.zeros((self.oracle.components, self.oracle.periods))
        used = np.flatnonzero(master.weights > 0)
        np.add.at(share, master.owner[used], master.weights[used, None] * (master.tags[used] != OFF))
        return np.minimum(share[: self.oracle.units], 1.0)

    def add_cuts(self, cuts: list[Cut]) -> None:
        period, by_state, by_output, rhs = (np.array(part) for part in zip(*cuts, strict=True))
        master, lines = self.master, np.arange(len(cuts))
        owner, states, output = master.owner[:, None], master.tags[:, period], master.usage[:, period]
        master.add_rows(by_state[lines, owner, states] + by_output[lines, owner] * output)
        self._side = SideRows._make(
            map(np.concatenate, zip(self._side, (period, by_state, by_output), strict=True))
        )
        self.rhs = np.append(self.rhs, rhs)
        self.lower = np.append(self.lower, np.zeros(len(cuts)))
        self._upper = np.append(self._upper, np.full(len(cuts), np.inf))
        self._row_ids = np.append(self._row_ids, self._base_rows + self.cuts_added + lines)
        self.cuts_added += len(cuts)

    def drop_idle_cuts(self, prices: PricePoint) -> None:
        """Drop the cuts that neither the mixture nor the bound at `prices` leans on."""
        kept = ~self.master.loose_rows() | (self._aligned(prices) >= 0.01 * self._radius)
        kept[: self._base_rows] = True
        if not kept.all():
            self.master.keep_rows(kept)
            self._side = SideRows._make(part[kept[self._base_rows :]] for part in self._side)
            self.rhs, self.lower, self._upper = self.rhs[kept], self.lower[kept], self._upper[kept]
            self._row_ids = self._row_ids[kept]

    def _aligned(self, prices: PricePoint) -> Floats:
        place = np.minimum(np.searchsorted(prices.row_ids, self._row_ids), len(prices.row_ids) - 1)
        return np.where(prices.row_ids[place] == self._row_ids, prices.values[place], 0.0)


@kernel
def _fit(owner: Ints, states: States, allowed: Bools) -> Bools:
    """Which plans keep to the restriction."""
    fits = np.empty(len(owner), np.bool_)
    for j in range(len(owner)):
        fits[j] = True
        for t in range(states.shape[1] if owner[j] < len(allowed) else 0):
            if not allowed[owner[j], t, int(states[j, t] != OFF)]:
                fits[j] = False
                break
    return fits
