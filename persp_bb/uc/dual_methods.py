"""The dual methods by the names that `dual_method` takes, set up for unit commitment."""

import math
from typing import Literal

import numpy as np

from persp_bb import dual
from persp_bb.core.arrays import Floats
from persp_bb.core.qp_solvers import Program, solve_program
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.dual.checks import Stop, require_choice
from ucmodels.formulations.assemble import assemble
from ucmodels.instance import Instance
from ucmodels.system import System

# Cuts of a large fleet over a long horizon are megabytes a pass, so the proximal methods keep only these.
_PASSES_REMEMBERED = 40
_FRACTION = 0.1
# One cut per pass converges slowly over hundreds of prices. The pipeline goes on from where this leaves off.
_MAX_PASSES = 2000


def maximise_dual(
    method: str, problem: dual.DualProblem, start: Floats, *, tolerance: float, seed: int, stop: Stop
) -> dual.DualSolution:
    """The bound is proven whatever the method, and wherever it stopped."""
    require_choice("dual_method", method, DUAL_METHODS)
    if method == "boxstep":
        return dual.box_step(problem, start, tolerance=tolerance, stop=stop)
    if method in ("kelley", "analytic-centre"):
        localise = dual.kelley if method == "kelley" else dual.analytic_centre
        return localise(problem, start, tolerance=tolerance, max_iterations=_MAX_PASSES, stop=stop)
    fraction = _FRACTION if method == "incremental" else 1.0
    return dual.incremental(
        problem,
        start,
        fraction=fraction,
        memory=round(_PASSES_REMEMBERED / fraction),
        seed=seed,
        tolerance=tolerance,
        max_iterations=_MAX_PASSES,
        stop=stop,
    )


def relaxation_prices(instance: Instance, kind: Literal["tight", "paper"] = "tight") -> Floats:
    """A warm start: the continuous relaxation's duals of the rows that `FleetOracle` prices.

    With linear costs that is the LP relaxation. HiGHS takes several times as long over it as the
    dispatch's interior-point solver does.
    """
    from scipy import sparse

    model = assemble(System(instance), kind)
    hessian = sparse.diags_array(2 * model.quadratic, format="csc")
    ranges = model.row_lower, model.row_upper, model.lower.astype(float), model.upper.astype(float)
    solution = solve_program(Program(hessian, model.cost, model.matrix.tocsc(), *ranges), math.inf)
    if solution is None:
        raise ValueError("the instance is infeasible, even with its commitments relaxed")
    return np.where(model.coupling_rows >= 0, solution[1][model.coupling_rows], 0.0)
