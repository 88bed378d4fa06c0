"""Finds the variables that a binary switches off: those it forces to 0 in one of its states."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.miqp.problem import Problem

# A row with more (binary, other variable) pairs than this is not a link, and is not searched.
_MOST_PAIRS = 5000
_ROUNDING = 1e-13

# sum(coefficient * variable) <= side, as (variables, coefficients, side).
_Inequality = tuple[list[int], list[float], float]


class Switch(NamedTuple):
    """The variable is 0 unless `binary` has the value `on`, and then lies between `least` and `most`."""

    binary: int
    on: int
    least: float
    most: float
    # Whether rows of the model already say p >= least * u and p <= most * u.
    linked_below: bool
    linked_above: bool


def stated_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The variables' bounds, with those that are written as rows of one term."""
    rows, lower, upper = problem.rows, problem.lower.copy(), problem.upper.copy()
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    columns, weights = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    ends = problem.lhs[single] / weights, problem.rhs[single] / weights
    np.maximum.at(lower, columns, np.where(weights > 0, *ends))
    np.minimum.at(upper, columns, np.where(weights < 0, *ends))
    return lower, upper


def lone_values(problem: Problem) -> Floats:
    """The best value of each continuous variable that meets no other. NaN if there is none."""
    lower, upper = stated_bounds(problem)
    lone = ~problem.integer & (np.diff(problem.quadratic.indptr) == 0) & problem.linear_only
    lone[problem.rows[np.diff(problem.rows.indptr) > 1].indices] = False
    lone[[epigraph.variable for epigraph in problem.epigraphs]] = False
    lone[[indicator.slack for indicator in problem.indicators]] = False
    best = np.select([problem.cost > 0, problem.cost < 0], [lower, upper], np.clip(0.0, lower, upper))
    return np.where(lone & np.isfinite(best) & (lower <= upper), best, np.nan)


def find_switches(problem: Problem, wanted: Bools) -> dict[int, Switch]:
    """A switch for each wanted variable that has one."""
    lower, upper = stated_bounds(problem)
    binary = problem.integer & (lower >= 0) & (upper <= 1)
    wanted, lengths = wanted & ~binary, np.diff(problem.rows.indptr)
    pattern = abs(problem.rows).sign()
    binaries = pattern @ binary.astype(float)
    # One step further, such as |p| <= t <= M u or t = 2 p, is how modelling layers write a link.
    is_bridge = (lengths == 2) & (binaries == 0) & (pattern @ wanted.astype(float) > 0)
    watched = wanted | (pattern.T @ is_bridge.astype(float) > 0)
    pairs = binaries * (pattern @ watched.astype(float))
    links = np.flatnonzero((pairs > 0) & (pairs <= _MOST_PAIRS))

    implied = _Implications(lower, upper, binary, watched)
    for inequality in _inequalities(problem, links[lengths[links] == 2].tolist()):
        implied.read_row(inequality)
    direct = {
        (p, *state): tuple(ends) for p, states in implied.ranges.items() for state, ends in states.items()
    }
    implied.tighten_bounds()
    for indicator in problem.indicators:
        for inequality in _inequalities(problem, [indicator.row], without=indicator.slack):
            implied.read_conditional(inequality, indicator.binary, indicator.value)
    for inequality in _inequalities(problem, links[lengths[links] > 2].tolist()):
        implied.read_row(inequality)
    for inequality in _inequalities(problem, np.flatnonzero(is_bridge).tolist()):
        implied.read_bridge(inequality)

    switches = {}
    for p in np.flatnonzero(wanted).tolist():
        for u, off in list(implied.ranges.get(p, ())):
            least, most = implied.range(p, u, 1 - off)
            if implied.range(p, u, off) == (0, 0) and least <= most:
                at_off, at_on = (direct.get((p, u, state), (-inf, inf)) for state in (off, 1 - off))
                below = (at_off[0], at_on[0]) == (0, least) or least == 0 <= lower[p]
                above = (at_off[1], at_on[1]) == (0, most) or most == 0 >= upper[p]
                switches[p] = Switch(u, 1 - off, least, most, bool(below), bool(above))
                break
    return switches


def _inequalities(problem: Problem, numbers: list[int], without: int | None = None) -> Iterator[_Inequality]:
    rows = problem.rows
    for row in numbers:
        span = slice(rows.indptr[row], rows.indptr[row + 1])
        columns, weights = rows.indices[span].tolist(), rows.data[span].tolist()
        if without in columns and problem.lower[without] >= 0:
            del weights[columns.index(without)]
            columns.remove(without)
        if problem.rhs[row] < inf:
            yield columns, weights, float(problem.rhs[row])
        if problem.lhs[row] > -inf:
            yield columns, [-weight for weight in weights], -float(problem.lhs[row])


class _Implications:
    """For each watched variable, the range that each state of a binary confines it to."""

    def __init__(self, lower: Floats, upper: Floats, binary: Bools, watched: Bools) -> None:
        self._lower, self._upper = lower.tolist(), upper.tolist()
        self._binary, self._watched = binary.tolist(), watched.tolist()
        self.ranges: dict[int, dict[tuple[int, int], list[float]]] = defaultdict(dict)

    def range(self, p: int, u: int, state: int) -> tuple[float, float]:
        least, most = self.ranges[p].get((u, state), (-inf, inf))
        return max(least, self._lower[p]), min(most, self._upper[p])

    def tighten_bounds(self) -> None:
        """What holds in both states of a binary always holds."""
        for p, states in self.ranges.items():
            for u in {u for u, _ in states}:
                off, on = self.range(p, u, 0), self.range(p, u, 1)
                self._lower[p], self._upper[p] = min(off[0], on[0]), max(off[1], on[1])

    def read_row(self, inequality: _Inequality) -> None:
        columns, weights, side = inequality
        for k, u in enumerate(columns):
            if self._binary[u]:
                others = columns[:k] + columns[k + 1 :], weights[:k] + weights[k + 1 :]
                self.read_conditional((*others, side), u, 0)
                self.read_conditional((*others, side - weights[k]), u, 1)

    def read_conditional(self, inequality: _Inequality, u: int, state: int) -> None:
        """Bound each term of an inequality that holds in one state, with the other terms at their least."""
        columns, weights, side = inequality
        terms = list(zip(columns, weights, strict=True))
        least = [weight * (self._lower[p] if weight > 0 else self._upper[p]) for p, weight in terms]
        unbounded, total = least.count(-inf), sum(value for value in least if value > -inf)
        for (p, weight), own in zip(terms, least, strict=True):
            if self._watched[p] and unbounded == (own == -inf):
                rest = 0.0 if len(terms) == 1 else total - (own if own > -inf else 0.0)
                room = side - rest
                self._confine(p, u, state, weight, 0.0 if abs(room) <= _ROUNDING * abs(side) else room)

    def read_bridge(self, inequality: _Inequality) -> None:
        columns, weights, side = inequality
        for mine, other in ((0, 1), (1, 0)):
            for u, state in list(self.ranges[columns[other]]):
                end = self.range(columns[other], u, state)[weights[other] < 0]
                self._confine(columns[mine], u, state, weights[mine], side - weights[other] * end)

    def _confine(self, p: int, u: int, state: int, weight: float, room: float) -> None:
        """Note that weight * p <= room while u is in this state."""
        ends = self.ranges[p].setdefault((u, state), [-inf, inf])
        if weight > 0:
            ends[1] = min(ends[1], room / weight)
        else:
            ends[0] = max(ends[0], room / weight)
