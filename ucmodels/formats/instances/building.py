"""From the records that a reader filled in to a valid instance, with every shorthand spelt out."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from ucmodels.errors import Problems
from ucmodels.formats.instances.records import (
    InstanceRecord,
    RenewableRecord,
    ReservoirRecord,
    StepRecord,
    UnitRecord,
)
from ucmodels.instance import Cost, Instance, Renewable, Reservoir, StartupStep, Unit
from ucmodels.limits import require_size
from ucmodels.validate import rule_problems

# An end of a cost curve that is within this share of the unit's limit is that limit, rounded.
_ROUNDING = 1e-9


def build(record: InstanceRecord, problems: Problems) -> Instance:
    """The instance, or an InputError with the reader's `problems` and every broken rule."""
    periods = len(record.demand)
    require_size(len(record.units) + len(record.renewables) + len(record.hydro), periods)
    instance = Instance(
        name=record.name or "",
        demand=record.demand,
        balance=record.balance,
        reserve=() if record.reserve is None else _series(record.reserve, periods),
        reserve_rule=record.reserve_rule,
        shed_cost=record.shed_cost,
        units=tuple(map(_unit, record.units, _names(record.units, "unit"))),
        renewables=tuple(
            Renewable(name=name, p_min=_series(plant.p_min, periods), p_max=_series(plant.p_max, periods))
            for plant, name in zip(record.renewables, _names(record.renewables, "renewable"), strict=True)
        ),
        hydro=tuple(
            Reservoir(**_fields(plant, name=name, inflow=_series(plant.inflow, periods)))
            for plant, name in zip(record.hydro, _names(record.hydro, "reservoir"), strict=True)
        ),
    )
    problems.extend(rule_problems(instance))
    problems.raise_if_any()
    return instance


def _series(value: float | tuple[float, ...], periods: int) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,) * periods


def _names(plants: Sequence[UnitRecord | RenewableRecord | ReservoirRecord], kind: str) -> list[str]:
    """Each plant's name; one without is called after its position."""
    taken = {plant.name for plant in plants}
    names = []
    for position, plant in enumerate(plants, start=1):
        name = plant.name or f"{kind}{position}"
        while not plant.name and name in taken:
            name += "_"
        names.append(name)
    return names


def _fields(record: Struct, **changed: Any) -> dict[str, Any]:
    return asdict(record) | changed


def _unit(record: UnitRecord, name: str) -> Unit:
    is_off = record.initial_status is None or record.initial_status < 0
    points = _trimmed(record.cost.points or (), record.p_min, record.p_max)
    spelt_out: dict[str, Any] = {
        "name": name,
        "cost": Cost(**_fields(record.cost, points=points)),
        "min_up": _round_up(record.min_up or 1),
        "min_down": _round_up(record.min_down or 1),
        "startup_cost": _steps(record.startup_cost),
        "initial_power": None if is_off and record.initial_power == 0 else record.initial_power,
    }
    return Unit(**asdict(record) | spelt_out)


def _round_up(periods: float) -> int:
    """Whole periods. What is negative or NaN stays so, to be reported."""
    return math.ceil(periods) if periods >= 0 or periods % 1 == 0 else cast(int, periods)


def _steps(cost: float | tuple[StepRecord, ...]) -> tuple[StartupStep, ...]:
    if not isinstance(cost, tuple):
        return (StartupStep(off_for=1, cost=cost),) if cost else ()
    ordered = sorted(cost, key=lambda step: step.off_for)
    return tuple(StartupStep(off_for=_round_up(step.off_for), cost=step.cost) for step in ordered)


def _trimmed(
    points: tuple[tuple[float, float], ...], low: float, high: float
) -> tuple[tuple[float, float], ...]:
    """The same curve from `low` to `high` only. One that does not cover them is left to be reported."""
    slack = _ROUNDING * max(1.0, abs(high))
    covers = bool(points) and low <= high and points[0][0] <= low + slack and points[-1][0] >= high - slack
    if not covers or not all(left[0] < right[0] for left, right in pairwise(points)):
        return points
    outputs, costs = zip(*points, strict=True)
    kept = sorted({low, high, *(output for output in outputs if low + slack < output < high - slack)})
    return tuple(zip(kept, np.interp(kept, outputs, costs).tolist(), strict=True))
