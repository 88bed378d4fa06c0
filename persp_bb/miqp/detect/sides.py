"""Variables with two sides: absolute values, and positions that are long or short.

Each side becomes a variable of its own, with its own binary, and so a block like any other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.miqp.detect.implications import implications, matches
from persp_bb.miqp.detect.ranges import implied_bounds
from persp_bb.miqp.problem import Problem, row_numbers, short_rows
from persp_bb.miqp.view import View, eliminated, extended

_SAME = 1e-12


class _Magnitudes(NamedTuple):
    """Two rows say that `variable` is at least `factor` times |`of`|, and nothing else wants it larger."""

    variable: Ints
    of: Ints
    factor: Floats
    # Whether it has no cost, and no row but those and links to a binary.
    only_linked: Bools

    def take(self, chosen: Bools) -> "_Magnitudes":
        return _Magnitudes(
            self.variable[chosen], self.of[chosen], self.factor[chosen], self.only_linked[chosen]
        )


def drop_magnitudes(problem: Problem) -> View:
    """|x| <= t <= M u becomes x <= M u and -x <= M u."""
    found = _magnitudes(problem)
    t, x, factor, _ = found.take(found.only_linked)
    if not t.size:
        return View(problem)
    rest = _without_definitions(problem, t)
    holding, flip = np.diff(rest.rows[:, t].indptr) > 0, np.ones(problem.size)
    flip[t] = -1
    rest = rest.with_rows(rest.rows[holding] * flip, rest.lhs[holding], rest.rhs[holding])
    view = eliminated(rest, t, problem.terms((x, factor)), np.zeros(t.size))

    def back(y: Floats) -> Floats:
        z = view.back(y)
        return np.where(flip < 0, np.abs(z), z)

    return view._replace(back=back)


def split_sides(problem: Problem) -> View:
    """x becomes p - q, if each sign of x has a binary, or if x has a switch and |x| is of use."""
    (lower, upper), size = implied_bounds(problem), problem.size
    wanted = problem.in_products & problem.replaceable & ~problem.integer & (lower < 0) & (upper > 0)
    if not wanted.any() or not problem.binary.any():
        return View(problem)
    table, magnitudes = implications(problem, wanted), _magnitudes(problem)
    off_low, off_high, binaries = table.low[:, 0], table.high[:, 0], np.append(table.binary, -1)
    switch, long, short = (
        binaries[table.first_of_each(chosen, size)]
        for chosen in (table.pinned_at[:, 0] == 0, off_high <= 0, off_low >= 0)
    )
    # A switch gives way to a binary for each side. That is simple where it switches nothing else.
    divisible = (
        (np.bincount(switch[switch >= 0], None, size) == 1) & problem.replaceable & ~problem.in_products
    )
    divided = np.flatnonzero((switch >= 0) & divisible[switch] & np.isin(np.arange(size), magnitudes.of))
    paired = np.flatnonzero((switch < 0) & (long >= 0) & (short >= 0))
    x, u = np.append(paired, divided), switch[divided]
    if not x.size:
        return View(problem)

    p, q = size + np.arange(2 * x.size).reshape(2, -1)
    up, down = size + 2 * x.size + np.arange(2 * u.size).reshape(2, -1)
    t, of, factor, _ = magnitudes.take(np.isin(magnitudes.of, x))
    wider = _without_definitions(problem, t).with_variables(
        np.zeros(2 * x.size), np.append(upper[x], -lower[x])
    )
    wider = wider.with_variables(np.zeros(2 * u.size), np.ones(2 * u.size), integer=True)
    wider = wider.with_indicators(np.append(p, q), np.concatenate([long[paired], up, short[paired], down]))
    wider = wider.with_rows(wider.terms((u, 1.0)), problem.lower[u], problem.upper[u])
    place = matches(of, x)[1]
    positions, sizes = wider.terms((p, 1.0), (q, -1.0)), wider.terms((p[place], factor), (q[place], factor))
    expressions = sparse.vstack([positions, sizes, wider.terms((up, 1.0), (down, 1.0))], format="csr")

    def values(z: Floats) -> Floats:
        is_short = z[divided] < 0
        return np.concatenate([np.maximum(z[x], 0), np.maximum(-z[x], 0), z[u] * ~is_short, z[u] * is_short])

    gone = np.concatenate([x, t, u])
    return extended(wider, size, values).followed_by(
        eliminated(wider, gone, expressions, np.zeros(gone.size))
    )


def _without_definitions(problem: Problem, t: Ints) -> Problem:
    """Without the rows that hold these magnitudes up, and with their upper bounds as rows."""
    matrix, rows = problem.rows, row_numbers(problem.rows)
    holds_up = np.isin(matrix.indices, t) & np.where(
        matrix.data > 0, *np.isfinite([problem.lhs, problem.rhs])[:, rows]
    )
    bounded = t[np.isfinite(problem.upper[t])]
    return problem.without_rows(rows[holds_up]).with_rows(
        problem.terms((bounded, 1.0)), -np.inf, problem.upper[bounded]
    )


def _magnitudes(problem: Problem) -> _Magnitudes:
    (matrix, sides), size = problem.inequalities, problem.size
    suits = ~problem.integer & ~problem.in_products & problem.replaceable & (problem.cost >= 0)
    suits &= (problem.lower <= 0) & (np.bincount(matrix.indices[matrix.data < 0], None, size) == 2)
    suits[problem.forms.linear.indices] = False
    suits[problem.rows[np.isfinite(problem.lhs) & np.isfinite(problem.rhs)].indices] = False
    numbers, columns, weights = short_rows(matrix, 2)
    row, side = np.nonzero(suits[columns] & (weights < 0) & (sides[numbers, None] == 0))
    t, x, slope = columns[row, side], columns[row, 1 - side], -weights[row, 1 - side] / weights[row, side]
    first, second = matches(t, t)
    mirrored = (x[first] == x[second]) & (np.abs(slope[first] + slope[second]) <= _SAME * slope[first])
    found = first[mirrored & problem.in_products[x[first]]]

    is_link = np.zeros(sides.size, dtype=bool)
    is_link[numbers] = problem.binary[columns].any(axis=1)
    other_uses = sum_by(matrix.indices, 1.0 * ((matrix.data > 0) & ~is_link[row_numbers(matrix)]), size)
    return _Magnitudes(t[found], x[found], slope[found], ((other_uses == 0) & (problem.cost == 0))[t[found]])


class Pairs(NamedTuple):
    """Every quadratic sees only `long - ratio * short`, and at some optimum one of the two is 0."""

    long: Ints
    short: Ints
    ratio: Floats
    # Whether a row forbids both to be switched on.
    exclusive: Bools


def find_pairs(problem: Problem, binary: Ints, least: Floats) -> Pairs:
    """Among the variables with these switches and lower ends. Every quadratic must be convex in them."""
    total = sparse.csr_array(problem.quadratic + problem.forms.matrix())
    entries, diagonal = sparse.triu(total, 1).tocoo(), total.diagonal()
    suits = (binary >= 0) & (least >= 0) & (problem.hosted < 0) & ~problem.integer
    p, q = entries.row.astype(np.int64), entries.col.astype(np.int64)
    # In a convex sum, a correlation of -1 makes two columns parallel in every part.
    opposed = (entries.data < 0) & (entries.data**2 >= (1 - _SAME) * diagonal[p] * diagonal[q])
    p, q = p[opposed & suits[p] & suits[q]], q[opposed & suits[p] & suits[q]]
    once = np.bincount(np.append(p, q), None, problem.size) == 1
    p, q = p[once[p] & once[q]], q[once[p] & once[q]]
    ratio = np.sqrt(diagonal[q] / diagonal[p])
    if not p.size:
        return Pairs(p, q, ratio, np.empty(0, dtype=bool))
    exclusive = _exclusive(problem, binary[p], binary[q])
    usable = exclusive | ((least[p] == 0) & (least[q] == 0) & _can_be_netted(problem, p, q, ratio, binary))
    return Pairs(p[usable], q[usable], ratio[usable], exclusive[usable])


def _exclusive(problem: Problem, first: Ints, second: Ints) -> Bools:
    matrix, sides = problem.inequalities
    numbers, columns, weights = short_rows(matrix, 2)
    forbidden = columns[weights.sum(axis=1) > sides[numbers] + 1e-6]
    keys = np.append(forbidden @ [problem.size, 1], forbidden @ [1, problem.size])
    return np.isin(first * problem.size + second, keys)


def _can_be_netted(problem: Problem, p: Ints, q: Ints, ratio: Floats, binary: Ints) -> Bools:
    """Whether both sides can fall together at no cost. A side's own link allows it any amount down to 0."""
    matrix, _ = problem.inequalities
    numbers, columns, _ = short_rows(matrix, 2)
    links = numbers[(binary[columns] == columns[:, ::-1]).any(axis=1)]
    linear, equal = problem.forms.linear, problem.forms.equal
    parts = matrix[~np.isin(np.arange(matrix.shape[0]), links)], linear, -linear[equal], problem.cost[None, :]
    limits = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    together = problem.terms((p, ratio), (q, 1.0)).T
    harm = (limits @ together + 1e-9 * (abs(limits) @ together)).tocoo()
    return ~np.isin(np.arange(p.size), harm.col[harm.data < 0])


