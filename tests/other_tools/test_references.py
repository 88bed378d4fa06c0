"""The public files against their known optima. `python -m experiments.grids` solves the larger ones too."""

import pytest

import ucmodels
from experiments import grids

LARGE = ("rts_gmlc-", "made-", "UC_168h", "rte-", "wp-", "pegase-", "scigrid", "scuc", "iberian")


@pytest.mark.parametrize("tool", ["egret", "matpower", "pypsa", "ucjl"])
def test_the_small_files_are_solved_or_refused_by_name(shared_data, tool):
    if tool == "pypsa":
        pytest.importorskip("pypsa")
    verdicts = {
        row.file: grids.verdict(row, grids.solve_file(shared_data / "grids" / row.file, gap=1e-3, limit=120))
        for row in grids.references(shared_data)
        if row.file.startswith(tool) and not any(mark in row.file for mark in LARGE)
    }
    assert "right" in verdicts.values()
    assert {file: verdict for file, verdict in verdicts.items() if verdict not in ("right", "refused")} == {}


@pytest.mark.parametrize(
    "file", ["egret/rts_gmlc-2020-07-06-24h-n1.json.gz", "ucjl/case2383wp-2017-02-01.json.gz"]
)
def test_a_large_file_needs_only_plain_fields_and_survives_conversion(shared_data, file, tmp_path):
    instance = ucmodels.read(shared_data / "grids" / file)
    assert instance.contingencies
    assert not instance.constraints
    assert all(isinstance(unit.p_max, float) for unit in instance.units)
    ucmodels.write(instance, tmp_path / "native.json")
    assert ucmodels.read(tmp_path / "native.json") == instance


def test_a_wrong_answer_is_called_so():
    reference = grids.Reference("a", 100.0, 101.0, "computed", False, None)
    row = {"status": "optimal", "cost": 100.5, "claimed_cost": 100.5, "bound": 100.4}
    assert grids.verdict(reference, row) == "right"
    for fault in (
        {"bound": 102.0},
        {"cost": 99.0, "claimed_cost": 99.0},
        {"claimed_cost": 100.4},
        {"error": "x"},
    ):
        assert grids.verdict(reference, row | fault).startswith("wrong")
    assert grids.verdict(reference, {"status": "refused", "error": "x is not supported"}).startswith("wrong")
