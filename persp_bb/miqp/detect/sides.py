"""Variables with two sides: absolute values, and positions that are long or short.

Each side becomes a variable of its own, with its own binary, and so a block like any other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.miqp.detect.big_m import with_links
from persp_bb.miqp.detect.implications import implications, matches
from persp_bb.miqp.detect.ranges import implied_bounds
from persp_bb.miqp.problem import Problem, row_numbers, short_rows
from persp_bb.miqp.view import View, eliminated, extended

_SAME = 1e-12


class _Magnitudes(NamedTuple):
    """Two rows say that `variable` is at least `factor` |`of` - `centre`|, and nothing wants it larger."""

    variable: Ints
    of: Ints
    factor: Floats
    centre: Floats
    # Whether it has no cost, and no row but those and links to a binary.
    only_linked: Bools

    def take(self, chosen: Bools) -> "_Magnitudes":
        return _Magnitudes._make(field[chosen] for field in self)


def drop_magnitudes(problem: Problem) -> View:
    """|x| <= t <= M u becomes x <= M u and -x <= M u."""
    found = _magnitudes(problem)
    t, x, factor, *_ = found.take(found.only_linked & (found.centre == 0))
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


class _Splits(NamedTuple):
    """Variables with a binary for each sign, and variables with one switch and a magnitude that is of use."""

    paired: Ints
    long: Ints
    short: Ints
    divided: Ints
    switch: Ints


def split_sides(problem: Problem) -> View:
    """x becomes p - q. Either p is x, above the centre of its magnitude, or q is -x, or both are 0."""
    (lower, upper), size, magnitudes = implied_bounds(problem), problem.size, _magnitudes(problem)
    centres = np.zeros(size)
    centres[magnitudes.of] = magnitudes.centre
    paired, long, short, divided, u = _splits(problem, magnitudes.of, centres)
    x = np.append(paired, divided)
    if not x.size:
        return View(problem)
    centres[paired] = 0.0
    t, of, factor, centre, _ = magnitudes.take(
        np.isin(magnitudes.of, x) & (magnitudes.centre == centres[magnitudes.of])
    )

    # A switch gives way to a binary for each side.
    p, q = size + np.arange(2 * x.size).reshape(2, -1)
    halves = size + 2 * x.size + np.arange(2 * u.size).reshape(2, -1)
    up, down = np.append(long, halves[0]), np.append(short, halves[1])
    ends = np.append(centres[x], -centres[x]), np.append(upper[x], -lower[x])
    wider = _without_definitions(problem, t).with_variables(np.minimum(ends[0], 0), np.maximum(ends[1], 0))
    wider = wider.with_variables(np.zeros(halves.size), np.ones(halves.size), integer=True)
    wider = wider.with_indicators(np.append(p, q), np.append(up, down))
    wider = with_links(wider, np.append(p, q), np.append(up, down), (ends[0], np.full(2 * x.size, np.inf)))
    # The bounds of what is eliminated stay, as rows.
    bounded = np.append(u, x[centres[x] != 0])
    wider = wider.with_rows(wider.terms((bounded, 1.0)), problem.lower[bounded], problem.upper[bounded])

    # |x - c| is p - c on the one side, q + c on the other, and |c| while both are off.
    k, off = matches(of, x)[1], factor * np.abs(centre)
    sizes = (p[k], factor), (q[k], factor), (up[k], -factor * centre - off), (down[k], factor * centre - off)
    parts = (
        wider.terms((p, 1.0), (q, -1.0)),
        wider.terms(*sizes),
        wider.terms((halves[0], 1.0), (halves[1], 1.0)),
    )
    constants = np.concatenate([np.zeros(x.size), off, np.zeros(u.size)])

    def values(z: Floats) -> Floats:
        is_low = z[x] < centres[x]
        states = z[u] * ~is_low[paired.size :], z[u] * is_low[paired.size :]
        return np.concatenate([z[x] * ~is_low, -z[x] * is_low, *states])

    gone = eliminated(wider, np.concatenate([x, t, u]), sparse.vstack(parts, format="csr"), constants)
    return extended(wider, size, values).followed_by(gone)


def _splits(problem: Problem, measured: Ints, centres: Floats) -> _Splits:
    (lower, upper), size = implied_bounds(problem), problem.size
    wanted = problem.in_products & problem.replaceable & ~problem.integer
    is_signed = (lower < 0) & (upper > 0)
    is_measured = np.isin(np.arange(size), measured) & (lower < centres) & (centres < upper)
    table = implications(problem, wanted & (is_signed | is_measured))
    switch, long, short = (
        np.append(table.binary, -1)[table.first_of_each(chosen, size)]
        for chosen in (table.pinned_at[:, 0] == 0, table.high[:, 0] <= 0, table.low[:, 0] >= 0)
    )
    paired = np.flatnonzero(is_signed & (switch < 0) & (long >= 0) & (short >= 0))
    # Dividing a switch is simple where it switches nothing else.
    divisible = (
        (np.bincount(switch[switch >= 0], None, size) == 1) & problem.replaceable & ~problem.in_products
    )
    divisible[long[paired]] = divisible[short[paired]] = False
    divided = np.flatnonzero((switch >= 0) & divisible[switch] & is_measured)
    return _Splits(paired, long[paired], short[paired], divided, switch[divided])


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
    row, side = np.nonzero(suits[columns] & (weights < 0))
    t, x, slope = columns[row, side], columns[row, 1 - side], -weights[row, 1 - side] / weights[row, side]
    centre = sides[numbers[row]] / weights[row, 1 - side] + 0.0
    first, second = matches(t, t)
    mirrored = (x[first] == x[second]) & (np.abs(slope[first] + slope[second]) <= _SAME * slope[first])
    mirrored &= np.abs(centre[first] - centre[second]) <= _SAME * np.abs(centre[first])
    found = first[mirrored & problem.in_products[x[first]]]

    is_link = np.zeros(sides.size, dtype=bool)
    is_link[numbers] = problem.binary[columns].any(axis=1)
    other_uses = sum_by(matrix.indices, 1.0 * ((matrix.data > 0) & ~is_link[row_numbers(matrix)]), size)
    return _Magnitudes(
        t[found], x[found], slope[found], centre[found], ((other_uses == 0) & (problem.cost == 0))[t[found]]
    )
