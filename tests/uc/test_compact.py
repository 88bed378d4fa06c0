import logging
import math

import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.frangioni_gentile.roots import barrier_root
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import STRATEGIES, Settings
from persp_bb.uc import pipeline
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.plugin import compact, session
from tests import tiny
from ucmodels.formulations.assemble import assemble

NINE = STRATEGIES[1:]


def search(instance, start=None, **options):
    settings = Settings(**{"gap": 0.0, "strategy": "TLS", **options})
    monitor = Monitor(settings.time_limit)
    incumbent = FleetIncumbent(instance, settings, monitor)
    if start is not None:
        incumbent.offer_commitment(start)
    compact.search(incumbent)
    return incumbent


def assert_solved(instance, incumbent):
    expected = tiny.brute_force(instance)
    assert incumbent.closed, instance.name
    assert tiny.agrees(None if incumbent.cost == math.inf else incumbent.cost * incumbent.unit, expected), (
        instance.name
    )


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("strategy", NINE)
def test_every_strategy_agrees_with_brute_force(strategy, paper):
    first = 6 * NINE.index(strategy)
    for seed in range(first, first + 6):
        instance = tiny.random_instance(seed)
        assert_solved(instance, search(instance, strategy=strategy, paper=paper))


@pytest.fixture(scope="module")
def basic():
    """Without ramps, the paper's tree needs a few dozen nodes here."""
    instance = ucmodels.generate(5, 8, seed=1)
    absent = dict.fromkeys(("ramp_up", "ramp_down", "startup_limit", "shutdown_limit"))
    return replace(instance, units=tuple(replace(unit, **absent) for unit in instance.units))


def test_the_strategies_differ_and_reach_the_same_optimum(basic):
    runs = {code: search(basic, strategy=code, paper=True, gap=1e-6) for code in NINE}
    stats = {code: run.stats for code, run in runs.items()}
    assert all(run.closed and tiny.agrees(run.cost, runs["000"].cost, 2e-6) for run in runs.values())
    assert [code for code in NINE if stats[code]["cuts"] == 0] == ["000"]
    assert [code for code in NINE if stats[code]["delinearized"] > 0] == ["TDM", "TDS", "RDM", "RDS"]
    assert stats["RLS"]["rounds"] == 1 < stats["RLM"]["rounds"] < stats["TLM"]["rounds"]
    assert stats["TLS"]["rounds"] > 1
    assert stats["000"]["root_bound"] < stats["TLS"]["root_bound"] <= runs["TLS"].cost
    assert search(basic, strategy="auto", paper=True, gap=1e-6).stats == stats["TLS"]


@pytest.mark.parametrize(("strategy", "rounds"), [("000", "000"), ("TLM", "xxM")])
def test_the_root_bound_is_the_relaxation_even_with_an_incumbent(basic, strategy, rounds):
    start = search(basic, gap=1e-6).schedule.on
    stats = search(basic, start=start, strategy=strategy, paper=True, gap=1e-4).stats
    assert stats["root_bound"] == pytest.approx(barrier_root(basic, rounds)["bound"], rel=2e-6)


def test_a_single_round_is_made_beside_scips_own_cuts():
    incumbent = search(ucmodels.example("kazarlis10"), gap=1e-6)
    assert incumbent.closed
    assert incumbent.cost == pytest.approx(563_937.69, abs=0.6)
    assert incumbent.stats["cuts"] > 0


def test_a_node_limit_keeps_the_start_and_a_valid_bound(basic):
    solved = search(basic, gap=1e-6)
    stopped = search(basic, start=solved.schedule.on, strategy="000", paper=True, node_limit=2)
    assert (stopped.stopped_by, stopped.nodes, stopped.closed) == ("node_limit", 2, False)
    assert -math.inf < stopped.bound < stopped.cost == pytest.approx(solved.cost)


def test_the_start_reaches_scip_and_saves_nodes(basic):
    cold = search(basic, strategy="000", paper=True, gap=0.01)
    assert search(basic, start=cold.schedule.on, strategy="000", paper=True, gap=0.01).nodes < cold.nodes


@pytest.mark.falls_back
def test_a_failing_heuristic_does_not_fail_the_search(monkeypatch, caplog):
    instance = tiny.random_instance(0)
    monkeypatch.setattr(session.Session, "submit", lambda *_: 1 / 0)
    with caplog.at_level(logging.WARNING):
        assert_solved(instance, search(instance, start=tiny.optimum(instance)[1]))
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_the_gap_holds_for_the_true_cost_even_if_scip_underprices(monkeypatch, seed):
    def underpriced(system, kind):
        formulation = assemble(system, kind)
        formulation.cost[formulation.on] -= 0.5
        return formulation

    monkeypatch.setattr(compact, "assemble", underpriced)
    instance = tiny.random_instance(seed)
    monkeypatch.setattr(pipeline, "work_root", lambda *_: None)
    result = persp_bb.solve(instance, gap=0, strategy="TLS")
    assert result.status in ("optimal", "infeasible")
    assert tiny.agrees(result.objective, tiny.brute_force(instance))


@pytest.mark.parametrize("searches", [False, True])
def test_a_strategy_has_the_lagrangian_plugins_and_none_cuts_off_the_optimum(monkeypatch, searches):
    instance = ucmodels.generate(10, 12, seed=6)
    best = persp_bb.solve(instance, gap=0)
    if not searches:
        monkeypatch.setattr(session, "work_tree", lambda *_: None)
    result = persp_bb.solve(instance, gap=1e-7, strategy="TLS", debug_solution=best.schedule)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=1e-6))
    assert result.stats["schedules"] > 0
    assert searches or min(result.stats["fixed"], result.stats["separated"], result.stats["cuts"]) > 0


def test_the_relaxators_nodes_count_towards_the_limit():
    result = persp_bb.solve(ucmodels.generate(20, 24, seed=0), gap=0, strategy="TLS", node_limit=3)
    assert (result.status, result.stats["nodes"]) == ("node_limit", 3)
