"""The best sequence of runs of one unit: a shortest path, and the price of forcing a period on or off.

`runs[first + 1, last]` is the cost of a run, with `first` = -1 for the one begun before the horizon.
`allowed[t]` says whether off (0) and on (1) may be chosen in period t.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.compiled import inner, kernel
from ucmodels.pricing.tables import Floats, PricingTables, Record

Allowed = NDArray[np.bool_]

NO_RUN = -2


class Paths(NamedTuple):
    """Least costs up to and from each event. Index `first + 1` is a start; first = periods means none."""

    to_start: Floats
    to_stop: Floats
    from_start: Floats
    from_stop: Floats
    # The last period of the run before a start, or NO_RUN; and the first period of the run before a stop.
    stop_before: NDArray[np.int64]
    start_before: NDArray[np.int64]


@kernel
def new_paths(periods: int) -> Paths:
    return Paths(
        np.empty(periods + 2),
        np.empty(periods),
        np.empty(periods + 2),
        np.empty(periods),
        np.empty(periods + 2, np.int64),
        np.empty(periods, np.int64),
    )


@inner
def _earliest_last(unit: Record, first: int, periods: int) -> int:
    return max(min(unit.owed_up if first < 0 else first + unit.min_up, periods) - 1, 0)


@inner
def pause_cost(fleet: PricingTables, i: int, last: int, first: int) -> float:
    """The cost of the pause between a run's last period (or NO_RUN) and the next one's first."""
    if last == NO_RUN:
        return fleet.first_start_cost[i, first]
    if first == fleet.restart_step.shape[1] - 1:
        return 0.0
    return fleet.step_cost[
        i, min(first, fleet.step_cost.shape[1] - 1), fleet.restart_step[i, first - last - 1]
    ]


@inner
def shortest_path(fleet: PricingTables, i: int, runs: Floats, allowed: Allowed, paths: Paths) -> float:
    """The least cost of the whole horizon; infinite if the unit has no plan."""
    unit, periods = fleet.units[i], len(allowed)
    to_stop = paths.to_stop
    for last in range(periods):
        to_stop[last] = np.inf
    must_be_on = -1
    for first in range(-1, periods + 1):
        best, before = 0.0, NO_RUN
        if first >= 0:
            best = pause_cost(fleet, i, NO_RUN, first) if must_be_on < 0 else np.inf
            for last in range(max(must_be_on, 0), first if first == periods else first - unit.min_down):
                cost = to_stop[last] + pause_cost(fleet, i, last, first)
                if cost < best:
                    best, before = cost, last
            if first < periods and not allowed[first, 0]:
                must_be_on = first
        paths.to_start[first + 1], paths.stop_before[first + 1] = best, before
        if first < periods and best < np.inf:
            for last in range(_earliest_last(unit, first, periods), periods):
                cost = best + runs[first + 1, last]
                if cost < to_stop[last]:
                    to_stop[last], paths.start_before[last] = cost, first
    return paths.to_start[periods + 1]


@inner
def force_each_period(
    fleet: PricingTables, i: int, runs: Floats, allowed: Allowed, paths: Paths, forced: Floats
) -> None:
    """After `shortest_path`, write the least cost with period t off into forced[t, 0], and on into [t, 1]."""
    unit, periods = fleet.units[i], len(allowed)
    for t in range(periods):
        forced[t, 0] = forced[t, 1] = np.inf
    paths.from_start[periods + 1] = 0.0
    for t in range(periods - 1, -1, -1):
        paths.from_stop[t] = _through_pauses(fleet, i, t, paths.to_stop[t], allowed, paths, forced)
        paths.from_start[t + 1] = _through_runs(unit, t, runs, paths, forced)
    _through_runs(unit, -1, runs, paths, forced)
    _through_pauses(fleet, i, NO_RUN, 0.0, allowed, paths, forced)


@inner
def _through_runs(unit: Record, first: int, runs: Floats, paths: Paths, forced: Floats) -> float:
    periods = len(forced)
    earliest, best = _earliest_last(unit, first, periods), np.inf
    for t in range(periods - 1, max(first, 0) - 1, -1):
        if t >= earliest:
            best = min(best, runs[first + 1, t] + paths.from_stop[t])
        forced[t, 1] = min(forced[t, 1], paths.to_start[first + 1] + best)
    return best


@inner
def _through_pauses(
    fleet: PricingTables, i: int, last: int, so_far: float, allowed: Allowed, paths: Paths, forced: Floats
) -> float:
    periods, begin = len(forced), max(last + 1, 0)
    latest = begin
    while latest < periods and allowed[latest, 0]:
        latest += 1
    best = np.inf
    for first in range(latest, begin - 1, -1):
        best = min(best, pause_cost(fleet, i, last, first) + paths.from_start[first + 1])
        if first > begin:
            forced[first - 1, 0] = min(forced[first - 1, 0], so_far + best)
    return best
