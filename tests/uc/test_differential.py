"""The solver against an independent MILP, on random fleets with every field, however they are stated."""

import functools
import random
from pathlib import Path

import pytest

import persp_bb
import ucmodels
from experiments.differential import variants
from experiments.differential.fleets import random_fleet
from experiments.differential.milp import Optimum
from experiments.differential.reference import optimum
from experiments.differential.trial import Case, Verdict, judge, rescaled, restated
from persp_bb.core.settings import STRATEGIES

FAULTS = Path(__file__).parent / "faults"
RIGHT = Verdict("right")


@functools.cache
def case(seed, size=(4, 6)):
    fleet = random_fleet(seed, size)
    return Case(fleet, optimum(fleet))


@pytest.mark.parametrize("seed", range(60))
def test_auto(seed):
    assert judge(case(seed)) == RIGHT


@pytest.mark.parametrize("seed", [1, 2])
def test_past_brute_force(seed):
    assert judge(case(seed, (14, 16)), time_limit=None) == RIGHT


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_the_nine_strategies(strategy, paper):
    first = 6 * STRATEGIES.index(strategy) + 3 * paper - 6
    for seed in range(first, first + 3):
        assert judge(restated(case(seed), random.Random(seed)), strategy=strategy, paper=paper) == RIGHT, seed


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("measure", "field"),
    [("power", "demand"), ("money", "demand"), ("water", "hydro"), ("rows", "constraints")],
)
def test_units_of_measure_change_nothing(measure, field, factor):
    first = 0 if factor < 1 else 25
    seeds = [seed for seed in range(first, 100) if getattr(random_fleet(seed, (4, 6)), field)][:3]
    for seed in seeds:
        assert judge(rescaled(case(seed), variants.Scales(**{measure: factor}))) == RIGHT, seed


@pytest.mark.parametrize("change", [variants.reordered, variants.with_useless_unit, variants.loosened])
def test_order_useless_units_and_loose_limits_change_nothing(change):
    for seed in range(20, 28):
        fleet, best, _ = case(seed)
        assert judge(Case(change(fleet, random.Random(seed)), best._replace(schedule=None))) == RIGHT, seed


@pytest.mark.parametrize("seed", range(30, 60))
def test_all_of_these_at_once(seed):
    assert judge(restated(case(seed), random.Random(seed))) == RIGHT


def test_the_judge_sees_a_wrong_answer():
    fleet, (bound, cost, _), _ = next(each for each in map(case, range(100)) if each.optimum.schedule)
    for shift in (-1.0, 1.0):
        assert judge(Case(fleet, Optimum(bound + shift, cost + shift, None))).kind == "wrong"


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize(
    ("name", "gap", "cost"),
    [
        ("free_first_period", 1e-6, 3000),
        ("water_almost_solved", 1e-6, 17420),
        ("reservoir_exact_fit", 1e-6, 5274),
        ("shed_1e7", 0, 17440),
        ("shed_1e12", 0, 4936),
        ("tiny_mw_no_schedule", 1e-6, 1.6926e9),
        ("rounded_line", 0, 1684.93),
        ("new_outage", 1e-6, 5600),
        ("new_fuel", 1e-6, 4800),
        ("new_shutdown_cost", 1e-6, 1600),
        ("new_nonconvex", 1e-6, 1800),
        ("new_negative_demand", 1e-6, 1200),
    ],
)
def test_fleets_that_were_once_solved_wrongly(name, gap, cost, strategy):
    result = persp_bb.solve(FAULTS / f"{name}.json", gap=gap, strategy=strategy)
    # The one large cost is known to five digits.
    right = pytest.approx(cost, rel=5e-5 if cost > 1e9 else 1.1e-6)
    assert (result.status, result.objective, result.bound) == ("optimal", right, right)
    assert result.bound <= result.objective


def test_a_huge_price_of_shedding_still_gives_a_schedule():
    result = persp_bb.solve(FAULTS / "shed_1e12_exception.json", gap=1e-6)
    assert result.status == "optimal"
    assert ucmodels.check(result.instance, result.schedule).feasible


@pytest.mark.parametrize("name", ["barely_infeasible", "small_costs_infeasible"])
def test_a_fleet_that_is_barely_infeasible_ends(name):
    result = persp_bb.solve(FAULTS / f"{name}.json", time_limit=30)
    within_tolerance = name == "barely_infeasible" and result.status == "optimal"
    assert result.status == "infeasible" or within_tolerance
    assert ucmodels.check(result.instance, result.schedule).feasible if within_tolerance else result.diagnosis
