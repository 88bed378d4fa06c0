"""A thermal unit of Egret, whose data are in hours and costs per hour."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.grids.draft import Draft, make
from ucmodels.formats.instances.grids.entries import Entry
from ucmodels.formats.instances.grids.thermal import ROUNDING, Curve, add_unit_with_caps, cost_of
from ucmodels.instance import StartupStep
from ucmodels.measures import Series

_UNSUPPORTED = {
    "aux_fuel_capable": "a second fuel",
    "startup_curve": "output while starting",
    "shutdown_curve": "output while stopping",
}


def read_thermal(entry: Entry, draft: Draft, hours: float, products: Sequence[str]) -> None:
    """Add the unit. What it holds for `products` counts against its start-up and shut-down limits."""
    for key, feature in _UNSUPPORTED.items():
        if entry.get(key):
            raise entry.unsupported(f"{feature} ({key!r})")
    if entry.get("must_run"):
        draft.warn("'must_run' was ignored, as in Egret, which reads 'fixed_commitment'", entry.name)
    low, high = entry.series("p_min"), entry.series("p_max")
    if np.any(low > high):
        raise entry.error("'p_min' is above 'p_max'")
    ramp_up, ramp_down = entry.number("ramp_up_60min"), entry.number("ramp_down_60min")
    start = entry.series("startup_capacity", low + ramp_up / 2)
    stop = entry.series("shutdown_capacity", low + ramp_down / 2)
    if np.any(np.minimum(start, stop) < low):
        raise entry.error("'startup_capacity' and 'shutdown_capacity' must be at least 'p_min'")
    min_up, min_down = (
        max(1, math.ceil(entry.number(f"min_{way}_time", 0) / hours)) for way in ("up", "down")
    )
    status, fixed = _initial_state(entry, hours, min_up, min_down)
    before = entry.number("initial_p_output") if status > 0 else None
    low_before = entry.number("initial_p_min", np.ravel(low)[0])
    stop_before = entry.number("initial_shutdown_capacity", np.ravel(stop)[0])
    stop = low + (stop - low) * hours
    add_unit_with_caps(
        draft,
        low + (start - low) * hours,
        stop,
        stop,
        before is not None and before <= low_before + (stop_before - low_before) * hours,
        products,
        name=entry.name,
        bus=entry.text("bus"),
        p_min=low,
        p_max=high,
        cost=cost_of(_curves(entry, draft, low, high, hours)),
        min_up=min_up,
        min_down=min_down,
        ramp_up=ramp_up * hours,
        ramp_down=ramp_down * hours,
        startup_cost=_startup_steps(entry, hours),
        shutdown_cost=entry.series("shutdown_cost", 0.0),
        initial_status=status,
        initial_power=before,
        fixed_status=fixed,
    )


def _initial_state(
    entry: Entry, hours: float, min_up: int, min_down: int
) -> tuple[int, tuple[int | None, ...]]:
    """The status in periods, and the fixed commitments. Egret rounds up what is left of a minimum time."""
    if not (state := entry.number("initial_status")):
        raise entry.error("'initial_status' is 0; give +k if it has been on for k hours, or -k if off")
    is_on, fixed = state > 0, entry.statuses("fixed_commitment")
    left = math.ceil(
        max(0.0, entry.number("min_up_time" if is_on else "min_down_time", 0) - abs(state)) / hours
    )
    least = min_up if is_on else min_down
    elapsed = max(1, least - left) if left else max(least, round(abs(state) / hours))
    if 0 < left <= len(fixed) and left > least - elapsed:
        if fixed[left - 1] == (not is_on):
            raise entry.error("'fixed_commitment' contradicts 'initial_status' and the minimum times")
        fixed[left - 1] = int(is_on)
    return elapsed if is_on else -elapsed, tuple(fixed)


def _startup_steps(entry: Entry, hours: float) -> tuple[StartupStep, ...]:
    key = entry.spelling("startup_cost", "startup_fuel")
    price = entry.series("fuel_cost") if key == "startup_fuel" else 1.0
    amounts = entry.get(key, 0.0)
    pairs = _pairs(entry, amounts, key) if isinstance(amounts, list) else [(0.0, entry.number(key, 0.0))]
    fixed = entry.number("non_fuel_startup_cost", 0.0)
    by_lag = {max(1, round(lag / hours)): fixed + price * amount for lag, amount in pairs}
    steps = tuple(make(StartupStep, off_for=lag, cost=cost) for lag, cost in by_lag.items())
    return steps if any(step.cost for step in steps) else ()


def _pairs(entry: Entry, values: list[Any], key: str) -> list[tuple[float, float]]:
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in values):
        raise entry.error(f"{key!r} must hold pairs of numbers, not {quoted(values)}")
    return [(entry.as_number(left, key), entry.as_number(right, key)) for left, right in values]


def _curves(entry: Entry, draft: Draft, low: Series, high: Series, hours: float) -> list[Curve]:
    """The cost of a period, as one curve for all periods or one for each."""
    key = entry.spelling("p_fuel", "p_cost")
    if key not in entry:
        draft.warn("generators with no cost data run free", entry.name)
    elif key == "p_fuel" and "p_cost" in entry:
        draft.warn("'p_cost' was ignored, as 'p_fuel' is given", entry.name)
    price = entry.series("fuel_cost") if "p_fuel" in entry else 1.0
    no_load = entry.series("non_fuel_no_load_cost", 0.0)
    shapes = entry.by_period(entry.get(key), key) or [entry.get(key, {"values": []})]
    curves: list[Curve] = []
    for index, least, most, factor, constant in np.broadcast(range(len(shapes)), low, high, price, no_load):
        shape = Entry(shapes[index], f"{entry.place}: {key}", name=entry.name)
        points = _points(shape, draft, least, most)
        curves.append(
            [(float(output), float((factor * value + constant) * hours)) for output, value in points]
        )
    return curves


def _points(shape: Entry, draft: Draft, low: float, high: float) -> Curve:
    """The curve from `low` to `high`."""
    kind = shape.text(shape.spelling("cost_curve_type", "fuel_curve_type"), "piecewise")
    if kind == "polynomial":
        terms = shape.child("values")
        if set(terms.data) - {"0", "1", "2"}:
            raise shape.unsupported("a polynomial of a degree above 2")
        constant, linear, quadratic = (terms.number(power, 0.0) for power in "012")
        if quadratic:
            draft.warn("quadratic costs became two linear pieces, as in Egret", shape.name)
        outputs = sorted({low, high, (low + high) / 2 if quadratic else low})
        return [(output, constant + (linear + quadratic * output) * output) for output in outputs]
    if kind != "piecewise":
        raise shape.unsupported(f"the curve type {quoted(kind)}")
    points = list(dict.fromkeys(_pairs(shape, shape.items("values"), "values"))) or [
        (low, 0.0),
        (high + 1, 0.0),
    ]
    if any(right[0] <= left[0] for left, right in pairwise(points)):
        raise shape.error("the points must be in rising order of output")
    slack = ROUNDING * abs(high)
    falls_short = points[0][0] > low + slack or points[-1][0] < high - slack
    if len(points) == 1:
        if falls_short:
            raise shape.error("it has just one point, which is not both p_min and p_max")
        return [(low, points[0][1])]
    if falls_short:
        draft.warn("cost curves were extended to the output limits", shape.name)

    def value_at(output: float) -> float:
        pieces = list(pairwise(points))
        (left, before), (right, after) = next(
            (piece for piece in pieces if output <= piece[1][0]), pieces[-1]
        )
        return before + (after - before) * (output - left) / (right - left)

    inside = [point for point in points[1:-1] if low + slack < point[0] < high - slack]
    return [(low, value_at(low)), *inside, (high, value_at(high))] if low < high else [(low, value_at(low))]
