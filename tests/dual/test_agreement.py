"""Every method finds the same dual optimum, and reports only bounds that it has proven."""

import csv
import math
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog

import ucmodels
from experiments.shortest_paths import random_graph
from persp_bb import dual
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.uc.dual_methods import maximise_dual, relaxation_prices
from persp_bb.uc.oracle import FleetOracle
from tests import tiny
from tests.dual.problems import Menus, dual_optimum, random_problem

METHODS = {
    "box-step": dual.box_step,
    "incremental": dual.incremental,
    "incremental-forgetful": partial(dual.incremental, fraction=0.25, memory=60),
    "full-step": dual.full_step,
    "kelley": dual.kelley,
    "centre-central": dual.analytic_centre,
    "centre-deep": partial(dual.analytic_centre, localisation="deep"),
    "centre-epigraph": partial(dual.analytic_centre, localisation="epigraph"),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@every_method
@pytest.mark.parametrize("limit", [np.inf, 2.0])
def test_the_optimum_is_that_of_one_lp_over_all_plans(method, limit):
    for seed in (0, 2, 5):
        problem = random_problem(seed, rows=1 + seed, limit=limit)
        solution = method(problem, np.zeros(len(problem.rhs)), tolerance=1e-7)
        assert solution.converged
        assert solution.bound == pytest.approx(dual_optimum(problem), rel=2e-7, abs=2e-7)
        assert solution.bound == pytest.approx(problem.oracle.value(solution.prices, problem.rhs))
        assert (problem.lower <= solution.prices).all() and (solution.prices <= problem.upper).all()
        assert solution.component_evaluations == sum(len(asked) for _, asked in problem.oracle.calls)


@pytest.mark.parametrize("localisation", ["central", "deep", "epigraph"])
def test_bisection_finds_the_optimum_of_one_row(localisation):
    for seed in range(10):
        problem = random_problem(seed, rows=1)
        solution = dual.bisection(problem, localisation=localisation, tolerance=1e-8)
        assert solution.converged
        assert solution.bound == pytest.approx(dual_optimum(problem), abs=1e-5)


@every_method
def test_shortest_paths_reach_the_flow_relaxation(method):
    graph = random_graph(200, seed=3)
    limits = graph.paper_limits()[-1]
    flow = np.zeros((graph.nodes, len(graph.cost)))
    flow[graph.tails, np.arange(len(graph.cost))], flow[graph.heads, np.arange(len(graph.cost))] = 1, -1
    supply = np.eye(graph.nodes)[0] - np.eye(graph.nodes)[-1]
    relaxation = linprog(graph.cost, graph.resources.T, limits, flow, supply)
    solution = method(graph.problem(limits), np.zeros(len(limits)))
    assert solution.converged
    assert solution.bound == pytest.approx(relaxation.fun, rel=2e-6)


def solve_fleet(method, instance, tolerance=1e-6):
    oracle = FleetOracle(instance)
    start = oracle.first_prices(instance)
    return maximise_dual(method, oracle.problem(instance), start, tolerance=tolerance, seed=0, stop=None)


@pytest.mark.parametrize("method", DUAL_METHODS)
def test_a_public_fleet_reaches_its_known_dual_optimum(method, shared_data):
    rows = csv.DictReader((shared_data / "reference.csv").read_text().splitlines())
    known = next(row for row in rows if row["instance"] == "10_0_1_w")
    solution = solve_fleet(method, ucmodels.read(shared_data / "orlib" / "10_0_1_w.mod"))
    assert solution.converged
    assert solution.bound == pytest.approx(float(known["lagrangian"]), rel=4e-6)


@pytest.mark.parametrize("seed", range(12))
def test_methods_agree_on_tiny_fleets_and_stay_below_the_optimum(seed):
    instance = tiny.random_instance(seed)
    optimum = tiny.brute_force(instance)
    solutions = [solve_fleet(method, instance) for method in DUAL_METHODS]
    bounds = [solution.bound for solution in solutions]
    if optimum is None:
        assert not np.isnan(bounds).any()
        return
    assert all(solution.converged for solution in solutions)
    assert max(bounds) <= optimum + 1e-6 * (1 + abs(optimum))
    assert min(bounds) == pytest.approx(max(bounds), rel=2e-6, abs=2e-6)


@every_method
def test_a_stopped_method_returns_a_true_value_and_says_it_stopped(method):
    problem = random_problem(1)
    solution = method(problem, np.zeros(4), stop=lambda: len(problem.oracle.calls) >= 4)
    assert not solution.converged
    assert len(problem.oracle.calls) == 4
    assert solution.bound == pytest.approx(problem.oracle.value(solution.prices, problem.rhs))


@every_method
def test_an_unbounded_dual_ends_without_converging(method):
    problem = random_problem(0)
    solution = method(replace(problem, rhs=problem.rhs + 1000), np.zeros(4))
    assert not solution.converged
    assert solution.bound > 1e7


@every_method
def test_a_component_with_no_plan_gives_an_infinite_bound(method):
    problem = random_problem(0)
    problem.oracle.cost[3] = np.inf
    solution = method(problem, np.zeros(4))
    assert (solution.bound, solution.converged) == (math.inf, True)


@every_method
def test_a_price_may_be_fixed(method):
    problem = random_problem(2)
    problem.lower[0] = problem.upper[0] = 1.5
    solution = method(problem, np.zeros(4))
    assert solution.converged and solution.prices[0] == 1.5
    assert solution.bound == pytest.approx(dual_optimum(problem), rel=2e-6)


@every_method
def test_a_flat_dual_is_solved_at_once(method):
    problem = dual.DualProblem(
        Menus([[7]], [[[2, 3]]]), np.array([2.0, 3.0]), np.zeros(2), np.full(2, np.inf)
    )
    solution = method(problem, np.ones(2))
    assert (solution.bound, solution.converged, solution.component_evaluations) == (pytest.approx(7), True, 1)


@pytest.mark.parametrize("method", [dual.incremental, dual.kelley])
def test_bad_input_is_named(method):
    problem = random_problem(0)
    with pytest.raises(ValueError, match="start must be a finite number for each of the 4 rows"):
        method(problem, [1.0])
    with pytest.raises(ValueError, match="row 1 has no price between"):
        method(replace(problem, lower=np.ones(4)))
    with pytest.raises(ValueError, match="tolerance must be 0 or more"):
        method(problem, tolerance=-1)
    problem.oracle.usage[0] = np.nan
    with pytest.raises(ValueError, match="the oracle returned NaN"):
        method(problem)
    problem.oracle.evaluate = lambda prices, components: dual.Plans(np.zeros(1), np.zeros(4))
    with pytest.raises(ValueError, match=r"usage of shape \(20, 4\), not \(1,\) and \(4,\)"):
        method(problem)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, persp_bb.dual; sys.exit(bool({'numba', 'scipy', 'pyscipopt'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("kind", ["tight", "paper"])
def test_the_lp_relaxations_duals_are_a_close_start(kind):
    instance = ucmodels.example("kazarlis10")
    problem = FleetOracle(instance).problem(instance)
    at_start = dual.full_step(problem, relaxation_prices(instance, kind), max_iterations=1).bound
    assert 0.995 < at_start / solve_fleet("boxstep", instance).bound < 1 + 1e-6
