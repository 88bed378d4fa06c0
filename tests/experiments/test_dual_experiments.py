"""The experiments on dual methods and scenarios, at their quick sizes."""

import csv

import numpy as np
import pytest

from experiments import dual_methods, harada, scenarios, sugishita
from experiments.findings import finding
from experiments.harada_fleet import RamplessOracle, make_fleet
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.uc.oracle import FleetOracle


def run(experiment, folder):
    experiment.main(["--quick", "--out", str(folder)])
    return lambda name: list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


def test_sugishita(tmp_path):
    table = run(sugishita, tmp_path)
    assert [len(table(name)) for name in ("table1", "table2", "memory", "findings")] == [14, 20, 5, 7]
    for row in table("table1"):
        assert 0 < float(row["evaluations 0.1%"]) <= float(row["evaluations 0.05%"])
    assert table("findings")[0]["paper"] == "warm: 0.524, cold: 0.503"
    assert (tmp_path / "figure1.png").exists()
    journal = (tmp_path / "rows.jsonl").read_text()
    run(sugishita, tmp_path)
    assert (tmp_path / "rows.jsonl").read_text() == journal


def test_harada(tmp_path):
    table = run(harada, tmp_path)
    for row in table("table1") + table("table3"):
        assert 0 < int(row["KCPRM"]) < int(row["KCPM"])
    assert table("findings")[0]["paper"] == "50 units: 0.504, 500 units: 0.506, 5000 units: 0.546"
    assert (tmp_path / "savings.png").exists()


def test_the_rampless_oracle_prices_as_the_solvers_does():
    instance, everyone = make_fleet(15, 24, seed=0), np.arange(15)
    for prices in np.random.default_rng(0).uniform(0, 45, (50, 24)):
        plans = (kind(instance).evaluate(prices, everyone) for kind in (RamplessOracle, FleetOracle))
        special, general = (cost - usage @ prices for cost, usage in plans)
        assert special == pytest.approx(general)


def test_scenarios(tmp_path):
    (row,) = run(scenarios, tmp_path)("savings")
    assert row["proven alone"] == row["proven with reuse"] == "4"
    assert float(row["ratio of passes"]) < 1


def test_dual_methods(tmp_path):
    rows = run(dual_methods, tmp_path)("runs")
    assert [(row["method"], row["solved"]) for row in rows] == [(method, "True") for method in DUAL_METHODS]
    bounds = [float(row["dual bound"]) for row in rows]
    assert min(bounds) == pytest.approx(max(bounds), rel=2e-5)


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ([0.5, 0.9], "holds"),
        ([0.5, 1.5], "holds in part"),
        ([1.5, None], "does not hold"),
        ([0.5, None], "holds where measured"),
        ([None, None], "not measured"),
    ],
)
def test_a_verdict_follows_from_the_figures(values, verdict):
    ours = dict(zip("ab", values, strict=True))
    assert finding("", "", lambda value: value < 1, paper={}, ours=ours)["verdict"] == verdict
