"""Finds the variables that a binary switches off, and restates each switch as "0 unless the binary is 1"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.detect.big_m import with_links
from persp_bb.miqp.detect.implications import Implications, implications
from persp_bb.miqp.detect.ranges import implied_bounds
from persp_bb.miqp.problem import Problem, short_rows
from persp_bb.miqp.view import View, extended, rescaled


class Switches(NamedTuple):
    """A variable is 0 unless its `binary` is 1, and then lies between `least` and `most`.

    One with no switch has the binary -1, and lies between them always.
    """

    binary: Ints
    least: Floats
    most: Floats

    @property
    def found(self) -> Bools:
        return self.binary >= 0

    @property
    def reach(self) -> Floats:
        return np.maximum(-self.least, self.most)

    def links(self, problem: Problem) -> Ints:
        """The rows in just a variable and its switch. Its range says all that they do."""
        numbers, columns, _ = short_rows(problem.rows, 2)
        return np.asarray(numbers[(self.binary[columns] == columns[:, ::-1]).any(axis=1)])

    def relinked(self, problem: Problem) -> Problem:
        """With those rows restated from the ranges, as tightly as they are known."""
        switched = np.flatnonzero(self.found)
        ends = self.least[switched], self.most[switched]
        return with_links(problem.without_rows(self.links(problem)), switched, self.binary[switched], ends)


def find_switches(problem: Problem) -> Switches:
    """For the variables of products and of indicators."""
    (least, most), table = implied_bounds(problem), _table(problem)
    usable = (table.pinned_at[:, 0] == 0) & (table.low[:, 1] <= table.high[:, 1])
    variable, binary, _ = problem.indicators.T
    indicated = np.isin(table.variable * problem.size + table.binary, variable * problem.size + binary)
    line = table.first_of_each(usable & (indicated | ~np.isin(table.variable, variable)), problem.size)
    found, binaries = line >= 0, np.full(problem.size, -1)
    binaries[found] = table.binary[line[found]]
    least[found], most[found] = table.low[line[found], 1], table.high[line[found], 1]
    return Switches(binaries, least, most)


def centre_holdings(problem: Problem) -> View:
    """A variable that rests at w0 while it is off, as in |w - w0| <= M u, is measured from there."""
    table = _table(problem)
    pinned = table.pinned_at
    rest = np.where(np.isnan(pinned[:, 0]), pinned[:, 1], pinned[:, 0])
    is_zero = table.first_of_each((pinned == 0).any(axis=1), problem.size) >= 0
    line = table.first_of_each(np.isfinite(rest), problem.size)
    moved = (line >= 0) & ~is_zero & problem.replaceable & ~problem.integer
    if not moved.any():
        return View(problem)
    return rescaled(problem, np.ones(problem.size), np.where(moved, rest[line], 0.0))


def measured_from(problem: Problem, point: Floats) -> View:
    """With this point as the origin, but for the binaries and what they switch."""
    table, moved = implications(problem, ~problem.binary), problem.replaceable & ~problem.binary
    moved[table.variable[np.isfinite(table.pinned_at).any(axis=1)]] = False
    return rescaled(problem, np.ones(problem.size), np.where(moved, point, 0.0))


def switch_on_at_one(problem: Problem) -> View:
    """A binary that switches on at 0 gives way to its complement, or gains one if it is needed as it is."""
    table, size = _table(problem), problem.size
    off = table.pinned_at == 0
    upright = table.first_of_each(off[:, 0], size)
    line = table.first_of_each(off[:, 1] & (upright < 0)[table.variable], size)
    variable, binary, value = problem.indicators.T
    inverted = np.union1d(table.binary[line[line >= 0]], binary[value == 1])
    if not inverted.size:
        return View(problem)
    needed = problem.hosted >= 0
    needed[table.binary[upright[upright >= 0]]] = needed[binary[value == 0]] = needed[variable] = True
    flipped, doubled = np.isin(np.arange(size), inverted) & ~needed, inverted[needed[inverted]]

    complement = np.arange(size)
    complement[doubled] = size + np.arange(doubled.size)
    wider = problem.with_variables(np.zeros(doubled.size), np.ones(doubled.size), integer=True)
    wider = wider.with_rows(wider.terms((doubled, 1.0), (complement[doubled], 1.0)), 1.0, 1.0)
    # What such a binary switched off at 1, its complement is now said to switch off at 0.
    line, moved = line[line >= 0], (value == 1) & needed[binary]
    line = line[needed[table.binary[line]]]
    switched = np.append(variable[moved], table.variable[line])
    wider = replace(wider, indicators=problem.indicators[~moved])
    wider = wider.with_indicators(switched, complement[np.append(binary[moved], table.binary[line])])
    wider = replace(wider, indicators=np.unique(wider.indicators, axis=0))
    shift = np.append(flipped, np.zeros(doubled.size)).astype(float)
    return extended(wider, size, lambda z: 1 - z[doubled]).followed_by(rescaled(wider, 1 - 2 * shift, shift))


def one_indicator_each(problem: Problem) -> View:
    """A variable's second indicator goes to a copy of it."""
    indicators = np.unique(problem.indicators, axis=0)
    again = np.flatnonzero(np.diff(indicators[:, 0], prepend=-1) == 0)
    if not again.size:
        return View(problem)
    originals, copies = indicators[again, 0], problem.size + np.arange(again.size)
    indicators[again, 0] = copies
    wider = problem.with_variables(problem.lower[originals], problem.upper[originals])
    wider = wider.with_rows(wider.terms((originals, 1.0), (copies, -1.0)), 0.0, 0.0)
    return extended(replace(wider, indicators=indicators), problem.size, lambda z: z[originals])


def drop_own_products(problem: Problem) -> View:
    """Wherever u is whole, u u = u, and p u = p for a p that u switches.

    Only a binary that meets nothing else is treated so. It leaves the quadratic altogether, so what
    remains is convex if the whole was.
    """
    size, terms = problem.size, problem.quadratic.tocoo()
    if not problem.binary[terms.row].any():
        return View(problem)
    switch = find_switches(problem).binary
    leaves = problem.binary.copy()
    leaves[terms.row[(terms.row != terms.col) & (switch[terms.col] != terms.row)]] = False
    own = leaves[terms.row]
    if not own.any():
        return View(problem)
    weights = np.where(terms.row == terms.col, 1.0, 2.0) * terms.data
    cost = problem.cost + np.bincount(terms.col[own], weights[own], size)
    kept = ~(own | leaves[terms.col])
    quadratic = sparse.csr_array((terms.data[kept], (terms.row[kept], terms.col[kept])), shape=terms.shape)
    return View(replace(problem, quadratic=quadratic, cost=cost))


def _table(problem: Problem) -> Implications:
    wanted = problem.in_products & ~problem.binary
    wanted[problem.indicators[:, 0]] = True
    return implications(problem, wanted)
