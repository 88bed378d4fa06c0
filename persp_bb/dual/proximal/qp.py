"""The proximal master's quadratic program, by an active-set method that starts from the last weights.

Maximising the model less `|y - centre|^2 / (2 step)` is dual to minimising, over mixtures of plans,

    cost + centre . shortfall + step * |shortfall|^2 / 2,    and then    y = centre + step * shortfall.

As in the simplex master, each component has a key column and its other columns count as differences
from the key, so the linear algebra is as large as the rows, however many components there are. A
general QP solver starts afresh on every cut in every iteration. No bound rests on this code.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual.master.basis import dot
from ucmodels.compiled import inner, kernel

# Lets dependent columns in: the step along them is then so long that one of them has to leave.
_RIDGE = 1e-11
_MAX_ROUNDS = 200


class Pool(NamedTuple):
    """Columns and their weights. Those with the last owner are slacks, whose weights need not add up to 1."""

    cost: Floats
    usage: Floats
    owner: Ints
    weights: Floats


class _Face(NamedTuple):
    """The columns that may have weight: a key per owner (-1 for none), and one more on each line."""

    key: Ints
    column: Ints
    difference: Floats
    cholesky: Floats
    direction: Floats
    key_rate: Floats
    # How many lines are in use, and how many of those are up to date in `difference` and `cholesky`.
    lines: Ints


def solve_proximal(pool: Pool, components: int, prices: Floats, step: float, margin: float) -> None:
    """Move the weights to the optimum, in place, and with them the `prices` that they imply."""
    size = 2 * len(prices) + 2
    face = _Face(
        np.full(components + 1, -1),
        np.empty(size, np.int64),
        np.empty((size, len(prices))),
        np.empty((size, size)),
        np.empty(size),
        np.zeros(components + 1),
        np.zeros(2, np.int64),
    )
    _optimise(pool, face, prices, step, margin, np.empty(len(pool.cost), np.int64), np.empty(components + 1))


@kernel
def _optimise(
    pool: Pool, face: _Face, prices: Floats, step: float, margin: float, shortlist: Ints, best: Floats
) -> None:
    for j in range(len(pool.cost)):
        if pool.weights[j] > 0:
            if pool.owner[j] < len(face.key) - 1 and face.key[pool.owner[j]] < 0:
                face.key[pool.owner[j]] = j
            else:
                _admit(face, j)
    for _ in range(_MAX_ROUNDS):
        _settle(pool, face, prices, step)
        found = _shortlist(pool, face, prices, margin, shortlist, best)
        if found == 0:
            return
        for place in range(found - 1, -1, -1):
            j = shortlist[place]
            if _value(pool, j, prices) < _value(pool, face.key[pool.owner[j]], prices) - margin:
                _admit(face, j)
                _settle(pool, face, prices, step)


@inner
def _value(pool: Pool, j: int, prices: Floats) -> float:
    return pool.cost[j] - dot(pool.usage[j], prices, len(prices)) if j >= 0 else 0.0


@inner
def _shortlist(pool: Pool, face: _Face, prices: Floats, margin: float, shortlist: Ints, best: Floats) -> int:
    """List the idle columns that beat their key and its earlier rivals, so each component's best is last."""
    for owner in range(len(best)):
        best[owner] = _value(pool, face.key[owner], prices) - margin
    found = 0
    for j in range(len(pool.cost)):
        owner, value = pool.owner[j], _value(pool, j, prices)
        if pool.weights[j] == 0 and value < best[owner]:
            shortlist[found] = j
            found += 1
            if face.key[owner] >= 0:
                best[owner] = value
    return found


@inner
def _admit(face: _Face, j: int) -> None:
    if face.lines[0] < len(face.column):
        face.column[face.lines[0]] = j
        face.lines[0] += 1


@inner
def _settle(pool: Pool, face: _Face, prices: Floats, step: float) -> None:
    """Take Newton steps on the face, dropping each column whose weight runs out, until one is whole."""
    while face.lines[0]:
        _factorise(pool, face)
        _newton_direction(pool, face, prices, step)
        length, spent = _ratio_test(pool, face)
        for line in range(face.lines[0]):
            j, change = face.column[line], length * face.direction[line]
            pool.weights[j] += change
            if face.key[pool.owner[j]] >= 0:
                pool.weights[face.key[pool.owner[j]]] -= change
            difference, pull = face.difference[line], step * change
            for row in range(len(prices)):
                prices[row] -= pull * difference[row]
        if spent < 0:
            return
        _drop(pool, face, spent)


@inner
def _factorise(pool: Pool, face: _Face) -> None:
    """Extend the Cholesky factor of the differences' Gram matrix over the lines that are out of date."""
    rows = face.difference.shape[1]
    for line in range(face.lines[1], face.lines[0]):
        j, difference, factor = face.column[line], face.difference[line], face.cholesky[line]
        key = face.key[pool.owner[j]]
        for row in range(rows):
            difference[row] = pool.usage[j, row] - (pool.usage[key, row] if key >= 0 else 0.0)
        for other in range(line):
            product = dot(difference, face.difference[other], rows)
            factor[other] = (product - dot(factor, face.cholesky[other], other)) / face.cholesky[other, other]
        square = dot(difference, difference, rows)
        factor[line] = np.sqrt(max(square - dot(factor, factor, line), 0.0) + _RIDGE * square + 1e-100)
    face.lines[1] = face.lines[0]


@inner
def _newton_direction(pool: Pool, face: _Face, prices: Floats, step: float) -> None:
    direction = face.direction
    for line in range(face.lines[0]):
        j, factor = face.column[line], face.cholesky[line]
        key = face.key[pool.owner[j]]
        saving = (pool.cost[key] if key >= 0 else 0.0) - pool.cost[j]
        gain = saving + dot(face.difference[line], prices, len(prices))
        direction[line] = (gain / step - dot(factor, direction, line)) / factor[line]
    for line in range(face.lines[0] - 1, -1, -1):
        factor = face.cholesky[line]
        direction[line] = solved = direction[line] / factor[line]
        for other in range(line):
            direction[other] -= solved * factor[other]


@inner
def _ratio_test(pool: Pool, face: _Face) -> tuple[float, int]:
    """How much of the step can be taken, and the column whose weight that uses up (-1 for none)."""
    for line in range(face.lines[0]):
        face.key_rate[pool.owner[face.column[line]]] = 0.0
    for line in range(face.lines[0]):
        face.key_rate[pool.owner[face.column[line]]] -= face.direction[line]
    length, spent = 1.0, -1
    for line in range(face.lines[0]):
        owner = pool.owner[face.column[line]]
        for j, rate in ((face.column[line], face.direction[line]), (face.key[owner], face.key_rate[owner])):
            if j >= 0 and rate < 0 and pool.weights[j] + length * rate <= 0:
                length, spent = max(pool.weights[j], 0.0) / -rate, j
    return length, spent


@inner
def _drop(pool: Pool, face: _Face, spent: int) -> None:
    """Take a column off the face. If it is a key, the first of its component's other columns succeeds it."""
    pool.weights[spent] = 0.0
    owner, line = pool.owner[spent], 0
    if face.key[owner] == spent:
        while pool.owner[face.column[line]] != owner:
            line += 1
        face.key[owner] = face.column[line]
    else:
        while face.column[line] != spent:
            line += 1
    face.lines[0] -= 1
    face.lines[1] = line
    for later in range(line, face.lines[0]):
        face.column[later] = face.column[later + 1]
