"""Simulated annealing over edits to a fleet's plans, against a model of what an imbalance costs."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.compiled import inner, kernel

# The totals that are kept in balance: output, and after it any number of sums of reserve.
OUTPUT = 0
_PAIR_SHARE = 0.7
_FINAL_STRICTNESS = 1e4


class Edits(NamedTuple):
    """Changes to one unit's plan each. Edits of a unit whose claims do not overlap can be combined."""

    units: int
    unit: Ints
    regret: Floats
    # [edit, t, total]: the change, which is zero outside the edit's `span` of periods.
    change: Floats
    span: Ints
    claim: Ints
    # The edits that lower (2t) or raise (2t + 1) what is on in period t, as lists laid end to end.
    first_in_list: Ints
    listed: Ints


class Imbalance(NamedTuple):
    """What it costs the fleet to make up a shortfall."""

    # [t, total]: the shortfall with no edit.
    start: Floats
    # [t, total, point]: convex curves.
    shortfall: Floats
    cost: Floats
    # [t, total, point]: the reserve that is gained by making up that shortfall of output.
    reserve_gain: Floats
    # Beyond the ends of a curve there is no dispatch. That costs this much per MW, times the strictness,
    # and the smallest excess counts as `least_excess`.
    excess_price: Floats
    least_excess: float


class _State(NamedTuple):
    active: Bools
    # [unit, t]: the active edit that claims the period, or -1.
    holder: Ints
    shortfall: Floats
    period_cost: Floats
    trial_cost: Floats
    journal: Ints


@inner
def _period_cost(model: Imbalance, t: int, shortfall: Floats, strictness: float) -> float:
    point, share, excess = _locate(model.shortfall[t, OUTPUT], shortfall[t, OUTPUT])
    cost = _blend(model.cost[t, OUTPUT], point, share)
    for total in range(1, shortfall.shape[1]):
        lacking = shortfall[t, total] - _blend(model.reserve_gain[t, total], point, share)
        own_point, own_share, more = _locate(model.shortfall[t, total], lacking)
        cost += _blend(model.cost[t, total], own_point, own_share)
        excess += more
    return (
        cost + strictness * model.excess_price[t] * (excess + model.least_excess) if excess > 1e-5 else cost
    )


@inner
def _locate(points: Floats, x: float) -> tuple[int, float, float]:
    """The piece that x lies on, how far along it, and by how much x is beyond the ends."""
    within = min(max(x, points[0]), points[len(points) - 1])
    point = 0
    for k in range(1, len(points) - 1):
        point += points[k] <= within
    return point, (within - points[point]) / (points[point + 1] - points[point]), abs(x - within)


@inner
def _blend(values: Floats, point: int, share: float) -> float:
    return values[point] + share * (values[point + 1] - values[point])


@inner
def _flip(edits: Edits, state: _State, e: int) -> float:
    """Apply or take back one edit. Returns the change in regret."""
    state.active[e] = not state.active[e]
    sign = 1.0 if state.active[e] else -1.0
    for t in range(edits.claim[e, 0], edits.claim[e, 1]):
        state.holder[edits.unit[e], t] = e if state.active[e] else -1
    for t in range(edits.span[e, 0], edits.span[e, 1]):
        for total in range(state.shortfall.shape[1]):
            state.shortfall[t, total] -= sign * edits.change[e, t, total]
    return sign * edits.regret[e]


@inner
def _toggle(edits: Edits, state: _State, e: int, flips: int) -> tuple[float, int]:
    """Flip an edit, and take back those in its way. Returns the change in regret, and the flips so far."""
    regret = 0.0
    if not state.active[e]:
        for t in range(edits.claim[e, 0], edits.claim[e, 1]):
            rival = state.holder[edits.unit[e], t]
            if rival >= 0:
                regret += _flip(edits, state, rival)
                state.journal[flips] = rival
                flips += 1
    state.journal[flips] = e
    return regret + _flip(edits, state, e), flips + 1


@inner
def _partner(edits: Edits, state: _State, e: int) -> int:
    """An edit that works against what flipping `e` has just done in one of its periods, or -1."""
    t = edits.span[e, 0] + int(np.random.random() * (edits.span[e, 1] - edits.span[e, 0]))
    change = edits.change[e, t]
    raised = (change[OUTPUT] + change[len(change) - 1] > 0) == state.active[e]
    for _ in range(4):
        raising = np.random.random() < (0.25 if raised else 0.75)
        begin, end = edits.first_in_list[2 * t + raising], edits.first_in_list[2 * t + raising + 1]
        if end > begin:
            other = edits.listed[begin + int(np.random.random() ** 2 * (end - begin))]
            if other != e and (raising != state.active[other]) != raised:
                return other
    return -1


