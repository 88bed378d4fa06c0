"""The beam itself: from the best partial schedules of one period to those of the next.

A partial schedule's children differ in the moves of its units. The first child takes each unit's best
move at the guide's prices. Then each unit in turn tries its other moves in the most promising children.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.uc.beam.automaton import Automaton
from persp_bb.uc.beam.costs import Costs
from persp_bb.uc.beam.future import FORBIDDEN, NO_POWER, Future, at_power
from persp_bb.uc.beam.heap import Heap, pop, push
from persp_bb.uc.beam.period import Dispatch, describe, dispatch
from ucmodels.compiled import inner, kernel
from ucmodels.measures import Array
from ucmodels.states import OFF

# A child is `base` with one move changed. `priced` is its cost at the guide's prices, and `cost` its own.
CHILD = np.dtype(
    [(name, np.int64) for name in ("parent", "base", "unit", "move")]
    + [(name, float) for name in ("priced", "cost")]
)


class Frontier(NamedTuple):
    """The partial schedules that end in one period, best first."""

    # [schedule, unit]
    state: Ints
    power: Floats
    # What each has cost, what it lacks in that period, and its place in the frontier before.
    spent: Floats
    lacking: Floats
    parent: Ints


class Judgement(NamedTuple):
    # A child's promise is its priced cost, plus this share of what its own cost adds to that.
    realism: float
    # What a lacking MW costs in a promise and in earnest, and the least that can lack in earnest.
    lenient_price: float
    strict_price: float
    least_lacking: float
    # How many partial schedules may differ in nothing but the ages of their states.
    most_alike: int


class Workspace(NamedTuple):
    moves: Array
    # [parent, unit]: its best move, from which `next` leads to the others.
    best_move: Ints
    children: Array
    # The promising children, worst on top; a copy of them; and all children, best on top.
    promising: Heap
    bases: Ints
    ranked: Heap
    own: Dispatch
    # Random numbers for [exact or alike, state], and a hash table that counts their sums.
    codes: Ints
    seen: Ints
    times_seen: Ints


@kernel
def advance(
    rules: Automaton,
    costs: Costs,
    future: Future,
    judgement: Judgement,
    work: Workspace,
    t: int,
    count: int,
    before: Frontier,
    after: Frontier,
) -> tuple[int, int]:
    """Extend the first `count` schedules by period t. Returns how many are kept, and how many were tried."""
    children = work.children
    work.promising.size[0] = work.ranked.size[0] = 0
    tried = _first_children(rules, costs, future, work, t, count, before)
    least_excess = np.inf
    for child in range(tried):
        least_excess = min(least_excess, _judge(costs, future, judgement, work, t, before, child))
    for unit in range(len(rules.ramp_up)):
        bases = work.promising.size[0]
        for k in range(bases):
            work.bases[k] = work.promising.item[k]
        for k in range(bases):
            base = children[work.bases[k]]
            best = work.moves[work.best_move[base["parent"], unit]]
            move = best["next"]
            while move >= 0 and tried < len(children):
                priced = base["priced"] + work.moves[move]["priced"] - best["priced"]
                has_room = work.promising.size[0] < len(work.bases)
                if has_room or priced + judgement.realism * least_excess < -work.promising.key[0]:
                    child = children[tried]
                    child["parent"], child["base"], child["priced"] = base["parent"], work.bases[k], priced
                    child["unit"], child["move"] = unit, move
                    excess = _judge(costs, future, judgement, work, t, before, tried)
                    least_excess, tried = min(least_excess, excess), tried + 1
                move = work.moves[move]["next"]
    return _keep_best(rules, costs, future, judgement, work, t, after), tried


@inner
def _first_children(
    rules: Automaton, costs: Costs, future: Future, work: Workspace, t: int, count: int, before: Frontier
) -> int:
    """List every parent's moves, and make its first child unless a unit has none. Returns how many."""
    made = listed = 0
    for parent in range(count):
        priced = before.spent[parent]
        for unit in range(len(rules.ramp_up)):
            state, power, best = before.state[parent, unit], before.power[parent, unit], -1
            if parent and state == before.state[parent - 1, unit] and power == before.power[parent - 1, unit]:
                best = work.best_move[parent - 1, unit]
            else:
                for arc in range(rules.first_arc[state], rules.first_arc[state + 1]):
                    move = work.moves[listed]
                    if (
                        describe(rules, costs, future, t, unit, arc, power, move)
                        and move["priced"] < FORBIDDEN / 2
                    ):
                        best, listed = _insert(work.moves, best, listed), listed + 1
            work.best_move[parent, unit] = best
            priced += work.moves[best]["priced"] if best >= 0 else np.inf
        if priced < np.inf:
            child, made = work.children[made], made + 1
            child["parent"], child["base"], child["priced"] = parent, -1, priced
    return made


