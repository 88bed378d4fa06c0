"""The best plan of each thermal unit against prices on its cells and on its states."""

import numpy as np

from ucmodels.compiled import inner, kernel
from ucmodels.pricing.commitment import NO_RUN, Paths, force_each_period, new_paths, pause_cost, shortest_path
from ucmodels.pricing.runs import (
    Workspace,
    dispatch_run,
    face_prices,
    new_workspace,
    pay_states,
    price_runs,
    state_in_run,
)
from ucmodels.pricing.tables import Bools, Floats, Ints, PricingTables
from ucmodels.pricing.usage import Cuts, States
from ucmodels.states import STATES


@kernel
def best_plans(
    fleet: PricingTables,
    cuts: Cuts,
    cut_prices: Floats,
    units: Ints,
    allowed: Bools,
    prices: Floats,
    cost: Floats,
    plans: Floats,
    states: States,
    regret: Floats,
) -> None:
    """Write the plan of `units[k]` at `prices[k, quantity, t]` into line k of `cost`, `plans` and `states`.

    The last two come zeroed. `allowed[k, t, s]` says whether the unit may be off (s = 0) and on (s = 1).
    The cost is infinite if there is no plan. Unless `regret` is empty, `regret[k, t, s]` becomes the
    rise in the unit's priced cost if period t is forced to s.
    """
    periods = states.shape[1]
    work = new_workspace(periods, fleet.kinks.shape[2], len(fleet.reserves.is_up))
    paths = new_paths(periods)
    for k, i in enumerate(units):
        face_prices(fleet, i, prices[k], work)
        price_runs(fleet.units[i], allowed[k], work)
        if _set_state_prices(cuts, cut_prices, i, work.state_price):
            pay_states(fleet.units[i], work)
        cost[k] = best = shortest_path(fleet, i, work.runs, allowed[k], paths)
        if best == np.inf:
            continue
        if len(regret):
            force_each_period(fleet, i, work.runs, allowed[k], paths, regret[k])
            for t in range(periods):
                regret[k, t, 0] -= best
                regret[k, t, 1] -= best
        cost[k] = _trace_plan(fleet, i, work, paths, plans[k], states[k])


@inner
def _set_state_prices(cuts: Cuts, prices: Floats, i: int, state_price: Floats) -> bool:
    """Returns whether any state has a price."""
    priced = False
    for cut, price in enumerate(prices):
        if price == 0:
            continue
        if not priced:
            priced = True
            for t in range(len(state_price)):
                for state in range(STATES):
                    state_price[t, state] = 0.0
        for state in range(STATES):
            state_price[cuts.period[cut], state] += price * cuts.by_state[cut, i, state]
    return priced


@inner
def _trace_plan(
    fleet: PricingTables, i: int, work: Workspace, paths: Paths, plan: Floats, states: States
) -> float:
    """Follow the shortest path back from the end of the horizon, and return the plan's cost."""
    periods = len(states)
    cost, first = 0.0, periods
    while first >= 0:
        last = paths.stop_before[first + 1]
        cost += pause_cost(fleet, i, last, first)
        if last == NO_RUN:
            break
        first = paths.start_before[last]
        cost += dispatch_run(fleet, i, first, last, work, plan)
        for t in range(max(first, 0), last + 1):
            states[t] = state_in_run(first, last, t, periods)
    return cost
