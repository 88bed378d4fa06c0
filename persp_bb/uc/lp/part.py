"""A part of the linear model, loaded into HiGHS: some of its rows and cuts, within narrower bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints, sum_by
from persp_bb.core.qp_solvers import FEASIBILITY
from persp_bb.uc.lp.model import LinearModel, Tangent
from persp_bb.uc.presolve import reduce
from ucmodels.formulations.duality import dual_terms, least_violation
from ucmodels.formulations.solvers import load_highs

if TYPE_CHECKING:
    from persp_bb.uc.cuts.capacity import Cut

_DEVEX, _STEEPEST_EDGE = 1, 2
_EFFORT_OF_A_PIVOT = 1e-4
_LOOSE = 1e-6
# On a small MIP that only seeks a schedule, these take most of HiGHS's time and give little.
_QUICK_MIP = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_pscost_minreliable": 2,
}


class Basis(NamedTuple):
    """What was basic or at its upper bound, by the numbers that the model gives its columns and rows."""

    basic_columns: Ints
    upper_columns: Ints
    tight_rows: Ints
    tight_cuts: set[int]


class Part:
    """A column in none of its rows is put at its cheaper bound. Presolve may find it not `is_feasible`.

    Unless `keeps_rows`, presolve may drop the plants' own rows, whose prices are then missing.
    """

    def __init__(
        self,
        model: LinearModel,
        rows: Ints,
        cuts: Sequence[Cut | Tangent],
        cost: Floats,
        bounds: tuple[Floats, Floats],
        keeps_rows: bool = False,
    ) -> None:
        self._model, self.cuts, formulation = model, list(cuts), model.formulation
        cut_rows, least = model.rows_of(cuts)
        matrix = sparse.vstack([model.matrix[rows], cut_rows], format="csr")
        sides = (
            np.append(formulation.row_lower[rows], least),
            np.append(formulation.row_upper[rows], least + np.inf),
        )
        is_touched = np.zeros(model.size, dtype=bool)
        is_touched[matrix.indices] = True
        touched = np.flatnonzero(is_touched)
        first_shared = model.matrix.shape[0] - np.count_nonzero(formulation.coupling_rows >= 0)
        stays = np.append((rows >= first_shared) | keeps_rows, np.ones(len(cuts), dtype=bool))
        reduced = reduce(matrix[:, touched], sides, (bounds[0][touched], bounds[1][touched]), stays)
        self.is_feasible = reduced is not None
        if reduced is None:
            return
        self._columns, self._rows = touched[reduced.columns], rows[reduced.rows[reduced.rows < rows.size]]
        # Every column's value: the fixed ones' for good, and the others' after each solve.
        self.x = np.where(cost > 0, *bounds)
        self.x[touched] = reduced.fixed
        self._fixed, self.constant, self._cost = self.x.copy(), float(cost @ self.x), cost[self._columns]
        self._matrix = reduced.matrix.tocsr()
        self._bounds, self._sides = reduced.bounds, reduced.sides
        self._is_touched, self._whole_bounds, self._status = is_touched, bounds, ""
        # So many of the first cuts are never dropped.
        self.lasting_cuts = 0
        self.highs: Any = load_highs(self._cost, reduced.bounds, self._matrix, reduced.sides)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _STEEPEST_EDGE)
        self.highs.setOptionValue("random_seed", model.incumbent.settings.seed % 2**31)

    def add_cuts(self, cuts: Sequence[Cut | Tangent]) -> None:
        matrix, least = self._model.rows_of(cuts)
        self.add_rows(matrix, least)
        self.cuts += cuts

    def add_rows(self, matrix: sparse.csr_array, least: Floats) -> None:
        """`matrix @ x >= least`. A column that the part does not have counts for the most that it can."""
        columns, weights = matrix.indices, matrix.data
        most = np.maximum(*(weights * end[columns] for end in self._whole_bounds))
        known = np.where(self._is_touched[columns], weights * self._fixed[columns], most)
        least = least - sum_by(np.repeat(np.arange(least.size), np.diff(matrix.indptr)), known, least.size)
        own = matrix[:, self._columns]
        self.highs.addRows(least.size, least, least + np.inf, own.nnz, own.indptr, own.indices, own.data)
        self._matrix, self._status = sparse.vstack([self._matrix, own], format="csr"), ""
        self._sides = np.append(self._sides[0], least), np.append(self._sides[1], least + np.inf)

    @property
    def _least(self) -> Floats:
        return self._sides[0][self._rows.size :]

    def set_bounds(self, columns: Ints, low: Floats, high: Floats) -> None:
        """Columns that presolve has fixed stay as they are."""
        is_own = np.isin(columns, self._columns)
        own = np.searchsorted(self._columns, columns[is_own]).astype(np.int32)
        self._bounds[0][own], self._bounds[1][own] = low[is_own], high[is_own]
        self.highs.changeColsBounds(own.size, own, low[is_own], high[is_own])

    def cost_of(self, x: Floats) -> float:
        return self.constant + float(self._cost @ x[self._columns])

    def solve_lp(self) -> str:
        """Returns HiGHS's status. If that is `kOptimal`, the point and the prices are there to be read."""
        highs, monitor = self.highs, self._model.incumbent.monitor
        if not self._columns.size:
            self.prices, self.cut_prices, self.value = (
                np.zeros(self._rows.size),
                0 * self._least,
                self.constant,
            )
            return "kOptimal"
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("time_limit", highs.getRunTime() + monitor.remaining)
        self._run()
        status = self._status = str(highs.getModelStatus().name)
        if status == "kOptimal":
            solution = highs.getSolution()
            self.x[self._columns], duals = solution.col_value, np.array(solution.row_dual)
            self.prices, self.cut_prices = duals[: self._rows.size], duals[self._rows.size :].clip(min=0)
            self._is_loose = np.array(solution.row_value[self._rows.size :]) > self._least + _LOOSE
            self.value = highs.getObjectiveValue() + self.constant
        return status

    def proven_bound(self) -> float:
        """What the latest LP's duals prove, however inexact they are."""
        if not self._columns.size:
            return self.constant
        program, status = (self._matrix, self._sides, self._bounds), self._status
        if status == "kOptimal":
            return (
                self.constant
                + dual_terms(self._cost, 0.0, *program, np.append(self.prices, self.cut_prices)).bound
            )
        if status == "kInfeasible" and least_violation(*program, self.highs.getDualRay()[2]) > FEASIBILITY:
            return math.inf
        return -math.inf

    @property
    def rows(self) -> Ints:
        """The model's rows that `prices` are for."""
        return self._rows

    def drop_idle_cuts(self) -> None:
        """Drop the capacity cuts that the latest point meets with room to spare."""
        if not self._columns.size:
            return
        idle = self._is_loose & np.array([not isinstance(cut, Tangent) for cut in self.cuts], dtype=bool)
        idle[: self.lasting_cuts] = False
        self.highs.deleteRows(int(idle.sum()), (self._rows.size + np.flatnonzero(idle)).astype(np.int32))
        self.cuts = [self.cuts[k] for k in np.flatnonzero(~idle)]
        self.cut_prices, self._is_loose = self.cut_prices[~idle], self._is_loose[~idle]
        kept = np.append(np.ones(self._rows.size, dtype=bool), ~idle)
        self._matrix, self._sides = self._matrix[kept], (self._sides[0][kept], self._sides[1][kept])

    def basis(self) -> Basis | None:
        if not self._columns.size:
            return None
        basic = np.array(self.highs.getBasicVariables()[1])
        is_tight = np.ones(self._rows.size + len(self.cuts), dtype=bool)
        is_tight[-1 - basic[basic < 0]] = False
        at_upper = self.x[self._columns] >= self._bounds[1]
        cuts = {id(cut) for cut, tight in zip(self.cuts, is_tight[self._rows.size :], strict=True) if tight}
        keys = self._model.keys(self._columns)
        return Basis(keys[basic[basic >= 0]], keys[at_upper], self._rows[is_tight[: self._rows.size]], cuts)

    def start_from(self, basis: Basis | None) -> None:
        """HiGHS mends a basis that is of another part, and so has too many or too few columns."""
        from highspy import HighsBasis, HighsBasisStatus

        if basis is None:
            return
        # Exact edge weights repay their cost from a cold start, but are dear to work out for a basis.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        keys, start = self._model.keys(self._columns), HighsBasis()
        statuses = [HighsBasisStatus.kLower, HighsBasisStatus.kUpper, HighsBasisStatus.kBasic]
        columns = np.where(np.isin(keys, basis.basic_columns), 2, np.isin(keys, basis.upper_columns))
        is_tight = np.append(
            np.isin(self._rows, basis.tight_rows), [id(cut) in basis.tight_cuts for cut in self.cuts]
        )
        rows = np.where(is_tight, np.isinf(self._sides[0]), 2)
        start.col_status, start.row_status = (
            [statuses[k] for k in each.tolist()] for each in (columns, rows)
        )
        start.alien = True
        self.highs.setBasis(start)

    def make_integer(self, start: Floats | None, quick: bool, options: dict[str, Any]) -> None:
        """Turn the part into a MIP, with a point to start from if there is one."""
        highs, count = self.highs, self._columns.size
        everything = np.arange(count, dtype=np.int32)
        self.is_mip = bool(self._model.integer[self._columns].any())
        highs.changeColsIntegrality(count, everything, self._model.integer[self._columns].astype(np.uint8))
        limits = {
            "time_limit": self._model.incumbent.monitor.remaining,
            "mip_abs_gap": 0.0,
            "mip_rel_gap": 0.0,
        }
        for name, value in (limits | (_QUICK_MIP if quick else {}) | options).items():
            highs.setOptionValue(name, value)
        highs.changeObjectiveOffset(self.constant)
        if start is not None:
            highs.setSolution(count, everything, start[self._columns])

    def solve_mip(self) -> tuple[str, float, bool]:
        """HiGHS's status, its bound, and whether `x` is now a point that it found."""
        highs, monitor = self.highs, self._model.incumbent.monitor
        if not self._columns.size:
            return "kOptimal", self.constant, True
        highs.cbMipInterrupt.subscribe(lambda event: monitor.stop_reason and event.interrupt())
        self._run()
        status, info, solution = str(highs.getModelStatus().name), highs.getInfo(), highs.getSolution()
        if found := bool(solution.value_valid and info.primal_solution_status == 2):
            self.x[self._columns] = solution.col_value
        bound = info.objective_function_value if status == "kOptimal" else -math.inf
        if self.is_mip and status in ("kOptimal", "kInterrupt", "kTimeLimit", "kSolutionLimit"):
            bound = info.mip_dual_bound
        return status, bound if math.isfinite(bound) else -math.inf, found

    def _run(self) -> None:
        self.highs.run()
        self._model.incumbent.effort += _EFFORT_OF_A_PIVOT * max(
            self.highs.getInfo().simplex_iteration_count, 0
        )

    def point_of(self, values: Floats) -> Floats:
        x = self._fixed.copy()
        x[self._columns] = values
        return x
