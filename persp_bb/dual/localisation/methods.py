"""Cutting-plane methods for one right-hand side or many, and their reuse of evaluations (Harada 2023).

The problems are solved in turn. Under reuse, an evaluation also serves the problem's companions: those
that have shared all its evaluations so far, and whose localisation sets hold the new prices too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Floats
from persp_bb.dual.ceiling import ceiling, close_enough
from persp_bb.dual.checks import (
    Stop,
    ask,
    checked_problem,
    checked_start,
    checked_vector,
    require,
    require_choice,
)
from persp_bb.dual.localisation.queries import AnalyticCentre, Bisection, Box, Kelley
from persp_bb.dual.localisation.region import Evaluation, Localisation, LocalisationSet
from persp_bb.dual.oracle import DualProblem, DualSolution

Method = Literal["kelley", "analytic-centre", "bisection"]
Sharing = Literal["reuse", "warm-start", "none"]

_CHOOSERS = {"kelley": Kelley, "analytic-centre": AnalyticCentre, "bisection": Bisection}
# Where a limit is infinite, the box first reaches this many times the largest starting price.
_FIRST_REACH = 2.0
_WIDENING = 8.0
# A dual that still climbs at the edge of a box widened this often is taken to be unbounded.
_MAX_WIDENINGS = 8


class TreeNode(NamedTuple):
    """An evaluation point, and the problems that it served, by their place in the list."""

    prices: Floats
    companions: tuple[int, ...]
    # The index of the node that these problems were at before; None at a root.
    parent: int | None


@dataclass(frozen=True, eq=False)
class ManySolutions:
    """A solution per right-hand side. Each counts all its iterations, but only the evaluations it caused."""

    solutions: tuple[DualSolution, ...]
    # One node per call of the oracle, in the order of the calls.
    tree: tuple[TreeNode, ...]


class _Sweep:
    """The problems' localisation sets, and the tree that they grow together."""

    def __init__(self, problem: DualProblem, sets: list[LocalisationSet], start: Floats, reuse: bool) -> None:
        self._problem, self._sets, self._reuse = problem, sets, reuse
        self._everyone = np.arange(problem.oracle.components)
        self._origin, self._reach = start, _FIRST_REACH * (float(np.abs(start).max()) or 1.0)
        self._frontier: list[int | None] = [None] * len(sets)
        self.tree: list[TreeNode] = []

    def solve(
        self, target: int, first: Floats, method: Method, tolerance: float, max_iterations: int, stop: Stop
    ) -> DualSolution:
        cuts, earlier_nodes = self._sets[target], len(self.tree)
        if not cuts:
            self._evaluate(target, first)
        chooser, widenings, converged = _CHOOSERS[method](cuts), 0, False
        while cuts.bound < math.inf and widenings <= _MAX_WIDENINGS:
            box = self._box(widenings)
            query = chooser.query(box)
            if close_enough(cuts.bound, query.ceiling, tolerance):
                if converged := self._holds_beyond(box, chooser, cuts, tolerance):
                    break
                widenings += 1
            elif len(cuts) >= max_iterations or (stop and stop()) or _repeats(cuts, query.prices):
                break
            else:
                self._evaluate(target, query.prices)
        evaluations = (len(self.tree) - earlier_nodes) * len(self._everyone)
        converged = converged or cuts.bound == math.inf
        return DualSolution(cuts.best_prices, cuts.bound, converged, len(cuts), evaluations)

    def _evaluate(self, target: int, prices: Floats) -> None:
        plans = ask(self._problem.oracle, prices, self._everyone)
        evaluation = Evaluation(prices, float(plans.cost.sum()), plans.usage.sum(axis=0))
        parent = self._frontier[target]
        waiting = range(target + 1, len(self._sets)) if self._reuse else ()
        followers = (s for s in waiting if self._frontier[s] == parent and self._sets[s].contains(prices))
        companions = (target, *followers)
        for companion in companions:
            self._sets[companion].add(evaluation)
            self._frontier[companion] = len(self.tree)
        self.tree.append(TreeNode(prices, companions, parent))

    def _box(self, widenings: int) -> Box:
        lower, upper, reach = self._problem.lower, self._problem.upper, self._reach * _WIDENING**widenings
        low = np.where(np.isfinite(lower), lower, self._origin - reach)
        return Box(low, np.where(np.isfinite(upper), upper, self._origin + reach))

    def _holds_beyond(self, box: Box, chooser: Kelley, cuts: LocalisationSet, tolerance: float) -> bool:
        """Whether the stopping rule, met within the box, is met within the problem's own limits too."""
        limits = self._problem.lower, self._problem.upper
        if np.isfinite(limits).all():
            return True
        mixture = chooser.best_mixture(box)
        return close_enough(
            cuts.bound, ceiling(mixture.cost, mixture.shortfall, cuts.rhs, *limits), tolerance
        )


