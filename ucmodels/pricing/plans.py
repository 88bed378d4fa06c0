"""The best plan of each component of a fleet against prices on the rows that they share.

Components are the units, then the reservoirs, then the supplies. Rows are the balance of each period,
then the reserve of each period if any is required, then the side rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.compiled import inner, kernel
from ucmodels.pricing.commitment import NO_RUN, Paths, force_each_period, new_paths, pause_cost, shortest_path
from ucmodels.pricing.fleet import Fleet, Floats
from ucmodels.pricing.reservoir import price_reservoir
from ucmodels.pricing.runs import Workspace, dispatch_run, new_workspace, pay_states, price_runs
from ucmodels.pricing.states import STATES, state_in_run

Ints = NDArray[np.int64]
States = NDArray[np.int8]


class Supplies(NamedTuple):
    """Sources with no memory, each in one period: the renewables taken together, and shed demand."""

    period: Ints
    low: Floats
    high: Floats
    price: Floats


class SideRows(NamedTuple):
    """Rows beyond balance and reserve, each about one period, to which a component adds
    `by_state[row, component, state] + by_output[row, component] * output`. Arrays may have spare lines.
    """

    period: Ints
    by_state: Floats
    by_output: Floats


@kernel
def best_plans(
    fleet: Fleet,
    supplies: Supplies,
    side: SideRows,
    allowed: NDArray[np.bool_],
    prices: Floats,
    components: Ints,
    cost: Floats,
    usage: Floats,
    states: States,
    regret: Floats,
) -> None:
    """Write the plan of `components[k]` into line k of `cost`, `usage` and `states` (both zeroed).

    If it is a unit, `allowed[k, t, s]` says whether it may be off (s = 0) and on (s = 1) in period t.
    The cost is infinite if there is no plan. Unless `regret` is empty, `regret[k, t, s]` becomes the
    rise in the unit's priced cost if period t is forced to s.
    """
    periods, units, reservoirs = states.shape[1], len(fleet.units), len(fleet.reservoirs)
    first_side = len(prices) - len(side.period)
    work, paths = new_workspace(periods, fleet.kinks.shape[1]), new_paths(periods)
    unused_reserve = np.empty(periods)
    for t in range(periods):
        work.reserve[t] = prices[periods + t] if first_side > periods else 0.0
    for k in range(len(components)):
        i, power = components[k], usage[k, :periods]
        has_state_prices = _set_prices(side, i, prices, work)
        if i < units:
            price_runs(fleet, i, allowed[k], work)
            if has_state_prices:
                pay_states(fleet.units[i], work)
            cost[k] = best = shortest_path(fleet, i, work.runs, allowed[k], paths)
            if best == np.inf:
                continue
            if len(regret):
                force_each_period(fleet, i, work.runs, allowed[k], paths, regret[k])
                for t in range(periods):
                    regret[k, t, 0] -= best
                    regret[k, t, 1] -= best
            reserve = usage[k, periods:first_side] if first_side > periods else unused_reserve
            cost[k] = _trace_plan(fleet, i, work, paths, power, reserve, states[k])
        elif i < units + reservoirs:
            found = price_reservoir(fleet.reservoirs[i - units], fleet.inflow[i - units], work.energy, power)
            cost[k] = 0.0 if found else np.inf
        else:
            j = i - units - reservoirs
            t = supplies.period[j]
            power[t] = supplies.high[j] if work.energy[t] > supplies.price[j] else supplies.low[j]
            cost[k] = supplies.price[j] * power[t]
        for row in range(len(side.period)):
            t = side.period[row]
            usage[k, first_side + row] = (
                side.by_state[row, i, states[k, t]] + side.by_output[row, i] * power[t]
            )


@inner
def _set_prices(side: SideRows, i: int, prices: Floats, work: Workspace) -> bool:
    """Fold the side rows into the prices that component i faces. Returns whether any state has a price."""
    periods, first_side = len(work.energy), len(prices) - len(side.period)
    for t in range(periods):
        work.energy[t] = prices[t]
    priced = False
    for row in range(len(side.period)):
        price, t = prices[first_side + row], side.period[row]
        if price == 0:
            continue
        if not priced:
            priced = True
            for period in range(periods):
                for state in range(STATES):
                    work.state_price[period, state] = 0.0
        work.energy[t] += price * side.by_output[row, i]
        for state in range(STATES):
            work.state_price[t, state] += price * side.by_state[row, i, state]
    return priced


@inner
def _trace_plan(
    fleet: Fleet, i: int, work: Workspace, paths: Paths, power: Floats, reserve: Floats, states: States
) -> float:
    """Follow the shortest path back from the end of the horizon, and return the plan's true cost."""
    periods = len(power)
    cost, first = 0.0, periods
    while first >= 0:
        last = paths.stop_before[first + 1]
        cost += pause_cost(fleet, i, last, first)
        if last == NO_RUN:
            break
        first = paths.start_before[last]
        cost += dispatch_run(fleet, i, first, last, work, power, reserve)
        for t in range(max(first, 0), last + 1):
            states[t] = state_in_run(first, last, t, periods)
    return cost
