"""PGLib-UC JSON (Knueven, Ostrowski and Watson, 2020), mapped exactly onto the native model."""

from typing import Annotated

from msgspec import Meta

from ucmodels.errors import Problems, quoted
from ucmodels.formats.instances.building import build
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.records import (
    CostRecord,
    InstanceRecord,
    Record,
    RenewableRecord,
    Series,
    StepRecord,
    UnitRecord,
)
from ucmodels.formats.text.decoding import decode
from ucmodels.instance import Instance


class _Category(Record):
    lag: int
    cost: float


class _Point(Record):
    mw: float
    cost: float


class _Thermal(Record):
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: float
    time_down_minimum: float
    power_output_t0: float
    unit_on_t0: bool
    time_up_t0: int
    time_down_t0: int
    startup: tuple[_Category, ...]
    piecewise_production: Annotated[tuple[_Point, ...], Meta(min_length=1)]
    name: str | None = None


class _Renewable(Record):
    power_output_minimum: Series
    power_output_maximum: Series
    name: str | None = None


class _Case(Record):
    time_periods: int
    demand: Series
    thermal_generators: dict[str, _Thermal]
    reserves: tuple[float, ...] = ()
    renewable_generators: dict[str, _Renewable] = {}  # noqa: RUF012 (msgspec copies it)


def read(file: InputFile) -> Instance:
    document, problems = file.document, file.problems
    case = decode(document, _Case, problems)
    if case.demand and abs(case.time_periods - len(case.demand)) > 0:
        problems.add(f"time_periods is {case.time_periods}, but demand has {len(case.demand)} values")
    if document.get("thermal_generators") == {}:
        problems.add("thermal_generators must not be empty")
    record = InstanceRecord(
        demand=case.demand,
        reserve=case.reserves if any(case.reserves) or len(case.reserves) != len(case.demand) else None,
        reserve_rule="ramp_limited",
        units=tuple(_unit(name, unit, problems) for name, unit in case.thermal_generators.items()),
        renewables=tuple(
            RenewableRecord(name=name, p_min=plant.power_output_minimum, p_max=plant.power_output_maximum)
            for name, plant in case.renewable_generators.items()
        ),
    )
    return build(record, problems)


def _unit(name: str, unit: _Thermal, problems: Problems) -> UnitRecord:
    p_min, p_max = unit.power_output_minimum, unit.power_output_maximum
    sign, key = (1, "time_up_t0") if unit.unit_on_t0 else (-1, "time_down_t0")
    if (duration := getattr(unit, key)) < 1:
        problems.add(f"unit {quoted(name)}: unit_on_t0 is {unit.unit_on_t0:d}, so {key} must be at least 1")
        duration = 1
    # The ramps act on output above minimum, which is 0 while off: so they also bind at a start and a stop.
    shutdown_limit = min(unit.ramp_shutdown_limit, p_min + unit.ramp_down_limit)
    # The ramp down does not count reserve, so output plus reserve may go higher before a stop.
    with_reserve = min(unit.ramp_shutdown_limit, p_max)
    points = dict.fromkeys((point.mw, point.cost) for point in unit.piecewise_production)
    return UnitRecord(
        name=name,
        p_min=p_min,
        p_max=p_max,
        cost=CostRecord(points=tuple(points)),
        min_up=unit.time_up_minimum,
        min_down=unit.time_down_minimum,
        ramp_up=unit.ramp_up_limit,
        ramp_down=unit.ramp_down_limit,
        startup_limit=min(unit.ramp_startup_limit, p_min + unit.ramp_up_limit),
        shutdown_limit=shutdown_limit,
        shutdown_reserve_limit=with_reserve if with_reserve > shutdown_limit else None,
        startup_cost=tuple(StepRecord(off_for=category.lag, cost=category.cost) for category in unit.startup),
        initial_status=sign * duration,
        initial_power=unit.power_output_t0,
        must_run=unit.must_run,
    )
