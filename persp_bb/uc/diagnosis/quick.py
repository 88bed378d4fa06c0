"""Causes that show in one period or one plant, from the least and most that each plant can give.

Every limit here holds for all schedules, so a cause proves that the instance is infeasible.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.uc.diagnosis.reach import ReservoirReach, highest_output, lowest_output, other_plants, total
from persp_bb.uc.diagnosis.wording import RESERVE, SHORT, SURPLUS, by_period, megawatts, named
from ucmodels import Instance
from ucmodels.checker import power_tolerance
from ucmodels.checker.audit import RELATIVE_TOLERANCE, column
from ucmodels.units import UnitTable

# Margins lie this many times beyond the checker's tolerances, so that rounding raises no alarm.
_ABSOLUTE_MARGIN, _RELATIVE_MARGIN = 10, 2 * RELATIVE_TOLERANCE
_MOST_PLANTS = 10

_CAPACITY = "the capacity of the whole fleet is too small"
_OUTAGES = "outages, derates and fixed_status take capacity away"
_RESTING = "the initial state keeps units off for their minimum down time"
_RAMPING = "ramp and start-up limits keep units from rising fast enough from their initial state"
_WATER = "the reservoirs have too little water"
_NO_HOLDERS = (
    "a reservoir or storage holds none of this reserve; only units do, unless it is a reserve product"
)


class _Layer(NamedTuple):
    """What is missed in each period under one more rule, and how much each plant adds by that rule."""

    rule: str
    miss: Floats
    names: Sequence[str] = ()
    shares: Floats | None = None


def quick_causes(instance: Instance) -> tuple[str, ...]:
    """A sentence per cause found. None found does not mean feasible."""
    checks = _Checks(instance)
    plants = [*checks.unit_conflicts(), *checks.overflows()]
    if len(plants) > _MOST_PLANTS:
        plants[_MOST_PLANTS:] = [f"{len(plants) - _MOST_PLANTS} more plants break their own rules"]
    causes = (*plants, *checks.shortage(), *checks.surplus(), *checks.reserve())
    return causes or tuple(checks.steep_changes())


class _Checks:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._periods = instance, instance.periods
        self._units, self._lakes = units, lakes = UnitTable(instance), ReservoirReach(instance)
        self._names = [unit.name for unit in instance.units]
        self._margin = _ABSOLUTE_MARGIN * power_tolerance(instance)
        self._demand = np.array(instance.demand, dtype=float)
        loads = column(instance.buses, "demand") if instance.buses else self._demand[None]
        low, high = other_plants(instance)
        # What all but the units can give, at least and at most, whatever the water.
        self._others_low = low
        self._renewables_low = column(instance.renewables, "p_min")
        self._others_high = (
            high + self._total(column(instance.renewables, "p_max")) + self._total(lakes.p_max)
        )
        self._others_high += self._total(loads.clip(min=0)) * (instance.shed_cost is not None)
        self._dry = lakes.p_max - lakes.highest_output

        in_service = units.p_max * ~units.must_be_off
        available = in_service * ~units.owes_off
        self._ceilings = [
            (_CAPACITY, units.size),
            (_OUTAGES, in_service),
            (_RESTING, available),
            (_RAMPING, np.minimum(available, highest_output(units))),
        ]
        forced = units.must_be_on
        owes_time = units.was_on & (units.initial_duration + units.period < units.min_up)
        falling = np.where(units.owes_on, lowest_output(units), units.p_min * forced)
        self._floors = [
            ("the minimum output of the must-run units is too high", units.p_min * forced),
            (
                "the initial state keeps units on, at p_min or more, for their minimum up time",
                units.p_min * (forced | owes_time),
            ),
            (
                "ramp and shut-down limits keep units from falling fast enough from their initial state",
                falling,
            ),
        ]

    def _total(self, values: Floats) -> Floats:
        return total(values, self._periods)

    def unit_conflicts(self) -> Iterator[str]:
        allowed = self._units.allowed()
        torn = ~(allowed[..., 0] | allowed[..., 1])
        for row in np.flatnonzero(torn.any(axis=1)):
            unit, t = self._instance.units[row], int(torn[row].argmax())
            fixed, status = unit.fixed_status[t] if len(unit.fixed_status) else None, unit.initial_status or 0
            if unit.must_run or fixed == 1:
                why_on = "must run" if unit.must_run else "has a fixed_status of 1"
            else:
                rule = "minimum up time" if status + t < unit.min_up else "ramp and shut-down limits"
                why_on = f"is kept on by its initial state and its {rule}"
            why_off = "its fixed_status is 0" if fixed == 0 else "its p_max is below its p_min"
            if self._units.owes_off[row, t]:
                why_off = (
                    f"in its initial state it has been off for only {-status} "
                    f"of the {unit.min_down} periods of its minimum down time"
                )
            yield f"unit {unit.name!r} {why_on} in period {t + 1}, but {why_off}"

    def overflows(self) -> Iterator[str]:
        lakes = self._lakes
        margin = self._periods * self._margin / lakes.power_per_flow + _RELATIVE_MARGIN * lakes.max_volume
        for row in np.flatnonzero((lakes.overflow > margin).any(axis=1)):
            t = int(np.argmax(lakes.overflow[row] > margin[row]))
            yield (
                f"reservoir {lakes.names[row]!r} is above max_volume by {lakes.overflow[row, t]:.7g} "
                f"in period {t + 1}, even at full output and spill"
            )

    def _lack(self, need: Floats, ceilings: Sequence[tuple[str, Floats]]) -> list[_Layer]:
        """What the units lack of `need` under each ceiling."""
        first_rule, first = ceilings[0]
        layers, before = [_Layer(first_rule, need - self._total(first))], first
        for rule, ceiling in ceilings[1:]:
            layers.append(_Layer(rule, need - self._total(ceiling), self._names, before - ceiling))
            before = ceiling
        return layers

    def shortage(self) -> Iterator[str]:
        layers = self._lack(self._demand - self._others_high, self._ceilings)
        layers.append(_Layer(_WATER, layers[-1].miss + self._total(self._dry), self._lakes.names, self._dry))
        return self._explain(SHORT, layers, self._demand)

    def surplus(self) -> Iterator[str]:
        if self._instance.balance != "equal":
            return
        renewables, lakes = [plant.name for plant in self._instance.renewables], self._lakes
        rest = self._others_low - self._demand
        layers = [_Layer("the demand is below the least that sources and storage can give or take", rest)]
        rest = rest + self._total(self._renewables_low)
        layers.append(
            _Layer("the minimum output of the renewables is too high", rest, renewables, self._renewables_low)
        )
        before: Floats = np.zeros(1)
        for rule, floor in self._floors:
            layers.append(_Layer(rule, rest + self._total(floor), self._names, floor - before))
            before = floor
        overflowing = layers[-1].miss + self._total(lakes.lowest_output)
        rule = "full reservoirs must pass water through their turbines"
        layers.append(_Layer(rule, overflowing, lakes.names, lakes.lowest_output))
        yield from self._explain(SURPLUS, layers, self._demand)

    def reserve(self) -> Iterator[str]:
        instance = self._instance
        if not len(instance.reserve):
            return
        required = np.array(instance.reserve, dtype=float)
        # Under the headroom rule, a unit that ramps slowly still counts in full.
        ceilings = self._ceilings[: 3 if instance.reserve_rule == "headroom" else 4]
        load = (self._demand - self._others_high).clip(min=0)
        dry_load = (self._demand - self._others_high + self._total(self._dry)).clip(min=0)
        layers = self._lack(required + load, ceilings)
        unloaded, floor = layers[-1].miss - load, self._floors[-1][1]
        layers.append(_Layer(_WATER, unloaded + dry_load, self._lakes.names, self._dry))
        lowest = unloaded + np.maximum(dry_load, self._total(floor))
        layers.append(_Layer("units cannot go below their minimum output", lowest, self._names, floor))
        layers = [layer._replace(miss=np.minimum(layer.miss, required)) for layer in layers]
        causes = list(self._explain(RESERVE, layers, np.abs(self._demand) + required))
        yield from causes
        if causes and (instance.hydro or instance.storage):
            yield _NO_HOLDERS

    def steep_changes(self) -> Iterator[str]:
        """Changes of load that the fleet cannot follow, even if every unit ramps, starts or stops."""
        if self._instance.balance != "equal":
            return
        units, demand = self._units, self._demand
        least = (demand - self._others_high).clip(min=0)
        most = demand - self._others_low - self._total(self._renewables_low)
        size = np.abs(demand) + np.abs(np.roll(demand, 1))
        for what, limits, way, ramp, switch, change in (
            (SHORT, "start-up", "rise", units.ramp_up, units.startup_limit, least[1:] - most[:-1]),
            (SURPLUS, "shut-down", "fall", units.ramp_down, units.shutdown_limit, least[:-1] - most[1:]),
        ):
            step = np.maximum(ramp, switch * ~units.must_be_on.all(axis=1, keepdims=True))
            rule = f"ramp and {limits} limits let the fleet {way} by at most {megawatts(step.sum())}"
            miss = np.append(0.0, change - step.sum())
            layer = _Layer(f"{rule} from the period before", miss, self._names, units.size - step)
            yield from self._explain(what, [layer], size)

    def _explain(self, what: str, layers: Sequence[_Layer], size: Floats) -> Iterator[str]:
        """Blame each failing period on the first rule under which it fails, with the miss under all rules."""
        margin = self._margin + _RELATIVE_MARGIN * np.abs(size)
        whole = layers[-1].miss
        unexplained = whole > margin
        for rule, miss, names, shares in layers if unexplained.any() else ():
            blamed = unexplained & (miss > margin)
            if blamed.any():
                weights = np.zeros(0) if shares is None else (shares * blamed).sum(axis=1)
                culprits = [names[row] for row in np.argsort(-weights, kind="stable") if weights[row] > 0]
                yield f"{by_period(what, whole * blamed)}: {rule}" + (
                    f" ({named(culprits)})" if culprits else ""
                )
            unexplained &= ~blamed
