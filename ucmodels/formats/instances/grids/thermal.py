"""Other tools' rules for a thermal unit, in the plainest of our fields that say the same."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from ucmodels.formats.instances.grids.draft import Draft, compact, make
from ucmodels.instance import Constraint, Cost, Source, Term, Unit
from ucmodels.measures import Series

# Pairs of output and cost, in rising order of output.
Curve = Sequence[tuple[float, float]]

# Limits that differ by this share were meant to be equal.
ROUNDING = 1e-9


def cost_of(curves: Sequence[Curve]) -> Cost:
    """The cost with one curve for all periods, or one for each."""
    count = max(map(len, curves))
    if len(curves) == 1 and count > 2:
        return Cost(points=tuple(curves[0]))
    # [point, output or cost, period]; a shorter curve repeats its last point.
    points = np.array([[*curve, *[curve[-1]] * (count - len(curve))] for curve in curves]).transpose(1, 2, 0)
    if count > 2:
        return Cost(points=tuple((compact(output), compact(cost)) for output, cost in points))
    width, rise = points[-1] - points[0]
    slope = rise / np.where(width > 0, width, np.inf)
    return make(Cost, linear=slope, no_load=points[0, 1] - slope * points[0, 0])


def add_unit(draft: Draft, **fields: Any) -> Unit:
    """Add a unit whose limits may forbid it ever to start or stop, and whose state may be out of range."""
    unit = make(Unit, **fields)
    if all(status is None for status in unit.fixed_status):
        unit = replace(unit, fixed_status=())
    elif all(unit.fixed_status):
        unit = replace(unit, fixed_status=(), must_run=True)
    if not isinstance(unit.p_min, tuple) and not isinstance(unit.p_max, tuple):
        # Only limits that are given by period may contradict each other.
        unit = _without_contradictions(unit, draft.periods) or replace(
            unit, p_max=draft.spelt_out(unit.p_max)
        )
    draft.parts[Unit].append(unit)
    return unit


def _without_contradictions(unit: Unit, periods: int) -> Unit | None:
    """The same unit, with its start-up and shut-down limits and its initial power in range; or None."""
    low, high, before = unit.p_min, unit.p_max, unit.initial_power
    slack, was_on = ROUNDING * high, (unit.initial_status or 0) > 0
    start, stop, up, down = (
        math.inf if limit is None else limit
        for limit in (unit.startup_limit, unit.shutdown_limit, unit.ramp_up, unit.ramp_down)
    )
    if low > high or start < low - slack:
        return None
    changes: dict[str, Any] = {"startup_limit": low} if start < low else {}
    if stop < low - slack:
        if was_on and (before is None or before <= stop):
            return None
        changes |= {"must_run": True} if was_on else {"min_up": periods}
        changes |= {"shutdown_limit": None, "shutdown_reserve_limit": None}
    elif stop < low:
        changes["shutdown_limit"] = low
        if unit.shutdown_reserve_limit is not None:
            changes["shutdown_reserve_limit"] = max(low, unit.shutdown_reserve_limit)
    if before is not None and not low <= before <= high:

        def effects(power: float) -> tuple[float, float, bool]:
            return min(high, power + up), max(low, power - down), unit.shutdown_floor <= power <= stop

        nearest = changes["initial_power"] = min(max(before, low), high)
        if abs(nearest - before) > slack and effects(nearest) != effects(before):
            return None
    return replace(unit, **changes)


def add_unit_with_caps(
    draft: Draft,
    start: Series,
    stop: Series,
    stop_with_reserve: Series,
    may_stop_at_once: bool,
    products: Sequence[str],
    **fields: Any,
) -> Unit:
    """Add a unit with caps on a run's first and last period, which may depend on the period.

    The reserve held for `products` counts against `start` and `stop_with_reserve`. A unit has just one
    limit of each kind; the periods with a lower cap get constraints.
    """
    high, before = fields["p_max"], fields.get("initial_power")
    top = max(np.max(high), before or 0.0)
    first, last, last_with_reserve = (float(np.max(cap)) for cap in (start, stop, stop_with_reserve))
    if before is not None and may_stop_at_once:
        last = max(last, before)
    elif before is not None and before <= last:
        statuses = fields.get("fixed_status") or (None,) * draft.periods
        if statuses[0] == 0:
            draft.problems.add(f"unit {fields['name']!r} is fixed off in period 1, but is too high to stop")
        fields["fixed_status"] = (1, *statuses[1:])
    limits = {
        "startup_limit": first if first < top else None,
        "shutdown_limit": last if last < top else None,
        "shutdown_reserve_limit": min(last_with_reserve, top) if last < min(last_with_reserve, top) else None,
    }
    unit = add_unit(draft, **fields | limits)

    power = [Term(plant=unit.name)]
    held = [*power, *(Term(plant=unit.name, of="reserve", product=product) for product in products)]
    if np.any(start < np.minimum(first, high)):
        cut = make(Term, plant=unit.name, of="start", weight=np.maximum(high - start, 0.0))
        draft.add(Constraint, name=f"start-up limit of {unit.name}", terms=(*held, cut), max=high)
    _cap_last_periods(draft, f"shut-down limit of {unit.name}", power, stop, last, high)
    if products:
        name = f"shut-down limit of {unit.name} with reserve"
        _cap_last_periods(draft, name, held, stop_with_reserve, max(last, last_with_reserve), high)
    return unit


def _cap_last_periods(
    draft: Draft, name: str, terms: list[Term], cap: Series, limit: float, high: Series
) -> None:
    """Where `cap` is below `limit`: terms(t) <= cap(t), unless the unit is on in t + 1."""
    if not np.any(is_lower := cap < np.minimum(limit, high)):
        return
    periods = np.arange(draft.periods)
    cap, high, is_lower = np.broadcast_arrays(cap, high, is_lower, periods)[:3]
    for t in periods[:-1][is_lower[:-1]]:
        now = (replace(term, weight=compact(periods == t)) for term in terms)
        stays = make(Term, plant=terms[0].plant, of="on", weight=(cap[t] - high[t]) * (periods == t + 1))
        draft.add(
            Constraint, name=f"{name} in period {t + 1}", over="horizon", terms=(*now, stays), max=cap[t]
        )


def add_always_on(draft: Draft, **fields: Any) -> tuple[Unit, float]:
    """Add a plant with a curved cost and no commitment. Its power is the unit's, plus the number returned.

    A unit's output cannot be negative, so a plant that can consume is a unit beside a fixed load.
    """
    offset = min(0.0, float(np.min(fields["p_min"])))
    if offset:
        name = draft.unique(f"load of {fields['name']}", "load")
        draft.add(Source, name=name, bus=fields["bus"], p_min=offset, p_max=offset)
        cost = fields["cost"]
        quadratic, linear = np.asarray(cost.quadratic), np.asarray(cost.linear)
        fields["cost"] = make(
            Cost,
            quadratic=quadratic,
            linear=linear + 2 * quadratic * offset,
            no_load=np.add(cost.no_load, (linear + quadratic * offset) * offset),
            points=tuple((output - offset, value) for output, value in cost.points),
        )
        for field in ("p_min", "p_max", "initial_power"):
            if fields.get(field) is not None:
                fields[field] = fields[field] - offset
    return add_unit(draft, must_run=True, initial_status=1, **fields), offset
