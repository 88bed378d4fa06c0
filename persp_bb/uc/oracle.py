"""A fleet as an oracle of the dual that relaxes demand and reserve."""

from concurrent.futures import Executor

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.oracle import DualProblem, Plans
from ucmodels.instance import Instance
from ucmodels.pricing.fleet import Fleet, tabulate
from ucmodels.pricing.plans import SideRows, States, Supplies, best_plans
from ucmodels.pricing.states import STATES

_NO_REGRET = np.empty((0, 0, 2))
_NO_SIDE_ROWS = SideRows(np.empty(0, np.int64), np.empty((0, 0, STATES)), np.empty((0, 0)))
# Below this many unit-periods a share, handing it to another thread takes longer than pricing it.
_SMALLEST_SHARE = 1000


class FleetOracle:
    """Prices units, then reservoirs, then each period's renewables and shed demand."""

    def __init__(
        self, instance: Instance, pool: Executor | None = None, threads: int = 1, fleet: Fleet | None = None
    ) -> None:
        self.periods = instance.periods
        self.has_reserve = any(reserve > 0 for reserve in instance.reserve)
        self.fleet = tabulate(instance) if fleet is None else fleet
        self.supplies = _supplies(instance)
        self.units = len(instance.units)
        self.components = self.units + len(instance.hydro) + len(self.supplies.period)
        # [unit, t, s]: whether the unit may be off (s = 0) and on (s = 1) in period t.
        self.allowed = np.ones((self.units, self.periods, 2), np.bool_)
        self.allowed[self.fleet.units["must_run"] != 0, :, 0] = False
        self.worst_cost = _worst_cost(self.fleet, self.supplies)
        self.evaluations = 0
        self._pool, self._threads = pool, threads if pool else 1

    def problem(self, instance: Instance) -> DualProblem:
        """The dual for this fleet under the instance's demand and reserve.

        With a `shed_cost`, the demand must be the one that the oracle was made for.
        """
        rhs = np.array(instance.demand + (instance.reserve if self.has_reserve else ()), dtype=float)
        lower = np.zeros(len(rhs))
        if instance.balance == "equal":
            lower[: self.periods] = -np.inf
        return DualProblem(self, rhs, lower, np.full(len(rhs), np.inf))

    def first_prices(self, instance: Instance) -> Floats:
        """A guess: the cost per MW, at full output, of the last unit needed in the merit order."""
        units, kinks = self.fleet.units, self.fleet.kinks
        p_max = np.maximum(units["p_max"], 1e-9)
        above_kinks = (kinks[:, :, 1] * (p_max[:, None] - kinks[:, :, 0])).sum(axis=1)
        average = units["quadratic"] * p_max + units["linear"] + (units["no_load"] + above_kinks) / p_max
        order = np.argsort(average)
        order = order[units["p_max"][order] > 0]
        prices = np.zeros(self.periods * (1 + self.has_reserve))
        if len(order):
            free = np.bincount(
                self.supplies.period, self.supplies.high * (self.supplies.price == 0), self.periods
            )
            marginal = np.searchsorted(np.cumsum(p_max[order]), np.array(instance.demand) - free)
            prices[: self.periods] = average[order[np.minimum(marginal, len(order) - 1)]]
        return prices

    def evaluate(self, prices: Floats, components: Ints) -> Plans:
        components = np.array(components, dtype=np.int64)
        allowed = self.allowed[np.minimum(components, self.units - 1)] if self.units else self.allowed
        return self.plans(np.array(prices, dtype=float), components, allowed)[0]

    def plans(
        self,
        prices: Floats,
        components: Ints,
        allowed: Bools,
        side: SideRows = _NO_SIDE_ROWS,
        regret: Floats = _NO_REGRET,
    ) -> tuple[Plans, States]:
        """The best plans within `allowed`, and each one's state in each period. See `best_plans`."""
        count = len(components)
        self.evaluations += count
        cost, usage = np.empty(count), np.zeros((count, len(prices)))
        states = np.zeros((count, self.periods), np.int8)
        shares = max(1, min(self._threads, count * self.periods // _SMALLEST_SHARE))

        def price(share: int) -> None:
            part = slice(count * share // shares, count * (share + 1) // shares)
            lines = (components[part], cost[part], usage[part], states[part], regret[part])
            best_plans(self.fleet, self.supplies, side, allowed[part], prices, *lines)

        others = [self._pool.submit(price, share) for share in range(1, shares)] if self._pool else []
        price(0)
        for other in others:
            other.result()
        return Plans(cost, usage), states


def _supplies(instance: Instance) -> Supplies:
    periods = instance.periods
    lines = [np.empty((4, 0))]
    if instance.renewables:
        low = np.sum([source.p_min for source in instance.renewables], axis=0)
        high = np.sum([source.p_max for source in instance.renewables], axis=0)
        lines.append(np.array([np.arange(periods), low, high, np.zeros(periods)]))
    if instance.shed_cost is not None:
        most = np.maximum(instance.demand, 0.0)
        lines.append(
            np.array([np.arange(periods), np.zeros(periods), most, np.full(periods, instance.shed_cost)])
        )
    period, low, high, price = np.hstack(lines)
    return Supplies(period.astype(np.int64), low, high, price)


def _worst_cost(fleet: Fleet, supplies: Supplies) -> float:
    """More than any schedule costs, so that a bound this high proves that there is none."""
    units, periods = fleet.units, fleet.inflow.shape[1]
    marginal = (
        units["quadratic"] * units["p_max"] + np.abs(units["linear"]) + fleet.kinks[:, :, 1].sum(axis=1)
    )
    starts = np.abs(np.hstack([fleet.restart_cost, fleet.first_start_cost]))
    per_period = (
        marginal * units["p_max"]
        + np.abs(units["no_load"])
        + np.max(starts, 1, initial=0, where=starts < np.inf)
    )
    return 1.0 + 1.01 * float(periods * per_period.sum() + np.abs(supplies.price) @ supplies.high)
