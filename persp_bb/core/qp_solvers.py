"""Hands a convex QP to the libraries' solvers, a large one in a process of its own."""

import math
import os
import pickle
import subprocess
import sys
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, sum_by
from ucmodels.formulations.duality import dual_terms, least_violation
from ucmodels.formulations.solvers import load_highs

# The optimal values, and each row's price.
Solution = tuple[Floats, Floats]

# PIQP holds the GIL. With more variables it would do so for a second or longer, deaf to limits and Ctrl-C.
_LARGEST_IN_PROCESS = 40_000
# Rows that can be met to within this, in sum, are not proven infeasible.
FEASIBILITY = 1e-7


class Program(NamedTuple):
    """Minimise `x . hessian . x / 2 + linear . x` within bounds on `matrix . x` and on x."""

    hessian: Any
    linear: Floats
    matrix: Any
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats


class _Answer(NamedTuple):
    # "solved", "infeasible", or the solver's own word for anything else.
    verdict: str
    x: Floats
    # Unless it is solved, these may be a certificate.
    duals: Floats


class QpError(ArithmeticError):
    """Neither a solution nor a proof that there is none."""


def solve_program(program: Program, seconds: float, simplex: bool = False) -> Solution | None:
    """None if the program is infeasible. A solution may be inexact: only `dual_bound` proves anything.

    With `simplex`, an LP goes to HiGHS first, which is much faster where most columns end at a bound.
    """
    if simplex and not program.hessian.count_nonzero():
        verdict, x, duals = _solve_with_highs(program, seconds)
        if verdict == "solved":
            return x, duals
        if _certifies(program, duals) or _certifies(program, -duals):
            return None
    if len(program.linear) <= _LARGEST_IN_PROCESS:
        return _solve(program, seconds)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((program, seconds)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            timeout=seconds if seconds < math.inf else None,
            capture_output=True,
            check=True,
            # Ctrl-C is for the parent to answer.
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise QpError("the QP ran out of time") from None
    except (OSError, subprocess.CalledProcessError):
        return _solve(program, seconds)
    answer: Solution | QpError | None = pickle.loads(child.stdout)
    if isinstance(answer, QpError):
        raise answer
    return answer


def serve() -> None:
    """The other process: a program on standard input, and its solution on standard output."""
    try:
        pickle.dump(_solve(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    except QpError as error:
        pickle.dump(error, sys.stdout.buffer)


def _solve(program: Program, seconds: float) -> Solution | None:
    """No single solver's word is taken for "infeasible": it needs a certificate, or a second opinion."""
    # PIQP is the faster; Clarabel is the surer at telling infeasible from hard.
    first = _solve_with_piqp(program)
    if first.verdict == "solved":
        return first.x, first.duals
    if _certifies(program, first.duals):
        return None
    second = _solve_with_clarabel(program, seconds)
    if second.verdict == "solved":
        return second.x, second.duals
    if _certifies(program, second.duals):
        return None
    if second.verdict == "infeasible" and (
        first.verdict == "infeasible" or _highs_finds_no_point(program, seconds)
    ):
        return None
    raise QpError(f"the QP could not be solved ({second.verdict})")


def dual_bound(program: Program, x: Floats, duals: Floats) -> float:
    """A lower bound on the optimum that holds for any x and any duals. It is tight at a solution."""
    hessian, linear, matrix, row_low, row_high, low, high = program
    diagonal = hessian.diagonal()
    quadratic, constant = diagonal / 2, 0.0
    if hessian.count_nonzero() > np.count_nonzero(diagonal):
        # A convex cost lies above its tangent.
        gradient = hessian @ x
        quadratic, linear, constant = 0.0, linear + gradient, -float(x @ gradient) / 2
    return constant + dual_terms(linear, quadratic, matrix, (row_low, row_high), (low, high), duals).bound


def _certifies(program: Program, ray: Floats) -> bool:
    sides, bounds = (program.row_low, program.row_high), (program.low, program.high)
    return least_violation(program.matrix, sides, bounds, ray) > FEASIBILITY


def _highs_finds_no_point(program: Program, seconds: float) -> bool:
    return _solve_with_highs(program._replace(linear=0 * program.linear), seconds).verdict == "infeasible"


def _solve_with_highs(program: Program, seconds: float) -> _Answer:
    """The linear part alone."""
    _, linear, matrix, row_low, row_high, low, high = program
    highs = load_highs(linear, (low, high), matrix.tocsr(), (row_low, row_high))
    # Its presolve takes longer than the solve, and leaves no certificate.
    for name, value in {"presolve": "off", "time_limit": seconds, "dual_feasibility_tolerance": 1e-9}.items():
        highs.setOptionValue(name, value)
    highs.run()
    status, solution = highs.getModelStatus().name, highs.getSolution()
    if status == "kOptimal":
        return _Answer("solved", np.array(solution.col_value), np.array(solution.row_dual))
    if status == "kInfeasible":
        return _Answer("infeasible", linear, np.array(highs.getDualRay()[2]))
    return _Answer(status, linear, np.zeros(len(row_low)))


def _solve_with_piqp(program: Program) -> _Answer:
    import piqp

    hessian, linear, matrix, row_low, row_high, low, high = program
    equal = row_low == row_high
    solver = piqp.SparseSolver()
    solver.settings.max_iter = 100
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-8, 1e-10
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-8, 1e-10
    solver.setup(
        hessian,
        linear,
        matrix[equal],
        row_low[equal],
        matrix[~equal],
        row_low[~equal],
        row_high[~equal],
        low,
        high,
    )
    status, info = solver.solve(), solver.result.info
    # On a large program rounding can keep it just short of those tolerances, at a point that is as good.
    solved = (
        status == piqp.PIQP_SOLVED or max(info.primal_res, info.dual_res, 100 * info.duality_gap_rel) < 1e-6
    )
    verdict = "solved" if solved else "infeasible" if status == piqp.PIQP_PRIMAL_INFEASIBLE else str(status)
    duals = np.empty(len(equal))
    duals[equal], duals[~equal] = -solver.result.y, solver.result.z_l - solver.result.z_u
    return _Answer(verdict, np.array(solver.result.x), duals)


def _solve_with_clarabel(program: Program, seconds: float) -> _Answer:
    import clarabel
    from scipy.sparse import eye_array, triu, vstack

    hessian, linear, matrix, row_low, row_high, low, high = program
    rows = vstack([matrix, eye_array(len(low))], format="csr")
    low, high = np.append(row_low, low), np.append(row_high, high)
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (low, high))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    settings.tol_feas = settings.tol_gap_rel = 1e-10
    solution = clarabel.DefaultSolver(
        triu(hessian, format="csc"),
        linear,
        vstack([rows[equal], rows[below], -rows[above]], format="csc"),
        np.concatenate([high[equal], high[below], -low[above]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))],
        settings,
    ).solve()
    status = str(solution.status)
    verdict = "solved" if "Solved" in status else "infeasible" if status == "PrimalInfeasible" else status
    signs = np.repeat([-1.0, 1.0], [len(equal) + len(below), len(above)])
    duals = sum_by(np.concatenate([equal, below, above]), signs * solution.z, len(low))
    return _Answer(verdict, np.array(solution.x), duals[: len(row_low)])
