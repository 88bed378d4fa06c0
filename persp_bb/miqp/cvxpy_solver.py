"""persp_bb as a CVXPY solver: `problem.solve(solver=CvxpySolver())`."""

import sys
from typing import Any

import cvxpy.settings as cvx
import numpy as np
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Progress, Result
from persp_bb.core.settings import MIQP_GAP, Settings
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.miqp.pipeline import solve_problem
from persp_bb.miqp.read.cone_data import read_cone_data
from persp_bb.miqp.solve import require_split, supervised

__all__ = ["CvxpySolver"]

_OPTIONS = ("gap", "time_limit", "node_limit", "threads", "seed", "strategy", "paper", "split", "progress")
_STATUSES = {"optimal": cvx.OPTIMAL, "infeasible": cvx.INFEASIBLE, "unbounded": cvx.UNBOUNDED}
_REFUSED = {
    ExpCone: "exponential cones (from exp, log, entr, kl_div, logistic and the like)",
    PSD: "semidefinite constraints (from >>, lambda_max, normNuc and the like)",
    PowCone3D: "power cones",
}
_ADMITTED: list[Any] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, *_REFUSED]


class CvxpySolver(ConicSolver):
    """Takes the options of `persp_bb.solve`, here or in `problem.solve`.

    `problem.solver_stats.extra_stats` is the `Result`, for CVXPY's minimisation form of the problem.
    """

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True
    # CVXPY would refuse the others without saying which; so they are let in, and refused by name.
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = _ADMITTED

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def name(self) -> str:
        return "PERSP_BB"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return "% Frangioni and Gentile (2002), perspective cuts."

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if refused := [name for cone, name in _REFUSED.items() if problem.constr_map.get(cone)]:
            raise SolverError(
                "persp_bb takes linear, quadratic and second-order cone constraints, "
                f"not {' or '.join(refused)}"
            )
        data, inverse_data = super().apply(problem)
        data[cvx.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[cvx.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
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
        incumbent = ModelIncumbent(settings, Monitor(settings.time_limit, progress))
        incumbent.names = [f"x{i}" for i in range(data[cvx.C].size)]
        result = supervised(incumbent, lambda: solve_problem(read_cone_data(data), incumbent, split))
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
