"""Start-up costs by the time off, as a matching of stops to starts (Knueven, Ostrowski and Watson 2018).

Every start pays the last step. One that is matched to a stop pays the difference to the step for
the time between the two. Where steps rise, alike in every period, the true matching is a cheapest
one; elsewhere further rows leave no other.
"""

from typing import Any

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.program import Builder
from ucmodels.units import StartupSteps, UnitTable


def add_switches(
    builder: Builder, fleet: UnitTable, on: Linear, *, integer: bool, where: Array | bool = True
) -> tuple[Linear, Linear]:
    """Start and stop indicators (Garver 1962), with their costs."""
    steps = fleet.steps
    shared: dict[str, Any] = {"upper": 1.0, "integer": integer, "where": where}
    start = builder.variables("start", lambda s: fleet.starts(s.on), cost=steps.cold_cost, **shared)
    stop = builder.variables("stop", lambda s: fleet.stops(s.on), cost=fleet.shutdown_cost, **shared)
    builder.equal("switch", on - on.earlier(initial=fleet.was_on), start - stop, where)
    _add_matching(builder, fleet, steps, on, start, stop)
    return start, stop


def _add_matching(
    builder: Builder, fleet: UnitTable, steps: StartupSteps, on: Linear, start: Linear, stop: Linear
) -> None:
    def add_matches(name: str, time_off: Array | int, possible: Array) -> Linear:
        extra = steps.cost(time_off) - steps.cold_cost
        warm = (time_off >= fleet.min_down) & (time_off < steps.cold_after)
        return builder.variables(
            name,
            lambda s: fleet.starts(s.on) & (fleet.time_off(s.on) == time_off),
            upper=1.0,
            cost=extra,
            where=possible & warm & ((extra != 0) | steps.irregular),
        )

    # `first` matches a start to the stop before the horizon, `after[k]` to the stop k periods earlier.
    longest_rest = np.where(fleet.was_on, 0.0, fleet.initial_duration) + fleet.period
    first = add_matches("first_start", longest_rest, ~fleet.was_on)
    lags = range(1, min(int(steps.cold_after.max(initial=0)), fleet.periods))
    after = {lag: add_matches(f"start_after{lag}", lag, fleet.period >= lag) for lag in lags}

    matched_starts = Linear.sum([first, *after.values()])
    builder.at_most("match_start", matched_starts, start, where=_has_terms(matched_starts))
    ever_first = _summed_into_first_period(first)
    builder.at_most("match_first", ever_first, 1.0, where=_has_terms(ever_first))
    if after:
        matched_stops = Linear.sum(matches.later(lag) for lag, matches in after.items())
        builder.at_most("match_stop", matched_stops, stop, where=_has_terms(matched_stops))
    if steps.irregular.any():
        too_soon = steps.irregular & (longest_rest < steps.cold_after)
        builder.at_least("not_cold", matched_starts, start, where=too_soon)
        _require_rest(builder, fleet, steps, on, start, after)


def _require_rest(
    builder: Builder,
    fleet: UnitTable,
    steps: StartupSteps,
    on: Linear,
    start: Linear,
    after: dict[int, Linear],
) -> None:
    """A unit is off throughout the rest that a start claims, and two such rests do not overlap."""
    rested = start * steps.irregular
    claims = [on]
    for lag in range(1, min(int(steps.cold_after.max()) + 1, fleet.periods)):
        # Here `rested` is 1 for a start that claims at least `lag` periods off.
        claims.append((rested * (lag <= steps.cold_after)).later(lag))
        if lag in after:
            rested -= after[lag] * steps.irregular
    builder.at_most("rest", Linear.sum(claims), 1.0, where=steps.irregular)


def _summed_into_first_period(grid: Linear) -> Linear:
    return Linear(grid.cells - grid.cells % grid.constant.shape[1], grid.columns, grid.weights, grid.constant)


def _has_terms(grid: Linear) -> Array:
    return np.bincount(grid.cells, minlength=grid.constant.size).reshape(grid.constant.shape) > 0