@inner
def _insert(moves: Array, best: int, new: int) -> int:
    """Add a move to the list that begins with `best`. Returns the best of them."""
    if best < 0 or moves[new]["priced"] < moves[best]["priced"]:
        moves[new]["next"] = best
        return new
    moves[new]["next"], moves[best]["next"] = moves[best]["next"], new
    return best


@inner
def _gather_moves(work: Workspace, number: int) -> None:
    child = work.children[number]
    for unit in range(len(work.own.move)):
        work.own.move[unit] = work.best_move[child["parent"], unit]
    while child["base"] >= 0:
        work.own.move[child["unit"]] = child["move"]
        child = work.children[child["base"]]


@inner
def _judge(
    costs: Costs,
    future: Future,
    judgement: Judgement,
    work: Workspace,
    t: int,
    before: Frontier,
    number: int,
) -> float:
    """Dispatch a child and rank it. Returns by how much it costs more than at the guide's prices."""
    child = work.children[number]
    _gather_moves(work, number)
    cost, lacking = dispatch(costs, future, t, work.moves, work.own)
    cost, lacking = cost + before.spent[child["parent"]], abs(lacking)
    child["cost"] = cost + (judgement.strict_price * (lacking + judgement.least_lacking) if lacking else 0.0)
    push(work.ranked, child["cost"], number)
    excess = cost + judgement.lenient_price * lacking - child["priced"]
    push(work.promising, -child["priced"] - judgement.realism * excess, number)
    if work.promising.size[0] > len(work.bases):
        pop(work.promising)
    return excess


@inner
def _keep_best(
    rules: Automaton,
    costs: Costs,
    future: Future,
    judgement: Judgement,
    work: Workspace,
    t: int,
    after: Frontier,
) -> int:
    """Fill the frontier with the cheapest children, no two in the same states. Returns how many."""
    kept, own = 0, work.own
    for slot in range(len(work.seen)):
        work.times_seen[slot] = 0
    while kept < len(after.spent) and work.ranked.size[0]:
        number = pop(work.ranked)
        _gather_moves(work, number)
        exact, alike = _slot(work, _code(work, 0)), _slot(work, _code(work, 1))
        if work.times_seen[exact] or work.times_seen[alike] >= judgement.most_alike:
            continue
        work.times_seen[exact], work.times_seen[alike] = 1, work.times_seen[alike] + 1
        after.lacking[kept] = dispatch(costs, future, t, work.moves, own)[1]
        spent = work.children[number]["cost"]
        for unit in range(len(own.move)):
            state, power = work.moves[own.move[unit]]["state"], own.power[unit]
            is_on = rules.kind[state] != OFF
            spent -= at_power(future.value[t, state], costs, t, unit, power)
            spent += at_power(costs.running[t, unit], costs, t, unit, power) * is_on
            after.state[kept, unit], after.power[kept, unit] = state, power if is_on else NO_POWER
        after.spent[kept], after.parent[kept] = spent, work.children[number]["parent"]
        kept += 1
    return kept


@inner
def _code(work: Workspace, table: int) -> int:
    """A hash of the states that the gathered moves lead to: exactly (table 0), or but for their ages."""
    code = 0
    for move in work.own.move:
        code ^= work.codes[table, work.moves[move]["state"]]
    return code


@inner
def _slot(work: Workspace, code: int) -> int:
    slot = code % len(work.seen)
    while work.times_seen[slot] and work.seen[slot] != code:
        slot = (slot + 1) % len(work.seen)
    work.seen[slot] = code
    return slot
