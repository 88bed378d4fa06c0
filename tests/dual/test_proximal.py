"""Algorithm 2.2 of Sugishita, Grothey and McKinnon, step by step against a general QP solver."""

import math

import cvxpy as cp
import numpy as np
import pytest

from persp_bb import dual
from persp_bb.dual.proximal.methods import ProximalSearch
from tests.dual.problems import Menus, dual_optimum, random_problem


def new_search(problem, *, fraction, step=0.05, step_rule="constant", memory=None, seed=0):
    return ProximalSearch(
        problem, None, fraction=fraction, step=step, step_rule=step_rule, memory=memory, seed=seed
    )


def proximal_point(problem, calls, centre, step):
    """Equation (2.3) for the cuts of these calls, with the right-hand side shared among the components."""
    oracle, prices = problem.oracle, cp.Variable(len(centre))
    cuts = {}
    for point, components in calls:
        for i in components:
            plan = (oracle.cost[i] - oracle.usage[i] @ point).round(11).argmin()
            cuts.setdefault(i, []).append(plan)
    share = problem.rhs / oracle.components
    model = sum(cp.min(oracle.cost[i, k] + (share - oracle.usage[i, k]) @ prices) for i, k in cuts.items())
    limits = [prices >= problem.lower, prices <= problem.upper]
    goal = cp.Maximize(model - cp.sum_squares(prices - centre) / (2 * step))
    cp.Problem(goal, limits).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    return prices.value


@pytest.mark.parametrize(
    ("fraction", "memory", "step", "rule"),
    [
        (0.25, None, 1.0, "constant"),
        (0.25, 5, 20.0, "constant"),
        (0.5, 1, 0.3, "constant"),
        (0.5, 6, 3.0, "diminishing"),
    ],
)
def test_each_iterate_solves_the_regularised_model(fraction, memory, step, rule):
    problem = random_problem(4, rows=5, components=8, limit=9.0)
    search = new_search(problem, fraction=fraction, step=step, step_rule=rule, memory=memory)
    for k in range(20):
        centre = search.prices
        search.advance()
        true_step = step * fraction / (1 + k * fraction) ** (0.6 if rule == "diminishing" else 0)
        remembered = problem.oracle.calls[-(memory or 0) :]
        assert search.prices == pytest.approx(
            proximal_point(problem, remembered, centre, true_step), abs=1e-4
        )


def test_the_full_step_moves_its_centre_only_on_improvement():
    problem = random_problem(5, rows=5, components=8, limit=50.0)
    oracle, search, stayed = problem.oracle, new_search(problem, fraction=1.0, step=5.0), 0
    for _ in range(8):
        search.advance()
        values = [oracle.value(prices, problem.rhs) for prices, _ in oracle.calls]
        stayed += values[-1] < max(values) - 1e-6
        centre = oracle.calls[np.argmax(values)][0]
        assert search.prices == pytest.approx(proximal_point(problem, oracle.calls, centre, 5.0), abs=1e-4)
    assert stayed


def test_components_come_in_permutation_order():
    problem = random_problem(0)
    search = new_search(problem, fraction=0.2)
    for _ in range(15):
        search.advance()
    passes = np.array([components for _, components in problem.oracle.calls]).reshape(3, 20)
    assert (np.sort(passes) == np.arange(20)).all()
    assert (passes[0] != passes[1]).any()


def test_partial_evaluations_prove_nothing():
    search = new_search(random_problem(0), fraction=0.5)
    for _ in range(30):
        search.advance()
    assert search.bound == -math.inf
    search.advance(evaluate_all=True)
    assert math.isfinite(search.bound)


@pytest.mark.parametrize("fraction", [0.1, 0.5, 1.0])
def test_on_affine_components_the_adjusted_step_gives_equal_progress_per_pass(fraction):
    oracle = Menus(np.zeros((10, 1)), np.ones((10, 1, 1)))
    problem = dual.DualProblem(oracle, np.array([13.0]), np.zeros(1), np.full(1, np.inf))
    search = new_search(problem, fraction=fraction, step=2.0)
    search.advance(evaluate_all=True)
    before = search.prices
    for _ in range(search.iterations_per_pass):
        search.advance()
    assert search.prices - before == pytest.approx([2.0 * 3.0])


@pytest.mark.parametrize("rule", ["constant", "diminishing"])
@pytest.mark.parametrize("memory", [None, 30])
def test_the_papers_step_rules_converge(rule, memory):
    problem = random_problem(3)
    solution = dual.incremental(problem, step=0.5, step_rule=rule, memory=memory, tolerance=1e-5)
    assert solution.converged
    assert solution.bound == pytest.approx(dual_optimum(problem), rel=2e-5)


def test_an_iteration_limit_ends_on_a_full_evaluation():
    problem = random_problem(3)
    solution = dual.incremental(problem, max_iterations=7)
    assert (solution.iterations, solution.converged) == (7, False)
    assert [len(components) for _, components in problem.oracle.calls] == [20, 2, 2, 2, 2, 2, 20]


@pytest.mark.parametrize("option", [{"fraction": 0}, {"step": -1}, {"memory": 0}, {"step_rule": "fast"}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must be"):
        dual.incremental(random_problem(0), **option)
