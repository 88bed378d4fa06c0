import csv

import pytest

from experiments.frangioni_gentile import findings
from experiments.frangioni_gentile.__main__ import main


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frangioni_gentile")
    main(["--quick", "--out", str(folder)])
    return {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}


def test_all_methods_reach_the_same_cost(tables):
    assert [row["method"] for row in tables["runs"]] == [*findings.STRATEGIES, "general"]
    costs = [float(row["cost"]) for row in tables["runs"]]
    assert max(float(row["bound"]) for row in tables["runs"]) <= min(costs) * (1 + 1e-6)
    assert max(costs) <= min(costs) * 1.0011


def test_root_bounds_equal_those_of_the_barrier_method(tables):
    bound = {row["root"]: float(row["bound"]) for row in tables["roots"]}
    for rounds in ("000", "xxM"):
        assert [bound[rounds], bound[f"{rounds} LP"]] == pytest.approx(
            [bound[f"{rounds} barrier"]] * 2, rel=2e-6
        )
    assert bound["xxS"] == pytest.approx(bound["xxS barrier"], rel=2e-5)
    assert bound["000"] * 1.001 < bound["xxS barrier"] <= bound["xxM barrier"] * (1 + 2e-6)


def test_the_papers_figures_bear_out_its_findings(tables):
    assert [row["holds there"] for row in tables["findings"]] == ["True"] * 6
    assert sum(row["source"] == "paper" for row in tables["table2"]) == 10


def test_a_finding_can_fail():
    slow = {"seconds": 9.0, "gap_percent": None}
    runs = dict.fromkeys(findings.STRATEGIES, slow) | {"000": {"seconds": 1.0, "gap_percent": None}}
    runs["general"] = {"seconds": 1.0, "gap_percent": 0.5}
    roots = {"one": {"000": {"gap_percent": 1.0}, "xxS": {"gap_percent": 0.9}}}
    holds = {row["finding"]: row["holds here"] for row in findings.verdicts({"one": runs}, roots)}
    assert not holds["Every cut strategy beats 000"]
    assert not holds["One round of cuts shrinks the root gap up to about tenfold"]
    assert holds["TLS beats the general MIQP solver"]
