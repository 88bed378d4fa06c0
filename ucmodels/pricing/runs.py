"""The best dispatch of each run of one unit against prices (Frangioni and Gentile 2006).

A run is a stretch of periods on. Its cost-to-go, a convex function of the latest output, is pushed
along it period by period. Ramp-limited reserve is priced exactly: the reward for period t,
price * (min(top, p(t-1) + ramp_up) - p(t)), is a kink in p(t-1) plus a linear term in p(t).
The next period's ramp down, which `two_way_ramp` also counts, is relaxed.
"""

from typing import NamedTuple

import numpy as np

from ucmodels.compiled import inner, kernel
from ucmodels.pricing import curve as cv
from ucmodels.pricing.reserve import Ranking, rank, share_out
from ucmodels.pricing.tables import Bools, Floats, Ints, PricingTables, Record
from ucmodels.states import CONTINUED, FULL, REACH, STATES, STEADY, TAILS

# Longer curves are not remembered for merging; that costs time, never correctness.
_REMEMBERED_POINTS = 62
# The lines of a unit's prices and of its plan, as `plants.thermal` orders its quantities.
POWER, ON, START, FIRST_HELD = 0, 1, 2, 3
# The columns of `Workspace.terms`.
_LOW, _HIGH, _SQUARE, _SLOPE, _CONSTANT, _AT_START, _AT_STOP, _ROOM_PRICE = range(8)


class Workspace(NamedTuple):
    """One unit's cost less income in each period, and room to price it in."""

    # [t, column]
    terms: Floats
    # [t, kink] = (output, rise of the slope there), and how many each period has.
    kinks: Floats
    kink_count: Ints
    ranking: Ranking
    # [t, state]: paid to the unit on top of that.
    state_price: Floats
    # [first + 1, last]: cost less income of each run. Line 0 is the run begun before the horizon.
    runs: Floats
    curve: Floats
    ending: Floats
    remembered: Floats
    remembered_line: Ints
    steady_income: Floats
    tail_income: Floats
    pivots: Floats


