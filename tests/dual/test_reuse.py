"""Harada's cutting-plane methods: the worked examples, the localisation sets and the stopping rules."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from persp_bb import dual
from persp_bb.dual.localisation.queries import AnalyticCentre, Box, Kelley
from persp_bb.dual.localisation.region import Evaluation, LocalisationSet
from tests.dual.problems import Menus, dual_optimum, random_problem


def solve_knapsacks(weights, capacities, method):
    """The rows are negated, so that the prices are the paper's: from 0 to 5."""
    packings = np.array(list(product([0, 1], repeat=4)))
    oracle = Menus([packings @ [-1, -2, -3, -4]], [-packings @ np.transpose(weights)])
    sides = -np.array(capacities, float)
    problem = dual.DualProblem(oracle, sides[0], np.zeros(len(weights)), np.full(len(weights), 5.0))
    return problem, dual.maximise_many(problem, sides, method=method, tolerance=1e-9)


def assert_route(tree, problem, expected):
    """The problem's path from the root begins with these points and companions, numbered from 1."""
    route = [index for index, node in enumerate(tree) if problem - 1 in node.companions]
    assert [tree[index].parent for index in route] == [None, *route[:-1]]
    assert len(route) >= len(expected)
    for index, (prices, companions) in zip(route, expected, strict=False):
        assert tree[index].prices == pytest.approx(np.atleast_1d(prices), abs=1e-9)
        assert {s + 1 for s in tree[index].companions} == companions


def test_example_3_1():
    _, found = solve_knapsacks([[2, 2, 2, 2]], [[7], [5], [3]], "bisection")
    trunk = [(5 / 2, {1, 2, 3}), (5 / 4, {1, 2, 3})]
    assert_route(found.tree, 1, [*trunk, (5 / 8, {1, 2}), (5 / 16, {1}), (15 / 32, {1})])
    assert_route(found.tree, 2, [*trunk, (5 / 8, {1, 2}), (15 / 16, {2}), (35 / 32, {2})])
    assert_route(found.tree, 3, [*trunk, (15 / 8, {3}), (25 / 16, {3})])
    assert [s.prices[0] for s in found.solutions] == pytest.approx([1 / 2, 1, 3 / 2], abs=1e-7)
    assert [s.bound for s in found.solutions] == pytest.approx([-9.5, -8, -5.5])


def test_example_3_2():
    capacities = [(1, 4), (5, 2), (3, 5), (7, 4)]
    problem, found = solve_knapsacks([[2, 2, 2, 2], [0, 0, 3, 3]], capacities, "kelley")
    trunk = [(point, {1, 2, 3, 4}) for point in [(5 / 2, 5 / 2), (0, 0), (5 / 4, 0)]]
    odd = [*trunk, ((7 / 4, 0), {1, 3})]
    even = [*trunk, *((point, {2, 4}) for point in [(0, 5 / 3), (3 / 4, 2 / 3), (1 / 4, 1)])]
    assert_route(found.tree, 1, [*odd, ((2, 0), {1})])
    assert_route(found.tree, 2, [*even, ((1 / 2, 1), {2})])
    assert_route(found.tree, 3, [*odd, ((3 / 2, 0), {3})])
    assert_route(found.tree, 4, [*even, ((0, 1), {4})])
    # The paper evaluates each optimum twice to see that it stays; rule (4.2) needs no second look.
    assert len(found.tree) == 11
    for solution, optimum, rhs in zip(
        found.solutions, [(2, 0), (1 / 2, 1), (3 / 2, 0), (0, 1)], capacities, strict=True
    ):
        assert solution.converged
        assert solution.bound == pytest.approx(problem.oracle.value(np.array(optimum), -np.array(rhs)))
        assert solution.bound == pytest.approx(dual_optimum(problem, -np.array(rhs)))


@pytest.mark.parametrize("method", ["kelley", "analytic-centre"])
@pytest.mark.parametrize("localisation", ["central", "deep", "epigraph"])
@pytest.mark.parametrize("limit", [30.0, np.inf])
def test_every_kind_of_sharing_solves_every_problem_and_reuse_saves_calls(method, localisation, limit):
    problem = random_problem(7, limit=limit)
    sides = problem.rhs * (1 + 0.02 * np.vstack([np.zeros(4), np.eye(4)]))
    optima, calls = [dual_optimum(problem, rhs) for rhs in sides], {}
    for sharing in ("none", "warm-start", "reuse"):
        problem.oracle.calls.clear()
        found = dual.maximise_many(problem, sides, method=method, sharing=sharing, localisation=localisation)
        assert all(solution.converged for solution in found.solutions)
        assert [solution.bound for solution in found.solutions] == pytest.approx(optima, rel=2e-6)
        calls[sharing] = len(problem.oracle.calls)
        assert len(found.tree) == calls[sharing] == sum(s.component_evaluations for s in found.solutions) / 20
    assert calls["reuse"] < calls["none"]


