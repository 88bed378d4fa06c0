"""Causes that show in one period or one plant, from the least and most that each plant can give.

Every limit here holds for all schedules, so a cause proves that the instance is infeasible.
"""

from collections.abc import Iterator

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.uc.diagnosis.wording import RESERVE, SHORT, SURPLUS, by_period, megawatts
from ucmodels import Instance
from ucmodels.measures import table
from ucmodels.units import UnitTable

# A system total per period under ever more rules, each with the rule it adds.
Layers = list[tuple[str, Floats]]

# Both lie beyond the checker's tolerances, so that rounding raises no alarm.
_ABSOLUTE_MARGIN = 1e-4
_RELATIVE_MARGIN = 2e-6
_MOST_PLANTS = 10

_CAPACITY = "the capacity of the whole fleet is too small"
_RESTING = "the initial state keeps units off for their minimum down time"
_RAMPING = "ramp and start-up limits keep units from rising fast enough from their initial state"
_WATER = "the reservoirs have too little water"


def quick_causes(instance: Instance) -> tuple[str, ...]:
    """A sentence per cause found. None found does not mean feasible."""
    fleet, lakes = UnitTable(instance), _Reservoirs(instance)
    varies = fleet.p_min.shape[1] + fleet.must_be_on.shape[1] + lakes.p_max.shape[1] > 3
    if varies or instance.storage or instance.sources or instance.links or min(instance.demand) < 0:
        return ()
    plants = [*_must_run_conflicts(instance, fleet), *lakes.conflicts()]
    if len(plants) > _MOST_PLANTS:
        plants[_MOST_PLANTS:] = [f"{len(plants) - _MOST_PLANTS} more plants break their own rules"]
    return (*plants, *_system_causes(instance, fleet, lakes)) or tuple(_steep_changes(instance, fleet, lakes))


def _must_run_conflicts(instance: Instance, fleet: UnitTable) -> Iterator[str]:
    for index in np.flatnonzero((fleet.must_be_on & fleet.owes_off)[:, 0]):
        unit, rested = instance.units[index], fleet.initial_duration[index, 0]
        yield (
            f"unit {unit.name!r} must run in period 1, but in its initial state it has been off "
            f"for only {rested:g} of the {unit.min_down} periods of its minimum down time"
        )


def _system_causes(instance: Instance, fleet: UnitTable, lakes: "_Reservoirs") -> Iterator[str]:
    demand, periods = np.array(instance.demand, dtype=float), instance.periods
    sheddable = demand.clip(min=0) * (instance.shed_cost is not None)
    renewable = table(plant.p_max for plant in instance.renewables).sum(axis=0)
    others = renewable + lakes.p_max.sum() + sheddable
    others_with_water = renewable + lakes.highest_output().sum(axis=0) + sheddable
    capacity = np.full(periods, fleet.p_max.sum())
    available = (fleet.p_max * ~fleet.owes_off).sum(axis=0)
    reachable = _highest_output(fleet).sum(axis=0)
    floors = _floors(fleet)

    most = [(_CAPACITY, capacity + others), (_RESTING, available + others), (_RAMPING, reachable + others)]
    most.append((_WATER, reachable + others_with_water))
    yield from _explain(SHORT, [(rule, demand - total) for rule, total in most], demand)

    if instance.balance == "equal":
        forced = table(plant.p_min for plant in instance.renewables).sum(axis=0)
        least = [("the minimum output of the renewables is too high", forced)]
        least += [(rule, forced + floor) for rule, floor in floors]
        overflow = lakes.lowest_output().sum(axis=0)
        least.append(("full reservoirs must pass water through their turbines", least[-1][1] + overflow))
        yield from _explain(SURPLUS, [(rule, total - demand) for rule, total in least], demand)

    if instance.reserve:
        # Under the headroom rule, a unit that ramps slowly still counts in full.
        top = reachable if instance.reserve_rule == "ramp_limited" else available
        load, load_with_water = (demand - others).clip(min=0), (demand - others_with_water).clip(min=0)
        spare = [(_CAPACITY, capacity - load), (_RESTING, available - load), (_RAMPING, top - load)]
        spare.append((_WATER, top - load_with_water))
        spare.append(
            ("units cannot go below their minimum output", top - np.maximum(load_with_water, floors[-1][1]))
        )
        reserve = np.array(instance.reserve, dtype=float)
        yield from _explain(
            RESERVE, [(rule, reserve - total.clip(min=0)) for rule, total in spare], demand + reserve
        )


