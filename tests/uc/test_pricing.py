"""The dynamic programs against models that share nothing with them."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from msgspec.structs import replace

from persp_bb.search.explorer import only
from persp_bb.uc.oracle import FleetOracle
from tests import tiny
from ucmodels import Instance, Schedule, check, generate
from ucmodels.formulations import formulate
from ucmodels.formulations.solvers import to_scip
from ucmodels.pricing.usage import Cuts
from ucmodels.states import OFF, STATES

FIRST = np.array([0])
THERMAL = tiny.FEATURES - {"hydro", "renewables", "shed"}


def one_unit(seed, periods):
    instance = tiny.random_instance(seed, units=1, periods=periods, features=THERMAL)
    return replace(instance, reserve=(1.0,) * periods)


def random_prices(rng, periods):
    return np.append(rng.uniform(-5, 60, periods), rng.uniform(0, 15, periods) * (rng.random(periods) < 0.6))


def priced_miqp(instance, prices):
    """The unit's formulation, with its demand and reserve rows moved into the objective."""
    model = formulate(instance, "paper")
    rows = np.append(model.rows["balance"][0], model.rows["system_reserve"][0])
    model.cost[:] -= prices @ model.matrix.tocsr()[rows]
    model.row_lower[rows], model.row_upper[rows] = -1e6, 1e6
    scip, variables = to_scip(model)
    for j in np.flatnonzero(model.quadratic):
        scip.addCons(float(model.quadratic[j]) * variables[j] ** 2 <= scip.addVar(obj=1.0))
    scip.setParams({"limits/absgap": 1e-4, "limits/time": 20})
    scip.hideOutput()
    scip.optimize()
    return np.inf if scip.getStatus() == "infeasible" else scip.getObjVal()


def priced(plans, prices):
    return plans.cost[0] - plans.usage[0] @ prices


@pytest.mark.parametrize("seed", range(80))
def test_a_unit_is_priced_as_its_miqp_is(seed):
    periods = (1, 2, 5, 9, 14)[seed % 5]
    instance = one_unit(seed, periods)
    prices = random_prices(np.random.default_rng(seed), periods)
    plans = FleetOracle(instance).evaluate(prices, FIRST)
    assert priced(plans, prices) == pytest.approx(priced_miqp(instance, prices), rel=1e-5, abs=5e-3)


@pytest.mark.parametrize("seed", range(6))
def test_runs_that_merge_over_a_long_horizon_keep_their_cost(seed):
    rng = np.random.default_rng(seed)
    unit = generate(10, 30, seed).units[rng.integers(10)]
    rule = ("headroom", "ramp_limited")[seed % 2]
    instance = Instance(demand=(1.0,) * 30, reserve=(1.0,) * 30, reserve_rule=rule, units=(unit,))
    prices = random_prices(rng, 30) + np.repeat([40.0, 0.0], 30)
    plans = FleetOracle(instance).evaluate(prices, FIRST)
    assert priced(plans, prices) == pytest.approx(priced_miqp(instance, prices), rel=1e-5, abs=5e-3)


@pytest.mark.parametrize("seed", range(60))
def test_a_plan_keeps_the_rules_and_states_its_true_cost_and_reserve(seed):
    instance = one_unit(seed, 12)
    oracle = FleetOracle(instance)
    plans, (states, _) = oracle.plans(random_prices(np.random.default_rng(seed), 12), FIRST, oracle.allowed)
    if plans.cost[0] == np.inf:
        assert not any(tiny.allowed(instance.units[0], on) for on in [(True,) * 12, (False,) * 12])
        return
    power, none = plans.usage[:, :12], np.zeros((0, 12))
    served = replace(instance, demand=tuple(power[0]), reserve=())
    report = check(served, Schedule(states != OFF, power, none, none, none, np.zeros(12)))
    assert report.violations == ()
    assert plans.cost[0] == pytest.approx(report.cost)
    assert plans.usage[0, 12:] == pytest.approx(report.reserve[0], abs=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_restrictions_side_rows_and_regrets_agree_with_enumeration(seed):
    periods, rng = 8, np.random.default_rng(seed)
    instance = one_unit(seed, periods)
    oracle = FleetOracle(instance)
    at = rng.integers(periods, size=10)
    side = Cuts(at, at, rng.normal(0, 100, (10, 1, STATES)), rng.random((10, 1)))
    side.by_state[:, :, OFF] = 0.0
    prices = np.append(random_prices(rng, periods), rng.random(10))
    allowed = oracle.allowed & (rng.random((1, periods, 2)) > 0.08)

    expected = np.full((periods, 2), np.inf)
    for on in itertools.product((0, 1), repeat=periods):
        if tiny.allowed(instance.units[0], on) and allowed[0, range(periods), on].all():
            value = priced(oracle.plans(prices, FIRST, only(np.array([on], bool)), side)[0], prices)
            expected[range(periods), on] = np.minimum(expected[range(periods), on], value)

    regret = np.zeros(allowed.shape)
    best = priced(oracle.plans(prices, FIRST, allowed, side, regret)[0], prices)
    assert best == pytest.approx(expected.min())
    assert best + regret[0] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(25))
def test_a_reservoir_is_priced_as_its_lp_is(seed):
    instance = tiny.random_instance(seed, units=1, periods=10, features=(), force=("hydro",))
    plant, prices = instance.hydro[0], np.random.default_rng(seed).uniform(-10, 40, 10)
    power, spill = cp.Variable(10, bounds=[0, plant.p_max]), cp.Variable(10, bounds=[0, plant.max_spill])
    volume = plant.initial_volume + cp.cumsum(np.array(plant.inflow) - power / plant.power_per_flow - spill)
    lp = cp.Problem(cp.Minimize(-prices @ power), [volume >= plant.min_volume, volume <= plant.max_volume])
    plans = FleetOracle(instance).evaluate(prices, np.array([1]))
    assert priced(plans, prices) == pytest.approx(lp.solve(solver="HIGHS"), abs=1e-6)
