"""The whole program: the thermal units, the other sources, and the rows that join them."""

from typing import Literal

import numpy as np

from ucmodels.formulations import paper, tight
from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.fleet import Fleet, column, series
from ucmodels.formulations.program import Builder, Formulation
from ucmodels.formulations.thermal import add_thermal
from ucmodels.instance import Instance
from ucmodels.schedule import Schedule

_UNIT_ROWS = {"tight": tight.add_unit_rows, "paper": paper.add_unit_rows}


def formulate(instance: Instance, kind: Literal["tight", "paper"] = "tight") -> Formulation:
    """The instance as a mixed-integer program. Both kinds are exact; they differ in their relaxations."""
    if kind not in _UNIT_ROWS:
        raise ValueError(f"kind must be 'tight' or 'paper', not {kind!r}")
    builder, fleet = Builder(instance.periods), Fleet(instance)
    demand = np.array([instance.demand], dtype=float)
    reserve = np.array([instance.reserve or [0.0] * instance.periods], dtype=float)
    ramp_limited = instance.reserve_rule == "ramp_limited"

    thermal = add_thermal(builder, fleet, holds_reserve=(reserve > 0) & ramp_limited)
    _UNIT_ROWS[kind](builder, fleet, thermal)

    shed = builder.variables(
        "shed",
        lambda s: s.shed,
        upper=demand.clip(min=0),
        cost=instance.shed_cost or 0.0,
        where=instance.shed_cost is not None,
    )
    sources = thermal.power, _add_renewables(builder, instance), _add_hydro(builder, instance), shed
    add_balance = builder.equal if instance.balance == "equal" else builder.at_least
    add_balance("balance", Linear.sum(source.total() for source in sources), demand)
    spare = thermal.reserve if ramp_limited else fleet.p_max * thermal.on - thermal.power
    builder.at_least("system_reserve", spare.total(), reserve, where=reserve > 0)
    return builder.finish()


def _add_renewables(builder: Builder, instance: Instance) -> Linear:
    lower = series((source.p_min for source in instance.renewables), instance.periods)
    upper = series((source.p_max for source in instance.renewables), instance.periods)
    return builder.variables("renewable", lambda s: s.renewable_power, lower=lower, upper=upper)


def _add_hydro(builder: Builder, instance: Instance) -> Linear:
    plants = instance.hydro
    inflow = series((plant.inflow for plant in plants), instance.periods)
    flow_per_power = 1.0 / column(plant.power_per_flow for plant in plants)
    initial = column(plant.initial_volume for plant in plants)

    def volumes(schedule: Schedule) -> Array:
        return initial + np.cumsum(
            inflow - flow_per_power * schedule.hydro_power - schedule.hydro_spill, axis=1
        )

    power = builder.variables("hydro", lambda s: s.hydro_power, upper=column(plant.p_max for plant in plants))
    spill = builder.variables(
        "spill", lambda s: s.hydro_spill, upper=column(plant.max_spill for plant in plants)
    )
    lowest, highest = (
        column(plant.min_volume for plant in plants),
        column(plant.max_volume for plant in plants),
    )
    volume = builder.variables("volume", volumes, lower=lowest, upper=highest)
    builder.equal("water", volume - volume.earlier(initial=initial) + flow_per_power * power + spill, inflow)
    return power
