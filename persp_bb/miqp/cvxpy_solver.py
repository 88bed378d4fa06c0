"""persp_bb as a CVXPY solver: `problem.solve(solver=CvxpySolver())`."""

import sys
from typing import Any

import cvxpy.settings as cvx
import numpy as np
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from pyscipopt import Expr, Model, Variable
from pyscipopt.scip import ExprCons, Term
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Progress, Result
from persp_bb.core.settings import MIQP_GAP, Settings
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.read.files import new_model
from persp_bb.miqp.record import Record
from persp_bb.miqp.search import search
from persp_bb.miqp.solve import require_split

__all__ = ["CvxpySolver"]

_OPTIONS = ("gap", "time_limit", "node_limit", "threads", "seed", "strategy", "paper", "split", "progress")
_STATUSES = {"optimal": cvx.OPTIMAL, "infeasible": cvx.INFEASIBLE, "unbounded": cvx.UNBOUNDED}


class CvxpySolver(QpSolver):
    """Takes the options of `persp_bb.solve`, here or in `problem.solve`.

    `problem.solver_stats.extra_stats` is the `Result`, for CVXPY's minimisation form of the problem.
    """

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def name(self) -> str:
        return "PERSP_BB"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return "% Frangioni and Gentile (2002), perspective cuts."

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        # The gap is relative to the whole objective, so the solver must know its constant.
        data[cvx.OFFSET] = inverse_data[cvx.OFFSET]
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        options = self._options | {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        if unknown := sorted(options.keys() - _OPTIONS):
            raise ValueError(f"unknown option {unknown[0]!r}; the options are {', '.join(_OPTIONS)}")
        options = {key: value for key, value in options.items() if value is not None}
        split, progress = options.pop("split", "auto"), options.pop("progress", _print if verbose else None)
        require_split(split)
        settings = Settings(**{"gap": MIQP_GAP, **options})
        record = Record(settings, Monitor(settings.time_limit, progress))
        record.names = {i: f"x{i}" for i in range(data["n_var"])}
        result = record.supervise(lambda: search(_problem(data), record, split, objective_in_model=False))
        if verbose:
            print(f"{result.stats['blocks']} on/off blocks.", *result.notices, file=sys.stderr)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        result, status = solution, _STATUSES.get(solution.status, cvx.USER_LIMIT)
        stats = {cvx.SOLVE_TIME: result.stats["seconds"], cvx.NUM_ITERS: result.stats["nodes"]}
        stats[cvx.EXTRA_STATS] = result
        if result.values is not None:
            values = {inverse_data[self.VAR_ID]: np.array(list(result.values.values()))}
            return Solution(status, result.objective, values, {}, stats)
        if status == cvx.USER_LIMIT:
            raise SolverError(f"persp_bb stopped ({result.status}) before it found a feasible point")
        return failure_solution(status, stats)


def _print(progress: Progress) -> None:
    seconds, phase, objective, bound, nodes = progress
    print(
        f"{seconds:7.2f} s  {phase:14} objective {objective}  bound {bound}  nodes {nodes}", file=sys.stderr
    )


def _problem(data: dict[str, Any]) -> Problem:
    """From CVXPY's form: minimise x'Px / 2 + q'x subject to Ax = b and Fx <= g."""
    size, model = data["n_var"], new_model()
    lower, upper = (
        _bounds(data[cvx.LOWER_BOUNDS], -np.inf, size),
        _bounds(data[cvx.UPPER_BOUNDS], np.inf, size),
    )
    binary, integer = (
        np.isin(np.arange(size), data[cvx.BOOL_IDX]),
        np.isin(np.arange(size), data[cvx.INT_IDX]),
    )
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    kinds = np.where(binary, "B", np.where(integer, "I", "C")).tolist()
    variables = [model.addVar(f"x{i}", kinds[i], _finite(lower[i]), _finite(upper[i])) for i in range(size)]
    rows = sparse.csr_array(sparse.vstack([data[cvx.A], data[cvx.F]]))
    rows.eliminate_zeros()
    rhs = np.concatenate([data[cvx.B], data[cvx.G]])
    lhs = np.where(np.arange(rhs.size) < data["n_eq"], rhs, -np.inf)
    _add_rows(model, variables, rows, lhs, rhs)
    quadratic = sparse.csr_array(data[cvx.P] + data[cvx.P].T) / 4
    quadratic.eliminate_zeros()
    return Problem(
        model=model,
        variables=variables,
        lower=lower,
        upper=upper,
        integer=binary | integer,
        quadratic=quadratic,
        cost=np.asarray(data[cvx.Q], dtype=float).ravel(),
        offset=float(data[cvx.OFFSET]),
        sense=1,
        rows=rows,
        lhs=lhs,
        rhs=rhs,
    )


def _add_rows(
    model: Model, variables: list[Variable], rows: sparse.csr_array, lhs: Floats, rhs: Floats
) -> None:
    terms, columns, weights = [Term(x) for x in variables], rows.indices.tolist(), rows.data.tolist()
    for row in np.flatnonzero(rhs < np.inf):
        span = range(rows.indptr[row], rows.indptr[row + 1])
        expression = Expr({terms[columns[k]]: weights[k] for k in span})
        model.addCons(ExprCons(expression, _finite(lhs[row]), max(rhs[row], -model.infinity())))


def _bounds(given: Floats | None, default: float, size: int) -> Floats:
    return np.full(size, default) if given is None else np.array(given, dtype=float)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
