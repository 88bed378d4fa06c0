"""The best dispatch of each run of one unit against prices (Frangioni and Gentile 2006).

A run is a stretch of periods on. Its cost-to-go, a convex function of the latest output, is pushed
along it period by period. Ramp-limited reserve is priced exactly: the reward for period t,
price * (min(top, p(t-1) + ramp_up) - p(t)), is a kink in p(t-1) plus a linear term in p(t).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.compiled import inner, kernel
from ucmodels.pricing import curve as cv
from ucmodels.pricing.fleet import Fleet, Floats, Record
from ucmodels.pricing.states import FULL, REACH, STATES, state_in_run

# Longer curves are not remembered for merging; that costs time, never correctness.
_REMEMBERED_POINTS = 62


class Workspace(NamedTuple):
    """The prices that one unit faces, and room to price it in."""

    energy: Floats
    reserve: Floats
    # [t, state]: paid to the unit on top of energy and reserve.
    state_price: Floats
    # [first + 1, last]: cost less income of each run. Line 0 is the run begun before the horizon.
    runs: Floats
    curve: Floats
    ending: Floats
    remembered: Floats
    remembered_line: NDArray[np.int64]
    steady_income: Floats
    tail_income: Floats
    pivots: Floats


@kernel
def new_workspace(periods: int, kinks: int) -> Workspace:
    points = 4 + periods * (2 * kinks + 4)
    return Workspace(
        np.empty(periods),
        np.empty(periods),
        np.empty((periods, STATES)),
        np.empty((periods + 1, periods)),
        np.empty((points, 2)),
        np.empty((points, 2)),
        np.empty((periods, _REMEMBERED_POINTS + 1, 2)),
        np.empty(periods, np.int64),
        np.empty(periods + 1),
        np.empty(periods),
        np.empty(periods),
    )


@inner
def reserve_top(unit: Record, is_first: bool, is_last: bool) -> float:
    """The most that output plus ramp-limited reserve may be, the ramp from the period before aside."""
    top = unit.startup_limit if is_first else unit.p_max
    return min(top, unit.shutdown_reserve_limit) if is_last else top


@inner
def _advance(
    curve: Floats, unit: Record, kinks: Floats, energy: float, reserve: float, top: float, is_first: bool
) -> float:
    """Push the cost-to-go one period on. `top` is negative under the headroom rule. Returns the pivot."""
    income = reserve * (unit.p_max if top < 0 else top)
    pivot = 0.0
    if is_first:
        cv.set_zero(curve, unit.p_min, unit.startup_limit)
    else:
        if top >= 0 and reserve > 0:
            cv.add_quadratic(curve, 0.0, -reserve, reserve * (top - unit.ramp_up))
            cv.add_kink(curve, top - unit.ramp_up, reserve)
        pivot = cv.spread(curve, unit.ramp_down, unit.ramp_up, 0.0)
        cv.restrict(curve, unit.p_min, unit.p_max)
    cv.add_quadratic(curve, unit.quadratic, unit.linear - energy + reserve, unit.no_load - income)
    for k in range(unit.kinks):
        cv.add_kink(curve, kinks[k, 0], kinks[k, 1])
    return pivot


@inner
def _set_initial(curve: Floats, unit: Record) -> None:
    if np.isnan(unit.initial_power):
        cv.set_zero(curve, unit.p_min, unit.p_max)
    else:
        power = min(max(unit.initial_power, unit.p_min), unit.p_max)
        cv.set_zero(curve, power, power)


@inner
def price_runs(fleet: Fleet, i: int, allowed: NDArray[np.bool_], work: Workspace) -> None:
    """Fill `work.runs`, whatever the minimum times. `allowed[t]` says if off (0) and on (1) may be chosen.

    Ramps soon make a run forget how it began. Once its cost-to-go has the shape that an earlier run
    had in the same period, the rest of its line is that run's plus a constant.
    """
    unit, kinks, periods = fleet.units[i], fleet.kinks[i], len(work.energy)
    runs, curve, remembered = work.runs, work.curve, work.remembered
    for t in range(periods):
        remembered[t, 0, 0] = -1.0
    _set_initial(curve, unit)
    for first in range(-1, periods):
        line = first + 1
        t = max(first, 0)
        can_begin = unit.initially_on != 0 if first < 0 else first == 0 or allowed[first - 1, 0]
        while can_begin and t < periods and allowed[t, 1]:
            runs[line, t] = _extend_run(unit, kinks, fleet.ramp_limited, t, t == first, work)
            if cv.same_shape(curve, remembered[t]):
                earlier, offset = work.remembered_line[t], curve[0, 1] - remembered[t, 0, 1]
                for later in range(t + 1, periods):
                    runs[line, later] = runs[earlier, later] + offset
                t = periods
            else:
                if cv.size(curve) <= _REMEMBERED_POINTS:
                    cv.copy(curve, remembered[t])
                    work.remembered_line[t] = line
                t += 1
        for later in range(t, periods):
            runs[line, later] = np.inf


@inner
def _extend_run(
    unit: Record, kinks: Floats, ramp_limited: bool, t: int, is_first: bool, work: Workspace
) -> float:
    """Push `work.curve` through period t, and return the cost of the run if it ends there."""
    energy, reserve = work.energy[t], work.reserve[t]
    stops = t < len(work.energy) - 1
    top = reserve_top(unit, is_first, False) if ramp_limited else -1.0
    ending = work.curve
    if stops and reserve > 0 and unit.shutdown_reserve_limit < top:
        ending = work.ending
        cv.copy(work.curve, ending)
        _advance(ending, unit, kinks, energy, reserve, unit.shutdown_reserve_limit, is_first)
    _advance(work.curve, unit, kinks, energy, reserve, top, is_first)
    return cv.minimum(ending, unit.shutdown_limit if stops else unit.p_max)[0]


@inner
def pay_states(unit: Record, work: Workspace) -> None:
    """Take `work.state_price` off each run that is long enough to be used."""
    periods = len(work.energy)
    runs, price, steady = work.runs, work.state_price, work.steady_income
    steady[0] = 0.0
    for last in range(periods):
        steady[last + 1] = steady[last] + price[last, FULL]
        work.tail_income[last] = steady[last + 1]
        for t in range(max(last - REACH + 1, 0), last + 1):
            work.tail_income[last] += price[
                t, state_in_run(t - REACH, last, t, periods) if t >= REACH else FULL
            ]
            work.tail_income[last] -= price[t, FULL]
    for first in range(-1, periods):
        begin = max(first, 0)
        # In a run this long the head and the tail do not overlap, so their incomes add up.
        separate = min(begin + 2 * REACH - 1, periods)
        shortest = begin if first < 0 else min(first + unit.min_up, periods) - 1
        for last in range(shortest, separate):
            if runs[first + 1, last] < np.inf:
                for t in range(begin, last + 1):
                    runs[first + 1, last] -= price[t, state_in_run(first, last, t, periods)]
        if separate < periods:
            head_income = -steady[begin + REACH]
            for t in range(begin, begin + REACH):
                head_income += price[t, state_in_run(first, periods - 1, t, periods)]
            for last in range(separate, periods):
                runs[first + 1, last] -= head_income + work.tail_income[last]


@inner
def dispatch_run(
    fleet: Fleet, i: int, first: int, last: int, work: Workspace, power: Floats, reserve: Floats
) -> float:
    """Write the best output and its reserve over one run, and return the cost of producing it."""
    unit, kinks, curve = fleet.units[i], fleet.kinks[i], work.curve
    begin, stops = max(first, 0), last < len(work.energy) - 1
    _set_initial(curve, unit)
    before = curve[cv.size(curve), cv.X]
    for t in range(begin, last + 1):
        top = reserve_top(unit, t == first, stops and t == last) if fleet.ramp_limited else -1.0
        work.pivots[t] = _advance(curve, unit, kinks, work.energy[t], work.reserve[t], top, t == first)
    power[last] = cv.minimum(curve, unit.shutdown_limit if stops else unit.p_max)[1]
    for t in range(last, begin, -1):
        power[t - 1] = min(max(work.pivots[t], power[t] - unit.ramp_up), power[t] + unit.ramp_down)

    cost = 0.0
    for t in range(begin, last + 1):
        top = unit.p_max
        if fleet.ramp_limited:
            top = reserve_top(unit, t == first, stops and t == last)
            if t != first:
                top = min(top, before + unit.ramp_up)
        before = power[t]
        reserve[t] = top - before
        cost += (unit.quadratic * before + unit.linear) * before + unit.no_load
        for k in range(unit.kinks):
            cost += kinks[k, 1] * max(before - kinks[k, 0], 0.0)
    return cost
