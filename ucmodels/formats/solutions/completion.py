"""Working out the parts of a schedule that its file need not state."""

import dataclasses

import numpy as np

from ucmodels.checker import power_tolerance
from ucmodels.checker.audit import Floats
from ucmodels.checker.system import supply
from ucmodels.instance import Instance, Reservoir, Storage
from ucmodels.measures import table
from ucmodels.schedule import Schedule


def completed(instance: Instance, schedule: Schedule) -> Schedule:
    """`schedule`, with the spill, energy and shed load that are NaN filled in."""
    for row, reservoir in enumerate(instance.hydro):
        if np.isnan(schedule.hydro_spill[row]).any():
            schedule.hydro_spill[row] = _least_spill(reservoir, schedule.hydro_power[row])
    for row, plant in enumerate(instance.storage):
        _complete_storage(instance, plant, schedule, row)
    if not np.isnan(schedule.shed).any():
        return schedule
    if instance.buses:
        return dataclasses.replace(schedule, shed=schedule.bus_shed.sum(axis=0))
    short = np.array(instance.demand) - supply(instance, schedule)
    is_shed = (short > power_tolerance(instance)) & (instance.shed_cost is not None)
    return dataclasses.replace(schedule, shed=np.where(is_shed, short, 0.0))


def _least_spill(reservoir: Reservoir, power: Floats) -> Floats:
    gain = np.array(reservoir.inflow) - power / reservoir.power_per_flow
    most = np.inf if reservoir.max_spill is None else reservoir.max_spill
    kept, ceiling, most = table([1.0, reservoir.max_volume, most]) * np.ones_like(gain)
    return _late_spill(reservoir.initial_volume, kept, gain, ceiling, most)[0]


def _late_spill(
    level: float, kept: Floats, gain: Floats, ceiling: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """The spill and the levels, with spill as late as its limit allows.

    That keeps every level highest, so it fits if any spill does.
    """
    for t in range(len(gain) - 2, -1, -1):
        if kept[t + 1] > 0:
            ceiling[t] = min(ceiling[t], (ceiling[t + 1] - gain[t + 1] + most[t + 1]) / kept[t + 1])
    spill, levels = np.zeros((2, len(gain)))
    for t in range(len(gain)):
        level = kept[t] * level + gain[t]
        spill[t] = min(max(level - ceiling[t], 0.0), most[t])
        levels[t] = level = level - spill[t]
    return spill, levels


def _complete_storage(instance: Instance, plant: Storage, schedule: Schedule, row: int) -> None:
    spill, energy = schedule.storage_spill[row], schedule.storage_energy[row]
    series = (plant.loss, plant.inflow, plant.charge_efficiency, plant.discharge_efficiency, plant.energy_max)
    hours, loss, inflow, taking, giving, ceiling = table([instance.period_hours, *series]) * np.ones_like(
        spill
    )
    gain = hours * (taking * schedule.storage_charge[row] - schedule.storage_discharge[row] / giving + inflow)
    if not np.isnan(energy).any():
        if np.isnan(spill).any():
            before = np.append(energy[-1] if plant.cyclic else plant.initial_energy, energy[:-1])
            spill[:] = np.clip(((1 - loss) * before + gain - energy) / hours, 0.0, inflow)
        return
    stated = np.nan_to_num(spill)
    gain -= hours * stated
    most = np.where(np.isnan(spill), hours * inflow, 0.0)
    if plant.final_energy_max is not None:
        ceiling[-1] = min(ceiling[-1], plant.final_energy_max)
    level = plant.initial_energy
    if plant.cyclic:
        ceiling[-1] = level = _highest_cycle(1 - loss, gain, ceiling, most)
    found, energy[:] = _late_spill(level, 1 - loss, gain, ceiling, most)
    spill[:] = stated + found / hours


def _highest_cycle(kept: Floats, gain: Floats, ceiling: Floats, most: Floats) -> float:
    """The highest level from which these gains come back to that level, within the ceilings."""
    level = float(ceiling[-1])
    share, rise = np.cumprod(kept), np.zeros((2, len(gain)))
    for t in range(len(gain)):
        rise[:, t] = kept[t] * rise[:, t - 1] + (gain[t], gain[t] - most[t])
    if share[-1] < 1:
        level = min(level, rise[0, -1] / (1 - share[-1]))
    fits = (ceiling - rise[1])[share > 0] / share[share > 0]
    return min(level, fits.min(initial=np.inf), _late_spill(level, kept, gain, ceiling.copy(), most)[1][-1])
