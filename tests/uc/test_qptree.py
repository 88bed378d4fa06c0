"""The tree of QPs on the basic model, against brute force, CVXPY and the tree of LPs."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.frangioni_gentile.roots import barrier_root
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import STRATEGIES, Settings
from persp_bb.uc import qptree
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.plugin import compact
from persp_bb.uc.qptree import node
from tests import tiny
from ucmodels.system import System

NINE = STRATEGIES[1:]
BASIC = frozenset({"identical", "initial_state", "min_times", "must_run", "negative_costs"})


def search(instance, **options):
    settings, monitor = Settings(**{"gap": 0.0, "paper": True, **options}), Monitor(None)
    incumbent = FleetIncumbent(instance, settings, monitor)
    qptree.search(qptree.basic_model(incumbent.system), incumbent)
    return incumbent


def tiny_basic_instances(seeds):
    instances = (tiny.random_instance(seed, features=BASIC) for seed in seeds)
    return [instance for instance in instances if qptree.basic_model(System(instance)) is not None]


def assert_solved(instance, incumbent):
    assert incumbent.closed, instance.name
    cost = None if incumbent.cost == math.inf else incumbent.cost * incumbent.unit
    assert tiny.agrees(cost, tiny.brute_force(instance)), instance.name


def fleet(units, periods, seed):
    instance = ucmodels.generate(units, periods, seed)
    absent = dict.fromkeys(("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "initial_power"))
    return replace(instance, units=tuple(replace(unit, startup_cost=(), **absent) for unit in instance.units))


@pytest.mark.parametrize("strategy", NINE)
def test_every_strategy_agrees_with_brute_force(strategy):
    first = 25 * NINE.index(strategy)
    instances = tiny_basic_instances(range(first, first + 25))
    assert len(instances) >= 20
    for instance in instances:
        assert_solved(instance, search(instance, strategy=strategy))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("strategy", "rounds"), [("000", "000"), ("TLM", "xxM"), ("RDM", "xxM")])
def test_the_root_bound_is_that_of_cvxpy(strategy, rounds, seed):
    instance = fleet(7, 16, seed)
    bound = search(instance, strategy=strategy, node_limit=1).stats["root_bound"]
    assert bound == pytest.approx(barrier_root(instance, rounds)["bound"], rel=2e-6)


def test_the_strategies_differ_and_reach_the_optimum_of_auto():
    instance = fleet(6, 10, seed=1)
    optimum = persp_bb.solve(instance, gap=1e-7).objective
    runs = {code: search(instance, strategy=code, gap=1e-6) for code in NINE}
    stats = {code: run.stats for code, run in runs.items()}
    assert all(run.closed and tiny.agrees(run.cost, optimum, 2e-6) for run in runs.values())
    assert [code for code in NINE if stats[code]["cuts"] == 0] == ["000"]
    assert [code for code in NINE if stats[code]["delinearized"] > 0] == ["TDM", "TDS", "RDM", "RDS"]
    assert stats["RLS"]["rounds"] == 1 < stats["RLM"]["rounds"] < stats["TLM"]["rounds"]
    assert stats["000"]["root_bound"] < stats["TLS"]["root_bound"] <= optimum
    assert search(instance, strategy="auto", gap=1e-6).stats == stats["TLS"]


def test_bounds_hold_whatever_the_barrier_method_leaves(monkeypatch):
    rng, minimise = np.random.default_rng(0), node.minimise

    def sloppy(program, state, at, centring, accuracy, cutoff):
        at.prices[:] = rng.normal(size=at.prices.size)
        return minimise(program, state, at, centring, 10 ** rng.uniform(-2, 3), cutoff)

    monkeypatch.setattr(node, "minimise", sloppy)
    for instance in tiny_basic_instances(range(25)):
        assert_solved(instance, search(instance, strategy="TLM"))


@pytest.mark.parametrize("feature", sorted(tiny.FEATURES - BASIC))
def test_no_other_feature_is_dropped(feature):
    """Some instances have the feature in name only, and so may be basic."""
    instances = [tiny.random_instance(seed, features=BASIC, force=(feature,)) for seed in range(12)]
    accepted = [instance for instance in instances if qptree.basic_model(System(instance)) is not None]
    assert len(accepted) < len(instances)
    for instance in accepted:
        assert_solved(instance, search(instance))


def test_the_papers_setting_needs_no_lp_on_the_papers_model(monkeypatch):
    instance = fleet(6, 10, seed=1)
    optimum = persp_bb.solve(instance, gap=1e-7).objective
    monkeypatch.setattr(compact, "search", None)
    stopped = persp_bb.solve(instance, paper=True, strategy="000", gap=1e-6, node_limit=3)
    assert (stopped.status, stopped.stats["nodes"]) == ("node_limit", 3)
    assert stopped.stats["root_bound"] <= stopped.bound < optimum <= stopped.objective * (1 + 1e-7)
    solved = persp_bb.solve(instance, paper=True, gap=1e-6)
    assert (solved.status, solved.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
