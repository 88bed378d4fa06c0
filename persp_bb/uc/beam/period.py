"""One period of the beam: the moves that each unit has, and the dispatch of one move for each."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.uc.beam.automaton import Automaton
from persp_bb.uc.beam.costs import PIECES, Costs
from persp_bb.uc.beam.future import NO_POWER, Future, at_power, limits_after, power_at, priced_arc
from ucmodels.compiled import inner
from ucmodels.measures import Array
from ucmodels.states import OFF

_SLIVER = 1e-7
_LOWER, _RAISE = 0, 1

# A unit's arc from one partial schedule. `power` is its best output at the period's common price, and
# `cost` is the arc's with the future's from there. `slope` is the cost of each MW less and each MW more.
MOVE = np.dtype(
    [("state", np.int64), ("next", np.int64), ("slope", float, 2)]
    + [(name, float) for name in ("priced", "low", "high", "reach", "power", "cost")]
    + [(name, float) for name in ("ramp_low", "ramp_high", "ramp_reach")]
)


class Dispatch(NamedTuple):
    """By unit: its move, its output, and what one more MW in the direction that is needed would cost."""

    move: Ints
    power: Floats
    slope: Floats


@inner
def describe(
    rules: Automaton, costs: Costs, future: Future, t: int, unit: int, arc: int, before: float, move: Array
) -> bool:
    """Fill in a move. False if its state leaves no output within the unit's range."""
    state = move["state"] = rules.target[arc]
    move["priced"] = priced_arc(rules, costs, future, t, unit, arc, before)
    switching, value = costs.switching[t, unit, rules.switch[arc]], future.value[t, state]
    low = high = reach = ramp_low = ramp_high = ramp_reach = power = 0.0
    if rules.kind[state] != OFF:
        low, high, reach = limits_after(rules, costs, t, unit, state, NO_POWER)
        ramp_low, ramp_high, ramp_reach = limits_after(rules, costs, t, unit, state, before)
        power = min(max(power_at(costs, t, unit, future.common_point[t, state]), ramp_low), ramp_high)
        power = max(power, low)
    move["low"], move["high"], move["reach"], move["power"] = low, high, reach, power
    move["ramp_low"], move["ramp_high"], move["ramp_reach"] = ramp_low, ramp_high, ramp_reach
    passed = costs.hindsight[t] * max(ramp_low - ramp_high, 0.0)
    move["priced"] += passed
    move["cost"] = switching + at_power(value, costs, t, unit, power) + passed
    for side in (_LOWER, _RAISE):
        move["slope"][side] = _next_piece(costs, value, t, unit, move, power, side)[0]
    return low <= high + _SLIVER


@inner
def _next_piece(
    costs: Costs, value: Floats, t: int, unit: int, move: Array, power: float, side: int
) -> tuple[float, float]:
    """The cost per MW of moving the output to that side, and how far it holds."""
    room, extra = move["ramp_high"] - power if side == _RAISE else power - move["ramp_low"], 0.0
    if room < _SLIVER:
        room, extra = move["high"] - power if side == _RAISE else power - move["low"], costs.hindsight[t]
    if room < _SLIVER:
        return np.inf, 0.0
    width, sign = (costs.p_max[t, unit] - costs.p_min[t, unit]) / PIECES, 2 * side - 1
    point = min(max(int((power + sign * _SLIVER / 2 - costs.p_min[t, unit]) / width), 0), PIECES - 1)
    edge = abs(costs.p_min[t, unit] + (point + side) * width - power)
    return extra + sign * (value[point + 1] - value[point]) / width, min(room, max(edge, _SLIVER))


@inner
def _supply_at(costs: Costs, t: int, least: float) -> tuple[float, int, float]:
    """The other supply that is best at the common price, or else `least` if it has that much.

    Also returns the piece that it ends in, and what it costs beyond the best amount.
    """
    ends, slopes, piece, cost = costs.supply[t], costs.supply_slope[t], costs.supply_used[t], 0.0
    while piece < len(slopes) and ends[piece] < least:
        cost += slopes[piece] * (min(least, ends[piece + 1]) - ends[piece])
        if least < ends[piece + 1]:
            return least, piece, cost
        piece += 1
    return ends[piece], piece, cost


@inner
def dispatch(costs: Costs, future: Future, t: int, moves: Array, own: Dispatch) -> tuple[float, float]:
    """Meet the demand by the cheapest pieces.

    Returns the cost with the future's, and the MW that lack: below 0 if there are too many.
    """
    output = cost = reach = ramp_reach = 0.0
    for unit in range(len(own.move)):
        move = moves[own.move[unit]]
        own.power[unit] = move["power"]
        output, cost = output + move["power"], cost + move["cost"]
        reach, ramp_reach = reach + move["reach"], ramp_reach + move["ramp_reach"]
    # The units keep room for the reserve, so the other supply must give at least this.
    least = costs.demand[t] + costs.reserve[t] - reach
    supply, piece, dearer = _supply_at(costs, t, least)
    side = _RAISE if costs.demand[t] > output + supply else _LOWER
    sign, lacking = 2 * side - 1, abs(costs.demand[t] - output - supply)
    piece -= side == _LOWER and supply <= costs.supply[t, piece]
    for unit in range(len(own.move)):
        own.slope[unit] = moves[own.move[unit]]["slope"][side]
    while lacking > _SLIVER:
        cheapest, slope = -1, np.inf
        if 0 <= piece < costs.supply_slope.shape[1] and (side == _RAISE or supply > least):
            slope = sign * costs.supply_slope[t, piece]
        for unit in range(len(own.move)):
            if own.slope[unit] < slope:
                cheapest, slope = unit, own.slope[unit]
        if slope == np.inf:
            break
        if cheapest < 0:
            end = costs.supply[t, piece + 1] if side == _RAISE else max(costs.supply[t, piece], least)
            amount = min(lacking, abs(end - supply))
            supply, piece = supply + sign * amount, piece + sign
        else:
            amount = _shift(costs, future, t, moves, own, cheapest, side, lacking)
            output += sign * amount
        lacking, cost = lacking - amount, cost + slope * amount
    # What lacks is paid for, or it would look like a saving.
    cost += dearer + sign * lacking * costs.common_price[t]
    if costs.reserve[t] > 0:
        cost += costs.hindsight[t] * min(max(costs.reserve[t] + output - ramp_reach, 0.0), reach - ramp_reach)
    unmet = lacking + max(costs.reserve[t] + output - reach, 0.0)
    if unmet < 10 * _SLIVER:
        return cost, 0.0
    return cost, -unmet if side == _LOWER and lacking > _SLIVER and supply > least else unmet


@inner
def _shift(
    costs: Costs, future: Future, t: int, moves: Array, own: Dispatch, unit: int, side: int, most: float
) -> float:
    """Move a unit's output along its next piece. Returns how far."""
    move = moves[own.move[unit]]
    value = future.value[t, move["state"]]
    amount = min(most, _next_piece(costs, value, t, unit, move, own.power[unit], side)[1])
    own.power[unit] += (2 * side - 1) * amount
    own.slope[unit] = _next_piece(costs, value, t, unit, move, own.power[unit], side)[0]
    return amount
