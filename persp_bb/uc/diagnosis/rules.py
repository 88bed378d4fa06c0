"""The rules that the diagnosis lifts, to see whether they are what binds."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from persp_bb.uc.diagnosis.elastic import OWN_RESERVE, is_slack
from ucmodels import Instance, Renewable, ReserveProduct, Reservoir, Source, Storage, Unit


class Rule(NamedTuple):
    title: str
    # The field of an instance that holds its owners.
    field: str
    lift: Callable[[Any], Any]

    def lifted(self, instance: Instance, names: Collection[str] | None = None) -> Instance:
        """The instance without this rule, for the named owners or for all."""
        owners = getattr(instance, self.field)
        changed = (self.lift(owner) if names is None or owner.name in names else owner for owner in owners)
        return replace(instance, **{self.field: tuple(owner for owner in changed if owner is not None)})

    def owners(self, instance: Instance) -> list[str]:
        """The names of those who have the rule."""
        return [owner.name for owner in getattr(instance, self.field) if self.lift(owner) != owner]


def _without(**fields: Any) -> Callable[[Any], Any]:
    return partial(replace, **fields)


def _forget_initial_state(unit: Unit) -> Unit:
    """A unit that has long been on, at an unknown output, may do anything but restart early."""
    return (
        unit if unit.initial_status is None else replace(unit, initial_status=unit.min_up, initial_power=None)
    )


def _restore(unit: Unit) -> Unit:
    return replace(unit, p_max=float(np.max(unit.p_max))) if np.ptp(unit.p_max) else unit


def _unlimit_water(plant: Reservoir) -> Reservoir:
    flow = float(np.max(plant.p_max)) / plant.power_per_flow
    room = plant.max_volume + flow
    return replace(plant, max_spill=None, max_volume=room, inflow=(2 * flow,) * len(plant.inflow))


def _unlimit_energy(plant: Storage) -> Storage:
    ample = 1e3 * float(np.max(plant.discharge_max) + np.max(plant.charge_max))
    limits = {"energy_min": 0.0, "energy_max": 2 * ample, "final_energy": None, "final_energy_max": None}
    return replace(plant, cyclic=False, initial_energy=ample, loss=0.0, **limits)


def _allow_curtailment(plant: Renewable) -> Renewable:
    return replace(plant, p_min=(0.0,) * len(plant.p_min))


def _free_source(plant: Source) -> Source:
    return plant if is_slack(plant) else replace(plant, ramp_up=None, ramp_down=None)


def _waive(is_own: bool, product: ReserveProduct) -> ReserveProduct:
    applies = (product.name == OWN_RESERVE) == is_own and np.any(product.requirement)
    return replace(product, requirement=0.0) if applies else product


RULES = (
    Rule("the ramp-up limits", "units", _without(ramp_up=None)),
    Rule("the ramp-down limits", "units", _without(ramp_down=None)),
    Rule("the minimum down times", "units", _without(min_down=1)),
    Rule("the minimum up times", "units", _without(min_up=1)),
    Rule("the start-up limits", "units", _without(startup_limit=None, startup_floor=0.0)),
    Rule(
        "the shut-down limits",
        "units",
        _without(shutdown_limit=None, shutdown_reserve_limit=None, shutdown_floor=0.0),
    ),
    Rule("the initial state", "units", _forget_initial_state),
    Rule("must-run", "units", _without(must_run=False)),
    Rule("the fixed_status", "units", _without(fixed_status=())),
    Rule("the outages and derates", "units", _restore),
    Rule("the minimum output (p_min)", "units", _without(p_min=0.0)),
    Rule("the limits on the water", "hydro", _unlimit_water),
    Rule("the minimum output", "renewables", _allow_curtailment),
    Rule(
        "the final or cyclic level",
        "storage",
        _without(final_energy=None, final_energy_max=None, cyclic=False),
    ),
    Rule("the limits on the stored energy", "storage", _unlimit_energy),
    Rule(
        "the least rates and the ban on cycling",
        "storage",
        _without(charge_min=0, discharge_min=0, simultaneous=True),
    ),
    Rule("the ramp limits", "sources", _free_source),
    Rule("the reserve requirement", "reserve_products", partial(_waive, True)),
    Rule("the requirement", "reserve_products", partial(_waive, False)),
    Rule("the limits", "constraints", lambda constraint: None),
    Rule("the flow limits", "lines", _without(limit=None, emergency_limit=None)),
    Rule("the limits", "interfaces", lambda interface: None),
)

# What one owner in each field is called, and what several are.
NOUNS = {
    "units": ("unit", "units"),
    "hydro": ("reservoir", "reservoirs"),
    "renewables": ("renewable", "renewables"),
    "storage": ("storage", "storage"),
    "sources": ("source", "sources"),
    "reserve_products": ("reserve product", "reserve products"),
    "constraints": ("constraint", "constraints"),
    "lines": ("line", "lines"),
    "interfaces": ("interface", "interfaces"),
}
