"""`persp_bb.solve` on fleets, against brute force and known optima."""

import csv
import functools
import math

import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from persp_bb.core import qp_solvers
from persp_bb.core.settings import DUAL_METHODS, SMALLEST_GAP, STRATEGIES
from persp_bb.uc.heuristics import portfolio
from persp_bb.uc.lagrangian import stage
from persp_bb.uc.oracle import FleetOracle
from tests import tiny
from ucmodels import Cost, Instance, Unit

KAZARLIS = 563_937.69


@functools.cache
def tiny_case(seed, force=()):
    instance = tiny.random_instance(seed, force=force)
    return instance, tiny.brute_force(instance)


def assert_solves(instance, optimum, gap=1e-6, **options):
    result = persp_bb.solve(instance, gap=gap, **options)
    assert not any("failed" in notice for notice in result.notices)
    if optimum is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
        assert result.diagnosis
        return result
    report, rounding = ucmodels.check(instance, result.schedule), 1e-5 + 1e-7 * abs(optimum)
    assert (result.status, report.violations, result.objective) == ("optimal", (), report.cost)
    assert result.bound - rounding <= optimum <= result.objective + rounding
    assert result.objective - result.bound <= max(gap, SMALLEST_GAP) * abs(result.objective) + 1e-7
    return result


@pytest.fixture(autouse=True)
def nothing_fails_quietly(caplog, request):
    yield
    assert "fail" in request.node.name or not caplog.get_records("call")


@pytest.mark.parametrize("seed", range(200))
def test_auto_agrees_with_brute_force_without_an_lp(seed):
    assert "blocks" not in assert_solves(*tiny_case(seed)).stats


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_every_strategy_agrees_with_brute_force(strategy):
    for seed in range(20):
        assert_solves(*tiny_case(seed), strategy=strategy, paper=seed % 2 == 1)


@pytest.mark.parametrize("feature", sorted(tiny.FEATURES))
def test_every_feature_agrees_with_brute_force(feature):
    for seed in range(1000, 1008):
        assert_solves(*tiny_case(seed, (feature,)), gap=0.0 if seed % 2 else 0.02)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_trees_agree_beyond_the_reach_of_brute_force(seed):
    instance = tiny.random_instance(seed, units=6, periods=9)
    assert_solves(instance, persp_bb.solve(instance, gap=0, strategy="TLM").objective)


@pytest.mark.parametrize("method", DUAL_METHODS)
def test_kazarlis_has_its_published_optimum(method):
    result = persp_bb.solve(ucmodels.example("kazarlis10"), gap=1e-6, dual_method=method)
    assert (result.status, round(result.objective, 2)) == ("optimal", KAZARLIS)


