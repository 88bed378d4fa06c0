import csv
import gzip
import json

import pytest

import ucmodels
from experiments import peers
from experiments.benchmark import __main__ as benchmark
from experiments.benchmark import summary
from tests import tiny


def read_table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def run(solver, seconds, **fields):
    row = {"instance": "case", "units": 10, "periods": 24, "solver": solver, "gap": 1e-3, "limit": 100.0}
    answer = {"status": "optimal", "cost": 1000.0, "claimed_cost": 1000.0, "bound": 999.5, "true_gap": 5e-4}
    return row | answer | {"seconds": seconds} | fields


@pytest.mark.parametrize("peer", [peers.stock_scip, peers.highs_with_cuts])
def test_a_peer_brackets_the_optimum(peer):
    for seed in range(12):
        instance = tiny.random_instance(seed)
        answer, optimum = peer(instance, peers.Limits(1e-6, 600)), tiny.brute_force(instance)
        assert answer.status == ("infeasible" if optimum is None else "optimal"), seed
        if optimum is not None:
            # Midway between two of six evenly spaced cuts, the quadratic is this far above them.
            slack = sum(u.cost.quadratic * ((u.p_max - u.p_min) / 10) ** 2 for u in instance.units)
            assert optimum - instance.periods * slack - 0.1 <= answer.bound <= optimum + 1e-3, seed
            assert ucmodels.check(instance, answer.schedules[-1][1]).feasible, seed


def test_egret_agrees_with_our_formulation(tmp_path, shared_data):
    pytest.importorskip("egret", reason="the extra 'egret' is not installed")
    case = json.loads(gzip.decompress((shared_data / "pglib-uc/rts_gmlc_2020-07-06.json.gz").read_bytes()))
    for series in (case, *case["renewable_generators"].values()):
        series.update({key: value[:3] for key, value in series.items() if isinstance(value, list)})
    path = tmp_path / "short.json"
    path.write_text(json.dumps(case | {"time_periods": 3}))
    instance, limits = ucmodels.read(path), peers.Limits(1e-7, 600)

    answer = peers.egret_with_highs(instance, limits, path)
    report = ucmodels.check(instance, answer.schedules[-1][1])
    assert report.feasible
    assert report.cost == pytest.approx(answer.bound, rel=1e-6)
    assert report.cost == pytest.approx(peers.highs_with_cuts(instance, limits).bound, rel=1e-6)


def test_a_quick_run_times_and_checks_every_solver(tmp_path):
    assert benchmark.main(["--quick", "--sets", "hydro", "--out", str(tmp_path)]) == 0
    runs = read_table(tmp_path / "runs.csv")
    assert [(row["solver"], row["status"], row["violation"]) for row in runs] == [
        (solver, "optimal", "") for solver in ("persp_bb", "highs", "scip")
    ]
    ours, *theirs = (float(row["seconds"]) for row in runs)
    assert float(read_table(tmp_path / "targets.csv")[0]["measured"]) == pytest.approx(min(theirs) / ours)
    assert (tmp_path / "profile.png").exists()


def test_caps_and_reruns_repeat_only_the_runs_they_must(tmp_path, monkeypatch):
    made = []

    def pretend(case, solver, limits, root):
        made.append((solver, limits.seconds))
        needed = {"persp_bb": 1.0, "highs": 20.0, "scip": 50.0}[solver]
        status = "optimal" if needed < limits.seconds else "time_limit"
        return run(solver, min(needed, limits.seconds), status=status)

    def new_runs(*arguments):
        made.clear()
        benchmark.main(["--quick", "--sets", "thermal:100", "--out", str(tmp_path), *arguments])
        assert read_table(tmp_path / "thermal.csv")[0]["speed-up"] == "20.0"
        return made

    monkeypatch.setattr(benchmark, "run_isolated", pretend)
    assert new_runs("--cap") == [("persp_bb", 100), ("highs", 100), ("scip", 20)]
    assert read_table(tmp_path / "thermal.csv")[0]["scip"] == "capped at 20 s"
    assert new_runs("--cap") == []
    assert new_runs("--cap", "--rerun-ours") == [("persp_bb", 100)]
    assert new_runs() == [("scip", 100)]


def test_a_time_out_counts_as_the_limit_and_a_crash_not_at_all():
    race = {"persp_bb": run("persp_bb", 2.0), "highs": run("highs", 130.0, status="time_limit")}
    assert summary.speedup(race | {"scip": run("scip", 0.1, status="failed")}) == 50


@pytest.mark.parametrize(
    ("ours", "known", "fault"),
    [
        ({"bound": 1000.1, "cost": 1000.2, "claimed_cost": 1000.2}, {}, "above the cost 1000 of highs"),
        ({"status": "infeasible", "cost": None}, {}, "the bound inf of persp_bb"),
        ({}, {"case": (1001.0, 1002.0)}, "the bound 1001 of the reference"),
        ({"violation": "period 2"}, {}, "fails the check"),
        ({"claimed_cost": 999.9}, {}, "we report the cost"),
        ({"true_gap": 2e-3}, {}, "we report a gap"),
        ({"status": "failed", "error": "MemoryError"}, {}, "MemoryError"),
    ],
)
def test_each_kind_of_wrong_answer_is_caught(ours, known, fault):
    assert not list(summary.faults([run("persp_bb", 1.0), run("highs", 9.0)], {}))
    [found] = summary.faults([run("persp_bb", 1.0, **ours), run("highs", 9.0)], known)
    assert fault in found