def _steep_changes(instance: Instance, fleet: UnitTable, lakes: "_Reservoirs") -> Iterator[str]:
    """Changes of load that the fleet cannot follow, even if every unit ramps, starts or stops."""
    if instance.balance != "equal":
        return
    demand = np.array(instance.demand, dtype=float)
    others = table(plant.p_max for plant in instance.renewables).sum(axis=0) + lakes.p_max.sum()
    least = (demand - others).clip(min=0) * (instance.shed_cost is None)
    most = demand - table(plant.p_min for plant in instance.renewables).sum(axis=0)
    rise = np.maximum(fleet.ramp_up, fleet.startup_limit * ~fleet.must_be_on).sum()
    fall = np.maximum(fleet.ramp_down, fleet.shutdown_limit * ~fleet.must_be_on).sum()
    rule = "ramp and {} limits let the fleet {} by at most {} from the period before"
    too_slow_up = (
        rule.format("start-up", "rise", megawatts(rise)),
        np.append(0.0, least[1:] - most[:-1] - rise),
    )
    too_slow_down = (
        rule.format("shut-down", "fall", megawatts(fall)),
        np.append(0.0, least[:-1] - most[1:] - fall),
    )
    size = np.abs(demand) + np.abs(np.roll(demand, 1))
    yield from _explain(SHORT, [too_slow_up], size)
    yield from _explain(SURPLUS, [too_slow_down], size)


def _explain(what: str, misses: Layers, size: Floats) -> Iterator[str]:
    """Blame each failing period on the first rule under which it fails, with the miss under all rules."""
    margin = _ABSOLUTE_MARGIN + _RELATIVE_MARGIN * np.abs(size)
    whole = misses[-1][1]
    unexplained = whole > margin
    for rule, miss in misses:
        blamed = unexplained & (miss > margin)
        if blamed.any():
            yield f"{by_period(what, whole * blamed)}: {rule}"
        unexplained &= ~blamed


def _highest_output(fleet: UnitTable) -> Floats:
    """By ramping up from the initial state, or from the earliest start or restart."""
    kept_on = fleet.owes_on.sum(axis=1, keepdims=True)
    earliest = np.where(fleet.was_on, kept_on + fleet.min_down, fleet.owes_off.sum(axis=1, keepdims=True))
    since = fleet.period - earliest
    started = np.where(
        (since >= 0) & ~(fleet.must_be_on & fleet.was_on), fleet.startup_limit + since * fleet.ramp_up, 0
    )
    ramped = fleet.initial_power + (fleet.period + 1) * fleet.ramp_up
    continued = np.where(fleet.follows_known_power[:, :1], ramped, np.inf)
    return np.minimum(fleet.p_max, np.maximum(started, np.where(fleet.was_on, continued, 0.0)))


def _floors(fleet: UnitTable) -> Layers:
    must_run = np.broadcast_to(fleet.must_be_on, fleet.owes_on.shape)
    kept_on = must_run | fleet.owes_on
    falling = np.maximum(fleet.p_min, fleet.initial_power - (fleet.period + 1) * fleet.ramp_down)
    outputs = {
        "the minimum output of the must-run units is too high": fleet.p_min * must_run,
        "the initial state keeps units on, at p_min or more, for their minimum up time": fleet.p_min
        * kept_on,
        "ramp and shut-down limits keep units from falling fast enough from their initial state": falling
        * kept_on,
    }
    return [(rule, output.sum(axis=0)) for rule, output in outputs.items()]


class _Reservoirs:
    """The lowest and highest volume that each reservoir can have before and after each period."""

    def __init__(self, instance: Instance) -> None:
        self._plants = plants = instance.hydro
        self.p_max = table(plant.p_max for plant in plants)
        self._power_per_flow = table(plant.power_per_flow for plant in plants)
        self._max_spill = table(plant.max_spill for plant in plants)
        self._min_volume = table(plant.min_volume for plant in plants)
        self._max_volume = table(plant.max_volume for plant in plants)
        inflow = table(plant.inflow for plant in plants)
        # The water on hand in each period, before any is released.
        self._least, self._most = np.empty_like(inflow), np.empty_like(inflow)
        self._max_release = self.p_max / self._power_per_flow + self._max_spill
        low = high = table(plant.initial_volume for plant in plants)
        for t in range(instance.periods if plants else 0):
            self._least[:, [t]], self._most[:, [t]] = low + inflow[:, [t]], high + inflow[:, [t]]
            low = np.maximum(self._least[:, [t]] - self._max_release, self._min_volume)
            high = np.minimum(self._most[:, [t]], self._max_volume)

    def highest_output(self) -> Floats:
        return (self._power_per_flow * (self._most - self._min_volume)).clip(0, self.p_max)

    def lowest_output(self) -> Floats:
        return (self._power_per_flow * (self._least - self._max_volume - self._max_spill)).clip(0, self.p_max)

    def conflicts(self) -> Iterator[str]:
        margin = _ABSOLUTE_MARGIN + _RELATIVE_MARGIN * self._max_volume
        misses = {
            "is above max_volume by {:.7g} in period {}, even at full output and spill": self._least
            - self._max_release
            - self._max_volume,
            "is below min_volume by {:.7g} in period {}, even with no release": self._min_volume - self._most,
        }
        for text, miss in misses.items():
            for index in np.flatnonzero((miss > margin).any(axis=1)):
                t = int(np.argmax(miss[index] > margin[index]))
                yield f"reservoir {self._plants[index].name!r} " + text.format(miss[index, t], t + 1)
