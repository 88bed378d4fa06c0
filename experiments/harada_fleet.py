"""The unit commitment problem of Harada (2023), section 4.4, with an oracle for just that model.

With no ramps and one start-up cost, pricing is linear in the periods. The solver's own, which allows for
both, gives the same plans but would make the experiment's 50,000 passes over 5,000 units take several
times as long.
"""

import numpy as np
from msgspec.structs import replace

import ucmodels
from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual import Plans
from ucmodels.compiled import kernel
from ucmodels.instance import Cost, Instance, Unit

_PEAK_SHARE = 0.8


def make_fleet(units: int, periods: int, seed: int) -> Instance:
    """The first five of Kazarlis's ten units, then likenesses of them with costs within 10%."""
    source, random = ucmodels.example("kazarlis10"), np.random.default_rng(seed)
    fleet = []
    for index in range(units):
        unit = source.units[index % 5]
        a, b, c, start = random.uniform(0.9, 1.1, 4).tolist() if index >= 5 else [1.0] * 4
        cost = Cost(
            quadratic=a * unit.cost.quadratic, linear=b * unit.cost.linear, no_load=c * unit.cost.no_load
        )
        startup = replace(unit.startup_cost[0], cost=start * unit.startup_cost[0].cost)
        # As in the paper's rows, nothing is owed from before the horizon.
        fleet.append(
            replace(unit, name=f"G{index + 1}", cost=cost, startup_cost=(startup,), initial_status=None)
        )
    shape = np.array(source.demand[:periods]) / max(source.demand)
    demand = _PEAK_SHARE * sum(unit.p_max for unit in fleet) * shape
    return Instance(demand=tuple(demand.tolist()), balance="at_least", units=tuple(fleet))


class RamplessOracle:
    """Prices the units of `make_fleet`."""

    def __init__(self, instance: Instance) -> None:
        self.components = len(instance.units)
        self._units = np.array([_parameters(unit) for unit in instance.units])

    def evaluate(self, prices: Floats, components: Ints) -> Plans:
        plans = Plans(np.zeros(len(components)), np.zeros((len(components), len(prices))))
        _price(self._units, components, prices, *plans)
        return plans


def _parameters(unit: Unit) -> tuple[float, ...]:
    costs = unit.cost.quadratic, unit.cost.linear, unit.cost.no_load, unit.startup_cost[0].cost
    return *costs, unit.p_min, unit.p_max, unit.min_up, unit.min_down


@kernel
def _price(units: Floats, components: Ints, prices: Floats, cost: Floats, usage: Floats) -> None:
    """Backwards over two states: off and free to start, and on and free to stop."""
    periods = len(prices)
    power, on_to_end = np.empty(periods), np.zeros(periods + 1)
    when_off, when_on = np.zeros(periods + 1), np.zeros(periods + 1)
    for k, i in enumerate(components):
        a, b, c, startup = units[i, 0], units[i, 1], units[i, 2], units[i, 3]
        p_min, p_max, min_up, min_down = units[i, 4], units[i, 5], int(units[i, 6]), int(units[i, 7])
        for t in range(periods - 1, -1, -1):
            power[t] = p = min(max((prices[t] - b) * (0.5 / a), p_min), p_max)
            running, free_from = (a * p + b - prices[t]) * p + c, min(t + min_up, periods)
            on_to_end[t] = on_to_end[t + 1] + running
            when_off[t] = min(
                when_off[t + 1], startup + on_to_end[t] - on_to_end[free_from] + when_on[free_from]
            )
            when_on[t] = min(running + when_on[t + 1], when_off[min(t + min_down, periods)])
        t = 0
        while t < periods:
            if when_off[t] == when_off[t + 1]:
                t += 1
                continue
            cost[k] += startup
            free_from = t + min_up
            while t < periods and (t < free_from or when_on[t] < when_off[min(t + min_down, periods)]):
                usage[k, t] = power[t]
                cost[k] += (a * power[t] + b) * power[t] + c
                t += 1
            t += min_down
