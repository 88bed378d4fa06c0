"""The methods that only hard or long fleets reach, forced on small ones whose optimum is known."""

import random
import threading
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from experiments.differential.trial import Case, Verdict, judge, restated
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.uc import pipeline
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian import relaxator, root, stage, sweeps
from persp_bb.uc.lp import core, fixing, handover, long, window_trees, windows
from persp_bb.uc.lp.model import LinearModel

RIGHT = Verdict("right")
FORCINGS = {
    "hand-over": [
        (handover, {"_FIRST_TURN": 0, "_CORE_PER_CELL": 0, "_FEW_LEFT": 10, "_TREES_SHARE": 0}),
        (root, {"_MANY_ROWS": 0}),
        (core, {"_FIRST_PER_PERIOD": 0}),
    ],
    "windows": [
        (pipeline, {"_LONGEST_PRICED_HORIZON": 0}),
        (windows, {"_CELLS": 0, "_SHORTEST": 5, "_OVERLAP": 2, "_LONGEST_WHOLE": 0}),
        (fixing, {"_STEP": 3, "_OVERLAP": 1}),
        (long, {"_LONGEST_CUT_AT_ONCE": 7, "_TREES": ((2, (2, 20), 1), (4, (50,), -1))}),
    ],
    "sweeps": [
        (pipeline, {"SHORT_HORIZON": 0, "_FEW_UNITS": 0, "_DRAFT_STEP": 2, "_DRAFTS": ((3, 1e-3, 1),) * 2}),
        (stage, {"SHORT_HORIZON": 0}),
        (sweeps, {"_STEP": 2}),
        (handover, {"_VERY_FEW_UNITS": 0, "_FEW_WITHOUT_RAMPS": 0}),
        (relaxator, {"_REACH": 1}),
    ],
    "nodes in windows": [
        (relaxator, {"_REACH": 1}),
        (root, {"_FIRST_BEAM": 0, "_MAX_ROOT_ROUNDS": 1}),
        (handover, {"_FIRST_TURN": 0.05, "_BOUND_PER_CELL": 0, "_LONGEST_FOR_ONE_TREE": 7}),
        (long, {"_TREES": ((3, (5,), 1),)}),
    ],
}


def force(name, monkeypatch):
    for module, values in FORCINGS[name]:
        for constant, value in values.items():
            monkeypatch.setattr(module, constant, value)


def case(seed):
    fleet = random_fleet(seed, (5, 10))
    return restated(Case(fleet, optimum(fleet)), random.Random(seed))


@pytest.mark.parametrize("method", FORCINGS)
@pytest.mark.parametrize("seed", range(12))
def test_each_method_keeps_the_known_optimum(method, seed, monkeypatch):
    force(method, monkeypatch)
    assert judge(case(seed), time_limit=None) == RIGHT


@pytest.fixture(scope="module")
def five_days():
    day = ucmodels.example("kazarlis10")
    load = np.outer(np.random.default_rng(0).uniform(0.85, 1, 5), day.demand).ravel()
    units = tuple(replace(unit, cost=replace(unit.cost, quadratic=0.0)) for unit in day.units)
    return replace(day, units=units, demand=tuple(load), reserve=tuple(0.1 * load))


def test_windows_lose_next_to_nothing_of_the_whole_lps_bound(five_days, monkeypatch):
    whole = persp_bb.solve(five_days)
    monkeypatch.setattr(windows, "_CELLS", 0)
    pieces = persp_bb.solve(five_days, debug_solution=whole.schedule)
    assert (whole.status, pieces.status) == ("optimal", "optimal")
    assert pieces.bound == pytest.approx(whole.bound, rel=2e-4)
    assert pieces.convex_hull_prices.energy.shape == (120,)


def test_threads_share_the_windows_and_change_nothing(five_days, monkeypatch):
    monkeypatch.setattr(windows, "_CELLS", 0)
    monkeypatch.setattr(windows, "_SHORTEST", 48)
    workers = {"LPs": set(), "trees": set()}
    for name, owner, method in (("LPs", windows.Windows, "_solve"), ("trees", window_trees._Tree, "grow")):
        monkeypatch.setattr(owner, method, noting_threads(getattr(owner, method), workers[name]))
    shared = persp_bb.solve(five_days, gap=1.5e-4, threads=2)
    assert {name: len(threads) for name, threads in workers.items()} == {"LPs": 2, "trees": 2}
    alone = persp_bb.solve(five_days, gap=1.5e-4)
    assert (shared.status, shared.objective, shared.bound) == ("optimal", alone.objective, alone.bound)


def test_the_stretches_nodes_count_towards_the_limit(five_days):
    result = persp_bb.solve(five_days, gap=1e-4, node_limit=25)
    assert result.status == "node_limit"
    assert 5 < result.stats["nodes"] <= 25


def noting_threads(function, threads):
    def noting(*arguments, **named):
        threads.add(threading.get_ident())
        return function(*arguments, **named)

    return noting


def test_the_stretches_trees_raise_the_bound_and_never_pass_the_optimum():
    closed = []
    for seed in range(6):
        fleet = ucmodels.generate(5, 12, seed)
        fleet = replace(
            fleet, units=tuple(replace(u, cost=replace(u.cost, quadratic=0.0)) for u in fleet.units)
        )
        incumbent = FleetIncumbent(fleet, Settings(gap=0.0), Monitor())
        prices = windows.Windows(LinearModel(incumbent))
        assert prices.ascend()
        relaxed, best = prices.bound() * incumbent.unit, optimum(fleet).cost
        for length in (4, 12):
            window_trees.WindowTrees(prices, length).grow(10_000)
            assert incumbent.bound * incumbent.unit <= best * (1 + 1e-9)
            closed.append((incumbent.bound * incumbent.unit - relaxed) / (best - relaxed))
    # One stretch is the whole problem.
    assert closed[1::2] == pytest.approx([1.0] * 6, abs=1e-4)
    assert np.mean(closed[::2]) > 0.3


def test_windows_price_a_cap_over_the_whole_horizon(five_days, monkeypatch):
    free = persp_bb.solve(five_days)
    terms = (ucmodels.Term(plant=five_days.units[1].name),)
    cap = ucmodels.Constraint(
        name="coal", over="horizon", terms=terms, max=0.9 * free.schedule.power[1].sum()
    )
    capped = replace(five_days, constraints=(cap,))
    whole = persp_bb.solve(capped)
    monkeypatch.setattr(windows, "_CELLS", 0)
    monkeypatch.setattr(windows, "_LONGEST_WHOLE", 0)
    pieces = persp_bb.solve(capped, gap=2e-3, node_limit=1, debug_solution=whole.schedule)
    assert pieces.status == "optimal"
    assert pieces.bound > free.objective
    assert any(step.bound is not None and step.phase == "dual" for step in pieces.history)


def test_identical_units_do_not_hold_the_tree_up():
    result = persp_bb.solve(ucmodels.read(Path(__file__).parent / "faults/slow_tree.json"), gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(76251.1228, abs=0.08))