def test_public_instances_contradict_no_known_bound(shared_data):
    with (shared_data / "reference.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["folder"] != "miqp"]
    for row in rows:
        instance = ucmodels.read(next((shared_data / row["folder"]).glob(row["instance"] + ".*")))
        result = persp_bb.solve(instance, node_limit=20)
        assert ucmodels.check(instance, result.schedule).feasible, row
        assert result.objective >= float(row["lower"]) * (1 - 2e-6), row
        assert result.bound <= float(row["upper"]) * (1 + 2e-6), row
        assert result.status == "optimal" or len(instance.units) < 100, row


def test_convex_hull_prices_give_the_known_dual_optimum(shared_data):
    instance = ucmodels.read(shared_data / "orlib" / "10_0_1_w.mod")
    prices = persp_bb.solve(instance, gap=1e-6, node_limit=1).convex_hull_prices
    plans = FleetOracle(instance).evaluate(prices.energy, np.arange(10))
    value = plans.cost.sum() + prices.energy @ (instance.demand - plans.usage.sum(axis=0))
    assert (value, prices.caveat) == (pytest.approx(1_936_252.5, rel=3e-6), None)
    assert "approximate" in persp_bb.solve(instance, gap=0.01).convex_hull_prices.caveat


@pytest.mark.parametrize("series", ["demand", "reserve"])
def test_prices_lie_between_the_finite_differences_of_the_cost(series):
    checked = 0
    # Reserve has a price in few of these fleets; the last is one.
    for seed in [*range(40), 129]:
        instance, optimum = tiny_case(seed, ("reserve",))
        if optimum is None or instance.shed_cost is not None:
            continue
        result = persp_bb.solve(instance)
        prices = result.prices.energy if series == "demand" else result.prices.reserve
        for t, step in zip(range(instance.periods), [0.01, -0.01] * 3, strict=False):
            moved = np.array(getattr(instance, series)) + step * (np.arange(instance.periods) == t)
            cost = tiny.commitment_cost(replace(instance, **{series: tuple(moved)}), result.schedule.on)
            if cost is not None and moved[t] > 0.02:
                assert cost - result.objective >= step * prices[t] - 1e-4
                checked += abs((cost - result.objective) / step - prices[t]) < 0.02 and prices[t] != 0
    assert checked >= (20 if series == "demand" else 1)


def test_a_seed_decides_the_answer_whatever_the_threads():
    instance = ucmodels.generate(100, 24, 3)
    first, *others = (persp_bb.solve(instance, gap=3e-4, node_limit=3, seed=7, threads=n) for n in (1, 1, 2))
    for other in others:
        assert (other.objective, other.bound) == (first.objective, first.bound)
        assert np.array_equal(other.schedule.power, first.schedule.power)


def test_a_node_limit_keeps_the_incumbent_and_a_valid_bound():
    instance = ucmodels.generate(20, 24, 1)
    short, full = persp_bb.solve(instance, gap=0, node_limit=3), persp_bb.solve(instance, gap=1e-4)
    assert (short.status, short.stats["nodes"]) == ("node_limit", 3)
    assert short.stats["root_bound"] <= short.bound <= full.objective
    assert full.bound <= short.objective


def test_a_callback_stops_the_solve_or_raises_as_itself():
    instance = ucmodels.generate(20, 24, 1)
    result = persp_bb.solve(instance, gap=0, progress=lambda now: now.objective is not None)
    assert result.status == "interrupted"
    assert ucmodels.check(instance, result.schedule).cost == result.objective
    with pytest.raises(ZeroDivisionError):
        persp_bb.solve(instance, gap=0, progress=lambda now: now.objective and 1 / 0)


def test_a_start_is_completed_or_its_fault_is_named():
    instance = ucmodels.example("kazarlis10")
    on = persp_bb.solve(instance, gap=1e-6).schedule.on
    assert round(persp_bb.solve(instance, start=on, node_limit=0).objective, 2) == KAZARLIS

    brief, short = on.copy(), on.copy()
    brief[0, 5], short[9] = False, False
    for start, words in ((brief, "'G1', period 7: starts after 1 period"), (short, "period 12: what is on")):
        result = persp_bb.solve(instance, start=start)
        assert result.status == "optimal"
        assert words in result.notices[0]
    with pytest.raises(ucmodels.InputError, match="shape"):
        persp_bb.solve(instance, start=on[:3])


@pytest.mark.falls_back
@pytest.mark.parametrize("part", [(portfolio, "Recombination"), (stage, "Lagrangian")])
def test_a_failed_heuristic_does_not_fail_the_solve(part, monkeypatch, caplog):
    monkeypatch.setattr(*part, lambda *_: 1 / 0)
    instance = ucmodels.generate(4, 5, 0)
    result = persp_bb.solve(instance, gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(tiny.brute_force(instance)))
    assert "failed" in caplog.text


def test_load_is_shed_only_where_that_is_cheapest():
    instance = replace(ucmodels.generate(60, 24, 2), shed_cost=3000.0)
    assert persp_bb.solve(instance).notices == ()
    unit = Unit(name="only", p_max=100.0, cost=Cost(linear=10.0))
    result = persp_bb.solve(Instance(demand=(80.0, 130.0), units=(unit,), shed_cost=500.0))
    assert result.objective == pytest.approx(180 * 10 + 30 * 500)
    assert "30 MW in period 2" in result.notices[0]


def test_an_exact_fit_is_feasible_despite_rounding():
    units = tuple(
        Unit(name=str(size), p_min=size, p_max=size, cost=Cost(no_load=1.0)) for size in (0.1, 0.2, 0.7)
    )
    assert_solves(Instance(demand=(0.3, 0.8, 1.0), units=units), 7.0)


@pytest.mark.parametrize(("money", "power"), [(1e-6, 1.0), (1e6, 1.0), (1.0, 1e3), (1.0, 1e-2)])
def test_the_units_of_money_and_power_do_not_matter(money, power):
    def scaled(unit):
        quadratic, linear = unit.cost.quadratic / power**2, unit.cost.linear / power
        cost = Cost(quadratic=money * quadratic, linear=money * linear, no_load=money * unit.cost.no_load)
        steps = tuple(replace(step, cost=money * step.cost) for step in unit.startup_cost)
        return replace(
            unit, p_min=power * unit.p_min, p_max=power * unit.p_max, cost=cost, startup_cost=steps
        )

    instance = ucmodels.example("kazarlis10")
    series = {
        name: tuple(power * value for value in getattr(instance, name)) for name in ("demand", "reserve")
    }
    result = persp_bb.solve(replace(instance, units=tuple(map(scaled, instance.units)), **series), gap=1e-5)
    assert result.status == "optimal"
    assert result.bound <= money * KAZARLIS
    assert math.isclose(result.objective, money * KAZARLIS, rel_tol=1e-5)


def test_a_small_fleet_over_a_long_horizon_has_a_schedule_before_its_dual():
    instance = ucmodels.generate(4, 60, 0)
    result = persp_bb.solve(instance, progress=lambda now: now.phase == "dual")
    assert ucmodels.check(instance, result.schedule).feasible


def test_a_dispatch_in_another_process_is_the_same(monkeypatch):
    instance = ucmodels.example("mixed")
    result = persp_bb.solve(instance)
    monkeypatch.setattr(qp_solvers, "_LARGEST_IN_PROCESS", 0)
    monkeypatch.setattr(qp_solvers, "_solve", None)
    again = persp_bb.solve(instance, start=result, node_limit=0)
    assert np.array_equal(again.schedule.power, result.schedule.power)
    assert np.array_equal(again.prices.energy, result.prices.energy)
