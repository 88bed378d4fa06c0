"""Feasibility and cost of a schedule, from the rules alone. It shares no code with any solver model."""

import math
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from ucmodels.checker import plants
from ucmodels.checker.audit import ABSOLUTE_TOLERANCE, Audit, Floats, Violation, power_tolerance
from ucmodels.checker.constraints import check_constraints
from ucmodels.checker.reserves import check_reserves
from ucmodels.checker.storage import check_storage
from ucmodels.checker.system import check_balance
from ucmodels.checker.units import Units
from ucmodels.errors import InputError
from ucmodels.instance import Instance
from ucmodels.schedule import Schedule

__all__ = ["ABSOLUTE_TOLERANCE", "CheckReport", "Violation", "check", "power_tolerance"]

_nothing = partial(np.empty, (0, 0))


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The rules a schedule breaks, and its true cost. The arrays are plants by periods."""

    violations: tuple[Violation, ...]
    cost: float
    running_cost: Floats = field(repr=False)
    startup_cost: Floats = field(repr=False)
    shed_cost: float = field(repr=False)
    # What each unit can give towards the instance's own `reserve`, beside the products that it holds.
    reserve: Floats = field(repr=False)
    shutdown_cost: Floats = field(default_factory=_nothing, repr=False)
    storage_cost: Floats = field(default_factory=_nothing, repr=False)
    source_cost: Floats = field(default_factory=_nothing, repr=False)
    link_cost: Floats = field(default_factory=_nothing, repr=False)
    # A row for each of the instance's `reserve_holders()`.
    reserve_cost: Floats = field(default_factory=_nothing, repr=False)
    # By name: what each reserve product lacks in each period.
    shortfall: dict[str, Floats] = field(default_factory=dict, repr=False)
    # By name: each constraint's sum of terms, and its distance from the limits; by period, or just one value.
    activity: dict[str, Floats] = field(default_factory=dict, repr=False)
    excess: dict[str, Floats] = field(default_factory=dict, repr=False)
    # The parts of `cost`, by what they pay for.
    costs: dict[str, float] = field(default_factory=dict, repr=False)
    # Lines by periods, with every line in service; None where there are no buses.
    flows: Floats | None = field(default=None, repr=False)
    # By name: each overloaded line's or interface's worst overload in each period, outages included.
    overloads: dict[str, Floats] = field(default_factory=dict, repr=False)

    @property
    def feasible(self) -> bool:
        return not self.violations


def check(instance: Instance, schedule: Schedule, *, tolerance: float | None = None) -> CheckReport:
    """Recompute the feasibility and cost of `schedule`. A limit may be passed by `tolerance`, in MW."""
    _require_fit(instance, schedule)
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"the tolerance must be a finite number, 0 or more, not {tolerance}")
    audit = Audit(power_tolerance(instance) if tolerance is None else tolerance)
    units = Units(instance, schedule)

    shed_cost = check_balance(instance, schedule, audit)
    reserves = check_reserves(instance, schedule, units, audit)
    units.check_output(audit)
    units.check_commitment(audit)
    plants.check_renewables(instance, schedule, audit)
    water_value = plants.check_reservoirs(instance, schedule, audit)
    storage = check_storage(instance, schedule, audit)
    sources = plants.check_sources(instance, schedule, audit)
    links = plants.check_links(instance, schedule, audit)
    constraints = check_constraints(instance, schedule, units, audit)
    flows: Floats | None = None
    overloads: dict[str, Floats] = {}
    overload_cost = 0.0
    if instance.buses:
        # Sparse factorisation is slow to import.
        from ucmodels.checker.network import check_network

        flows, overloads, overload_cost = check_network(instance, schedule, audit)

    running, startup, shutdown = units.running_cost(), units.startup_cost(), units.shutdown_cost()
    costs = {
        "running": float(running.sum()),
        "start-up": float(startup.sum()),
        "shut-down": float(shutdown.sum()),
        "storage": float(storage.sum()),
        "sources": float(sources.sum()),
        "links": float(links.sum()),
        "reserve held": float(reserves.cost.sum()),
        "water left": -water_value,
        "fixed": float(np.sum(np.ones(instance.periods) * instance.fixed_cost)),
        "shed load": shed_cost,
        "reserve shortfall": reserves.penalty,
        "constraint penalties": constraints.penalty,
        "overloads": overload_cost,
    }
    return CheckReport(
        violations=tuple(audit.violations),
        cost=sum(costs.values()),
        running_cost=running,
        startup_cost=startup,
        shed_cost=shed_cost,
        reserve=reserves.spare,
        shutdown_cost=shutdown,
        storage_cost=storage,
        source_cost=sources,
        link_cost=links,
        reserve_cost=reserves.cost,
        shortfall=reserves.shortfall,
        activity=constraints.activity,
        excess=constraints.excess,
        costs=costs,
        flows=flows,
        overloads=overloads,
    )


def _require_fit(instance: Instance, schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(f"there is no schedule to check: expected a Schedule, not {type(schedule).__name__}")
    # By the first word of a part's name.
    rows = {
        "on": (len(instance.units),),
        "power": (len(instance.units),),
        "renewable": (len(instance.renewables),),
        "hydro": (len(instance.hydro),),
        "shed": (),
        "storage": (len(instance.storage),),
        "source": (len(instance.sources),),
        "link": (len(instance.links),),
        "reserve": (len(instance.reserve_holders()),),
        "bus": (len(instance.buses) if np.size(schedule.bus_shed) else 0,),
    }
    for part in fields(schedule):
        values, count = getattr(schedule, part.name), rows[part.name.partition("_")[0]]
        shape = (*count, instance.periods)
        if np.shape(values) != shape and (np.size(values) or count != (0,)):
            raise InputError(
                f"the schedule's {part.name} has shape {np.shape(values)}; the instance needs {shape}"
            )
    if np.asarray(schedule.on).dtype != bool and not np.isin(schedule.on, (0, 1)).all():
        raise InputError("the schedule's on must hold only 0 and 1")
