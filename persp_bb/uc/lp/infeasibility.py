"""A MILP solver gives no certificate, so its "infeasible" counts only if the other one agrees.

Each function asks for any schedule at all. If it finds one, the incumbent gets it.
"""

import dataclasses

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.uc.incumbent import FleetIncumbent
from ucmodels.formulations import Formulation
from ucmodels.formulations.assemble import assemble
from ucmodels.formulations.solvers import to_highs, to_scip


def confirmed_by_scip(incumbent: FleetIncumbent) -> bool:
    from persp_bb.perspective import run_scip

    formulation = _without_costs(incumbent)
    model, variables = to_scip(formulation)
    settings = dataclasses.replace(incumbent.settings, node_limit=None)
    if run_scip(model, settings, incumbent.monitor, report=lambda *_: None).status == "infeasible":
        return True
    found = np.fromiter(map(model.getVal, variables), float) if model.getNSols() else None
    return _is_spurious(incumbent, formulation, found)


def confirmed_by_highs(incumbent: FleetIncumbent) -> bool:
    formulation = _without_costs(incumbent)
    highs = to_highs(formulation)
    highs.setOptionValue("time_limit", incumbent.monitor.remaining)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(incumbent.monitor.stop_reason is not None))
    highs.run()
    status = highs.getModelStatus().name
    if status == "kInfeasible":
        return True
    return _is_spurious(
        incumbent, formulation, np.array(highs.getSolution().col_value) if status == "kOptimal" else None
    )


def _without_costs(incumbent: FleetIncumbent) -> Formulation:
    formulation = assemble(incumbent.system, "tight")
    return dataclasses.replace(formulation, cost=np.zeros(formulation.cost.size))


def _is_spurious(incumbent: FleetIncumbent, formulation: Formulation, point: Floats | None) -> bool:
    """Offer the second solver's point. True if it is feasible only within that solver's tolerances."""
    if point is None:
        return False
    schedule = formulation.schedule(point)
    outcome = incumbent.offer_commitment(schedule.on, schedule)
    same_rows = formulation.coupling_rows.size == len(incumbent.system.coupling)
    return incumbent.offer_scaled(schedule) == outcome.bound == np.inf and same_rows
