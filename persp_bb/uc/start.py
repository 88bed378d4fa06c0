"""A warm start: any form of it becomes a commitment, which is then dispatched."""

import logging
import math
import os
from dataclasses import replace

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.result import Result
from persp_bb.uc.incumbent import FleetIncumbent
from ucmodels import InputError, Instance, Schedule, check
from ucmodels.formats import read_commitment
from ucmodels.formulations.assemble import assemble
from ucmodels.system import System
from ucmodels.units import UnitTable

logger = logging.getLogger(__name__)

Start = Result | Schedule | Bools | str | os.PathLike[str]

_COMMITMENT_RULES = ("min_up", "min_down", "must_run", "fixed_status", "startup_limit", "shutdown_limit")


def read_start(start: Start, instance: Instance) -> Bools:
    """The commitment `[unit, period]` that a start holds. One that is for another fleet is bad input."""
    if isinstance(start, str | os.PathLike):
        return read_commitment(start, instance)
    if isinstance(start, Result):
        if start.schedule is None:
            raise InputError(f"the start has no schedule; its status is {start.status}")
        start = _of_these_units(start.schedule.on, start.instance, instance)
    on = np.asarray(start.on if isinstance(start, Schedule) else start)
    shape = (len(instance.units), instance.periods)
    if on.shape != shape:
        raise InputError(
            f"the start has the shape {on.shape}, but the instance's units and periods are {shape}"
        )
    if not np.isin(on, (0, 1)).all():
        raise InputError("the start's commitments must all be 0 or 1")
    return on.astype(bool)


def _of_these_units(on: Bools, earlier: Instance | None, instance: Instance) -> Bools:
    """An earlier fleet may have had its units in another order, and some that have since retired."""
    rows = {unit.name: row for row, unit in enumerate(earlier.units if earlier else ())}
    if not all(unit.name in rows for unit in instance.units):
        return on
    if retired := len(rows) - len(instance.units):
        logger.warning("the instance lacks %d of the start's units, so that part of it was skipped", retired)
    return on[[rows[unit.name] for unit in instance.units]]


def use_start(instance: Instance, on: Bools, incumbent: FleetIncumbent) -> list[str]:
    """Offer a start to the incumbent. Returns a notice if it is unusable."""
    if math.isfinite(incumbent.offer_commitment(on).cost):
        return []
    return [f"the start was not used: {why_unusable(instance, on)}"]


def why_unusable(instance: Instance, on: Bools) -> str:
    # Output at the minimum keeps to every rule that the commitment alone does not break.
    table = UnitTable(instance)
    p_min, p_max = table.p_min * on, table.p_max * on
    formulation = assemble(System(instance), "dispatch")
    idle = replace(formulation.schedule(np.zeros(formulation.cost.size)), on=on, power=p_min)
    for violation in check(instance, idle).violations:
        if violation.rule in _COMMITMENT_RULES:
            return str(violation)

    demand = np.array(instance.demand)
    least = p_min.sum(axis=0) + np.sum([source.p_min for source in instance.renewables], axis=0)
    most = p_max.sum(axis=0) + np.sum([source.p_max for source in instance.renewables], axis=0)
    most += sum(np.array(plant.p_max) for plant in instance.hydro) + demand * (instance.shed_cost is not None)
    need = demand + np.array(instance.reserve or 0.0)
    # Other plants can give or take any amount, as far as these simple sums know.
    for t in range(0 if instance.storage or instance.sources or instance.links else instance.periods):
        if most[t] < need[t]:
            return f"period {t + 1}: what is on can give {most[t]:.7g} MW, and {need[t]:.7g} MW is needed"
        if least[t] > demand[t] and instance.balance == "equal":
            return f"period {t + 1}: what is on must give {least[t]:.7g} MW, and demand is {demand[t]:.7g} MW"
    return "what is on cannot follow demand and reserve within its ramps and limits"
