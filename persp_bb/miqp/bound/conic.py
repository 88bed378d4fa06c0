"""The relaxation for few binaries that each switch many variables, as in facility location.

Its LP would need several cuts for each of thousands of blocks; as a cone program it is solved at once.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.bound.relaxation import Relaxation

SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
# A certificate of infeasibility is stretched until costs do not count beside it.
_RAY_LENGTH = 1e6


def clarabel_settings(tolerance: float) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = tolerance < 1e-7
    return settings


@dataclass(frozen=True, kw_only=True)
class ConicRelaxation(Relaxation):
    """Solved by Clarabel over (x, u, w), with a cone w u >= (x / reach)^2 wherever u is free."""

    def minimise(self, chosen: Ints, free: Bools, tolerance: float) -> tuple[Floats, Floats, Floats, bool]:
        loose, u = chosen[free], np.zeros(self.u_cost.size)
        u[chosen[~free]] = 1
        columns = np.flatnonzero(np.isin(self.owner, chosen))
        fixed, curvature = u[self.owner[columns]], self.curvature[columns]
        coned = np.flatnonzero((fixed == 0) & (curvature > 0))
        reach = np.maximum(np.maximum(-self.least, self.most), 1e-9)[columns[coned]]
        size, first_w = columns.size + loose.size + coned.size, columns.size + loose.size
        # The place of each x's u among the variables; for a fixed u any place, with weight 0.
        x_at = np.arange(columns.size)
        u_at = np.where(fixed == 0, columns.size + np.searchsorted(loose, self.owner[columns]), 0)

        matrix = _Rows(size)
        coupling = sparse.hstack([self.a[:, columns], self.b[:, loose]], format="coo")
        matrix.add(self.sides - self.b @ u, (coupling.row, coupling.col, coupling.data))
        for sign, end in ((-1, self.least[columns]), (1, self.most[columns])):
            matrix.add(sign * end * fixed, (x_at, x_at, sign), (x_at, u_at, sign * end * (fixed - 1)))
        each = np.arange(loose.size)
        matrix.add(np.ones(loose.size), (each, columns.size + each, 1))
        matrix.add(np.zeros(loose.size), (each, columns.size + each, -1))
        equations, linear = int(self.equal.sum()), matrix.count
        row, w_at = 3 * np.arange(coned.size), first_w + np.arange(coned.size)
        sums = (row, w_at, -1), (row, u_at[coned], -1), (row + 1, w_at, -1), (row + 1, u_at[coned], 1)
        matrix.add(np.zeros(3 * coned.size), *sums, (row + 2, coned, -2 / reach))

        scale = 100 / self.magnitude
        hessian = sparse.csc_matrix(
            sparse.triu(self.r[columns][:, columns]) + sparse.diags(curvature * fixed)
        )
        hessian.resize(size, size)
        cost = np.concatenate([self.x_cost[columns], self.u_cost[loose], curvature[coned] * reach**2])
        cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(linear - equations)]
        cones += [clarabel.SecondOrderConeT(3)] * coned.size
        settings = clarabel_settings(tolerance)
        found = clarabel.DefaultSolver(
            2 * scale * hessian, scale * cost, *matrix.build(), cones, settings
        ).solve()

        x, prices = np.zeros(self.owner.size), np.array(found.z[: self.sides.size]) / scale
        if found.status in _INFEASIBLE:
            return x, u, prices * _RAY_LENGTH * self.magnitude / (np.abs(prices).sum() + 1e-100), False
        x[columns], u[loose] = np.split(np.array(found.x[:first_w]), [columns.size])
        return x, u, prices, found.status in SOLVED


class _Rows:
    """Gathers groups of rows, each given by its sides and by (rows, columns, values) within the group."""

    def __init__(self, width: int) -> None:
        self.count, self._width = 0, width
        self._sides: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def add(self, sides: Floats, *entries: tuple[Ints, Ints, Floats | float]) -> None:
        self._entries += [(self.count + i, j, np.broadcast_to(value, i.size)) for i, j, value in entries]
        self._sides.append(sides)
        self.count += sides.size

    def build(self) -> tuple[sparse.csc_matrix, Floats]:
        i, j, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_matrix((values, (i, j)), shape=(self.count, self._width), dtype=float)
        matrix.eliminate_zeros()
        return matrix, np.concatenate(self._sides)
