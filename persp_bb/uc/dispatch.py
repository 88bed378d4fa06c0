"""The cheapest output for a given commitment: an exact convex QP."""

import math
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.result import Prices
from persp_bb.uc.qp import QuadraticProgram
from ucmodels.instance import Instance
from ucmodels.pricing.fleet import Fleet, tabulate
from ucmodels.schedule import Schedule


class Dispatch(NamedTuple):
    schedule: Schedule
    prices: Prices


def dispatch(
    instance: Instance, on: Bools, fleet: Fleet | None = None, seconds: float = math.inf
) -> Dispatch | None:
    """Dispatch `on[unit, t]`, or return None if no output fits it. Minimum times are not looked at."""
    fleet = tabulate(instance) if fleet is None else fleet
    on = np.asarray(on, dtype=bool)
    cells = _Cells(fleet, on)
    if (cells.low > cells.high + 1e-9).any():
        return None

    program = QuadraticProgram()
    demand = np.array(instance.demand, dtype=float)
    balance = program.rows(demand, demand if instance.balance == "equal" else np.inf)
    power = _add_units(program, fleet, cells)
    program.put(balance[cells.period], power, 1.0)
    reserve = _add_reserve(program, instance, fleet, cells, power)
    hydro, spill = _add_reservoirs(program, fleet, balance)

    shape = (len(instance.renewables), instance.periods)
    least = np.array([source.p_min for source in instance.renewables], dtype=float).reshape(shape)
    room = np.array([source.p_max for source in instance.renewables], dtype=float).reshape(shape) - least
    renewable = program.variables(least.sum(axis=0), (least + room).sum(axis=0))
    sheddable = np.maximum(demand, 0.0) * (instance.shed_cost is not None)
    shed = program.variables(0.0, sheddable, linear=instance.shed_cost or 0.0)
    program.put(balance, renewable, 1.0)
    program.put(balance, shed, 1.0)

    solution = program.solve(seconds)
    if solution is None:
        return None
    values, duals = solution
    output = np.zeros(on.shape)
    output[on] = values[power]
    # Renewables are curtailed in proportion to how far each can be.
    share = np.clip((values[renewable] - least.sum(axis=0)) / np.maximum(room.sum(axis=0), 1e-12), 0.0, 1.0)
    schedule = Schedule(on.copy(), output, least + share * room, values[hydro], values[spill], values[shed])
    reserve_prices = np.zeros(instance.periods)
    reserve_prices[np.flatnonzero(np.array(instance.reserve) > 0)] = np.maximum(
        duals[reserve[reserve >= 0]], 0.0
    )
    return Dispatch(schedule, Prices(duals[balance], reserve_prices))


class _Cells:
    """The (unit, period) pairs that are on, in unit order, each with the range of its output."""

    def __init__(self, fleet: Fleet, on: Bools) -> None:
        self.unit, self.period = np.nonzero(on)
        self.data = data = fleet.units[self.unit]
        was_on = np.column_stack([fleet.units["initially_on"] != 0, on[:, :-1]])[on]
        stops = ~np.column_stack([on[:, 1:], np.ones(len(on), bool)])[on]
        # Whether the cell before this one is the same unit, one period earlier.
        self.follows = was_on & (self.period > 0)
        before = np.where(was_on & (self.period == 0), data["initial_power"], np.nan)
        top = np.fmin(np.where(was_on, data["p_max"], data["startup_limit"]), before + data["ramp_up"])
        self.low = np.fmax(data["p_min"], before - data["ramp_down"])
        self.high = np.where(stops, np.minimum(top, data["shutdown_limit"]), top)
        self.reserve_top = np.where(stops, np.minimum(top, data["shutdown_reserve_limit"]), top)


def _add_units(program: QuadraticProgram, fleet: Fleet, cells: _Cells) -> Ints:
    data, low, high = cells.data, cells.low, np.maximum(cells.high, cells.low)
    power = program.variables(low, high, linear=data["linear"], quadratic=data["quadratic"])

    later = np.flatnonzero(cells.follows)
    up, down = data["ramp_up"][later], data["ramp_down"][later]
    binds = (high[later] - low[later - 1] > up) | (high[later - 1] - low[later] > down)
    ramp = program.rows(-down[binds], up[binds])
    program.put(ramp, power[later[binds]], 1.0)
    program.put(ramp, power[later[binds] - 1], -1.0)

    at, rise = fleet.kinks[cells.unit, :, 0], fleet.kinks[cells.unit, :, 1]
    cell, kink = np.nonzero((rise > 0) & (at < high[:, None]))
    excess = program.variables(0.0, np.full(len(cell), np.inf), linear=rise[cell, kink])
    above_kink = program.rows(-at[cell, kink], np.inf)
    program.put(above_kink, excess, 1.0)
    program.put(above_kink, power[cell], -1.0)
    return power


def _add_reserve(
    program: QuadraticProgram, instance: Instance, fleet: Fleet, cells: _Cells, power: Ints
) -> Ints:
    """Add a row for each period that needs reserve. Returns each period's row, or -1."""
    required = np.array(instance.reserve or np.zeros(instance.periods), dtype=float)
    needed = required[cells.period] > 0
    top = cells.reserve_top if fleet.ramp_limited else cells.data["p_max"]
    ramp_up = cells.data["ramp_up"]
    ramp_binds = needed & cells.follows & (np.roll(cells.low, 1) + ramp_up < top) & fleet.ramp_limited
    constant = np.bincount(cells.period, np.where(ramp_binds, 0.0, top), instance.periods)
    reserve = np.full(instance.periods, -1)
    reserve[required > 0] = program.rows((required - constant)[required > 0], np.inf)
    program.put(reserve[cells.period[needed]], power[needed], -1.0)

    limited = np.flatnonzero(ramp_binds)
    reach = program.variables(-np.inf, top[limited])
    program.put(reserve[cells.period[limited]], reach, 1.0)
    within_ramp = program.rows(-np.inf, ramp_up[limited])
    program.put(within_ramp, reach, 1.0)
    program.put(within_ramp, power[limited - 1], -1.0)
    return reserve


def _add_reservoirs(program: QuadraticProgram, fleet: Fleet, balance: Ints) -> tuple[Ints, Ints]:
    def each_period(field: str) -> Floats:
        return np.broadcast_to(fleet.reservoirs[field][:, None], fleet.inflow.shape)

    power = program.variables(0.0, each_period("max_flow") * each_period("power_per_flow"))
    spill = program.variables(0.0, each_period("max_spill"))
    volume = program.variables(each_period("min_volume"), each_period("max_volume"))
    water = fleet.inflow.copy()
    water[:, 0] += fleet.reservoirs["initial_volume"]
    conserved = program.rows(water, water)
    program.put(conserved, power, 1 / each_period("power_per_flow"))
    program.put(conserved, spill, 1.0)
    program.put(conserved, volume, 1.0)
    program.put(conserved[:, 1:], volume[:, :-1], -1.0)
    program.put(balance, power, 1.0)
    return power, spill
