"""Solves any `Relaxation` as a cone program, by Clarabel.

It bounds the nodes of models with many blocks to a binary, shows where an LP's cuts belong, completes
points, and stands behind the quicker solvers.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints, sum_by
from persp_bb.miqp.bound.relaxation import FAR, Curve, Guess, Relaxation, Subset
from persp_bb.miqp.detect.big_m import WIDE

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
# A certificate of infeasibility is stretched until costs do not count beside it.
_RAY_LENGTH = 1e6
# A row that no point of the ranges can meet may be missed by this much.
_ROUNDING = 1e-8


class _Entries(NamedTuple):
    row: Ints
    col: Ints
    data: Floats


def _entries(matrix: Any) -> _Entries:
    if isinstance(matrix, np.ndarray):
        row, col = matrix.nonzero()
        return _Entries(row, col, matrix[row, col])
    triplets = matrix.tocoo()
    return _Entries(triplets.row, triplets.col, triplets.data)


def solve_conic(relaxation: Relaxation, subset: Subset, tolerance: float, seconds: float = np.inf) -> Guess:
    """Wide ranges unsettle the method and seldom bind, so it first tries without them."""
    guess = _Program(relaxation, subset, WIDE).solve(tolerance, seconds)
    ends = np.abs([relaxation.least, relaxation.most])
    if not ((ends > WIDE) & (ends < FAR)).any():
        return guess
    within = np.abs(guess.x) <= np.maximum(WIDE, np.where(guess.x < 0, ends[0], ends[1]))
    if within.all() and relaxation.certify(guess).is_settled:
        return guess
    return _Program(relaxation, subset, FAR / 2).solve(tolerance, seconds)


class _Program:
    """Over the x and u that are not fixed, a w >= (x / reach)^2 / u per block, and an s per curve."""

    def __init__(self, relaxation: Relaxation, subset: Subset, widest: float) -> None:
        self._relaxation = relaxation
        owner, least, most = relaxation.owner, relaxation.least, relaxation.most
        chosen = np.zeros(relaxation.u_cost.size, dtype=bool)
        chosen[subset.items] = True
        self._u, self._loose = relaxation.lower * chosen, np.flatnonzero(chosen & (relaxation.lower == 0))
        constant = (self._u[owner] == 1) & (least == most)
        self._x, self._columns = least * constant, np.flatnonzero(chosen[owner] & ~constant)
        self._is_on = self._u[owner[self._columns]] == 1
        curvature = sum((curve.diagonal for curve in relaxation.curves), relaxation.curvature)
        self._coned = np.flatnonzero(~self._is_on & (curvature[self._columns] > 0))
        self._reach = np.clip(np.maximum(-least, most)[self._columns[self._coned]], 1e-9, 10.0)
        counts = np.cumsum([self._columns.size, self._loose.size, self._coned.size, len(relaxation.curves)])
        self._x_at, self._u_at, self._w_at, self._s_at, _ = np.split(np.arange(counts[-1]), counts)
        # The place of each x's u among the variables, where that is loose.
        self._own_u = self._columns.size + np.searchsorted(self._loose, owner[self._columns])

        self._matrix, self._cones = _Rows(int(counts[-1])), []
        self._rows, self._missed = self._add_rows(subset.rows)
        self._add_ranges(widest)
        equations = int(relaxation.equal[self._rows].sum())
        self._cones += [
            clarabel.ZeroConeT(equations),
            clarabel.NonnegativeConeT(self._matrix.count - equations),
        ]
        self._add_perspectives()
        self._duals = [
            self._add_curve(curve, s) for curve, s in zip(relaxation.curves, self._s_at, strict=True)
        ]

    def _add_rows(self, wanted: Ints) -> tuple[Ints, Floats]:
        """The rows that can bind. Returns their numbers, and by how much each row is surely missed."""
        relaxation, columns, count = self._relaxation, self._columns, self._relaxation.sides.size
        sides = relaxation.sides - relaxation.a @ self._x - relaxation.b @ self._u
        a, b = _entries(relaxation.a[:, columns]), _entries(relaxation.b[:, self._loose])
        row = np.append(a.row, b.row)
        at = np.append(a.col, self._u_at[b.col])
        weight = np.append(a.data, b.data)
        least, most = relaxation.least[columns], relaxation.most[columns]
        low = np.append(np.where(self._is_on, least, np.minimum(least, 0)), np.zeros(self._loose.size))
        high = np.append(np.where(self._is_on, most, np.maximum(most, 0)), np.ones(self._loose.size))
        ends = np.sort([weight * low[at], weight * high[at]], axis=0)
        over, under = sum_by(row, ends[0], count) - sides, sides - sum_by(row, ends[1], count)
        missed = np.where(
            over > _ROUNDING, over, np.where(relaxation.equal & (under > _ROUNDING), -under, 0.0)
        )
        binds = (np.bincount(row, None, count) > 0) & (relaxation.equal | (under < 0))
        for curve, s in zip(relaxation.curves, self._s_at, strict=True):
            binds[curve.row] = True
            row = np.append(row, np.full(1 + self._w_at.size, curve.row))
            at = np.concatenate([at, [s], self._w_at])
            weight = np.concatenate([weight, [1.0], curve.diagonal[columns[self._coned]] * self._reach**2])
        kept, place = wanted[binds[wanted]], np.full(count, -1)
        place[kept] = np.arange(kept.size)
        used = place[row] >= 0
        self._matrix.add(sides[kept], (place[row[used]], at[used], weight[used]))
        return kept, missed

    def _add_ranges(self, widest: float) -> None:
        relaxation, each = self._relaxation, np.arange(self._loose.size)
        for sign, ends in ((-1, relaxation.least[self._columns]), (1, relaxation.most[self._columns])):
            x = np.flatnonzero(sign * ends <= widest)
            linked = np.flatnonzero(~self._is_on[x])
            links = linked, self._own_u[x[linked]], -sign * ends[x[linked]]
            self._matrix.add(sign * ends[x] * self._is_on[x], (np.arange(x.size), x, sign), links)
        self._matrix.add(np.ones(each.size), (each, self._u_at, 1))
        self._matrix.add(np.zeros(each.size), (each, self._u_at, -1))

    def _add_perspectives(self) -> None:
        """(w + u, w - u, 2 x / reach) is in a cone."""
        row, w, u = 3 * np.arange(self._coned.size), self._w_at, self._own_u[self._coned]
        sums = (row, w, -1), (row, u, -1), (row + 1, w, -1), (row + 1, u, 1)
        self._matrix.add(np.zeros(3 * row.size), *sums, (row + 2, self._coned, -2 / self._reach))
        self._cones += [clarabel.SecondOrderConeT(3)] * row.size

    def _add_curve(self, curve: Curve, s: int) -> slice:
        """(s, y) is in a cone for a norm, (s + 1, s - 1, 2 y) for a square. Returns its dual's place."""
        first, factor = self._matrix.count, _entries(curve.factor[:, self._columns])
        levels, times = (np.zeros(1), 1) if curve.is_norm else (np.array([1.0, -1.0]), 2)
        self._matrix.add(levels, (np.arange(levels.size), np.full(levels.size, s), -1))
        constant = curve.factor @ self._x + curve.centre
        self._matrix.add(times * constant, (factor.row, factor.col, -times * factor.data))
        # The diagonal terms of the x that are on join y. The Lagrangian has them exactly, and needs no dual.
        last, squares = self._matrix.count, np.flatnonzero(self._is_on & (curve.diagonal[self._columns] > 0))
        roots = np.sqrt(curve.diagonal[self._columns[squares]])
        self._matrix.add(np.zeros(squares.size), (np.arange(squares.size), squares, -2 * roots))
        self._matrix.add(np.array([2 * np.sqrt(curve.diagonal @ self._x**2)]))
        self._cones.append(clarabel.SecondOrderConeT(self._matrix.count - first))
        return slice(first, last)

    def solve(self, tolerance: float, seconds: float) -> Guess:
        relaxation, columns, x, u = self._relaxation, self._columns, self._x, self._u
        prices = np.zeros(relaxation.sides.size)
        if self._missed.any() or not self._matrix.width:
            worst = np.abs(self._missed) == np.abs(self._missed).max(initial=0)
            tangents = tuple(np.zeros(curve.centre.size) for curve in relaxation.curves)
            return Guess(x, u, self._stretched(self._missed * worst), not self._missed.any(), tangents)
        scale, size = 100 / relaxation.magnitude, self._matrix.width
        r = _entries(relaxation.r[columns][:, columns])
        hessian = _Rows(size)
        squares = self._x_at, self._x_at, relaxation.curvature[columns] * self._is_on
        hessian.add(np.zeros(size), tuple(field[r.row <= r.col] for field in r), squares)
        cost = np.zeros(size)
        cost[self._x_at] = (relaxation.x_cost + 2 * (relaxation.r @ x))[columns]
        cost[self._u_at] = relaxation.u_cost[self._loose]
        cost[self._w_at] = relaxation.curvature[columns[self._coned]] * self._reach**2
        arguments = 2 * scale * hessian.build()[0], scale * cost, *self._matrix.build(), self._cones
        found = clarabel.DefaultSolver(*arguments, _settings(tolerance, seconds)).solve()

        duals, point = np.array(found.z), np.array(found.x)
        prices[self._rows] = duals[: self._rows.size] / scale
        tangents = tuple(
            _tangent(curve, duals[at]) for curve, at in zip(relaxation.curves, self._duals, strict=True)
        )
        if found.status in _INFEASIBLE:
            return Guess(x, u, self._stretched(prices), False, tangents)
        x[columns], u[self._loose] = point[self._x_at], point[self._u_at]
        return Guess(x, u, prices, found.status in _SOLVED, tangents)

    def _stretched(self, ray: Floats) -> Floats:
        return ray * (_RAY_LENGTH * self._relaxation.magnitude / (np.abs(ray).sum() + 1e-100))


def _tangent(curve: Curve, dual: Floats) -> Floats:
    head = 1 if curve.is_norm else 2
    return np.asarray(-dual[head:] / max(dual[:head].sum(), 1e-100))


def _settings(tolerance: float, seconds: float) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter, settings.time_limit = False, 1, 80, seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = tolerance < 1e-7
    return settings


class _Rows:
    """Gathers groups of rows, each given by its sides and by (rows, columns, values) within the group."""

    def __init__(self, width: int) -> None:
        self.count, self.width = 0, width
        self._sides: list[Floats] = []
        self._entries: list[tuple[Any, ...]] = []

    def add(self, sides: Floats, *entries: tuple[Any, ...]) -> None:
        self._entries += [(self.count + i, j, np.full(i.size, value)) for i, j, value in entries]
        self._sides.append(sides)
        self.count += sides.size

    def build(self) -> tuple[sparse.csc_matrix, Floats]:
        i, j, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_matrix((values, (i, j)), shape=(self.count, self.width), dtype=float)
        matrix.eliminate_zeros()
        return matrix, np.concatenate(self._sides)