@kernel
def new_workspace(periods: int, kinks: int, products: int) -> Workspace:
    points, shape = 4 + periods * (2 * (kinks + products) + 4), (periods, products)
    ranking = Ranking(
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.bool_),
        np.empty(products),
    )
    return Workspace(
        np.empty((periods, _ROOM_PRICE + 1)),
        np.empty((periods, kinks + products, 2)),
        np.empty(periods, np.int64),
        ranking,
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
def state_in_run(first: int, last: int, t: int, periods: int) -> int:
    """The state in period t of a run over `first..last`; `first` is -1 if it began before the horizon."""
    if first < 0:
        head = CONTINUED if t < REACH else STEADY
    else:
        head = t - first + 1 if t - first < REACH else STEADY
    tail = last - t + 1 if last - t < REACH and last < periods - 1 else STEADY
    return FULL + head * TAILS + tail


@inner
def face_prices(fleet: PricingTables, i: int, prices: Floats, work: Workspace) -> None:
    """Fold `prices[quantity, t]` into the unit's costs. Only the rule's room is left for `_advance`."""
    periods, last_column, ranking = len(work.terms), fleet.periods.shape[1] - 1, work.ranking
    for t in range(periods):
        data, terms = fleet.periods[i, min(t, last_column)], work.terms[t]
        terms[_LOW], terms[_HIGH], terms[_SQUARE] = data.p_min, data.p_max, data.quadratic
        terms[_SLOPE], terms[_CONSTANT] = data.linear - prices[POWER, t], data.no_load - prices[ON, t]
        terms[_AT_START], terms[_ROOM_PRICE] = -prices[START, t], 0.0
        terms[_AT_STOP] = fleet.periods[i, min(t + 1, last_column)].shutdown_cost if t + 1 < periods else 0.0
        work.kink_count[t] = 0
        kinks = fleet.kinks[i, min(t, fleet.kinks.shape[1] - 1)]
        for k in range(len(kinks)):
            _note_kink(work, t, kinks[k, 0], kinks[k, 1])
        rank(fleet.reserves, i, t, prices[FIRST_HELD:], data.p_max - data.p_min, ranking)
        for j in range(ranking.drop.shape[1]):
            drop, cap = ranking.drop[t, j], ranking.cap[t, j]
            if ranking.has_room[t, j]:
                terms[_SLOPE] += drop
                terms[_ROOM_PRICE] += drop
            elif fleet.reserves.is_up[ranking.product[t, j]]:
                terms[_CONSTANT] -= drop * cap
                _note_kink(work, t, data.p_max - cap, drop)
            else:
                terms[_SLOPE] -= drop
                terms[_CONSTANT] += drop * data.p_min
                _note_kink(work, t, data.p_min + cap, drop)


@inner
def _note_kink(work: Workspace, t: int, at: float, rise: float) -> None:
    if rise > 0:
        count = work.kink_count[t]
        work.kinks[t, count, 0], work.kinks[t, count, 1], work.kink_count[t] = at, rise, count + 1


@inner
def _reserve_top(unit: Record, is_start: bool, is_last: bool) -> float:
    """The most that output plus ramp-limited reserve may be, p_max and the period before aside."""
    top = unit.startup_limit if is_start else np.inf
    return min(top, unit.shutdown_reserve_limit) if is_last else top


@inner
def _follows_an_output(unit: Record, first: int, t: int) -> bool:
    return t > max(first, 0) or (first < 0 and not np.isnan(unit.initial_power))


@inner
def _advance(curve: Floats, unit: Record, work: Workspace, first: int, t: int, is_last: bool) -> float:
    """Push the cost-to-go of the run begun in `first` through period t. Returns the pivot."""
    terms, follows = work.terms[t], _follows_an_output(unit, first, t)
    low, high, constant, pivot = terms[_LOW], terms[_HIGH], terms[_CONSTANT], 0.0
    if follows and t == 0:
        cv.set_zero(curve, unit.initial_power, unit.initial_power)
    for j in range(work.ranking.drop.shape[1] if terms[_ROOM_PRICE] > 0 else 0):
        drop, cap = work.ranking.drop[t, j], work.ranking.cap[t, j]
        if drop > 0 and work.ranking.has_room[t, j]:
            top = min(high, _reserve_top(unit, t == first, is_last) + cap)
            constant -= drop * top
            if follows:
                cv.add_quadratic(curve, 0.0, -drop, drop * (top - unit.ramp_up - cap))
                cv.add_kink(curve, top - unit.ramp_up - cap, drop)
    if follows:
        pivot = cv.spread(curve, unit.ramp_down, unit.ramp_up, 0.0)
    else:
        cv.set_zero(curve, low, high)
    if t == first:
        low, high, constant = unit.startup_floor, unit.startup_limit, constant + terms[_AT_START]
    cv.restrict(curve, low, high)
    cv.add_quadratic(curve, terms[_SQUARE], terms[_SLOPE], constant)
    for k in range(work.kink_count[t]):
        cv.add_kink(curve, work.kinks[t, k, 0], work.kinks[t, k, 1])
    return pivot


@inner
def _finish(curve: Floats, unit: Record, stops: bool) -> tuple[float, float]:
    """The least cost of a run that ends here, and its last output. With a floor, this changes the curve."""
    if stops and unit.shutdown_floor > 0:
        cv.restrict(curve, unit.shutdown_floor, np.inf)
    return cv.minimum(curve, unit.shutdown_limit if stops else np.inf)


@inner
def price_runs(unit: Record, allowed: Bools, work: Workspace) -> None:
    """Fill `work.runs`, whatever the minimum times. `allowed[t]` says if off (0) and on (1) may be chosen.

    Ramps soon make a run forget how it began. Once its cost-to-go has the shape that an earlier run
    had in the same period, the rest of its line is that run's plus a constant.
    """
    periods, runs, curve, remembered = len(work.terms), work.runs, work.curve, work.remembered
    for t in range(periods):
        remembered[t, 0, 0] = -1.0
    for first in range(-1, periods):
        line = first + 1
        t = max(first, 0)
        goes_on = unit.initially_on != 0 if first < 0 else first == 0 or allowed[first - 1, 0]
        while goes_on and t < periods and allowed[t, 1]:
            runs[line, t] = _extend_run(unit, work, first, t)
            goes_on = cv.size(curve) > 0
            if goes_on and cv.same_shape(curve, remembered[t]):
                earlier, offset = work.remembered_line[t], curve[0, 1] - remembered[t, 0, 1]
                for later in range(t + 1, periods):
                    runs[line, later] = runs[earlier, later] + offset
                t = periods
            else:
                if 0 < cv.size(curve) <= _REMEMBERED_POINTS:
                    cv.copy(curve, remembered[t])
                    work.remembered_line[t] = line
                t += 1
        for later in range(t, periods):
            runs[line, later] = np.inf


@inner
def _extend_run(unit: Record, work: Workspace, first: int, t: int) -> float:
    """Push `work.curve` through period t, and return the cost of the run if it ends there."""
    terms, stops = work.terms[t], t < len(work.terms) - 1
    loses_room = terms[_ROOM_PRICE] > 0 and unit.shutdown_reserve_limit < terms[_HIGH]
    ends_apart = stops and (loses_room or unit.shutdown_floor > 0)
    if ends_apart and t > max(first, 0):
        cv.copy(work.curve, work.ending)
    for is_ending in range(1 + ends_apart):
        _advance(work.ending if is_ending else work.curve, unit, work, first, t, is_ending == 1)
    return _finish(work.ending if ends_apart else work.curve, unit, stops)[0] + terms[_AT_STOP]


@inner
def pay_states(unit: Record, work: Workspace) -> None:
    """Take `work.state_price` off each run that is long enough to be used."""
    periods = len(work.terms)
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
def dispatch_run(fleet: PricingTables, i: int, first: int, last: int, work: Workspace, plan: Floats) -> float:
    """Write the best `plan[quantity, t]` over one run, and return its cost, that of the start aside."""
    unit, power = fleet.units[i], plan[POWER]
    begin, stops = max(first, 0), last < len(work.terms) - 1
    for t in range(begin, last + 1):
        work.pivots[t] = _advance(work.curve, unit, work, first, t, stops and t == last)
    power[last] = _finish(work.curve, unit, stops)[1]
    for t in range(last, begin, -1):
        power[t - 1] = min(max(work.pivots[t], power[t] - unit.ramp_up), power[t] + unit.ramp_down)

    cost = work.terms[last, _AT_STOP]
    for t in range(begin, last + 1):
        data, p = fleet.periods[i, min(t, fleet.periods.shape[1] - 1)], power[t]
        plan[ON, t], plan[START, t] = 1.0, t == first
        top = min(data.p_max, _reserve_top(unit, t == first, stops and t == last))
        if _follows_an_output(unit, first, t):
            top = min(top, (power[t - 1] if t else unit.initial_power) + unit.ramp_up)
        above, below = data.p_max - p, p - data.p_min
        cost += share_out(fleet.reserves, i, t, work.ranking, above, below, top - p, plan[FIRST_HELD:])
        cost += (data.quadratic * p + data.linear) * p + data.no_load
        kinks = fleet.kinks[i, min(t, fleet.kinks.shape[1] - 1)]
        for k in range(len(kinks)):
            cost += kinks[k, 1] * max(p - kinks[k, 0], 0.0)
    return cost
