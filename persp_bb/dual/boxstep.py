"""The box-step method (Marsten, Hogan and Blankenship 1975), with a model per component.

Each step maximises the model within a box around the best prices so far, and evaluates the result.
"""

import math
from collections.abc import Callable

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.dual.master import Master, Tags
from persp_bb.dual.oracle import DualProblem, DualSolution, Plans

# A plan for every component.
Evaluate = Callable[[Floats], tuple[Plans, Tags | None]]

_MAX_STEPS = 10_000
# Beyond this the master's arithmetic fails. A dual that still climbs here is taken to be unbounded.
_MAX_GROWTH = 1e9


class Ascent:
    """One maximisation in progress. `bound` is proven; `ceiling` is the most that it could still reach."""

    def __init__(
        self,
        master: Master,
        evaluate: Evaluate,
        rhs: Floats,
        limits: tuple[Floats, Floats],
        start: Floats,
        radius: float,
    ) -> None:
        self._master, self._evaluate, self._rhs = master, evaluate, rhs
        self._lower, self._upper = limits
        self._everyone = np.arange(master.components)
        self._max_radius = radius * _MAX_GROWTH
        self.radius = radius
        self.centre = np.clip(start, *limits)
        self.ceiling = math.inf
        self.evaluations = 0
        self.stalled = False
        self._margin = 0.0
        self.bound = self._visit(self.centre)
        if self.bound < math.inf:
            self._solve_model()

    def step(self) -> None:
        """Evaluate the model's best prices, then move or resize the box and solve the model again."""
        promised, prices = self._model_value - self.bound, self._mixture.prices
        boxed_in = self._boxed_in
        value = self._visit(prices)
        gained = value - self.bound
        if gained > 0:
            self.centre, self.bound = prices, value
        if boxed_in and (gained > 0.5 * promised or promised < self._margin * len(self._everyone) * 10):
            self.radius *= 2
            self.stalled = self.radius > self._max_radius
        elif not self._added:
            self.stalled = True
        elif gained < 0:
            self.radius *= 0.8
        self._solve_model()

    def _visit(self, prices: Floats) -> float:
        plans, tags = self._evaluate(prices)
        self.evaluations += 1
        cost = float(plans.cost.sum())
        if cost == math.inf:
            return cost
        self._margin = 1e-10 * (1 + float(np.abs(plans.cost).sum())) / len(self._everyone)
        self._added = self._master.add_improving(self._everyone, plans, tags, prices, 2 * self._margin)
        return cost + float(prices @ (self._rhs - plans.usage.sum(axis=0)))

    def _solve_model(self) -> None:
        low = np.maximum(self.centre - self.radius, self._lower)
        high = np.minimum(self.centre + self.radius, self._upper)
        mixture = self._mixture = self._master.solve(self._rhs, low, high, self._margin)
        self._model_value = mixture.cost + float(mixture.prices @ mixture.shortfall)
        # Outside the box, a slack is worth the limit on its row's price, and that is often infinite.
        used = np.abs(mixture.shortfall) > 1e-7
        shortfall = mixture.shortfall[used]
        worth = np.where(shortfall > 0, self._upper[used], self._lower[used])
        self.ceiling = mixture.cost + float(worth @ shortfall)
        self._boxed_in = bool((worth != mixture.prices[used]).any()) and self.ceiling > self._model_value + self._margin


def first_radius(prices: Floats) -> float:
    return 0.05 * float(np.abs(prices).max()) or 1.0


def boxstep(
    problem: DualProblem, start: Floats, *, tolerance: float = 1e-6, stop: Callable[[], object] | None = None
) -> DualSolution:
    """Maximise the dual from the prices `start`, to a relative `tolerance` or until `stop()` is true."""
    oracle = problem.oracle
    everyone = np.arange(oracle.components)
    master = Master(oracle.components, len(problem.rhs))

    def evaluate(prices: Floats) -> tuple[Plans, None]:
        cost, usage = oracle.evaluate(prices, everyone)
        return Plans(np.ascontiguousarray(cost, float), np.ascontiguousarray(usage, float)), None

    rhs, start = np.array(problem.rhs, float), np.array(start, float)
    ascent = Ascent(master, evaluate, rhs, (problem.lower, problem.upper), start, first_radius(start))

    def converged() -> bool:
        return ascent.bound == math.inf or ascent.ceiling - ascent.bound <= tolerance * (1 + abs(ascent.bound))

    while not (converged() or ascent.stalled or ascent.evaluations >= _MAX_STEPS or (stop and stop())):
        master.trim(4 * (master.components + master.rows))
        ascent.step()
    evaluations = ascent.evaluations
    return DualSolution(ascent.centre, ascent.bound, converged(), evaluations, evaluations * oracle.components)
