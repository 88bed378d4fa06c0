"""The general primal heuristic: round the integers, then solve the convex QP that is left."""

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE, Heur, Variable
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.core.qp_solvers import Program, QpError, solve_program
from persp_bb.miqp.bound.reformulate import Reformulation
from persp_bb.miqp.detect.switches import Switch, lone_values, stated_bounds
from persp_bb.miqp.problem import Problem, cost_scale
from persp_bb.search.guard import Guard, guarded

_FEASIBLE = 1e-7
# Round to nearest; failing that, switch on whatever the LP uses at all.
_THRESHOLDS = (0.5, 1e-4)


class Completion:
    """The best continuous values for given integers, under the linear rows and the indicators."""

    def __init__(self, problem: Problem, switches: dict[int, Switch]) -> None:
        self._problem, self._scale = problem, cost_scale(problem.quadratic, problem.cost)
        self._lower, self._upper = stated_bounds(problem)
        zeros = [(p, switch.binary, 1 - switch.on) for p, switch in switches.items()]
        zeros += [(slack, binary, value) for binary, value, slack, _ in problem.indicators]
        self._zeroed, self._binary, self._state = np.array(zeros, dtype=int).reshape(-1, 3).T
        self._pattern, self._lone = abs(problem.rows), lone_values(problem)

    def __call__(self, integers: Floats) -> Floats | None:
        """The whole point, or None if there is none. Entries of continuous variables are ignored."""
        problem = self._problem
        z, free = np.where(problem.integer, integers, np.nan_to_num(self._lone)), np.isnan(self._lone)
        free &= ~problem.integer
        free[self._zeroed[z[self._binary] == self._state]] = False
        free[[epigraph.variable for epigraph in problem.epigraphs]] = False
        activity, live = problem.rows @ z, self._pattern @ free.astype(float) > 0
        lhs, rhs = problem.lhs - activity, problem.rhs - activity
        if (lhs[~live] > _FEASIBLE).any() or (rhs[~live] < -_FEASIBLE).any():
            return None
        if free.any():
            gradient = problem.cost + 2 * (problem.quadratic @ z)
            values = _solve_qp(
                2 * self._scale * problem.quadratic[free][:, free],
                self._scale * gradient[free],
                problem.rows[live][:, free],
                (lhs[live], rhs[live]),
                (self._lower[free], self._upper[free]),
            )
            if values is None:
                return None
            z[free] = values
        return z


def _solve_qp(
    hessian: sparse.csr_array,
    gradient: Floats,
    rows: sparse.csr_array,
    sides: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
) -> Floats | None:
    (lhs, rhs), (lower, upper) = sides, (bounds[0].copy(), bounds[1].copy())
    # With the binaries fixed, most links are bounds; an interior-point method is far quicker told so.
    single = np.diff(rows.indptr) == 1
    columns, weights = rows.indices[rows.indptr[:-1][single]], rows.data[rows.indptr[:-1][single]]
    ends = lhs[single] / weights, rhs[single] / weights
    np.maximum.at(lower, columns, np.where(weights > 0, *ends))
    np.minimum.at(upper, columns, np.where(weights < 0, *ends))
    if (lower > upper + _FEASIBLE).any():
        return None
    upper = np.maximum(lower, upper)
    kept = ~single & (np.isfinite(lhs) | np.isfinite(rhs))
    matrices = sparse.csc_matrix(hessian), sparse.csc_matrix(rows[kept])
    try:
        found = solve_program(
            Program(matrices[0], gradient, matrices[1], lhs[kept], rhs[kept], lower, upper), np.inf
        )
    except QpError:
        return None
    return None if found is None else np.asarray(np.clip(found[0], lower, upper))


class RoundingHeuristic(Heur):
    """Rounds LP solutions. It is called ever more rarely while it finds nothing better."""

    def __init__(self, reformulation: Reformulation, completion: Completion) -> None:
        self.guard = Guard(reformulation.model)
        self._reformulation, self._complete = reformulation, completion
        problem = reformulation.problem
        self._columns = np.flatnonzero(problem.integer)
        self._integers = [problem.variables[i] for i in self._columns]
        self._tried: set[int] = set()
        self._failures, self._pause = 0, 0

    def include(self, first: Floats | None = None) -> None:
        """`first` is a fractional point to round before the search begins."""
        timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
        self.guard.model.includeHeur(self, "round-and-qp", "rounding and an exact QP", "q", timingmask=timing)
        if first is not None:
            self._round(first[self._columns])

    def offer(self, integers: Floats) -> bool:
        """Complete these values of the integer variables, unless tried before; return whether SCIP gained."""
        key = hash((integers + 0.0).tobytes())
        if key in self._tried:
            return False
        self._tried.add(key)
        model, reformulation = self.guard.model, self._reformulation
        rounded = np.zeros(reformulation.problem.cost.size)
        rounded[self._columns] = integers
        z = self._complete(rounded)
        best = np.inf if model.getStage() == SCIP_STAGE.PROBLEM else model.getPrimalbound()
        if z is None or reformulation.scale * reformulation.problem.objective(z) >= best:
            return False
        solution = reformulation.solution(z, self)
        if model.getStage() == SCIP_STAGE.PROBLEM:
            # SCIP checks it when the solve begins.
            return bool(model.addSol(solution))
        return bool(model.trySol(solution, printreason=False))

    def _round(self, values: Floats) -> bool:
        thresholds = _THRESHOLDS[: 1 if self.guard.model.getNSols() else None]
        return any(self.offer(np.floor(values + 1 - threshold)) for threshold in thresholds)

    @guarded()
    def heurexec(self, timing: int, infeasible: bool) -> int:
        model = self.guard.model
        if infeasible or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        self._pause -= 1
        if self._pause > 0 and model.getNLPBranchCands() > 0:
            return int(SCIP_RESULT.DIDNOTRUN)
        found = self._round(np.fromiter(map(Variable.getLPSol, self._integers), float, self._columns.size))
        self._failures = 0 if found else self._failures + 1
        self._pause = self._failures
        return int(SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTFIND)
