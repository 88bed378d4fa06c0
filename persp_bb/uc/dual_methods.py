"""The dual methods by the names that `dual_method` takes, set up for unit commitment."""

from dataclasses import replace
from typing import Literal

import numpy as np

from persp_bb import dual
from persp_bb.core.arrays import Floats
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.dual.checks import Stop, require_choice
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
    """A warm start: the LP relaxation's duals of the rows that `FleetOracle` prices.

    A quadratic cost enters the LP as its chord from no output to full output.
    """
    from ucmodels.formulations import formulate
    from ucmodels.formulations.solvers import to_highs

    model = formulate(instance, kind)
    chords = model.quadratic * np.where(model.quadratic > 0, model.upper, 0.0)
    highs = to_highs(replace(model, cost=model.cost + chords, integer=np.zeros_like(model.integer)))
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    if status != "Optimal":
        raise ValueError(f"the LP relaxation has no prices: {status.lower()}")
    balance, reserve = model.rows["balance"][0], model.rows["system_reserve"][0]
    rows = np.append(balance, reserve) if (reserve >= 0).any() else balance
    return np.where(rows >= 0, np.array(highs.getSolution().row_dual)[rows], 0.0)
