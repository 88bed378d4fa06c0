"""The box-step method (Marsten, Hogan and Blankenship 1975), with a model per component.

Each step maximises the model within a box around the best prices so far. The oracle is then asked
between the two (Wentges 1997), and the box widens along the prices that press against it.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Floats
from persp_bb.dual.ceiling import ceiling, close_enough
from persp_bb.dual.checks import Stop, ask, checked_problem, checked_start
from persp_bb.dual.master.pool import Master, Tags
from persp_bb.dual.oracle import DualProblem, DualSolution, Plans

# A plan for every component.
Evaluate = Callable[[Floats], tuple[Plans, Tags]]

_SMOOTHING = 0.4
_GROWTH = 3.0
# Beyond this the master's arithmetic fails, so a dual that still climbs is given up on.
_MAX_GROWTH = 1e9
# While the model is still far off, the master may stop this share of the distance short of its optimum.
_MASTER_SLACK = 0.05
_WARM_UP_STEPS = 15
_WARM_UP_KEPT = 5
_MAX_STEPS = 10_000
# A master that rounding has stuck keeps taking the same plans, and neither it nor the bound moves.
_MAX_IDLE_STEPS = 12


class Ascent:
    """One maximisation in progress. `bound` is proven; `ceiling` is the most that it could still reach.

    A `rough` start is first improved by steps that need no master.
    """

    def __init__(
        self,
        master: Master,
        evaluate: Evaluate,
        rhs: Floats,
        limits: tuple[Floats, Floats],
        start: Floats,
        radius: float,
        rough: bool = False,
    ) -> None:
        self._master, self._evaluate, self._rhs = master, evaluate, rhs
        self._lower, self._upper = limits
        self._everyone = np.arange(master.components)
        self._radius, self._max_radius = np.full(len(rhs), _GROWTH * radius), _MAX_GROWTH * radius
        self._negligible = 1e-9 * (1 + np.abs(rhs).max() / master.components)
        self.centre = np.clip(start, *limits)
        self.bound, self.ceiling = -math.inf, math.inf
        self.evaluations = 0
        self.stalled = False
        self._idle_steps, self._least_model_value = 0, math.inf
        plans, tags = self._visit(self.centre)
        if self.bound == math.inf:
            return
        # The least gain that is not rounding.
        self._margin = 1e-10 * (1 + float(np.abs(plans.cost).sum())) / master.components
        self._learn(plans, tags, self.centre)
        if rough:
            self._warm_up(plans)
        self._learnt, self._distance = True, math.inf
        self._solve_model(self._margin)

    @property
    def finished(self) -> bool:
        """Whether no further step can help."""
        return self.bound == math.inf or self.stalled or self.evaluations >= _MAX_STEPS

    def step(self) -> None:
        proposal, before = self._mixture.prices, self.bound
        smoothed = self._learnt
        prices = proposal + _SMOOTHING * (self.centre - proposal) if smoothed else proposal
        self._learnt = self._learn(*self._visit(prices), proposal)
        if self._pressed.any() and (self.bound > before or not self._learnt):
            self._radius[self._pressed] *= _GROWTH
            self.stalled = self._radius.max() > self._max_radius
        elif not (self._learnt or smoothed):
            self.stalled = True
        distance = self._model_value - self.bound
        # If nothing has moved, the master's slack may be what holds it still.
        is_moving = self._learnt and distance != self._distance
        self._distance = distance
        slack = _MASTER_SLACK * distance / max(len(prices), len(self._everyone) / 10) if is_moving else 0.0
        self._solve_model(max(slack, self._margin))
        self._watch_progress(self.bound > before or not self._learnt)

    def _watch_progress(self, has_moved: bool) -> None:
        """With the centre and the box as they were, each plan that is learnt should lower the model."""
        if has_moved or self._model_value < self._least_model_value:
            self._idle_steps, self._least_model_value = 0, self._model_value
        self._idle_steps += 1
        self.stalled |= self._idle_steps > _MAX_IDLE_STEPS + len(self._rhs)

    def _visit(self, prices: Floats) -> tuple[Plans, Tags]:
        plans, tags = self._evaluate(prices)
        self.evaluations += 1
        value = dual_value(plans, prices, self._rhs)
        if value > self.bound:
            self.centre, self.bound = prices, value
        return plans, tags

    def _learn(self, plans: Plans, tags: Tags, prices: Floats) -> bool:
        return self._master.add_improving(self._everyone, plans, tags, prices, 2 * self._margin) > 0

    def _warm_up(self, plans: Plans) -> None:
        """Move each price against its row's surplus, by a step that grows until the sign turns."""
        prices, step, heading = self.centre, 0.3 * self._radius, np.zeros(len(self._rhs))
        for remaining in range(_WARM_UP_STEPS, 0, -1):
            sign = np.sign(self._rhs - plans.usage.sum(axis=0))
            step *= np.select([sign * heading > 0, sign * heading < 0], [1.3, 0.6], 1.0)
            moved = np.clip(prices + sign * step, self._lower, self._upper)
            prices, heading = moved, np.sign(moved - prices)
            plans, tags = self._visit(prices)
            if remaining <= _WARM_UP_KEPT:
                self._learn(plans, tags, prices)
        self._radius = np.maximum(2 * step, 0.15 * self._radius)

    def _solve_model(self, tolerance: float) -> None:
        self._master.trim()
        low = np.maximum(self.centre - self._radius, self._lower)
        high = np.minimum(self.centre + self._radius, self._upper)
        mixture = self._mixture = self._master.solve(self._rhs, low, high, tolerance)
        self._model_value = mixture.cost + float(mixture.prices @ mixture.shortfall)
        shortfall = np.where(np.abs(mixture.shortfall) > self._negligible, mixture.shortfall, 0.0)
        self.ceiling = ceiling(mixture.cost, shortfall, self._rhs, self._lower, self._upper)
        self._pressed = ((shortfall > 0) & (high < self._upper)) | ((shortfall < 0) & (low > self._lower))


def dual_value(plans: Plans, prices: Floats, rhs: Floats) -> float:
    """L(prices) from every component's best plan, less what rounding could add at very high prices."""
    rounding = 1e-13 * (np.abs(prices) @ np.abs(rhs))
    return float(plans.cost.sum() + prices @ (rhs - plans.usage.sum(axis=0)) - rounding)


def first_radius(prices: Floats) -> float:
    return 0.05 * float(np.abs(prices).max()) or 1.0


def boxstep(
    problem: DualProblem, start: ArrayLike | None = None, *, tolerance: float = 1e-6, stop: Stop = None
) -> DualSolution:
    """Maximise the dual from the prices `start`, to a relative `tolerance` or until `stop()` is true."""
    problem = checked_problem(problem)
    oracle, prices = problem.oracle, checked_start(problem, start)
    everyone = np.arange(oracle.components)

    def evaluate(prices: Floats) -> tuple[Plans, Tags]:
        return ask(oracle, prices, everyone), ()

    master, limits = Master(oracle.components, len(prices)), (problem.lower, problem.upper)
    ascent = Ascent(master, evaluate, problem.rhs, limits, prices, first_radius(prices))
    while not (converged := close_enough(ascent.bound, ascent.ceiling, tolerance)):
        if ascent.finished or (stop and stop()):
            break
        ascent.step()
    evaluations = ascent.evaluations
    return DualSolution(ascent.centre, ascent.bound, converged, evaluations, evaluations * oracle.components)