def pair_ranges(
    problem: Problem, pairs: Pairs, binary: Ints, ends: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The ranges of the sides, each as far as the rows within its pair confine it while the other is 0."""
    least, most = ends[0].copy(), ends[1].copy()
    if not pairs.long.size:
        return least, most
    matrix, sides = problem.inequalities
    own, other = np.append(pairs.long, pairs.short), np.append(pairs.short, pairs.long)
    entries = sparse.coo_array(matrix[:, own])
    row, side, weight = entries.row, entries.col, entries.data
    mates = np.array([matrix[row, columns[side]] for columns in (other, binary[own], binary[other])])
    local = (np.diff(matrix.indptr)[row] == 1 + np.count_nonzero(mates, axis=0)) & (
        binary[own] != binary[other]
    )[side]
    exclusive = np.tile(pairs.exclusive, 2)[side]
    end = (sides[row] - mates[1] - np.where(exclusive, 0.0, np.minimum(mates[2], 0.0))) / weight
    rising, falling = local & (weight > 0), local & (weight < 0) & exclusive
    np.minimum.at(most, own[side[rising]], np.where(exclusive, end, np.maximum(end, 0.0))[rising])
    np.maximum.at(least, own[side[falling]], end[falling])
    # A side that has no room stays as it was, and its rows keep it off.
    empty = least > most
    return np.where(empty, ends[0], least), np.where(empty, ends[1], most)


def without_short_sides(matrix: sparse.csr_array, pairs: Pairs) -> sparse.csr_array:
    """The matrix with no row or column for a short side."""
    if not pairs.short.size:
        return matrix
    kept = sparse.diags_array(1.0 * ~np.isin(np.arange(matrix.shape[0]), pairs.short))
    return sparse.csr_array(kept @ matrix @ kept)
