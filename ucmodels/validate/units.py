"""The rules of a thermal unit."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ucmodels.instance import StartupStep, Unit
from ucmodels.measures import table
from ucmodels.validate.rules import is_series, negative, where

# An end of a cost curve that is within this share of the unit's limit is that limit, rounded.
END_ROUNDING = 1e-9


def unit_rules(unit: Unit) -> Iterator[str]:
    yield from negative(unit, "p_min", "p_max", "ramp_up", "ramp_down", "startup_floor", "shutdown_floor")
    # Limits that vary may keep the unit off, or from starting or stopping, in some periods.
    steady = not is_series(unit.p_min) and not is_series(unit.p_max)
    if steady and unit.p_min > unit.p_max:
        yield f"p_min ({unit.p_min:.10g}) is above p_max ({unit.p_max:.10g})"
    for field in ("min_up", "min_down"):
        if getattr(unit, field) < 1:
            yield f"{field} must be at least 1, not {getattr(unit, field)}"
    for field, action in (("startup_limit", "start"), ("shutdown_limit", "stop")):
        limit = getattr(unit, field)
        if not steady:
            yield from negative(unit, field)
        elif limit is not None and limit < unit.p_min:
            yield f"{field} ({limit:.10g}) is below p_min ({unit.p_min:.10g}), so it could never {action}"
    if unit.shutdown_reserve_limit is not None and (
        unit.shutdown_limit is None or unit.shutdown_reserve_limit < unit.shutdown_limit
    ):
        yield "shutdown_reserve_limit needs a shutdown_limit that is no higher"
    for period, status in enumerate(unit.fixed_status, start=1):
        if status is not None and (status < 0 or status > 1):
            yield f"fixed_status must be 1, 0 or null (free) in period {period}, not {status}"
    yield from _cost_rules(unit)
    yield from _startup_rules(unit.startup_cost)
    yield from _initial_state_rules(unit, steady)


def _cost_rules(unit: Unit) -> Iterator[str]:
    cost = unit.cost
    if is_series(cost.quadratic) or cost.quadratic < 0:
        text = "the cost is concave{when} (quadratic is {:.10g}); it must be convex"
        yield from where(np.less(cost.quadratic, 0), text, cost.quadratic)
    if not len(cost.points):
        return
    terms = (cost.quadratic, cost.linear, cost.no_load)
    if any((np.abs(term) > 0).any() if is_series(term) else abs(term) > 0 for term in terms):
        yield "the cost has both points and quadratic, linear or no_load terms; give one form"
    outputs, costs = zip(*cost.points, strict=True)
    low, high, first, last = unit.p_min, unit.p_max, outputs[0], outputs[-1]
    numbers = (low, high, *outputs, *costs)
    if any(type(number) is not float and is_series(number) for number in numbers):
        if not all(np.size(number) for number in numbers):
            return
        low, high, first, last = table((low, high, first, last)).squeeze()
        widths, rises = np.diff(table(outputs), axis=0), np.diff(table(costs), axis=0)
        # In an outage the points may close up.
        tangled = ((widths < 0) | ((widths == 0) & (np.abs(rises) > 0))).any(axis=0).squeeze()
    else:
        tangled = any(right <= left for left, right in pairwise(outputs))
    if tangled is not False and np.any(tangled):
        yield from where(
            tangled, "the cost points must be in rising order of output{when}, with no output twice"
        )
        return
    slack = END_ROUNDING * abs(high)
    short = (low <= high) & ((first > low + slack) | (last < high - slack))
    if short is not False:
        text = "the cost points run from {:.10g} to {:.10g} MW{when}, but must span p_min to p_max"
        yield from where(short, text + " ({:.10g} to {:.10g})", first, last, low, high)


def _startup_rules(steps: Sequence[StartupStep]) -> Iterator[str]:
    if any(step.off_for < 0 for step in steps):
        yield "startup_cost has a step with a negative off_for"
    if any(later.off_for <= earlier.off_for for earlier, later in pairwise(steps)):
        yield "the startup_cost steps must be in rising order of off_for, with no off_for twice"


def _initial_state_rules(unit: Unit, steady: bool) -> Iterator[str]:
    status, power = unit.initial_status, unit.initial_power
    if status == 0:
        yield "initial_status is 0; give +k if it has been on for k periods, or -k if off"
    elif power is None:
        return
    elif status is None or status < 0:
        if abs(power) > 0:
            yield f"initial_power is {power:.10g}, but by its initial_status the unit is off"
    elif not steady:
        yield from negative(unit, "initial_power")
    elif status > 0 and (power < unit.p_min or power > unit.p_max):
        yield f"initial_power ({power:.10g}) is outside the range {unit.p_min:.10g} to {unit.p_max:.10g}"
