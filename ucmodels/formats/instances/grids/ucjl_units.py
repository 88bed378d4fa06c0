"""A thermal unit of UnitCommitment.jl, under its default formulation."""

import math
from collections.abc import Collection
from itertools import accumulate, pairwise

import numpy as np

from ucmodels.formats.instances.grids.draft import Draft
from ucmodels.formats.instances.grids.entries import Entry
from ucmodels.formats.instances.grids.thermal import Curve, add_unit_with_caps, cost_of
from ucmodels.instance import StartupStep
from ucmodels.measures import Series

# Julia's own tolerances: for a slope that falls, a minimum that varies, and the power of a unit that is off.
_SLOPE_TOLERANCE = 1e-5
_MINIMUM_TOLERANCE = 1e-7
_POWER_TOLERANCE = 1e-3


def read_thermal(entry: Entry, draft: Draft, per_hour: int, products: Collection[str]) -> None:
    """Add the unit, which is eligible for `products`."""
    low, high, curves = _curves(entry, draft)
    ramp_up, ramp_down, start, stop = (
        entry.number(f"{what} limit (MW)", math.inf)
        for what in ("Ramp up", "Ramp down", "Startup", "Shutdown")
    )
    if start < (least := float(np.max(low))):
        draft.warn("start-up limits below the minimum output were raised to it", entry.name)
        start = least
    min_up, min_down = (
        max(1, round(entry.number(f"Minimum {what}time (h)", 1) * per_hour)) for what in ("up", "down")
    )
    status, before = round(entry.number("Initial status (h)") * per_hour), entry.number("Initial power (MW)")
    if status < 0 and before > _POWER_TOLERANCE:
        raise entry.error(f"'Initial power (MW)' is {before:g}, but by its initial status the unit is off")

    # While the minimum is steady, the ramps act on output above it, and so they bind at starts and stops.
    start_cap: Series = min(start, low + ramp_up) if isinstance(low, float) else start
    stop_with_reserve: Series = low + ramp_down
    if not isinstance(low, float) or (status < 0 and start_cap < min(start, np.max(high))):
        is_steady = np.abs(np.diff(np.broadcast_to(low, draft.periods))) <= _MINIMUM_TOLERANCE
        start_cap = np.where(np.append(False, is_steady), np.minimum(start, low + ramp_up), start)
        stop_with_reserve = np.where(np.append(is_steady, is_steady.all()), low + ramp_down, stop)
    add_unit_with_caps(
        draft,
        start_cap,
        np.minimum(stop, stop_with_reserve),
        stop_with_reserve,
        before <= min(stop, np.ravel(low)[0] + ramp_down),
        list(products),
        name=draft.unique(entry.name, "unit"),
        bus=entry.reference("Bus", "bus", draft.loads),
        p_min=low,
        p_max=high,
        cost=cost_of(curves),
        min_up=min_up,
        min_down=min_down,
        ramp_up=None if ramp_up == math.inf else ramp_up,
        ramp_down=None if ramp_down == math.inf else ramp_down,
        startup_cost=_startup_steps(entry, draft, per_hour, min_down),
        initial_status=status,
        initial_power=before if status > 0 else None,
        fixed_status=_fixed_status(entry),
    )


def _curves(entry: Entry, draft: Draft) -> tuple[Series, Series, list[Curve]]:
    """The output limits, and the cost curve for all periods or for each."""
    keys = "Production cost curve (MW)", "Production cost curve ($)"
    outputs, costs = ([entry.as_series(value, key) for value in entry.items(key)] for key in keys)
    if not outputs or len(outputs) != len(costs):
        raise entry.error(f"{keys[0]!r} has {len(outputs)} points, and {keys[1]!r} has {len(costs)}")
    if all(isinstance(value, float) for value in outputs + costs):
        return outputs[0], outputs[-1], [_convex(entry, draft, outputs, costs)]
    rows = np.array(np.broadcast_arrays(*outputs, *costs)).T.tolist()
    curves = [_convex(entry, draft, row[: len(outputs)], row[len(outputs) :]) for row in rows]
    return outputs[0], outputs[-1], curves


def _convex(entry: Entry, draft: Draft, outputs: list[float], costs: list[float]) -> Curve:
    """The curve in which no slope is below an earlier one."""
    curve, steepest, last_slope, raised = [(outputs[0], costs[0])], -math.inf, None, 0.0
    for (left, before), (right, after) in pairwise(zip(outputs, costs, strict=True)):
        if right < left:
            raise entry.error("'Production cost curve (MW)' must not fall")
        if right == left:
            # A piece of no width has the slope 0, which later pieces must keep to.
            steepest, raised = max(steepest, 0.0), raised - (after - before)
            continue
        slope = (after - before) / (right - left)
        if slope < steepest - _SLOPE_TOLERANCE:
            draft.warn("falling slopes of cost curves were raised", entry.name)
        steepest = max(steepest, slope)
        raised += (steepest - slope) * (right - left)
        if steepest == last_slope:
            curve.pop()
        curve.append((right, after + raised))
        last_slope = steepest
    return curve


def _startup_steps(entry: Entry, draft: Draft, per_hour: int, min_down: int) -> tuple[StartupStep, ...]:
    def listed(key: str, default: float) -> list[float]:
        value = entry.get(key, default)
        return [entry.as_number(number, key) for number in (value if isinstance(value, list) else [value])]

    hours, costs = listed("Startup delays (h)", 1), listed("Startup costs ($)", 0.0)
    if not costs or len(hours) != len(costs):
        raise entry.error(f"there are {len(hours)} start-up delays, but {len(costs)} start-up costs")
    delays = [round(delay * per_hour) for delay in hours]
    if (rising := list(accumulate(delays, lambda earlier, delay: max(earlier + 1, delay)))) != delays:
        draft.warn("start-up delays that do not rise were raised", entry.name)
    if (raised := list(accumulate(costs, max))) != costs:
        draft.warn("falling start-up costs were raised", entry.name)
    steps = list(zip(rising, raised, strict=True))
    if rising[0] > min_down and raised[0] < raised[-1]:
        # A start that comes sooner than any delay is in no category but the last.
        steps.insert(0, (1, raised[-1]))
    return tuple(StartupStep(off_for=delay, cost=cost) for delay, cost in steps) if any(raised) else ()


def _fixed_status(entry: Entry) -> tuple[int | None, ...]:
    if "Must run?" not in entry and "Commitment status" not in entry:
        return ()
    pairs = list(zip(entry.statuses("Must run?"), entry.statuses("Commitment status"), strict=True))
    if (1, 0) in pairs:
        raise entry.error(
            f"it must run in period {pairs.index((1, 0)) + 1}, but its commitment status is off"
        )
    return tuple(must_run or status for must_run, status in pairs)