def _repeats(cuts: LocalisationSet, prices: Floats) -> bool:
    """Rounding can leave a gap that the same evaluation, made again, would never close."""
    return np.array_equal(cuts.evaluations[-1].prices, prices)


def maximise_many(
    problem: DualProblem,
    right_hand_sides: Iterable[ArrayLike],
    start: ArrayLike | None = None,
    *,
    method: Method = "kelley",
    sharing: Sharing = "reuse",
    localisation: Localisation = "central",
    tolerance: float = 1e-6,
    max_iterations: int = 10_000,
    stop: Stop = None,
) -> ManySolutions:
    """Maximise the dual with each of `right_hand_sides` in the place of the problem's own.

    The first prices are `start`: by default the middle of the limits, or 0 where one is infinite. Under
    "warm-start", each later problem begins at the best prices of the one before. Infinite limits give way
    to a box that is widened while it binds; no problem counts as converged until it does not.
    """
    require_choice("method", method, get_args(Method))
    require_choice("sharing", sharing, get_args(Sharing))
    require_choice("localisation", localisation, get_args(Localisation))
    require(tolerance >= 0, "tolerance", tolerance, "0 or more")
    problem = checked_problem(problem)
    rows = len(problem.rhs)
    require(method != "bisection" or rows == 1, "the number of rows for bisection", rows, "1")
    sides = [checked_vector(f"right-hand side {k}", rhs, rows) for k, rhs in enumerate(right_hand_sides)]
    first = checked_start(problem, start)
    if start is None:
        bounded = np.isfinite(problem.lower) & np.isfinite(problem.upper)
        first[bounded] = (problem.lower[bounded] + problem.upper[bounded]) / 2

    sweep = _Sweep(problem, [LocalisationSet(rhs, localisation) for rhs in sides], first, sharing == "reuse")
    solutions = []
    for target in range(len(sides)):
        solutions.append(sweep.solve(target, first, method, tolerance, max_iterations, stop))
        if sharing == "warm-start":
            first = solutions[-1].prices
    return ManySolutions(tuple(solutions), tuple(sweep.tree))


def kelley(problem: DualProblem, start: ArrayLike | None = None, **options: Any) -> DualSolution:
    """Kelley's method, with the stopping rule (4.2). The options are those of `maximise_many`."""
    return maximise_many(problem, [problem.rhs], start, method="kelley", **options).solutions[0]


def analytic_centre(problem: DualProblem, start: ArrayLike | None = None, **options: Any) -> DualSolution:
    """The analytic-centre method, with the stopping rule (4.4). The options are those of `maximise_many`."""
    return maximise_many(problem, [problem.rhs], start, method="analytic-centre", **options).solutions[0]


def bisection(problem: DualProblem, start: ArrayLike | None = None, **options: Any) -> DualSolution:
    """Bisection, for a problem with one row. The options are those of `maximise_many`."""
    return maximise_many(problem, [problem.rhs], start, method="bisection", **options).solutions[0]
