"""The root relaxations of Table 3: in the tree, in SCIP's LP, and by a barrier method through CVXPY."""

import time

import cvxpy as cp
import numpy as np

from experiments.runner import Row
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.uc import qptree
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.plugin.compact import CompactModel
from ucmodels import Instance
from ucmodels.formulations import formulate
from ucmodels.system import System

# At the root, strategies differ only in how many rounds of cuts they make.
ROOTS = {"000": "000", "xxS": "RLS", "xxM": "RLM"}
# The paper's threshold for a violated cut.
_VIOLATION = 1e-4


def tree_root(instance: Instance, rounds: str) -> Row:
    """With no incumbent, which could end the root's solve early."""
    settings, monitor = Settings(gap=0.0, strategy=ROOTS[rounds], paper=True, node_limit=1), Monitor(None)
    incumbent = FleetIncumbent(instance, settings, monitor)
    model = qptree.basic_model(incumbent.system)
    if model is None:
        raise ValueError(f"{instance.name} needs more than the rows (12)-(17)")
    began = time.perf_counter()
    qptree.search(model, incumbent)
    return {"seconds": time.perf_counter() - began, "bound": incumbent.unit * incumbent.stats["root_bound"]}


def simplex_root(instance: Instance, rounds: str) -> Row:
    """With no strong branching, whose time is not part of the relaxation's."""
    tree = CompactModel(System(instance), Settings(gap=0.0, strategy=ROOTS[rounds], paper=True))
    tree.model.setParams({"limits/nodes": 1, "branching/mostinf/priority": 10**6})
    began = time.perf_counter()
    tree.model.optimize()
    return {"seconds": time.perf_counter() - began, "bound": tree.stats["root_bound"]}


def barrier_root(instance: Instance, rounds: str) -> Row:
    """000 is a QP, xxS that QP after one round of cuts, and xxM the cone program that all cuts describe."""
    relaxation = _Relaxation(instance)
    if rounds == "xxM":
        relaxation.solve_perspective()
    else:
        relaxation.solve_quadratic()
    if rounds == "xxS":
        relaxation.solve_after_one_round()
    return {"seconds": relaxation.seconds, "bound": relaxation.bound}


class _Relaxation:
    """In terms of each block's output over its p_max, which keeps the cones well scaled."""

    def __init__(self, instance: Instance) -> None:
        model = formulate(instance, "paper")
        x = cp.Variable(model.cost.size, bounds=[model.lower, model.upper])
        fixed = model.row_lower == model.row_upper
        self._rows = [model.matrix[fixed] @ x == model.row_upper[fixed]]
        for sign, side in ((1, model.row_upper), (-1, model.row_lower)):
            bounded = ~fixed & np.isfinite(side)
            self._rows.append(sign * model.matrix[bounded] @ x <= sign * side[bounded])
        p_min, p_max = np.repeat([(unit.p_min, unit.p_max) for unit in instance.units], instance.periods, 0).T
        self._linear = model.cost @ x
        self._on, self._load = x[model.on.ravel()], x[model.power.ravel()] / p_max
        self._least_load, self._weight = p_min / p_max, model.quadratic[model.power.ravel()] * p_max**2
        self.seconds, self.bound = 0.0, -np.inf

    def solve_quadratic(self) -> None:
        self._solve(self._weight @ cp.square(self._load), [])

    def solve_perspective(self) -> None:
        v = cp.Variable(self._weight.size)
        self._solve(self._weight @ v, [cp.SOC(v + self._on, cp.vstack([2 * self._load, v - self._on]))])

    def solve_after_one_round(self) -> None:
        """Each block with a violated cut (18) trades its quadratic for that cut and those at its two ends."""
        on, load = np.asarray(self._on.value).clip(min=1e-9), np.asarray(self._load.value)
        ratio = np.clip(load / on, self._least_load, 1.0)
        violation = self._weight * (ratio * (2 * load - ratio * on) - load**2)
        cut = (violation > _VIOLATION) & (np.minimum(on, 1 - on) > 1e-6)
        v = cp.Variable(cut.size)
        points = (self._least_load, ratio, np.ones(cut.size))
        cuts = [v >= cp.multiply(2 * x, self._load) - cp.multiply(x**2, self._on) for x in points]
        self._solve((self._weight * cut) @ v + (self._weight * ~cut) @ cp.square(self._load), [*cuts, v <= 2])

    def _solve(self, curved: cp.Expression, rows: list[cp.Constraint]) -> None:
        problem = cp.Problem(cp.Minimize(self._linear + curved), self._rows + rows)
        self.bound = problem.solve(solver=cp.CLARABEL)
        self.seconds += problem.solver_stats.solve_time or 0.0
