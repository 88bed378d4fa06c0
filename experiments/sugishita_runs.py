"""The instances of the Sugishita experiment, and one measured run of Algorithm 2.2."""

import time
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

import ucmodels
from experiments.runner import Row
from persp_bb import dual
from persp_bb.core.arrays import Floats
from persp_bb.dual.proximal.methods import ProximalSearch
from persp_bb.uc.dual_methods import relaxation_prices
from persp_bb.uc.oracle import FleetOracle
from ucmodels.instance import Cost, Instance, Unit

TOLERANCES = {"0.1%": 1e-3, "0.05%": 5e-4}
# The paper's slowest setting takes 45 passes over the units.
MAX_PASSES = 100
_RESERVE = 0.1
# Subgradients grow with the fleet, so the steps are scaled for any size but this.
_PAPER_UNITS = 200


class Setting(NamedTuple):
    start: str
    fraction: float
    step: float = 0.01
    memory: int | None = None


def make_instances(units: int, periods: int, curves: int, seed: int, data: Path | None) -> list[Instance]:
    """One fleet in the paper's model, under demand curves that differ in level and in shape."""
    if data is None:
        base = ucmodels.generate(units, periods, seed)
    else:
        base = ucmodels.read(data / "orlib" / f"{units}_0_1_w.mod")
    fleet = tuple(map(_as_in_paper, base.units))
    shape = np.resize(base.demand, periods) / max(base.demand) * sum(unit.p_max for unit in fleet)
    random, instances = np.random.default_rng(seed), []
    for _ in range(curves):
        knots = np.arange(0, periods + 6, 6)
        swing = np.interp(np.arange(periods), knots, random.uniform(0.95, 1.05, len(knots)))
        demand = shape * random.uniform(0.6, 0.8) * swing
        series = {"demand": tuple(demand.tolist()), "reserve": tuple((_RESERVE * demand).tolist())}
        instances.append(replace(base, units=fleet, balance="at_least", **series))
    return instances


def _as_in_paper(unit: Unit) -> Unit:
    """With the chord of its cost, and free to be on at any output or off in the first period."""
    quadratic = unit.cost.quadratic
    linear = unit.cost.linear + quadratic * (unit.p_min + unit.p_max)
    cost = Cost(linear=linear, no_load=unit.cost.no_load - quadratic * unit.p_min * unit.p_max)
    return replace(unit, cost=cost, initial_status=unit.min_up, initial_power=None)


class Case:
    """One demand curve. Its optimum and its warm start are found once, and only if a run needs them."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._instance, self._seed = instance, seed
        self._oracle = FleetOracle(instance)
        self._problem = self._oracle.problem(instance)

    @cached_property
    def _optimum(self) -> float:
        # By one of the methods under test, which also loads their compiled code before any clock runs.
        solution = dual.full_step(self._problem, self._oracle.first_prices(self._instance), tolerance=1e-6)
        if not solution.converged:
            raise ArithmeticError(f"the dual of {self._instance.name} has no optimum to measure against")
        return solution.bound

    @cached_property
    def _warm_start(self) -> tuple[Floats, float]:
        began = time.perf_counter()
        return relaxation_prices(self._instance, "paper"), time.perf_counter() - began

    def tight_relaxation(self) -> Row:
        """How good a start the other formulation's duals would be."""
        return {"gap": self._gap(relaxation_prices(self._instance, "tight"))}

    def run(self, setting: Setting) -> Row:
        """What it takes to reach an iterate within each tolerance. As in the paper, judging one is free."""
        start, seconds = self._warm_start if setting.start == "warm" else (None, 0.0)
        search = ProximalSearch(
            self._problem,
            start,
            fraction=setting.fraction,
            step=setting.step * _PAPER_UNITS / len(self._instance.units),
            step_rule="constant",
            memory=setting.memory,
            seed=self._seed,
        )
        trace = [(seconds, 0, self._gap(search.prices))]
        limit = MAX_PASSES * self._oracle.components
        while trace[-1][2] > min(TOLERANCES.values()) and search.component_evaluations < limit:
            began = time.perf_counter()
            search.advance()
            seconds += time.perf_counter() - began
            trace.append((seconds, search.component_evaluations, self._gap(search.prices)))
        return {"final_gap": trace[-1][2], "trace": trace}

    def _gap(self, prices: Floats) -> float:
        plans = self._oracle.evaluate(prices, np.arange(self._oracle.components))
        value = plans.cost.sum() + prices @ (self._problem.rhs - plans.usage.sum(axis=0))
        return float(1 - value / self._optimum)
