"""One fleet under many demands: reuse must save work and change no answer."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential.fleets import random_fleet
from persp_bb.batch import run_scenarios
from persp_bb.cli import main
from tests import tiny


@pytest.mark.parametrize("seed", range(30))
def test_every_scenario_agrees_with_brute_force(seed):
    instance = tiny.random_instance(seed, **({"force": ["shed"]} if seed % 2 else {}))
    demands = {str(level): level * np.array(instance.demand) for level in (1.3, 1.0, 0.6, 1.05)}
    results = persp_bb.solve_scenarios(instance, demands, gap=0)
    assert list(results) == list(demands), results.summary.outcomes
    for name, result in results.items():
        case = replace(instance, demand=tuple(demands[name].tolist()))
        assert tiny.agrees(result.objective, tiny.brute_force(case))
        assert result.status == ("infeasible" if result.objective is None else "optimal")
        assert result.schedule is None or ucmodels.check(case, result.schedule).feasible
        assert not any("failed" in notice for notice in result.notices)


def test_reuse_saves_evaluations_and_contradicts_no_bound():
    instance = ucmodels.generate(300, 12, 0)
    demands = instance.demand * (1 + np.random.default_rng(0).normal(0, 0.003, (5, 12)))
    shared, alone = (persp_bb.solve_scenarios(instance, demands, reuse=reuse) for reuse in (True, False))
    for one, other in zip(shared.values(), alone.values(), strict=True):
        assert one.status == "optimal" and one.gap <= 1e-3
        assert max(one.bound, other.bound) <= min(one.objective, other.objective)
    counts = [sum(outcome.oracle_evaluations for outcome in run.summary.outcomes) for run in (shared, alone)]
    assert counts[0] < counts[1]


def test_all_bad_demands_are_named_at_once():
    instance = ucmodels.example("small")
    demands = {"short": [1.0], "words": ["a"] * instance.periods, "nan": [np.nan] * instance.periods}
    with pytest.raises(ucmodels.InputError, match=r"(?s)'short': the demand has 1 values.*'words'.*'nan'"):
        persp_bb.solve_scenarios(instance, demands)


def test_any_name_gets_its_own_file_inside_the_folder(tmp_path):
    instance, out = ucmodels.example("small"), tmp_path / "out"
    names = ["../up", "a/b", "a:b", "Peak", "peak"]
    summary = run_scenarios(instance, dict.fromkeys(names, instance.demand), out)
    assert len({outcome.path.name.casefold() for outcome in summary.outcomes}) == 5
    assert {outcome.path.parent for outcome in summary.outcomes} == {out}


def test_the_command_writes_each_scenario_and_reruns_only_a_changed_one(tmp_path, capsys):
    instance, demands, out = ucmodels.example("small"), tmp_path / "demands.csv", tmp_path / "out"

    def scenarios(level):
        demands.write_text(
            "base,other\n" + "".join(f"{value},{level * value}\n" for value in instance.demand)
        )
        return main(["scenarios", "small", str(demands), "-o", str(out), "--jobs", "1", "--gap", "0"])

    assert scenarios(0.9) == 0
    base = json.loads((out / "base.json").read_text())
    assert base["objective"] == pytest.approx(tiny.brute_force(instance))
    capsys.readouterr()
    assert scenarios(50) == 1
    assert capsys.readouterr().err.splitlines()[:2] == ["[1/2] base: already done", "[2/2] other: infeasible"]
    demands.write_text("base\n100\n")
    assert main(["scenarios", "small", str(demands), "-o", str(out)]) == 2
    assert f"{demands}: scenario 'base': the demand has 1 values" in capsys.readouterr().err


def test_a_network_shares_the_change_in_demand_among_its_loads():
    units = (
        ucmodels.Unit(name="far", p_max=200, cost=ucmodels.Cost(linear=10), bus="a"),
        ucmodels.Unit(name="near", p_max=200, cost=ucmodels.Cost(linear=50), bus="b"),
    )
    grid = ucmodels.Instance(
        demand=(40.0,),
        units=units,
        buses=(ucmodels.Bus(name="a", demand=10.0), ucmodels.Bus(name="b", demand=30.0)),
        lines=(ucmodels.Line(name="ab", from_bus="a", to_bus="b", susceptance=1.0, limit=50.0),),
    )
    results = persp_bb.solve_scenarios(grid, [[40], [120]], gap=0)
    assert [result.objective for result in results.values()] == pytest.approx([400, 10 * 80 + 50 * 40])


@pytest.mark.parametrize("seed", range(8))
def test_reuse_changes_no_answer_in_the_whole_model(seed):
    fleet = random_fleet(seed, (4, 5))
    demands = [np.multiply(fleet.demand, level) for level in (1.0, 0.9, 1.05)]
    shared, alone = (
        persp_bb.solve_scenarios(fleet, demands, reuse=reuse, gap=1e-6) for reuse in (True, False)
    )
    assert len(shared) == 3
    assert [r.objective for r in shared.values()] == pytest.approx(
        [r.objective for r in alone.values()], 1e-5
    )
