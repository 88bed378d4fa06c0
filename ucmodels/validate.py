"""The rules an instance must keep, whichever file or program it came from."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Integral, Real

import numpy as np

from ucmodels.errors import Problems, quoted
from ucmodels.instance import Cost, Instance, Renewable, Reservoir, StartupStep, Unit
from ucmodels.limits import LARGEST_NUMBER, number_fault, require_size

# Published curves are rounded, so slopes that are meant to be equal differ by about this share.
_SLOPE_ROUNDING = 1e-9
_UNIT_LIMITS = ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "shutdown_reserve_limit")
_RESERVOIR_NUMBERS = ("p_max", "power_per_flow", "initial_volume", "min_volume", "max_volume")


def validate(instance: Instance) -> None:
    """Raise an InputError that lists everything wrong with `instance`."""
    problems = Problems()
    problems.extend(_type_problems(instance))
    problems.raise_if_any()
    require_size(len(instance.units) + len(instance.renewables) + len(instance.hydro), instance.periods)
    problems.extend(rule_problems(instance))
    problems.raise_if_any()


def rule_problems(instance: Instance) -> Iterator[str]:
    """Values that are out of range or contradict each other.

    A reader puts NaN for a number it has already refused. Every test here is false for NaN, so that
    one fault is not reported twice.
    """
    periods = instance.periods
    yield from _series_rules("demand", instance.demand, periods)
    if len(instance.reserve):
        yield from _series_rules("reserve", instance.reserve, periods)
    yield from _negative(instance, ("shed_cost",))
    for kind, plants in _plants_by_kind(instance):
        for name, count in Counter(plant.name for plant in plants).items():
            if count > 1:
                yield f"duplicate {kind} name {quoted(name)}: it is used {count} times"
    for unit in instance.units:
        yield from _about("unit", unit.name, _unit_rules(unit))
    for renewable in instance.renewables:
        yield from _about("renewable", renewable.name, _renewable_rules(renewable, periods))
    for reservoir in instance.hydro:
        yield from _about("reservoir", reservoir.name, _reservoir_rules(reservoir, periods))


def _plants_by_kind(instance: Instance) -> list[tuple[str, Sequence[Unit | Renewable | Reservoir]]]:
    return [("unit", instance.units), ("renewable", instance.renewables), ("reservoir", instance.hydro)]


def _about(kind: str, name: str, problems: Iterator[str]) -> Iterator[str]:
    return (f"{kind} {quoted(name)}: {problem}" for problem in problems)


def _negative(owner: object, fields: Sequence[str]) -> Iterator[str]:
    for field in fields:
        value = getattr(owner, field)
        if value is not None and value < 0:
            yield f"{field} is negative ({value:.10g})"


def _series_rules(field: str, series: Sequence[float], periods: int) -> Iterator[str]:
    if periods and len(series) and len(series) != periods:
        yield f"{field} has {len(series)} values, but demand has {periods} periods"
    for period in np.flatnonzero(np.asarray(series) < 0).tolist():
        yield f"{field} is negative in period {period + 1} ({series[period]:.10g})"


def _unit_rules(unit: Unit) -> Iterator[str]:
    yield from _negative(unit, ("p_min", "p_max", "ramp_up", "ramp_down"))
    if unit.p_min > unit.p_max:
        yield f"p_min ({unit.p_min:.10g}) is above p_max ({unit.p_max:.10g})"
    for field in ("min_up", "min_down"):
        if getattr(unit, field) < 1:
            yield f"{field} must be at least 1, not {getattr(unit, field)}"
    for field, action in (("startup_limit", "start"), ("shutdown_limit", "stop")):
        limit = getattr(unit, field)
        if limit is not None and limit < unit.p_min:
            yield f"{field} ({limit:.10g}) is below p_min ({unit.p_min:.10g}), so it could never {action}"
    if unit.shutdown_reserve_limit is not None and (
        unit.shutdown_limit is None or unit.shutdown_reserve_limit < unit.shutdown_limit
    ):
        yield "shutdown_reserve_limit needs a shutdown_limit that is no higher"
    if unit.cost.quadratic < 0:
        yield f"the cost is concave (quadratic is {unit.cost.quadratic:.10g}); it must be convex"
    if len(unit.cost.points):
        yield from _curve_rules(unit)
    yield from _startup_rules(unit.startup_cost)
    yield from _initial_state_rules(unit)


def _curve_rules(unit: Unit) -> Iterator[str]:
    cost, points = unit.cost, unit.cost.points
    if any(abs(term) > 0 for term in (cost.quadratic, cost.linear, cost.no_load)):
        yield "the cost has both points and quadratic, linear or no_load terms; give one form"
    if any(right[0] <= left[0] for left, right in pairwise(points)):
        yield "the cost points must be in rising order of output, with no output twice"
        return
    first, last = points[0][0], points[-1][0]
    if unit.p_min <= unit.p_max and (abs(first - unit.p_min) > 0 or abs(last - unit.p_max) > 0):
        yield (
            f"the cost points run from {first:.10g} to {last:.10g} MW, "
            f"but must span p_min to p_max ({unit.p_min:.10g} to {unit.p_max:.10g})"
        )
    slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(points)]
    for (before, after), (output, _) in zip(pairwise(slopes), points[1:], strict=False):
        if after < before - _SLOPE_ROUNDING * max(1.0, abs(before)):
            yield (
                f"the cost points are concave at {output:.10g} MW, where the slope falls "
                f"from {before:.10g} to {after:.10g}; the curve must be convex"
            )


def _startup_rules(steps: Sequence[StartupStep]) -> Iterator[str]:
    if any(step.off_for < 0 for step in steps):
        yield "startup_cost has a step with a negative off_for"
    if any(later.off_for <= earlier.off_for for earlier, later in pairwise(steps)):
        yield "the startup_cost steps must be in rising order of off_for, with no off_for twice"


def _initial_state_rules(unit: Unit) -> Iterator[str]:
    status, power = unit.initial_status, unit.initial_power
    if status == 0:
        yield "initial_status is 0; give +k if it has been on for k periods, or -k if off"
    elif power is None:
        return
    elif status is None or status < 0:
        if abs(power) > 0:
            yield f"initial_power is {power:.10g}, but by its initial_status the unit is off"
    elif status > 0 and (power < unit.p_min or power > unit.p_max):
        yield f"initial_power ({power:.10g}) is outside the range {unit.p_min:.10g} to {unit.p_max:.10g}"


def _renewable_rules(renewable: Renewable, periods: int) -> Iterator[str]:
    low, high = renewable.p_min, renewable.p_max
    yield from _series_rules("p_min", low, periods)
    yield from _series_rules("p_max", high, periods)
    if len(low) == len(high):
        for t in np.flatnonzero(np.greater(low, high)):
            yield f"p_min ({low[t]:.10g}) is above p_max ({high[t]:.10g}) in period {t + 1}"


def _reservoir_rules(reservoir: Reservoir, periods: int) -> Iterator[str]:
    yield from _negative(reservoir, ("p_max", "max_spill", "min_volume"))
    yield from _series_rules("inflow", reservoir.inflow, periods)
    if reservoir.power_per_flow <= 0:
        yield f"power_per_flow must be above 0, not {reservoir.power_per_flow:.10g}"
    low, initial, high = reservoir.min_volume, reservoir.initial_volume, reservoir.max_volume
    if low > high:
        yield f"min_volume ({low:.10g}) is above max_volume ({high:.10g})"
    elif initial < low or initial > high:
        yield f"initial_volume ({initial:.10g}) is outside the range {low:.10g} to {high:.10g}"


def _type_problems(instance: Instance) -> Iterator[str]:
    """What a reader refuses as it parses, for instances that were built in Python."""
    yield from _series_types("demand", instance.demand)
    if instance.reserve is None or np.size(instance.reserve):
        yield from _series_types("reserve", instance.reserve)
    yield from _number_types(instance, (), optional=("shed_cost",))
    for field, choices in (
        ("balance", ("equal", "at_least")),
        ("reserve_rule", ("headroom", "ramp_limited")),
    ):
        if getattr(instance, field) not in choices:
            yield f"{field} must be {choices[0]!r} or {choices[1]!r}, not {quoted(getattr(instance, field))}"
    if not instance.units:
        yield "units must not be empty"
    for (kind, plants), expected in zip(_plants_by_kind(instance), (Unit, Renewable, Reservoir), strict=True):
        for plant in plants:
            if isinstance(plant, expected) and isinstance(plant.name, str):
                yield from _about(kind, plant.name, _plant_types(plant))
            else:
                yield f"each {kind} must be a {expected.__name__} whose name is text, not {quoted(plant)}"


def _plant_types(plant: Unit | Renewable | Reservoir) -> Iterator[str]:
    if isinstance(plant, Unit):
        yield from _unit_types(plant)
    elif isinstance(plant, Renewable):
        yield from _series_types("p_min", plant.p_min)
        yield from _series_types("p_max", plant.p_max)
    else:
        yield from _number_types(plant, _RESERVOIR_NUMBERS, optional=("max_spill",))
        yield from _series_types("inflow", plant.inflow)


def _unit_types(unit: Unit) -> Iterator[str]:
    yield from _number_types(unit, ("p_min", "p_max"), optional=(*_UNIT_LIMITS, "initial_power"))
    yield from _number_types(unit, ("min_up", "min_down"), optional=("initial_status",), whole=True)
    if not isinstance(unit.cost, Cost):
        yield f"cost must be a Cost, not {quoted(unit.cost)}"
        return
    yield from _number_types(unit.cost, ("quadratic", "linear", "no_load"))
    if len(unit.cost.points):
        yield from _series_types("points", unit.cost.points, pairs=True)
    steps = unit.startup_cost
    if not isinstance(steps, tuple | list) or not all(isinstance(step, StartupStep) for step in steps):
        yield f"startup_cost must be a tuple of StartupStep, not {quoted(steps)}"
        return
    for step in steps:
        yield from _number_types(step, ("off_for",), whole=True)
        yield from _number_types(step, ("cost",))


def _number_types(
    owner: object, required: Sequence[str], optional: Sequence[str] = (), whole: bool = False
) -> Iterator[str]:
    for field in (*required, *optional):
        value = getattr(owner, field)
        if value is None and field in optional:
            continue
        # The built-in types come first, as testing for the abstract ones is slow.
        if not isinstance(value, (int, Integral) if whole else (float, int, Real)):
            yield f"{field} must be a {'whole ' if whole else ''}number, not {quoted(value)}"
        elif fault := number_fault(value):  # type: ignore[arg-type]
            yield f"{field} {fault}"


def _series_types(field: str, series: object, pairs: bool = False) -> Iterator[str]:
    try:
        values = np.asarray(series)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "fiu" or not values.ndim or values.shape[1:] != ((2,) if pairs else ()):
        yield f"{field} must be a sequence of {'pairs of ' if pairs else ''}numbers, not {quoted(series)}"
    elif not values.size:
        yield f"{field} must not be empty"
    else:
        for value in values[~(np.abs(values) <= LARGEST_NUMBER)][:1]:
            yield f"each value of {field} {number_fault(value)}"
