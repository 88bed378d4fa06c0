"""The range to which each state of a binary confines a variable."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.detect.ranges import implied_bounds, least_terms, sum_of_others
from persp_bb.miqp.problem import DUST, Problem, row_numbers, short_rows

# A row with more (binary, other variable) pairs than this is not a link, and is not searched.
_MOST_PAIRS = 5000
_STATES = np.array([0.0, 1.0])


class Implications(NamedTuple):
    """A line for each pair of a variable and a binary. The ends are `[pair, state of the binary]`."""

    variable: Ints
    binary: Ints
    low: Floats
    high: Floats

    @property
    def pinned_at(self) -> Floats:
        """The one value that a state leaves the variable, or NaN. A state that leaves none gives NaN too."""
        with np.errstate(invalid="ignore"):
            pinned = np.abs(self.high - self.low) <= 10 * DUST * np.abs(self.low)
        return np.where(pinned & np.isfinite(self.low), self.low, np.nan)

    def first_of_each(self, chosen: Bools, size: int) -> Ints:
        """For each variable its first chosen line, or -1."""
        line, numbers = np.full(size, -1), np.flatnonzero(chosen)[::-1]
        line[self.variable[numbers]] = numbers
        return line


def matches(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Every pair of places at which the two arrays hold the same key."""
    order = np.argsort(right, kind="stable")
    begin, end = np.searchsorted(right[order], left), np.searchsorted(right[order], left, side="right")
    mine = np.repeat(np.arange(left.size), end - begin)
    return mine, order[np.arange(mine.size) + (end - np.cumsum(end - begin))[mine]]


def implications(problem: Problem, wanted: Bools) -> Implications:
    """From indicators and rows, and one step further, since a link is often written |p| <= t <= M u."""
    (matrix, sides), bounds = problem.inequalities, implied_bounds(problem)
    numbers, columns, weights = short_rows(matrix, 2)
    is_bridge = wanted[columns].any(axis=1) & ~problem.binary[columns].any(axis=1)
    columns, weights, limits = columns[is_bridge], weights[is_bridge], sides[numbers[is_bridge]]
    watched = wanted.copy()
    watched[columns] = True
    table = _merged([_from_indicators(problem), _from_rows(problem, matrix, sides, watched, bounds)], bounds)

    bridge, line = matches(columns[:, ::-1].ravel(), table.variable)
    own, other = weights.ravel()[bridge], weights[:, ::-1].ravel()[bridge, None]
    least = other * np.where(other > 0, table.low[line], table.high[line])
    carried = _limited(columns.ravel()[bridge], table.binary[line], own, limits[bridge // 2, None], least)
    table = _merged([table, carried], bounds)
    kept = wanted[table.variable]
    return Implications(table.variable[kept], table.binary[kept], table.low[kept], table.high[kept])


def _from_indicators(problem: Problem) -> Implications:
    variable, binary, value = problem.indicators.T
    reach = np.where(value[:, None] == _STATES, 0.0, np.inf)
    return Implications(variable, binary, -reach, reach)


def _from_rows(
    problem: Problem, matrix: sparse.csr_array, sides: Floats, watched: Bools, bounds: tuple[Floats, Floats]
) -> Implications:
    """Each term is limited by what its row leaves it, with all others but the binary at their least."""
    rows, columns, least = row_numbers(matrix), matrix.indices.astype(np.int64), least_terms(matrix, *bounds)
    is_binary, others = problem.binary[columns], np.empty(columns.size)
    for kind in (is_binary, ~is_binary):
        others[kind] = sum_of_others(rows[kind], least[kind], sides.size)
    is_watched = watched[columns] & ~is_binary
    pairs = np.bincount(rows[is_binary], None, sides.size) * np.bincount(rows[is_watched], None, sides.size)
    p, u = (np.flatnonzero(kind & (pairs[rows] <= _MOST_PAIRS)) for kind in (is_watched, is_binary))
    mine, theirs = matches(rows[p], rows[u])
    p, u = p[mine], u[theirs]
    room = sides[rows[p], None] - matrix.data[u, None] * _STATES
    return _limited(columns[p], columns[u], matrix.data[p], room, (others[p] + others[u])[:, None])


def _limited(variable: Ints, binary: Ints, weight: Floats, side: Floats, others: Floats) -> Implications:
    """weight * variable + others <= side, in each state."""
    room, rising = side - others, weight[:, None] > 0
    end = np.where(np.abs(room) <= DUST * np.abs(side), 0.0, room) / weight[:, None]
    return Implications(variable, binary, np.where(rising, -np.inf, end), np.where(rising, end, np.inf))


def _merged(tables: list[Implications], bounds: tuple[Floats, Floats]) -> Implications:
    variable, binary, low, high = map(np.concatenate, zip(*tables, strict=True))
    size = max(bounds[0].size, 1)
    keys, line = np.unique(variable * size + binary, return_inverse=True)
    least, most = (np.repeat(bound[keys // size, None], 2, axis=1) for bound in bounds)
    np.maximum.at(least, line, low)
    np.minimum.at(most, line, high)
    return Implications(keys // size, keys % size, least, most)