@kernel
def anneal(
    edits: Edits, model: Imbalance, best: Bools, movable: Ints, stages: Floats, moves: int, seed: int
) -> tuple[float, bool]:
    """Improve the set of edits `best` in place. Returns its regret plus imbalance cost, and whether it fits.

    Moves begin with one of the `movable` edits. Each line of `stages` is a temperature and a
    strictness, kept for that many `moves`.
    """
    np.random.seed(seed)
    count, periods = len(edits.unit), len(model.start)
    state = _State(
        np.empty(count, np.bool_),
        np.empty((edits.units, periods), np.int64),
        np.empty(model.start.shape),
        np.empty(periods),
        np.empty(periods),
        np.empty(2 * periods + 2, np.int64),
    )
    _reset(edits, model, state, best)
    least = np.inf
    for stage in range(len(stages)):
        temperature, strictness = stages[stage, 0], stages[stage, 1]
        for t in range(periods):
            state.period_cost[t] = _period_cost(model, t, state.shortfall, strictness)
        total, change = _total(edits, model, state, strictness), 1.0
        for _ in range(moves):
            if change != 0 and total < least - 1e-9:
                least = _keep_if_best(edits, model, state, best, least)
            # Edits come in rising order of regret, and the cheap ones deserve more tries.
            e = movable[int(np.random.random() ** 2 * len(movable))]
            change = _try_move(edits, model, state, e, temperature, strictness)
            total += change
    _keep_if_best(edits, model, state, best, least)
    _reset(edits, model, state, best)
    total = _total(edits, model, state, 0.0)
    return total, _total(edits, model, state, _FINAL_STRICTNESS) <= total + 1e-9 * (1 + abs(total))


@inner
def _reset(edits: Edits, model: Imbalance, state: _State, active: Bools) -> None:
    for t in range(len(model.start)):
        for total in range(model.start.shape[1]):
            state.shortfall[t, total] = model.start[t, total]
        for unit in range(edits.units):
            state.holder[unit, t] = -1
    for e in range(len(active)):
        state.active[e] = False
        if active[e]:
            _toggle(edits, state, e, 0)


@inner
def _keep_if_best(edits: Edits, model: Imbalance, state: _State, best: Bools, least: float) -> float:
    total = _total(edits, model, state, _FINAL_STRICTNESS)
    if total < least:
        for e in range(len(best)):
            best[e] = state.active[e]
    return min(total, least)


@inner
def _total(edits: Edits, model: Imbalance, state: _State, strictness: float) -> float:
    total = 0.0
    for e in range(len(edits.unit)):
        total += edits.regret[e] * state.active[e]
    for t in range(len(state.shortfall)):
        total += _period_cost(model, t, state.shortfall, strictness)
    return total


@inner
def _try_move(
    edits: Edits, model: Imbalance, state: _State, e: int, temperature: float, strictness: float
) -> float:
    """Flip an edit, often with a partner, and keep that by Metropolis's rule. Returns the change in cost."""
    change, flips = _toggle(edits, state, e, 0)
    other = _partner(edits, state, e) if np.random.random() < _PAIR_SHARE else -1
    if other >= 0:
        regret, flips = _toggle(edits, state, other, flips)
        change += regret
    begin, end = len(state.period_cost), 0
    for k in range(flips):
        begin, end = min(begin, edits.span[state.journal[k], 0]), max(end, edits.span[state.journal[k], 1])
    # Imbalance costs are not negative, so the move can be turned down as soon as its sum is too high.
    allowance = -temperature * np.log(1 - np.random.random())
    for t in range(begin, end):
        change -= state.period_cost[t]
    for t in range(begin, end):
        if change > allowance:
            break
        state.trial_cost[t] = _period_cost(model, t, state.shortfall, strictness)
        change += state.trial_cost[t]
    if change > allowance:
        for k in range(flips - 1, -1, -1):
            _flip(edits, state, state.journal[k])
        return 0.0
    for t in range(begin, end):
        state.period_cost[t] = state.trial_cost[t]
    return change