def test_a_warm_start_begins_at_the_previous_optimum():
    problem = random_problem(7, limit=30.0)
    found = dual.maximise_many(problem, [problem.rhs, 1.01 * problem.rhs], sharing="warm-start")
    roots = [node for node in found.tree if node.parent is None]
    assert [root.companions for root in roots] == [(0,), (1,)]
    assert roots[0].prices == pytest.approx((problem.lower + problem.upper) / 2)
    assert roots[1].prices == pytest.approx(found.solutions[0].prices)


def test_a_repeated_right_hand_side_costs_nothing():
    problem = random_problem(7, limit=30.0)
    first, second = dual.maximise_many(problem, [problem.rhs] * 2).solutions
    assert (second.bound, second.converged, second.component_evaluations) == (first.bound, True, 0)


@pytest.mark.parametrize("method", [dual.kelley, dual.analytic_centre])
def test_a_box_that_binds_is_widened(method):
    problem = random_problem(1)
    problem.oracle.cost *= 1000
    solution = method(problem)
    assert solution.converged and np.abs(solution.prices).max() > 500
    assert solution.bound == pytest.approx(dual_optimum(problem), rel=2e-6)


def cuts_at_centres(problem, kind, count):
    box, cuts = Box(problem.lower, problem.upper), LocalisationSet(problem.rhs, kind)
    prices = (problem.lower + problem.upper) / 2
    for _ in range(count):
        plans = problem.oracle.evaluate(prices, np.arange(problem.oracle.components))
        cuts.add(Evaluation(prices, plans.cost.sum(), plans.usage.sum(axis=0)))
        prices = AnalyticCentre(cuts).query(box).prices
    return cuts, box


def test_the_localisation_sets_are_nested_around_the_optimum():
    problem = random_problem(2, rows=2, limit=30.0)
    sets = [LocalisationSet(problem.rhs, kind) for kind in ("epigraph", "deep", "central")]
    for cuts, evaluation in product(sets, cuts_at_centres(problem, "central", 4)[0].evaluations):
        cuts.add(evaluation)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (3000, 2))
    epigraph, deep, central = ({k for k, y in enumerate(points) if cuts.contains(y)} for cuts in sets)
    assert epigraph < deep <= central
    assert sets[0].contains(dual.kelley(problem, tolerance=1e-10).prices)


@pytest.mark.parametrize("kind", ["central", "deep", "epigraph"])
def test_the_analytic_centre_maximises_the_papers_barrier(kind):
    problem = random_problem(2, rows=3, limit=30.0)
    cuts, box = cuts_at_centres(problem, kind, 7)
    values = np.array([problem.oracle.value(e.prices, problem.rhs) for e in cuts.evaluations])
    y, r = cp.Variable(3), cp.Variable()
    models = cp.hstack([e.cost + (problem.rhs - e.usage) @ y for e in cuts.evaluations])
    slacks = {
        "central": [models - values],
        "deep": [models - np.maximum.accumulate(values)],
        "epigraph": [models - r, r - values.max()],
    }[kind]
    cp.Problem(cp.Maximize(sum(cp.sum(cp.log(s)) for s in [*slacks, y - box.low, box.high - y]))).solve()
    assert AnalyticCentre(cuts).query(box).prices == pytest.approx(y.value, abs=2e-3)


@pytest.mark.parametrize("count", [1, 5, 20])
def test_lemma_4_1_orders_the_ceilings(count):
    problem = random_problem(3, limit=30.0)
    cuts, box = cuts_at_centres(problem, "central", count)
    by_centre, by_kelley = AnalyticCentre(cuts).query(box).ceiling, Kelley(cuts).query(box).ceiling
    model = Menus([cuts.costs], [problem.rhs - cuts.slopes])
    assert by_kelley == pytest.approx(dual_optimum(replace(problem, oracle=model)))
    assert (np.diff([cuts.bound, dual_optimum(problem), by_kelley, by_centre]) >= -1e-9).all()


def test_bad_options_are_named():
    problem = random_problem(0)
    with pytest.raises(ValueError, match="rows for bisection must be 1, not 4"):
        dual.bisection(problem)
    with pytest.raises(ValueError, match="right-hand side 1 must be"):
        dual.maximise_many(problem, [problem.rhs, [1.0]])
    with pytest.raises(ValueError, match="sharing must be one of"):
        dual.maximise_many(problem, [problem.rhs], sharing="all")
