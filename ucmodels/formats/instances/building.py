"""From the records that a reader filled in to a valid instance, with every shorthand spelt out."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from ucmodels import instance as model
from ucmodels.errors import Problems, quoted
from ucmodels.formats.instances.records import InstanceRecord, StepRecord, UnitRecord, Varying
from ucmodels.instance import Cost, Instance, StartupStep, Unit
from ucmodels.limits import require_size
from ucmodels.validate import rule_problems
from ucmodels.validate.units import END_ROUNDING

logger = logging.getLogger(__name__)

_PLANTS = ("units", "renewables", "hydro", "storage", "sources", "links")
# Rounding costs to cents lifts a point above the line between its neighbours by at most this.
_CENT = 0.01 + 1e-9


def build(record: InstanceRecord, problems: Problems) -> Instance:
    """The instance, or an InputError with the reader's `problems` and every broken rule."""
    demand = _total_demand(record, problems) if record.demand is None else record.demand
    require_size(sum(len(getattr(record, kind)) for kind in _PLANTS), len(demand))
    series = partial(_series, periods=len(demand))
    fields: dict[str, Any] = asdict(record) | {
        "name": record.name or "",
        "demand": demand,
        "reserve": () if record.reserve is None else series(record.reserve),
        "units": tuple(
            _unit(unit, name, problems)
            for unit, name in zip(record.units, _names(record.units, "unit"), strict=True)
        ),
        "renewables": _named(record.renewables, model.Renewable, "renewable", p_min=series, p_max=series),
        "hydro": _named(record.hydro, model.Reservoir, "reservoir", inflow=series),
        "storage": _named(record.storage, model.Storage, "storage"),
        "sources": _named(record.sources, model.Source, "source"),
        "reserve_products": _named(
            record.reserve_products, model.ReserveProduct, "product", offers=partial(_plain, model.Offer)
        ),
        "constraints": _named(
            record.constraints, model.Constraint, "constraint", terms=partial(_plain, model.Term)
        ),
        "buses": _named(record.buses, model.Bus, "bus"),
        "lines": _named(record.lines, model.Line, "line"),
        "links": _named(record.links, model.Link, "link"),
        "interfaces": _named(
            record.interfaces, model.Interface, "interface", lines=lambda by: tuple(by.items())
        ),
    }
    del fields["schema"], fields["version"]
    instance = Instance(**fields)
    problems.extend(rule_problems(instance))
    problems.raise_if_any()
    _warn_of_rounded_curves(instance.units)
    return instance


def _total_demand(record: InstanceRecord, problems: Problems) -> tuple[float, ...]:
    if not record.buses:
        problems.add("the key 'demand' is missing")
        return ()
    # A list of another length than the first is left out here, and is reported with its bus.
    periods = next((len(bus.demand) for bus in record.buses if isinstance(bus.demand, tuple)), 1)
    loads = [_series(bus.demand, periods) for bus in record.buses]
    return tuple(np.sum([load for load in loads if len(load) == periods], axis=0).tolist())


def _series(value: Varying, periods: int) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,) * periods


def _names(records: Sequence[Any], title: str) -> list[str]:
    """Each record's name; one without is called after its position."""
    taken = {record.name for record in records}
    names = []
    for position, record in enumerate(records, start=1):
        name = record.name or f"{title}{position}"
        while not record.name and name in taken:
            name += "_"
        names.append(name)
    return names


def _named(
    records: Sequence[Struct], kind: type, title: str, **spell_out: Callable[[Any], Any]
) -> tuple[Any, ...]:
    built = []
    for record, name in zip(records, _names(records, title), strict=True):
        changed = {field: change(getattr(record, field)) for field, change in spell_out.items()}
        built.append(kind(**asdict(record) | changed | {"name": name}))
    return tuple(built)


def _plain(kind: type, records: Sequence[Struct]) -> tuple[Any, ...]:
    return tuple(kind(**asdict(record)) for record in records)


def _unit(record: UnitRecord, name: str, problems: Problems) -> Unit:
    is_off = record.initial_status is None or record.initial_status < 0
    points = _trimmed(record.cost.points or (), record.p_min, record.p_max)
    spelt_out: dict[str, Any] = {
        "name": name,
        "cost": Cost(**asdict(record.cost) | {"points": points}),
        "min_up": _round_up(record.min_up or 1),
        "min_down": _round_up(record.min_down or 1),
        "startup_cost": _steps(record.startup_cost, name, problems),
        "initial_power": None if is_off and record.initial_power == 0 else record.initial_power,
        "fixed_status": tuple(int(on) if isinstance(on, bool) else on for on in record.fixed_status),
    }
    return Unit(**asdict(record) | spelt_out)


def _round_up(periods: float) -> int:
    """Whole periods. What is negative or NaN stays so, to be reported."""
    return math.ceil(periods) if periods >= 0 or periods % 1 == 0 else cast(int, periods)


def _steps(
    cost: float | tuple[float | StepRecord, ...], unit: str, problems: Problems
) -> tuple[StartupStep, ...]:
    entries = cost if isinstance(cost, tuple) else ()
    steps = sorted((step for step in entries if isinstance(step, StepRecord)), key=lambda step: step.off_for)
    if not steps:
        return (StartupStep(off_for=1, cost=cost),) if cost else ()
    if any(not isinstance(entry, StepRecord) and not math.isnan(entry) for entry in entries):
        problems.add(f"unit {quoted(unit)}: startup_cost has both steps and numbers; give one form")
    return tuple(StartupStep(off_for=_round_up(step.off_for), cost=step.cost) for step in steps)


def _is_steady(points: Sequence[tuple[Varying, Varying]]) -> bool:
    return not any(isinstance(number, tuple) for point in points for number in point)


def _trimmed(points: tuple[tuple[Any, Any], ...], low: Any, high: Any) -> tuple[tuple[Any, Any], ...]:
    """The same curve from `low` to `high` only. One that varies, or does not cover them, is left as it is."""
    if not points or not _is_steady((*points, (low, high))):
        return points
    slack = END_ROUNDING * abs(high)
    covers = low <= high and points[0][0] <= low + slack and points[-1][0] >= high - slack
    if not covers or not all(left[0] < right[0] for left, right in pairwise(points)):
        return points
    outputs, costs = zip(*points, strict=True)
    kept = sorted({low, high, *(output for output in outputs if low + slack < output < high - slack)})
    return tuple(zip(kept, np.interp(kept, outputs, costs).tolist(), strict=True))


def _warn_of_rounded_curves(units: Sequence[Unit]) -> None:
    """A curve that is not convex is slower to solve, and one that misses by a cent was not meant to."""
    rounded = [unit.name for unit in units if _is_rounded(unit.cost.points)]
    if rounded:
        others = f" (and {len(rounded) - 1} more)" if len(rounded) > 1 else ""
        logger.warning(
            "unit %s%s: the cost points miss being convex by a cent, as if rounded; they are used as given",
            quoted(rounded[0]),
            others,
        )


def _is_rounded(points: Sequence[tuple[Any, Any]]) -> bool:
    if len(points) < 3 or not _is_steady(points):
        return False
    bulge = max(
        y1 - y0 - (y2 - y0) * (x1 - x0) / (x2 - x0)
        for (x0, y0), (x1, y1), (x2, y2) in zip(points, points[1:], points[2:], strict=False)
    )
    return END_ROUNDING * abs(points[-1][1]) < bulge <= _CENT
