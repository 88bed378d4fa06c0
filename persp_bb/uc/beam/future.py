"""What each unit alone would still cost at the guide's prices, from any state and output."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.uc.beam.automaton import Automaton
from persp_bb.uc.beam.costs import PIECES, Costs
from ucmodels.compiled import inner, kernel
from ucmodels.states import OFF

# The output of a unit that is off, or whose output is not known: no ramp applies after it.
NO_POWER = -1.0
# Dear enough to be avoided, and finite so that it can be interpolated.
FORBIDDEN = 1e12


class Future(NamedTuple):
    # [t, state, point]: the running cost in period t, plus the priced cost of the periods after it.
    value: Floats
    # [t, state]: the point that is best at the unit's own prices of period t, and at the common price.
    best_point: Ints
    common_point: Ints


@inner
def at_power(table: Floats, costs: Costs, t: int, unit: int, power: float) -> float:
    """Interpolate a table over the unit's range."""
    span = costs.p_max[t, unit] - costs.p_min[t, unit]
    if span <= 0 or power <= costs.p_min[t, unit]:
        return table[0]
    place = PIECES * (power - costs.p_min[t, unit]) / span
    point = min(int(place), PIECES - 1)
    return table[point] + (place - point) * (table[point + 1] - table[point])


@inner
def power_at(costs: Costs, t: int, unit: int, point: int) -> float:
    return costs.p_min[t, unit] + (costs.p_max[t, unit] - costs.p_min[t, unit]) * point / PIECES


@inner
def limits_after(
    rules: Automaton, costs: Costs, t: int, unit: int, state: int, before: float
) -> tuple[float, float, float]:
    """The least and the most output in a state that is on, and the most with reserve. They may cross."""
    low, top = max(costs.p_min[t, unit], rules.floor[state]), costs.p_max[t, unit]
    high, reach = min(top, rules.ceiling[state]), min(top, rules.reach[state])
    if before != NO_POWER:
        low, high = max(low, before - rules.ramp_down[unit]), min(high, before + rules.ramp_up[unit])
        reach = min(reach, before + rules.ramp_up[unit])
    return low, high, reach if rules.ramps_limit_reserve else top


@inner
def priced_arc(
    rules: Automaton, costs: Costs, future: Future, t: int, unit: int, arc: int, before: float
) -> float:
    """The priced cost from period t on, for a unit that takes this arc from the output `before`."""
    state = rules.target[arc]
    is_on = rules.kind[state] != OFF
    if not costs.allowed[t, unit, int(is_on)]:
        return FORBIDDEN
    cost = costs.switching[t, unit, rules.switch[arc]] - costs.state_price[t, unit, rules.kind[state]]
    if not is_on:
        return cost + future.value[t, state, 0]
    low, high, reach = limits_after(rules, costs, t, unit, state, before)
    power = min(max(power_at(costs, t, unit, future.best_point[t, state]), low), high)
    income = costs.price[t, unit] * power + costs.reserve_price[t, unit] * (reach - power)
    return cost + at_power(future.value[t, state], costs, t, unit, power) - income


@kernel
def look_ahead(rules: Automaton, costs: Costs, future: Future) -> None:
    """Fill in the future, from the last period back."""
    periods = len(costs.demand)
    for t in range(periods - 1, -1, -1):
        for unit in range(len(rules.ramp_up)):
            price = costs.price[t, unit] - costs.reserve_price[t, unit]
            for state in range(rules.first_state[unit] + 1, rules.first_state[unit + 1]):
                is_on = rules.kind[state] != OFF
                for point in range(PIECES + 1 if is_on else 1):
                    power = power_at(costs, t, unit, point) if is_on else NO_POWER
                    value = FORBIDDEN if t + 1 < periods else 0.0
                    for arc in range(rules.first_arc[state], rules.first_arc[state + 1]):
                        if t + 1 < periods:
                            value = min(value, priced_arc(rules, costs, future, t + 1, unit, arc, power))
                    future.value[t, state, point] = value + costs.running[t, unit, point] * is_on
                if is_on:
                    table = future.value[t, state]
                    future.best_point[t, state] = _best_point(table, costs, t, unit, price)
                    future.common_point[t, state] = _best_point(table, costs, t, unit, costs.common_price[t])


@inner
def _best_point(table: Floats, costs: Costs, t: int, unit: int, price: float) -> int:
    best, least = 0, np.inf
    for point in range(PIECES + 1):
        value = table[point] - price * power_at(costs, t, unit, point)
        if value < least:
            best, least = point, value
    return best
