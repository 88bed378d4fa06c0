"""No cut and no fixing may remove a schedule that is known to be good."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import persp_bb
import ucmodels
from persp_bb.dual import boxstep
from persp_bb.dual.master.pool import Master
from persp_bb.dual.oracle import Plans
from persp_bb.search.explorer import only
from persp_bb.uc.cuts.capacity import CapacityCuts
from persp_bb.uc.dispatch import Dispatcher
from persp_bb.uc.lagrangian.relaxation import Relaxation
from persp_bb.uc.oracle import FleetOracle
from tests import tiny
from ucmodels.system import System


def converged(ascent):
    return ascent.ceiling - ascent.bound <= 1e-6 * abs(ascent.bound)


def cut_and_fix(instance, schedule, cost):
    """Hold rounds of cuts against the schedule. Returns the bounds met and the count of fixings."""
    oracle = FleetOracle(instance)
    relaxation = Relaxation(oracle)
    formulation = Dispatcher(oracle.system).formulation
    cells = formulation.cells @ formulation.point(schedule)
    separator, prices, bounds, fixings = CapacityCuts(oracle.system), None, [], 0
    for _ in range(6):
        ascent = relaxation.ascend(oracle.allowed, prices, converged)
        prices = relaxation.point(ascent.centre)
        bounds.append(ascent.bound)
        assert ascent.bound <= cost + 1e-6 * (1 + abs(cost))
        narrowed = relaxation.narrow(oracle.allowed, prices, cost + 1e-6 * (1 + abs(cost)))
        assert narrowed[only(schedule.on)].all()
        fixings += (oracle.allowed & ~narrowed).sum()
        if not (cuts := relaxation.violated_cuts(separator)):
            break
        left, right = separator.sides(cuts, schedule, cells)
        assert (left >= right - 1e-5).all()
        relaxation.drop_idle_cuts(prices)
        relaxation.add_cuts(cuts)
    return bounds, fixings


def test_cuts_and_fixings_keep_the_optimum_of_tiny_instances():
    lifted = fixed = 0
    for seed in range(150):
        instance = tiny.random_instance(seed)
        cost, on = tiny.optimum(instance)
        if cost is not None:
            bounds, fixings = cut_and_fix(
                instance, Dispatcher(System(instance)).dispatch(np.array(on, bool)).optimum.schedule, cost
            )
            lifted, fixed = lifted + (bounds[-1] > bounds[0] + 1e-3), fixed + (fixings > 0)
    assert min(lifted, fixed) > 20


def test_cuts_close_most_of_the_gap_of_kazarlis_and_keep_its_published_optimum():
    instance = ucmodels.example("kazarlis10")
    result = persp_bb.solve(instance, gap=1e-6)
    assert result.objective == pytest.approx(563_937.69, abs=0.005)
    bounds, fixings = cut_and_fix(instance, result.schedule, result.objective)
    assert result.objective - bounds[-1] < 0.2 * (result.objective - bounds[0])
    assert fixings > 0


@pytest.mark.parametrize("seed", range(3))
def test_cuts_on_ramping_units_keep_a_good_schedule(seed):
    instance = ucmodels.generate(12, 16, seed)
    result = persp_bb.solve(instance, strategy="TLS", node_limit=1)
    bounds, _ = cut_and_fix(instance, result.schedule, result.objective)
    assert bounds[-1] > bounds[0]


@pytest.mark.parametrize("seed", range(20))
def test_the_master_agrees_with_a_general_lp_solver_as_it_changes(seed):
    rng, components, rows = np.random.default_rng(seed), 1 + seed % 7, 2 + seed % 5
    master, rhs = Master(components, rows), rng.uniform(0, 5 * components, rows)
    for _ in range(5):
        usage = rng.integers(0, 10, (components, master.rows)).astype(float)
        master.add(np.arange(components), Plans(rng.uniform(0, 50, components), usage))
        usable = (rng.random(master.count) < 0.8) | (np.arange(master.count) >= master.count - components)
        master.restrict(usable, 1e7)
        master.add_rows(rng.integers(0, 10, (master.count, 1)).astype(float))
        rhs = np.append(rhs, rng.uniform(0, 5 * components))
        lower, upper, slack = -rng.uniform(0, 9, len(rhs)), rng.uniform(0, 9, len(rhs)), np.eye(len(rhs))
        mixture = master.solve(rhs, lower, upper, 1e-9)

        convexity = master.owner[usable] == np.arange(components)[:, None]
        matrix = np.block(
            [[master.usage[usable].T, slack, -slack], [convexity, np.zeros((components, 2 * len(rhs)))]]
        )
        cost = np.concatenate([master.cost[usable], upper, -lower])
        reference = linprog(cost, A_eq=matrix, b_eq=np.append(rhs, np.ones(components))).fun
        assert math.isclose(mixture.cost + mixture.prices @ mixture.shortfall, reference, abs_tol=1e-5)

        kept = ~master.loose_rows() | (np.arange(master.rows) < rows)
        master.keep_rows(kept)
        rhs = rhs[kept]


@pytest.mark.parametrize("scale", [1e-3, 1e8])
def test_the_master_is_indifferent_to_the_units_of_its_rows(scale):
    rng = np.random.default_rng(0)
    cost, usage, rhs = rng.uniform(0, 50, 60), rng.uniform(0, 10, (60, 8)), rng.uniform(3, 7, 8)
    values = []
    for factor in (1.0, scale):
        master = Master(1, 8)
        for j in range(60):
            master.add(np.zeros(1, np.int64), Plans(factor * cost[[j]], factor * usage[[j]]))
            mixture = master.solve(factor * rhs, np.zeros(8), np.full(8, 9.0), 1e-9 * factor)
        assert master.weights.min() >= 0
        assert master.weights @ usage == pytest.approx(rhs - mixture.shortfall / factor)
        values.append((mixture.cost + mixture.prices @ mixture.shortfall) / factor)
    assert values[1] == pytest.approx(values[0])


def test_a_master_that_stops_far_short_cannot_hold_the_ascent_still(monkeypatch):
    instance = ucmodels.generate(30, 8, 0)
    oracle = FleetOracle(instance)
    problem, start = oracle.problem(instance), oracle.first_prices(instance)
    expected = boxstep.boxstep(problem, start).bound
    monkeypatch.setattr(boxstep, "_MASTER_SLACK", 1e6)
    solution = boxstep.boxstep(problem, start)
    assert (solution.converged, solution.bound) == (True, pytest.approx(expected, rel=2e-6))
