"""A benchmark fleet made more like a real one, and small fleets of mixed kinds."""

import math
import random

import numpy as np
from msgspec.structs import replace

import persp_bb
import ucmodels
from ucmodels import Constraint, Cost, Instance, ReserveProduct, Storage, Term, Unit

_OUT_SHARE, _FUELS, _FUEL_SWING = 0.1, 3, 0.15
_RESERVE, _SPINNING = 0.03, 0.02
_EMISSION_CUT = 0.03


def made_real(instance: Instance, rng: random.Random) -> Instance:
    """With outages, varying fuel prices, two stores, a second reserve product and a cap on emissions."""
    hours = np.arange(instance.periods)
    fuels = [1 + _FUEL_SWING * np.sin(2 * math.pi * (hours / 24 + rng.random())) for _ in range(_FUELS)]
    units = [_with_fuel(unit, rng.choice(fuels)) for unit in instance.units]
    units = [_with_outage(unit, hours, rng) if rng.random() < _OUT_SHARE else unit for unit in units]
    peak, demand = max(instance.demand), np.array(instance.demand)
    spinning = ReserveProduct(name="spinning", requirement=_series(_SPINNING * demand), response_time=1 / 6)
    uncapped = replace(
        instance,
        units=tuple(units),
        storage=(_store("pumped", 0.03 * peak, 8, 0.87), _store("battery", 0.015 * peak, 2, 0.95)),
        reserve=instance.reserve if any(instance.reserve) else _series(_RESERVE * demand),
        reserve_products=(spinning,),
    )
    schedule = persp_bb.solve(uncapped, gap=0.01).schedule
    if schedule is None:
        raise ValueError(f"{instance.name} has no schedule with these outages")
    rates = np.array([rng.uniform(0.35, 1.0) for _ in units])
    terms = tuple(
        Term(plant=unit.name, weight=rate) for unit, rate in zip(units, rates.tolist(), strict=True)
    )
    cap = (1 - _EMISSION_CUT) * float(rates @ schedule.power.sum(axis=1))
    return replace(uncapped, constraints=(Constraint(name="co2", over="horizon", terms=terms, max=cap),))


def _series(values: np.ndarray) -> tuple[float, ...]:
    return tuple(values.tolist())


def _with_fuel(unit: Unit, price: np.ndarray) -> Unit:
    cost = unit.cost
    if cost.points:
        return replace(unit, cost=Cost(points=tuple((p, _series(value * price)) for p, value in cost.points)))
    return replace(
        unit,
        cost=replace(cost, quadratic=_series(cost.quadratic * price), linear=_series(cost.linear * price)),
    )


def _with_outage(unit: Unit, hours: np.ndarray, rng: random.Random) -> Unit:
    """Out or derated for some hours, late enough for it to get there from its initial state."""
    falling = math.ceil((unit.p_max - unit.p_min) / unit.ramp_down) if unit.ramp_down else 0
    earliest = max(unit.min_up - max(unit.initial_status or 0, 0), falling) + 1
    if unit.must_run or earliest >= len(hours):
        return unit
    begin = rng.randrange(earliest, len(hours))
    left = rng.choice([0.0, (unit.p_min + unit.p_max) / 2])
    return replace(
        unit,
        p_max=_series(np.where((hours >= begin) & (hours < begin + rng.randint(4, 12)), left, unit.p_max)),
    )


def _store(name: str, power: float, hours: float, efficiency: float) -> Storage:
    return Storage(
        name=name,
        charge_max=power,
        discharge_max=power,
        energy_max=hours * power,
        initial_energy=hours * power / 2,
        final_energy=hours * power / 2,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
    )


def mixed_fleet(seed: int) -> Instance:
    """Of 3 to 40 units and 6 to 96 periods, with or without ramps and reserve, and any form of cost."""
    rng = random.Random(f"mixed {seed}")
    units = round(math.exp(rng.uniform(math.log(3), math.log(40))))
    instance = ucmodels.generate(units, rng.choice([6, 12, 24, 24, 24, 48, 96]), seed)
    form, has_ramps = rng.choice(["quadratic", "linear", "points"]), rng.random() < 0.5

    def restated(unit: Unit) -> Unit:
        if not has_ramps:
            unit = replace(unit, ramp_up=None, ramp_down=None, startup_limit=None, shutdown_limit=None)
        if form == "points":
            return with_curve(unit)
        return unit if form == "quadratic" else replace(unit, cost=replace(unit.cost, quadratic=0.0))

    share = rng.choice([0.0, 0.03, 0.1])
    return replace(
        instance,
        units=tuple(map(restated, instance.units)),
        reserve=tuple(share * load for load in instance.demand) if share else (),
        reserve_rule=rng.choice(["headroom", "ramp_limited"]),
    )


def with_curve(unit: Unit) -> Unit:
    cost, outputs = unit.cost, np.linspace(unit.p_min, unit.p_max, 4).tolist()
    points = tuple((p, (cost.quadratic * p + cost.linear) * p + cost.no_load) for p in outputs)
    return replace(unit, cost=Cost(points=points))
