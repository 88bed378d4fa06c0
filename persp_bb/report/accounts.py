"""What each unit spends and earns over the horizon."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.core.result import Prices, Result
from ucmodels import CheckReport, Instance, Schedule, check

# Among the parts of a report's cost.
UNIT_COSTS = ("running", "start-up", "shut-down")
PENALTIES = ("shed load", "reserve shortfall", "constraint penalties", "overloads")


class Accounts(NamedTuple):
    """Totals with one value per unit. Without prices there is no revenue and no payment."""

    # With the cost of the reserve that it holds.
    running_cost: Floats
    # Of its starts and its stops.
    startup_cost: Floats
    revenue: Floats | None

    @property
    def cost(self) -> Floats:
        return self.running_cost + self.startup_cost

    @property
    def make_whole(self) -> Floats | None:
        """What each unit must be paid on top of its revenue, so as not to lose money."""
        return None if self.revenue is None else np.maximum(self.cost - self.revenue, 0.0)


def unit_accounts(result: Result, prices: Prices | None = None) -> Accounts:
    """The accounts at `prices` (default: the result's fixed-commitment prices), for energy and reserve."""
    instance, schedule = schedule_of(result)
    report, prices = check(instance, schedule), prices or result.prices
    running, revenue = report.running_cost.sum(axis=1), None
    if prices is not None:
        revenue = (schedule.power * _local_prices(instance, prices)).sum(axis=1)
        if len(instance.reserve):
            # Where the fleet could hold more than is required, the units share the requirement pro rata.
            held = report.reserve.sum(axis=0)
            share = np.divide(instance.reserve, held, out=np.ones_like(held), where=held > instance.reserve)
            revenue += report.reserve @ (share * prices.reserve)
    position = {unit.name: row for row, unit in enumerate(instance.units)}
    for row, (product, plant) in enumerate(instance.reserve_holders()):
        if plant in position:
            running[position[plant]] += report.reserve_cost[row].sum()
            if prices is not None and revenue is not None and product in prices.products:
                revenue[position[plant]] += schedule.reserve_held[row] @ prices.products[product]
    return Accounts(running, (report.startup_cost + report.shutdown_cost).sum(axis=1), revenue)


def _local_prices(instance: Instance, prices: Prices) -> Floats:
    """The price of energy that each unit sees."""
    if prices.buses is None:
        return prices.energy
    position: dict[str | None, int] = {bus.name: row for row, bus in enumerate(instance.buses)}
    return prices.buses[[position[unit.bus] for unit in instance.units]]


def held_by_product(instance: Instance, schedule: Schedule) -> dict[str, Floats]:
    totals = {product.name: np.zeros(instance.periods) for product in instance.reserve_products}
    for (product, _), held in zip(instance.reserve_holders(), schedule.reserve_held, strict=True):
        totals[product] += held
    return totals


def cost_parts(report: CheckReport) -> dict[str, float]:
    """The parts of the cost that are more than a solver's rounding."""
    size = sum(map(abs, report.costs.values()))
    return {part: cost for part, cost in report.costs.items() if abs(cost) > 1e-8 * size}


def schedule_of(result: Result) -> tuple[Instance, Schedule]:
    if result.instance is None or result.schedule is None:
        raise ValueError(f"the result holds no unit commitment schedule (its status is {result.status})")
    return result.instance, result.schedule
