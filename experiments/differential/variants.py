"""Other ways to state the same fleet, which must not change its optimum.

The units of measure are written out here, and not taken from the schema, so that the two check each other.
"""

import dataclasses
import random
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from experiments.differential.fleets import BACKSTOP
from ucmodels import Constraint, Cost, Instance, Schedule, Source, Unit, check

_LOOSE = 1e9


class Scales(NamedTuple):
    """What each kind of number is multiplied by."""

    power: float = 1.0
    money: float = 1.0
    water: float = 1.0
    rows: float = 1.0


def _times(value: Any, factor: float) -> Any:
    if value is None:
        return None
    return tuple(item * factor for item in value) if isinstance(value, tuple) else value * factor


def _scaled(record: Any, factors: dict[str, float], **changed: Any) -> Any:
    """`factors` goes from the names of some fields, with spaces between them, to their factor."""
    for names, factor in factors.items():
        changed |= {name: _times(getattr(record, name), factor) for name in names.split()}
    return replace(record, **changed)


def rescaled(fleet: Instance, scales: Scales) -> Instance:
    """The fleet in other units of measure. Its optimum is `scales.money` times as large."""
    power, money, water, _ = scales
    price = money / power
    reservoir = {
        "p_max": power,
        "power_per_flow": power / water,
        "max_spill initial_volume min_volume max_volume inflow": water,
        "end_value": money / water,
    }
    storage = {
        "charge_max discharge_max charge_min discharge_min inflow": power,
        "energy_max energy_min initial_energy final_energy final_energy_max": power,
        "charge_cost discharge_cost holding_cost": price,
    }
    source = {"p_min p_max ramp_up ramp_down initial_power": power, "cost": price}
    products = (
        _scaled(
            product,
            {"requirement": power, "shortfall_cost": price},
            offers=tuple(_scaled(offer, {"max": power, "cost": price}) for offer in product.offers),
        )
        for product in fleet.reserve_products
    )
    return _scaled(
        fleet,
        {"demand reserve": power, "shed_cost": price, "fixed_cost": money},
        units=tuple(_rescaled_unit(unit, power, money) for unit in fleet.units),
        renewables=tuple(_scaled(plant, {"p_min p_max": power}) for plant in fleet.renewables),
        hydro=tuple(_scaled(plant, reservoir) for plant in fleet.hydro),
        storage=tuple(_scaled(plant, storage) for plant in fleet.storage),
        sources=tuple(_scaled(plant, source) for plant in fleet.sources),
        reserve_products=tuple(products),
        constraints=tuple(_rescaled_constraint(constraint, scales) for constraint in fleet.constraints),
    )


def _rescaled_unit(unit: Unit, power: float, money: float) -> Unit:
    factors = {
        "p_min p_max ramp_up ramp_down initial_power startup_floor shutdown_floor": power,
        "startup_limit shutdown_limit shutdown_reserve_limit": power,
        "shutdown_cost": money,
    }
    cost = _scaled(
        unit.cost,
        {"quadratic": money / power**2, "linear": money / power, "no_load": money},
        points=tuple((_times(x, power), _times(y, money)) for x, y in unit.cost.points),
    )
    steps = tuple(_scaled(step, {"cost": money}) for step in unit.startup_cost)
    return _scaled(unit, factors, cost=cost, startup_cost=steps)


def _rescaled_constraint(constraint: Constraint, scales: Scales) -> Constraint:
    terms = tuple(
        _scaled(term, {"weight": scales.rows / (1 if term.of in ("on", "start") else scales.power)})
        for term in constraint.terms
    )
    return _scaled(constraint, {"min max": scales.rows, "penalty": scales.money / scales.rows}, terms=terms)


def rescaled_schedule(schedule: Schedule, scales: Scales) -> Schedule:
    parts: dict[str, Any] = {
        name: values * scales.power for name, values in vars(schedule).items() if name != "on"
    }
    parts["hydro_spill"] = schedule.hydro_spill * scales.water
    return dataclasses.replace(schedule, **parts)


def loosened(fleet: Instance, rng: random.Random) -> Instance:
    """The fleet with a huge number for some of the limits that it lacks, as a spreadsheet would have it."""

    def filled(record: Any, names: str, limit: float = _LOOSE) -> Any:
        absent = [name for name in names.split() if getattr(record, name) is None]
        return replace(record, **{name: limit for name in absent if rng.random() < 0.6})

    units = (replace(unit, p_max=_LOOSE) if unit.name == BACKSTOP else unit for unit in fleet.units)
    return replace(
        fleet,
        units=tuple(filled(unit, "ramp_up ramp_down startup_limit shutdown_limit") for unit in units),
        hydro=tuple(filled(plant, "max_spill") for plant in fleet.hydro),
        storage=tuple(filled(plant, "final_energy_max") for plant in fleet.storage),
        sources=tuple(filled(plant, "ramp_up ramp_down") for plant in fleet.sources),
        reserve_products=tuple(
            replace(product, offers=tuple(filled(offer, "max") for offer in product.offers))
            for product in fleet.reserve_products
        ),
        constraints=tuple(filled(filled(row, "max"), "min", -_LOOSE) for row in fleet.constraints),
    )


def with_free_sink(fleet: Instance) -> Instance:
    """A fleet that may have a surplus, stated as one with a load that takes any amount."""
    return replace(fleet, balance="equal", sources=(*fleet.sources, Source(name="sink", p_min=-_LOOSE)))


def hardened(fleet: Instance, best: Schedule, price: float) -> Instance:
    """The fleet with this huge price on each penalty of which its best schedule pays nothing."""
    report = check(fleet, best)

    def raised(record: Any, field: str, paid_on: np.ndarray) -> Any:
        return (
            record if getattr(record, field) is None or paid_on.any() else replace(record, **{field: price})
        )

    return replace(
        raised(fleet, "shed_cost", best.shed),
        reserve_products=tuple(
            raised(r, "shortfall_cost", report.shortfall[r.name]) for r in fleet.reserve_products
        ),
        constraints=tuple(raised(c, "penalty", report.excess[c.name]) for c in fleet.constraints),
    )


def reordered(fleet: Instance, rng: random.Random) -> Instance:
    kinds = ("units", "renewables", "hydro", "storage", "sources", "reserve_products", "constraints")
    lists = {kind: getattr(fleet, kind) for kind in kinds}
    return replace(fleet, **{kind: tuple(rng.sample(items, len(items))) for kind, items in lists.items()})


def with_useless_unit(fleet: Instance, rng: random.Random) -> Instance:
    """The fleet with a cheap unit that can never run, or a dear one that can give nothing."""
    cheap = Unit(name="useless", p_min=10.0, p_max=500.0, cost=Cost(linear=1.0))
    unit = rng.choice(
        [
            replace(cheap, p_max=(0.0,) * fleet.periods),
            replace(cheap, fixed_status=(0,) * fleet.periods),
            replace(cheap, initial_status=-1, min_down=fleet.periods + 1),
            Unit(name="useless", p_max=0.0, cost=Cost(no_load=1e6)),
        ]
    )
    return replace(fleet, units=(unit, *fleet.units))
