"""An instance as the flat arrays that kernels read. A missing limit becomes one that cannot bind."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.instance import Instance, Reservoir, Unit

Floats = NDArray[np.float64]
# One line of a structured array.
Record = Any

UNIT = np.dtype(
    [
        (name, np.float64)
        for name in ("p_min", "p_max", "quadratic", "linear", "no_load", "ramp_up", "ramp_down")
    ]
    + [(name, np.float64) for name in ("startup_limit", "shutdown_limit", "shutdown_reserve_limit")]
    # initial_power is NaN if unknown. owed_up is how many more periods a unit that is on must stay on.
    + [("initial_power", np.float64)]
    + [(name, np.int64) for name in ("min_up", "min_down", "owed_up", "kinks", "initially_on", "must_run")]
)
RESERVOIR = np.dtype(
    [(name, np.float64) for name in ("max_flow", "power_per_flow", "max_spill")]
    + [(name, np.float64) for name in ("initial_volume", "min_volume", "max_volume")]
)


class Fleet(NamedTuple):
    units: NDArray[np.void]
    # [unit, kink] = (output, rise of the marginal cost there), for piecewise costs.
    kinks: Floats
    # [unit, k]: cost of a start k periods after a stop within the horizon; infinite if too soon.
    restart_cost: Floats
    # [unit, t]: cost of being off from period 0 and starting in t, or never if t is the horizon's length.
    first_start_cost: Floats
    reservoirs: NDArray[np.void]
    inflow: Floats
    ramp_limited: bool


def tabulate(instance: Instance) -> Fleet:
    periods, units = instance.periods, instance.units
    costs = [_cost_terms(unit) for unit in units]
    kinks = np.zeros((len(units), max((len(cost[2]) for cost in costs), default=0), 2))
    for i, (_, _, unit_kinks) in enumerate(costs):
        if unit_kinks:
            kinks[i, : len(unit_kinks)] = unit_kinks
    lines = [
        _unit_line(unit, linear, no_load, len(unit_kinks), periods)
        for unit, (linear, no_load, unit_kinks) in zip(units, costs, strict=True)
    ]
    table = np.array(lines, dtype=UNIT)

    status = np.array([-np.inf if unit.initial_status is None else unit.initial_status for unit in units])
    elapsed = np.tile(np.arange(periods + 1.0), (len(units), 1))
    first_start_cost = _start_costs(units, elapsed + np.maximum(-status, 0)[:, None])
    first_start_cost[:, periods] = 0.0
    first_start_cost[(table["owed_up"] > 0) | (table["initial_power"] > table["shutdown_limit"] + 1e-9)] = (
        np.inf
    )

    return Fleet(
        units=table,
        kinks=kinks,
        restart_cost=_start_costs(units, elapsed),
        first_start_cost=first_start_cost,
        reservoirs=np.array([_reservoir_line(plant) for plant in instance.hydro], dtype=RESERVOIR),
        inflow=np.array([plant.inflow for plant in instance.hydro], dtype=float).reshape(-1, periods),
        ramp_limited=instance.reserve_rule == "ramp_limited",
    )


def _cost_terms(unit: Unit) -> tuple[float, float, list[tuple[float, float]]]:
    """The cost's linear and constant terms, and its kinks. A curve is its first piece plus kinks."""
    points = unit.cost.points
    if not points:
        return unit.cost.linear, unit.cost.no_load, []
    slopes = [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(points)] or [0.0]
    # A slope may fall by rounding in the data; that is no kink.
    rises = np.diff(np.maximum.accumulate(slopes)) if len(slopes) > 1 else ()
    kinks = [(point[0], rise) for point, rise in zip(points[1:], rises, strict=False) if rise > 0]
    return slopes[0], points[0][1] - slopes[0] * points[0][0], kinks


def _unit_line(unit: Unit, linear: float, no_load: float, kinks: int, periods: int) -> tuple[float, ...]:
    def capped(limit: float | None) -> float:
        return unit.p_max if limit is None else min(limit, unit.p_max)

    on_for = max(unit.initial_status or 0, 0)
    reserve_limit = (
        unit.shutdown_limit if unit.shutdown_reserve_limit is None else unit.shutdown_reserve_limit
    )
    return (
        *(unit.p_min, unit.p_max, unit.cost.quadratic, linear, no_load),
        *map(capped, (unit.ramp_up, unit.ramp_down, unit.startup_limit, unit.shutdown_limit, reserve_limit)),
        unit.initial_power if on_for and unit.initial_power is not None else np.nan,
        *(min(max(time, 1), periods + 1) for time in (unit.min_up, unit.min_down)),
        min(max(unit.min_up - on_for, 0), periods) if on_for else 0,
        *(kinks, on_for > 0, unit.must_run),
    )


def _start_costs(units: tuple[Unit, ...], time_off: Floats) -> Floats:
    """What each unit pays to start after each of its times off."""
    costs = np.zeros_like(time_off)
    for step in range(max((len(unit.startup_cost) for unit in units), default=0)):
        members = [i for i, unit in enumerate(units) if step < len(unit.startup_cost)]
        off_for = np.array([units[i].startup_cost[step].off_for if step else 0 for i in members], dtype=float)
        price = np.array([units[i].startup_cost[step].cost for i in members], dtype=float)
        costs[members] = np.where(time_off[members] >= off_for[:, None], price[:, None], costs[members])
    costs[time_off < np.array([max(unit.min_down, 1) for unit in units], dtype=float)[:, None]] = np.inf
    return costs


def _reservoir_line(plant: Reservoir) -> tuple[float, ...]:
    all_water = plant.initial_volume - plant.min_volume + sum(abs(inflow) for inflow in plant.inflow)
    return (
        plant.p_max / plant.power_per_flow,
        plant.power_per_flow,
        max(all_water, 0.0) if plant.max_spill is None else plant.max_spill,
        *(plant.initial_volume, plant.min_volume, plant.max_volume),
    )
