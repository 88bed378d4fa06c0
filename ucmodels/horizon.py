"""The state in which a schedule leaves a fleet, and the instance that goes on from there."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from ucmodels.checker import ABSOLUTE_TOLERANCE
from ucmodels.instance import Instance, Reservoir, Unit
from ucmodels.schedule import Schedule


class UnitState(Struct, frozen=True, kw_only=True):
    """The fields of a unit that the next horizon starts from. A unit that has never run has no status."""

    initial_status: int | None
    initial_power: float | None


class ReservoirState(Struct, frozen=True, kw_only=True):
    """The field of a reservoir that the next horizon starts from."""

    initial_volume: float


class EndState(Struct, frozen=True, kw_only=True):
    """The state of each unit and reservoir, by name."""

    units: dict[str, UnitState]
    hydro: dict[str, ReservoirState]


def end_state(instance: Instance, schedule: Schedule, periods: int | None = None) -> EndState:
    """The state after the first `periods` periods of `schedule` (default: all of them)."""
    periods = _kept_periods(instance, schedule, periods)
    units = zip(instance.units, schedule.on[:, :periods], schedule.power[:, periods - 1], strict=True)
    return EndState(
        units={unit.name: _unit_state(unit, on, float(power)) for unit, on, power in units},
        hydro={
            plant.name: _reservoir_state(
                plant, schedule.hydro_power[row, :periods], schedule.hydro_spill[row, :periods]
            )
            for row, plant in enumerate(instance.hydro)
        },
    )


def continue_from(instance: Instance, schedule: Schedule, periods: int | None = None) -> Instance:
    """The rest of `instance`, once the first `periods` periods of `schedule` (default: all) have been run."""
    periods = _kept_periods(instance, schedule, periods)
    if periods == instance.periods:
        raise ValueError(f"no period is left after the first {periods}; end_state gives the state there")
    state = end_state(instance, schedule, periods)
    return replace(
        instance,
        demand=instance.demand[periods:],
        reserve=instance.reserve[periods:],
        units=tuple(
            replace(unit, initial_status=end.initial_status, initial_power=end.initial_power)
            for unit, end in zip(instance.units, state.units.values(), strict=True)
        ),
        renewables=tuple(
            replace(plant, p_min=plant.p_min[periods:], p_max=plant.p_max[periods:])
            for plant in instance.renewables
        ),
        hydro=tuple(
            replace(plant, initial_volume=end.initial_volume, inflow=plant.inflow[periods:])
            for plant, end in zip(instance.hydro, state.hydro.values(), strict=True)
        ),
    )


def _kept_periods(instance: Instance, schedule: Schedule, periods: int | None) -> int:
    most = min(instance.periods, schedule.on.shape[1])
    if periods is not None and not 1 <= periods <= most:
        raise ValueError(f"periods must be from 1 to {most}, not {periods}")
    return most if periods is None else periods


def _unit_state(unit: Unit, on: NDArray[np.bool_], power: float) -> UnitState:
    sign = 1 if on[-1] else -1
    other = np.flatnonzero(on != on[-1])
    status: int | None
    if other.size:
        status = sign * (len(on) - 1 - int(other[-1]))
    elif unit.initial_status is None:
        status = len(on) if on[-1] else None
    else:
        status = sign * (len(on) + max(0, sign * unit.initial_status))
    if not on[-1]:
        return UnitState(initial_status=status, initial_power=None)
    # A solver's rounding must not forbid the stop that the schedule was heading for.
    if unit.shutdown_limit is not None and power <= unit.shutdown_limit + ABSOLUTE_TOLERANCE:
        power = min(power, unit.shutdown_limit)
    return UnitState(initial_status=status, initial_power=min(max(power, unit.p_min), unit.p_max))


def _reservoir_state(
    plant: Reservoir, power: NDArray[np.float64], spill: NDArray[np.float64]
) -> ReservoirState:
    gain = sum(plant.inflow[: len(power)]) - power.sum() / plant.power_per_flow - spill.sum()
    return ReservoirState(
        initial_volume=float(np.clip(plant.initial_volume + gain, plant.min_volume, plant.max_volume))
    )
