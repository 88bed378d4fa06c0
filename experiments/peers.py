"""The free solvers that we compare with, each on its best model and one thread. Only solving is timed."""

import gc
import gzip
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from ucmodels import Instance, Schedule
from ucmodels.formulations import Formulation, formulate
from ucmodels.formulations.solvers import to_highs, to_scip
from ucmodels.units import UnitTable

_CUTS_PER_BLOCK = 6
_STATUSES = {
    **dict.fromkeys(("optimal", "gaplimit", "kOptimal"), "optimal"),
    **dict.fromkeys(("timelimit", "kTimeLimit"), "time_limit"),
    **dict.fromkeys(("infeasible", "inforunbd", "kInfeasible", "kUnboundedOrInfeasible"), "infeasible"),
}


class Limits(NamedTuple):
    gap: float
    seconds: float
    seed: int = 0


class Answer(NamedTuple):
    status: str
    seconds: float
    bound: float | None
    nodes: int
    # Each improving schedule with the time it was found, earliest first.
    schedules: list[tuple[float, Schedule]]


def stock_scip(instance: Instance, limits: Limits, formulation: Formulation | None = None) -> Answer:
    """One quadratic constraint per term, with SCIP's own perspective handler on, as it is by default."""
    formulation = formulation or formulate(instance)
    model, variables = to_scip(formulation)
    for column in np.flatnonzero(formulation.quadratic):
        power = variables[column]
        model.addCons(float(formulation.quadratic[column]) * power * power <= model.addVar(obj=1.0))
    # SCIP divides by the bound where we divide by the cost.
    model.setParam("limits/gap", limits.gap / (1 - limits.gap))
    model.setParams({"limits/time": limits.seconds, "randomization/randomseedshift": limits.seed})
    seconds = _timed(model.optimize)
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    schedules = [
        (model.getSolTime(solution), formulation.schedule(np.array([solution[v] for v in variables])))
        for solution in model.getSols()
    ]
    bound = None if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    status = _status(model.getStatus())
    return Answer(status, seconds, bound, model.getNTotalNodes(), sorted(schedules, key=lambda pair: pair[0]))


def highs_with_cuts(instance: Instance, limits: Limits) -> Answer:
    """Six fixed perspective cuts per block. It stops at the gap of that linear model, which favours it."""
    formulation = formulate(instance)
    highs = to_highs(formulation)
    unit, period = np.nonzero(formulation.quadratic[formulation.power])
    power, on = formulation.power[unit, period], formulation.on[unit, period]
    count, first = unit.size, formulation.cost.size
    highs.addVars(count, np.zeros(count), np.full(count, np.inf))
    highs.changeColsCost(count, first + np.arange(count), np.ones(count))
    a = formulation.quadratic[power]
    units = UnitTable(instance)
    p_min, p_max = (
        np.broadcast_to(end, formulation.on.shape)[unit, period] for end in (units.p_min, units.p_max)
    )
    columns = np.column_stack([first + np.arange(count), power, on]).ravel()
    for x in np.linspace(p_min, p_max, _CUTS_PER_BLOCK):
        weights = np.column_stack([np.ones(count), -2 * a * x, a * x * x]).ravel()
        starts = 3 * np.arange(count)
        highs.addRows(count, np.zeros(count), np.full(count, np.inf), 3 * count, starts, columns, weights)
    return _run_highs(highs, limits, formulation.schedule)


def egret_with_highs(instance: Instance, limits: Limits, pglib_file: Path) -> Answer:
    """Egret's tight model, built from the original file. It prices a shortage instead of forbidding it."""
    highs, schedule = _load_egret(instance, pglib_file)
    # The Pyomo model is large, and no longer needed.
    gc.collect()
    return _run_highs(highs, limits, schedule)


def _load_egret(instance: Instance, pglib_file: Path) -> tuple[Any, Callable[[Floats], Schedule]]:
    import highspy
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        case, program = Path(folder, "case.json"), str(Path(folder, "model.lp"))
        data = pglib_file.read_bytes()
        case.write_bytes(gzip.decompress(data) if pglib_file.suffix == ".gz" else data)
        # Its "copperplate" network option would allow a surplus, so the default one is used.
        model = create_tight_unit_commitment_model(create_ModelData(str(case)))
        symbols = model.solutions.symbol_map[model.write(program)[1]].byObject
        highs.readModel(program)
    column = {name: index for index, name in enumerate(highs.getLp().col_names_)}

    def reader(family: Any, names: list[str]) -> Callable[[Floats], Floats]:
        # A variable that Egret has fixed is not in the file.
        cells = [family[name, t + 1] for name in names for t in range(instance.periods)]
        index = np.array([column.get(symbols.get(id(cell)), -1) for cell in cells], dtype=int)
        fixed = np.array([cell.value if cell.fixed else cell.lb for cell in cells], dtype=float)
        return lambda x: np.where(index >= 0, x[index], fixed).reshape(-1, instance.periods)

    units = [f"{unit.name}_T" for unit in instance.units]
    read_on, read_above = reader(model.UnitOn, units), reader(model.PowerGeneratedAboveMinimum, units)
    read_renewable = reader(
        model.NondispatchablePowerUsed, [f"{plant.name}_R" for plant in instance.renewables]
    )
    p_min, no_hydro = np.array([[unit.p_min] for unit in instance.units]), np.zeros((0, instance.periods))

    def schedule(x: Floats) -> Schedule:
        on, no_shed = read_on(x) > 0.5, np.zeros(instance.periods)
        return Schedule(on, on * (p_min + read_above(x)), read_renewable(x), no_hydro, no_hydro, no_shed)

    return highs, schedule


def _run_highs(highs: Any, limits: Limits, schedule: Callable[[Floats], Schedule]) -> Answer:
    options = {"mip_rel_gap": limits.gap, "time_limit": float(limits.seconds), "random_seed": limits.seed}
    for name, value in (options | {"threads": 1}).items():
        highs.setOptionValue(name, value)
    points: list[tuple[float, Floats]] = []
    highs.cbMipImprovingSolution.subscribe(
        lambda event: points.append((event.data_out.running_time, np.array(event.data_out.mip_solution)))
    )
    # HiGHS refuses to run if an earlier solve in this process had another number of threads.
    highs.resetGlobalScheduler(True)
    seconds = _timed(highs.run)
    if (solution := highs.getSolution()).value_valid:
        points.append((seconds, np.array(solution.col_value)))
    info, status = highs.getInfo(), _status(highs.getModelStatus().name)
    bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else None
    return Answer(status, seconds, bound, info.mip_node_count, [(when, schedule(x)) for when, x in points])


def _status(name: str) -> str:
    """Any other ending is a failure, which must not pass for a time-out."""
    if name not in _STATUSES:
        raise RuntimeError(f"the solver ended with the status {name}")
    return _STATUSES[name]


def _timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began
