"""Small problems for the dual methods, with optima from a general LP solver."""

import numpy as np
from scipy.optimize import linprog

from persp_bb.dual import DualProblem, Plans


class Menus:
    """Each component picks the first of its best plans from a list. Every call is recorded."""

    def __init__(self, cost, usage):
        self.cost, self.usage = np.array(cost, float), np.array(usage, float)
        self.components = len(self.cost)
        self.calls = []

    def evaluate(self, prices, components):
        self.calls.append((prices.copy(), components.copy()))
        choice = (self.cost - self.usage @ prices)[components].round(11).argmin(axis=1)
        return Plans(self.cost[components, choice], self.usage[components, choice])

    def value(self, prices, rhs):
        return prices @ rhs + (self.cost - self.usage @ prices).min(axis=1).sum()


def random_problem(seed, rows=4, components=20, limit=np.inf):
    """Rows of the kinds >=, <= and = in turn, which some mixture of the plans meets."""
    random = np.random.default_rng(seed)
    oracle = Menus(random.uniform(-20, 100, (components, 6)), random.uniform(0, 10, (components, 6, rows)))
    rhs = np.einsum("ip,ipr->r", random.dirichlet(np.full(6, 0.3), components), oracle.usage)
    kind = np.arange(rows) % 3
    return DualProblem(oracle, rhs, np.where(kind == 0, 0.0, -limit), np.where(kind == 1, 0.0, limit))


def dual_optimum(problem, rhs=None):
    """By one LP over every plan."""
    oracle, rhs = problem.oracle, problem.rhs if rhs is None else rhs
    owner = np.repeat(np.eye(oracle.components), oracle.cost.shape[1], axis=0)
    solved = linprog(
        -np.append(rhs, np.ones(oracle.components)),
        np.hstack([oracle.usage.reshape(-1, len(rhs)), owner]),
        oracle.cost.ravel(),
        bounds=[*zip(problem.lower, problem.upper, strict=True), *[(None, None)] * oracle.components],
    )
    assert solved.status == 0
    return -solved.fun
