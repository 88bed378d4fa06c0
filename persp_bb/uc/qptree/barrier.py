"""A node's QP, by the predictor-corrector method of Mehrotra (1992), from an earlier node's solution."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.uc.qptree.bound import State, lagrangian_bound
from persp_bb.uc.qptree.newton import factorise, solve
from persp_bb.uc.qptree.program import PP, P, Program, Rows, U, V
from ucmodels.compiled import inner, kernel

_MOST_STEPS = 60
# From this step on, the node may be infeasible, which only the bound will show.
_SUSPICIOUS_STEP = 12
_TO_THE_BOUNDARY = 0.995


class Iterate(NamedTuple):
    x: Floats
    prices: Floats
    multipliers: Floats


class _Direction(NamedTuple):
    x: Floats
    prices: Floats
    slacks: Floats
    multipliers: Floats


@kernel
def minimise(
    program: Program, state: State, at: Iterate, centring: float, accuracy: float, cutoff: float
) -> tuple[float, bool]:
    """Move `at` to the optimum. Returns a proven bound, and whether `at` is within `accuracy` of it.

    No product of a slack and its multiplier starts below `centring`. A bound of `cutoff` is enough.
    """
    numbers, rows = _live_rows(program, state, at.x)
    count, bound = numbers.size, -np.inf
    slacks, z, excess, target = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    _multiply(rows, at.x, excess)
    for r in range(count):
        slacks[r], z[r] = _centred(rows.sides[r] - excess[r], at.multipliers[numbers[r]], centring)
        excess[r] += slacks[r] - rows.sides[r]
    at.multipliers[:] = 0.0
    step = _Direction(np.zeros_like(at.x), np.zeros_like(at.prices), np.zeros(count), np.zeros(count))
    infeasibility = 1.0
    for number in range(_MOST_STEPS):
        gap = _products(slacks, z, step, 0.0, 0.0)
        if gap <= accuracy or number >= _SUSPICIOUS_STEP:
            for r in range(count):
                at.multipliers[numbers[r]] = z[r]
            proven = lagrangian_bound(program, state, at.prices, at.multipliers)
            bound = proven if proven > bound else bound
            if bound >= cutoff or not np.isfinite(gap):
                break
            if infeasibility < 1e-4 and _cost(program, state, at.x) - bound <= accuracy:
                return bound, True
        matrix = _newton_matrix(program, state, rows, slacks, z)
        schur = factorise(program, matrix)
        target[:] = 0.0
        primal, dual = _direction(program, state, rows, at, slacks, z, excess, target, matrix, schur, step)
        aim = gap / count * (_products(slacks, z, step, primal, dual) / gap) ** 3 if count else 0.0
        for r in range(count):
            target[r] = aim - primal * dual * step.slacks[r] * step.multipliers[r]
        primal, dual = _direction(program, state, rows, at, slacks, z, excess, target, matrix, schur, step)
        primal, dual = _TO_THE_BOUNDARY * primal, _TO_THE_BOUNDARY * dual
        _add(at.x.reshape(-1), primal, step.x.reshape(-1))
        _add(slacks, primal, step.slacks)
        _add(excess, -primal, excess)
        _add(at.prices, dual, step.prices)
        _add(z, dual, step.multipliers)
        infeasibility *= 1 - primal
    return bound, False


@kernel
def _live_rows(program: Program, state: State, x: Floats) -> tuple[Ints, Rows]:
    """Set the variables that the node fixes, and return the rows that can still bind, without those."""
    columns, weights, sides, places = program.rows
    moving = np.empty(x.shape, dtype=np.bool_)
    for b in range(state.lower.size):
        moving[U, b], moving[P, b] = state.lower[b] < state.upper[b], state.upper[b] > 0
        moving[V, b] = state.linearized[b] and state.upper[b] > 0
        x[U, b] = x[U, b] if moving[U, b] else state.lower[b]
        x[P, b], x[V, b] = x[P, b] * state.upper[b], x[V, b] if moving[V, b] else x[P, b] ** 2
    flat, numbers, count = x.reshape(-1), np.empty(sides.size, dtype=np.int64), 0
    live, moves = program.scratch, moving.reshape(-1)
    for row in range(sides.size):
        is_cut = row < program.points.size
        if not program.needed[row] or (is_cut and not (weights[row, V] and moves[columns[row, V]])):
            continue
        side, most, terms = sides[row], 0.0, 0
        for k in range(3):
            column, weight = columns[row, k], weights[row, k]
            live.columns[count, k], live.weights[count, k] = column, weight * moves[column]
            side -= 0.0 if moves[column] else weight * flat[column]
            most += max(live.weights[count, k], 0.0)
            terms += live.weights[count, k] != 0
        if terms and (row < program.first_time_row or most > side):
            numbers[count], live.sides[count] = row, side
            for k in range(6):
                live.places[count, k] = places[row, k]
            count += 1
    rows = Rows(live.columns[:count], live.weights[:count], live.sides[:count], live.places[:count])
    return numbers[:count], rows


@inner
def _centred(slack: float, multiplier: float, centring: float) -> tuple[float, float]:
    """Raise the smaller of the two until their product is `centring`."""
    larger = max(abs(slack), multiplier, np.sqrt(centring))
    return max(slack, centring / larger), max(multiplier, centring / larger)


@kernel
def _newton_matrix(program: Program, state: State, rows: Rows, slacks: Floats, z: Floats) -> Floats:
    matrix = np.zeros((program.entries, state.lower.size))
    flat, places = matrix.reshape(-1), rows.places
    for r in range(slacks.size):
        first, second, third, scale = (
            rows.weights[r, 0],
            rows.weights[r, 1],
            rows.weights[r, 2],
            z[r] / slacks[r],
        )
        flat[places[r, 0]] += scale * first * first
        flat[places[r, 1]] += scale * second * second
        flat[places[r, 2]] += scale * third * third
        flat[places[r, 3]] += scale * first * second
        flat[places[r, 4]] += scale * first * third
        flat[places[r, 5]] += scale * second * third
    for b in range(state.lower.size):
        if not state.linearized[b]:
            matrix[PP, b] += 2 * program.curvature[b] * state.upper[b]
    return matrix.reshape(program.entries, program.demand.size, -1)


@kernel
def _direction(
    program: Program,
    state: State,
    rows: Rows,
    at: Iterate,
    slacks: Floats,
    z: Floats,
    excess: Floats,
    target: Floats,
    matrix: Floats,
    schur: Floats,
    step: _Direction,
) -> tuple[float, float]:
    """The step that takes each slack times its multiplier to `target`, and how far each side can go."""
    (periods, units), flat = matrix.shape[1:], step.x.reshape(-1)
    for t in range(periods):
        step.prices[t] = program.demand[t]
        for b in range(t * units, (t + 1) * units):
            a, p, linearized = program.curvature[b], at.x[P, b], state.linearized[b]
            step.prices[t] -= program.capacity[b] * p
            step.x[U, b], step.x[V, b] = -program.no_load[b], -a * linearized
            step.x[P, b] = (
                program.capacity[b] * at.prices[t] - program.linear[b] - 2 * a * p * (not linearized)
            )
    for r in range(z.size):
        step.multipliers[r] = (target[r] + z[r] * excess[r]) / slacks[r]
    for r in range(z.size):
        for k in range(3):
            flat[rows.columns[r, k]] -= step.multipliers[r] * rows.weights[r, k]
    solve(program, matrix, schur, step.x, step.prices)
    _multiply(rows, step.x, step.slacks)
    for r in range(z.size):
        step.slacks[r] = -excess[r] - step.slacks[r]
        step.multipliers[r] = (target[r] - z[r] * step.slacks[r]) / slacks[r] - z[r]
    return _longest(slacks, step.slacks), _longest(z, step.multipliers)


@inner
def _longest(values: Floats, step: Floats) -> float:
    length = 1.0
    for r in range(values.size):
        if values[r] + length * step[r] < 0:
            length = -values[r] / step[r]
    return length


@inner
def _multiply(rows: Rows, x: Floats, out: Floats) -> None:
    flat, (columns, weights, _, _) = x.reshape(-1), rows
    for r in range(out.size):
        total = 0.0
        for k in range(3):
            total += weights[r, k] * flat[columns[r, k]]
        out[r] = total


@inner
def _products(slacks: Floats, z: Floats, step: _Direction, primal: float, dual: float) -> float:
    total = 0.0
    for r in range(z.size):
        total += (slacks[r] + primal * step.slacks[r]) * (z[r] + dual * step.multipliers[r])
    return total


@inner
def _add(values: Floats, length: float, step: Floats) -> None:
    for i in range(values.size):
        values[i] += length * step[i]


@inner
def _cost(program: Program, state: State, x: Floats) -> float:
    total = 0.0
    for b in range(state.lower.size):
        square = x[V, b] if state.linearized[b] else x[P, b] ** 2
        total += (
            program.no_load[b] * x[U, b]
            + program.linear[b] * x[P, b]
            + program.curvature[b] * square * state.upper[b]
        )
    return total
