"""Regularised cutting planes, incremental and full-step (Sugishita, Grothey and McKinnon 2022).

Each iteration evaluates some components, adds their cuts, and moves to the maximum of the model less a
proximal term. An iteration that leaves a component out proves nothing, so it never changes the bound.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Ints
from persp_bb.dual.boxstep import dual_value, first_radius
from persp_bb.dual.ceiling import close_enough
from persp_bb.dual.checks import Stop, ask, checked_problem, checked_start, require, require_choice
from persp_bb.dual.oracle import DualProblem, DualSolution, Plans
from persp_bb.dual.proximal.bundle import Bundle

StepRule = Literal["adaptive", "constant", "diminishing"]

# Between 1/2 and 1, so that the steps add up to infinity and their squares do not (Proposition 2.9).
_DIMINISHING_POWER = 0.6
# The incremental method evaluates everything, for a bound, after this many passes over the components.
_PASSES_PER_BOUND = 3
# A dual that still climbs when the step has grown this much is taken to be unbounded.
_MAX_GROWTH = 1e9


def permutation_order(components: int, seed: int) -> Iterator[int]:
    """One random permutation of the components after another."""
    random = np.random.default_rng(seed)
    while True:
        yield from random.permutation(components).tolist()


class ProximalSearch:
    """Algorithm 2.2, an iteration at a time. `step` is the adjusted step: the true one is `step * p / m`."""

    def __init__(
        self,
        problem: DualProblem,
        start: ArrayLike | None,
        *,
        fraction: float,
        step: float | None,
        step_rule: StepRule,
        memory: int | None,
        seed: int,
    ) -> None:
        require(0 < fraction <= 1, "fraction", fraction, "above 0 and at most 1")
        require(step is None or 0 < step < math.inf, "step", step, "a positive number")
        require(memory is None or memory >= 1, "memory", memory, "1 iteration or more")
        require_choice("step_rule", step_rule, get_args(StepRule))
        self._problem = problem = checked_problem(problem)
        self._everyone = np.arange(problem.oracle.components)
        self._batch = max(1, round(fraction * len(self._everyone)))
        self._order = permutation_order(len(self._everyone), seed)
        self._bundle = Bundle(problem)
        self._step, self._step_rule, self._memory = step, step_rule, memory
        self._only_uphill = self._batch == len(self._everyone)
        self._growth = 1.0
        # Where the next iteration evaluates.
        self.prices = self.best_prices = checked_start(problem, start)
        self.bound = -math.inf
        self.iterations = self.component_evaluations = 0

    @property
    def iterations_per_pass(self) -> int:
        return math.ceil(len(self._everyone) / self._batch)

    @property
    def diverged(self) -> bool:
        return self._growth > _MAX_GROWTH

    def advance(self, evaluate_all: bool = False) -> None:
        """One iteration. With no `step` given, the first must evaluate everything."""
        components = self._everyone if evaluate_all or self._only_uphill else self._next_batch()
        plans = ask(self._problem.oracle, self.prices, components)
        self.iterations += 1
        self.component_evaluations += len(components)
        if np.isinf(plans.cost).any():
            self.bound, self.best_prices = math.inf, self.prices
            return
        if len(components) == len(self._everyone):
            self._note_bound(plans)
        self._bundle.add(components, plans, self.iterations)
        if self._memory is not None:
            self._bundle.forget_before(self.iterations - self._memory + 1)
        centre = self.best_prices if self._only_uphill else self.prices
        self.prices = self._bundle.propose(centre, self._true_step())

    def has_converged(self, tolerance: float) -> bool:
        """Whether the model proves that the bound is within `tolerance` of the dual's optimum."""
        if self.bound == math.inf:
            return True
        # The model's maximum takes an LP, so first see whether the next point already rules it out.
        return close_enough(self.bound, self._bundle.model_value(self.prices), tolerance) and close_enough(
            self.bound, self._bundle.ceiling(self.best_prices), tolerance
        )

    def _next_batch(self) -> Ints:
        # Where two permutations meet, a component can come up twice; once is enough.
        return np.unique(list(islice(self._order, self._batch)))

    def _note_bound(self, plans: Plans) -> None:
        value = dual_value(plans, self.prices, self._problem.rhs)
        if self._step is None:
            shortfall = self._problem.rhs - plans.usage.sum(axis=0)
            self._step = first_radius(self.prices) / (float(np.abs(shortfall).max()) or 1.0)
        if self._step_rule == "adaptive" and self.bound > -math.inf:
            self._adapt_step(value)
        if value > self.bound:
            self.bound, self.best_prices = value, self.prices

    def _adapt_step(self, value: float) -> None:
        """Lengthen the step where the model kept half its promise; shorten it where it was far out."""
        promised, gained = self._bundle.model_value(self.prices) - self.bound, value - self.bound
        if gained >= 0.5 * promised - 1e-12 * abs(value):
            self._growth *= 2
        elif gained < -promised or promised == math.inf:
            self._growth *= 0.8

    def _true_step(self) -> float:
        assert self._step is not None
        share = self._batch / len(self._everyone)
        if self._step_rule == "diminishing":
            return self._step * share / (1 + (self.iterations - 1) * share) ** _DIMINISHING_POWER
        return self._step * share * self._growth


def incremental(
    problem: DualProblem,
    start: ArrayLike | None = None,
    *,
    fraction: float = 0.1,
    step: float | None = None,
    step_rule: StepRule = "adaptive",
    memory: int | None = None,
    seed: int = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 10_000,
    stop: Stop = None,
) -> DualSolution:
    """Maximise the dual, evaluating a `fraction` of the components per iteration.

    `step` is the adjusted step, by default scaled to the first subgradient. A cut is kept for `memory`
    iterations, by default for ever. The first iteration, and one after every few passes, evaluates every
    component; the bound and the prices returned come from the best of those.
    """
    require(tolerance >= 0, "tolerance", tolerance, "0 or more")
    search = ProximalSearch(
        problem, start, fraction=fraction, step=step, step_rule=step_rule, memory=memory, seed=seed
    )
    per_pass = search.iterations_per_pass
    cycle = 1 if per_pass == 1 else 1 + _PASSES_PER_BOUND * per_pass
    while True:
        evaluate_all = search.iterations % cycle == 0 or search.iterations + 1 >= max_iterations
        search.advance(evaluate_all)
        converged = (evaluate_all or search.bound == math.inf) and search.has_converged(tolerance)
        if converged or search.diverged or search.iterations >= max_iterations or (stop and stop()):
            counts = search.iterations, search.component_evaluations
            return DualSolution(search.best_prices, search.bound, converged, *counts)


def full_step(
    problem: DualProblem,
    start: ArrayLike | None = None,
    *,
    step: float | None = None,
    step_rule: StepRule = "adaptive",
    memory: int | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 10_000,
    stop: Stop = None,
) -> DualSolution:
    """Maximise the dual, evaluating every component and moving the centre only to better prices."""
    return incremental(
        problem,
        start,
        fraction=1.0,
        step=step,
        step_rule=step_rule,
        memory=memory,
        tolerance=tolerance,
        max_iterations=max_iterations,
        stop=stop,
    )
