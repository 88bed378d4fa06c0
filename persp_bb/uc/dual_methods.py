"""The dual methods by the names that `dual_method` takes, set up for unit commitment."""

from typing import Literal

import numpy as np

from persp_bb import dual
from persp_bb.core.arrays import Floats
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.dual.checks import Stop, require_choice
from persp_bb.uc.qp import QuadraticProgram
from ucmodels.instance import Instance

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
    from ucmodels.formulations import formulate

    model, program = formulate(instance, kind), QuadraticProgram()
    program.variables(model.lower, model.upper, model.cost, model.quadratic)
    program.rows(model.row_lower, model.row_upper)
    entries = model.matrix.tocoo()
    program.put(entries.row, entries.col, entries.data)
    solution = program.solve()
    if solution is None:
        raise ValueError("the instance is infeasible, even with its commitments relaxed")
    balance, reserve = model.rows["balance"][0], model.rows["system_reserve"][0]
    rows = np.append(balance, reserve) if (reserve >= 0).any() else balance
    return np.where(rows >= 0, solution[1][rows], 0.0)
