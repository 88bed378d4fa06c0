"""Start-up costs by the time off, as a matching of stops to starts (Knueven, Ostrowski and Watson 2018).

Every start pays the last step. One that is matched to a stop pays the difference to the step for
the time between the two. Where steps rise, the true matching is a cheapest one; where they do
not, further rows leave no other.
"""

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.fleet import Fleet, column
from ucmodels.formulations.program import Builder


class Steps:
    """The start-up steps of a fleet. Short lists are padded with their last step."""

    def __init__(self, fleet: Fleet) -> None:
        lists = [[(s.off_for, s.cost) for s in unit.startup_cost] or [(0, 0.0)] for unit in fleet.units]
        longest = max(map(len, lists), default=1)
        padded = [steps + steps[-1:] * (longest - len(steps)) for steps in lists]
        self._off_for, self._cost = np.reshape(padded, (-1, longest, 2)).transpose(2, 0, 1)
        self.cold_cost = self._cost[:, -1:]
        # The time off from which the last step applies.
        self.cold_after = np.where(column(map(len, lists)) > 1, self._off_for[:, -1:], 0.0)
        self.ever_paid = (self._cost != 0).any(axis=1, keepdims=True)
        self.ever_fall = (np.diff(self._cost, axis=1) < 0).any(axis=1, keepdims=True)

    def cost(self, time_off: Array | int) -> Array:
        result = self._cost[:, :1]
        for step in range(1, self._cost.shape[1]):
            result = np.where(time_off >= self._off_for[:, [step]], self._cost[:, [step]], result)
        return result


def add_switches(
    builder: Builder, fleet: Fleet, on: Linear, *, integer: bool, where: Array | bool = True
) -> tuple[Linear, Linear]:
    """Start and stop indicators (Garver 1962), with the cost of the starts."""
    steps = Steps(fleet)
    start = builder.variables(
        "start", fleet.starts, upper=fleet.ones, cost=steps.cold_cost, integer=integer, where=where
    )
    stop = builder.variables("stop", fleet.stops, upper=fleet.ones, integer=integer, where=where)
    builder.equal("switch", on - on.earlier(initial=fleet.was_on), start - stop, where)
    _add_matching(builder, fleet, steps, on, start, stop)
    return start, stop


def _add_matching(
    builder: Builder, fleet: Fleet, steps: Steps, on: Linear, start: Linear, stop: Linear
) -> None:
    def add_matches(name: str, time_off: Array | int, possible: Array) -> Linear:
        extra = steps.cost(time_off) - steps.cold_cost
        warm = (time_off >= fleet.min_down) & (time_off < steps.cold_after)
        return builder.variables(
            name,
            lambda s: fleet.starts(s) & (fleet.time_off(s) == time_off),
            upper=fleet.ones,
            cost=extra,
            where=possible & warm & ((extra != 0) | steps.ever_fall),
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
    if steps.ever_fall.any():
        too_soon = steps.ever_fall & (longest_rest < steps.cold_after)
        builder.at_least("not_cold", matched_starts, start, where=too_soon)
        _require_rest(builder, fleet, steps, on, start, after)


def _require_rest(
    builder: Builder, fleet: Fleet, steps: Steps, on: Linear, start: Linear, after: dict[int, Linear]
) -> None:
    """A unit is off throughout the rest that a start claims, and two such rests do not overlap."""
    rested = start * steps.ever_fall
    claims = [on]
    for lag in range(1, min(int(steps.cold_after.max()) + 1, fleet.periods)):
        # Here `rested` is 1 for a start that claims at least `lag` periods off.
        claims.append((rested * (lag <= steps.cold_after)).later(lag))
        if lag in after:
            rested -= after[lag] * steps.ever_fall
    builder.at_most("rest", Linear.sum(claims), 1.0, where=steps.ever_fall)


def _summed_into_first_period(grid: Linear) -> Linear:
    return Linear(grid.cells - grid.cells % grid.constant.shape[1], grid.columns, grid.weights, grid.constant)


def _has_terms(grid: Linear) -> Array:
    return np.bincount(grid.cells, minlength=grid.constant.size).reshape(grid.constant.shape) > 0
