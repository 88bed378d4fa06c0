"""Parts of a horizon: the state in which a schedule leaves a fleet, and the instance that goes on from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace
from numpy.typing import ArrayLike, NDArray

from ucmodels.checker import check, power_tolerance
from ucmodels.checker.audit import RELATIVE_TOLERANCE
from ucmodels.checker.plants import volumes
from ucmodels.errors import InputError
from ucmodels.instance import Constraint, Instance, Unit
from ucmodels.measures import Measure, S, table, transform
from ucmodels.schedule import Schedule
from ucmodels.validate.rules import is_series


class UnitState(Struct, frozen=True, kw_only=True):
    """The fields of a unit that the next horizon starts from. A unit that has never run has no status."""

    initial_status: int | None
    initial_power: float | None


class ReservoirState(Struct, frozen=True, kw_only=True):
    """The field of a reservoir that the next horizon starts from."""

    initial_volume: float


class StorageState(Struct, frozen=True, kw_only=True):
    """The field of a storage plant that the next horizon starts from."""

    initial_energy: float


class SourceState(Struct, frozen=True, kw_only=True):
    """The field of a source that the next horizon starts from."""

    initial_power: float


class EndState(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The state of each plant that has one, by name."""

    units: dict[str, UnitState]
    hydro: dict[str, ReservoirState]
    storage: dict[str, StorageState] = {}
    sources: dict[str, SourceState] = {}


def cut_series(instance: S, begin: int, end: int | None = None) -> S:
    """An instance, or a part of one, with each series cut to these periods. Its end conditions stay."""

    def cut(value: Any, measure: Measure) -> Any:
        return value[begin:end] if measure.by_period and is_series(value) else value

    return transform(instance, cut)


def first_periods(schedule: Schedule, count: int) -> Schedule:
    return Schedule(**{name: np.asarray(values)[..., :count] for name, values in vars(schedule).items()})


def with_demand(instance: Instance, demand: ArrayLike) -> Instance:
    """The instance with another total demand. The buses share the change in proportion to their loads."""
    total = np.asarray(demand, dtype=float)
    changed = replace(instance, demand=tuple(total.tolist()))
    # Another length is left for validation to refuse.
    if not instance.buses or total.shape != (instance.periods,):
        return changed
    loads = table(bus.demand for bus in instance.buses) * np.ones_like(total)
    # A negative demand is an injection, which stays as it is.
    weights, change = np.maximum(loads, 0.0), total - np.array(instance.demand)
    whole = weights.sum(axis=0)
    for t in np.flatnonzero((whole == 0) & (change != 0)):
        raise InputError(f"no bus has a load in period {t + 1}, so the demand cannot be shared out")
    loads += weights / np.where(whole > 0, whole, 1.0) * change
    buses = (
        replace(bus, demand=tuple(load)) for bus, load in zip(instance.buses, loads.tolist(), strict=True)
    )
    return replace(changed, buses=tuple(buses))


def end_state(instance: Instance, schedule: Schedule, periods: int | None = None) -> EndState:
    """The state after the first `periods` periods of `schedule` (default: all of them)."""
    periods = _kept_periods(instance, schedule, periods)
    run, tolerance = first_periods(schedule, periods), power_tolerance(instance)
    water = volumes(cut_series(instance, 0, periods), run)[:, -1] if instance.hydro else ()
    return EndState(
        units={
            unit.name: _unit_state(unit, on, float(power[-1]), tolerance)
            for unit, on, power in zip(instance.units, run.on, run.power, strict=True)
        },
        hydro={
            plant.name: ReservoirState(
                initial_volume=float(np.clip(volume, plant.min_volume, plant.max_volume))
            )
            for plant, volume in zip(instance.hydro, water, strict=True)
        },
        storage={
            plant.name: StorageState(initial_energy=max(float(energy[-1]), 0.0))
            for plant, energy in zip(instance.storage, run.storage_energy, strict=True)
        },
        sources={
            plant.name: SourceState(initial_power=float(power[-1]))
            for plant, power in zip(instance.sources, run.source_power, strict=True)
        },
    )


def continue_from(instance: Instance, schedule: Schedule, periods: int | None = None) -> Instance:
    """The rest of `instance`, once the first `periods` periods of `schedule` (default: all) have been run.

    A constraint over the horizon keeps what is left of its limits, and cyclic storage must come back to
    the energy that `schedule` ends with.
    """
    periods = _kept_periods(instance, schedule, periods)
    if periods == instance.periods:
        raise ValueError(f"no period is left after the first {periods}; end_state gives the state there")
    state, rest = end_state(instance, schedule, periods), cut_series(instance, periods)
    levels = np.maximum(schedule.storage_energy[:, -1], 0.0).tolist()
    storage = [
        replace(plant, cyclic=False, final_energy=level, final_energy_max=level) if plant.cyclic else plant
        for plant, level in zip(rest.storage, _within_final_range(rest, levels), strict=True)
    ]
    constraints = rest.constraints
    if any(constraint.over == "horizon" for constraint in constraints):
        used = check(cut_series(instance, 0, periods), first_periods(schedule, periods)).activity
        constraints = tuple(
            _left_of(constraint, float(used[constraint.name][0])) for constraint in constraints
        )
    return replace(
        rest,
        units=_started(rest.units, state.units),
        hydro=_started(rest.hydro, state.hydro),
        storage=_started(storage, state.storage),
        sources=_started(rest.sources, state.sources),
        constraints=constraints,
    )


def _within_final_range(instance: Instance, levels: list[float]) -> list[float]:
    return [
        float(np.clip(level, np.ravel(plant.energy_min)[-1], np.ravel(plant.energy_max)[-1]))
        for plant, level in zip(instance.storage, levels, strict=True)
    ]


def _started(plants: Sequence[Any], states: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(replace(plant, **asdict(states[plant.name])) for plant in plants)


def _left_of(constraint: Constraint, used: float) -> Constraint:
    def left(limit: float | None) -> float | None:
        if limit is None:
            return None
        # A limit that is used up must not be overdrawn by a solver's rounding.
        return 0.0 if abs(limit - used) <= 1e-2 * RELATIVE_TOLERANCE * abs(limit) else limit - used

    if constraint.over != "horizon":
        return constraint
    return replace(constraint, min=left(constraint.min), max=left(constraint.max))


def _kept_periods(instance: Instance, schedule: Schedule, periods: int | None) -> int:
    most = min(instance.periods, schedule.shed.size)
    if periods is not None and not 1 <= periods <= most:
        raise ValueError(f"periods must be from 1 to {most}, not {periods}")
    return most if periods is None else periods


def _unit_state(unit: Unit, on: NDArray[np.bool_], power: float, tolerance: float) -> UnitState:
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
    if unit.shutdown_limit is not None and power <= unit.shutdown_limit + tolerance:
        power = min(power, unit.shutdown_limit)
    if power >= unit.shutdown_floor - tolerance:
        power = max(power, unit.shutdown_floor)
    low, high = (
        float(np.ravel(limit)[len(on) - 1 if is_series(limit) else 0]) for limit in (unit.p_min, unit.p_max)
    )
    return UnitState(initial_status=status, initial_power=min(max(power, low), high))
