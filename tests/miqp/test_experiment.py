"""The benchmark runs, and would notice a wrong answer."""

import json

import pytest

from experiments import miqp


def test_quick_run_agrees_with_stock_scip(tmp_path):
    assert miqp.main(["--quick", "--out", str(tmp_path)]) == 0
    rows = [json.loads(line)["values"] for line in (tmp_path / "rows.jsonl").read_text().split("\n") if line]
    assert len(rows) == 10
    for ours, scip in zip(rows[::2], rows[1::2], strict=True):
        assert ours["objective"] == pytest.approx(scip["objective"], rel=1e-3)
    assert "on facility location" in (tmp_path / "generated.md").read_text()


@pytest.mark.parametrize(
    ("objective", "bound", "verdict"),
    [
        (363.1, 363.09, "matched"),
        (362.997, 362.9, "CONTRADICTED"),
        (364, 363.2, "CONTRADICTED"),
        (364, 363, "not reached"),
    ],
)
def test_verdicts(objective, bound, verdict):
    assert miqp.verdict({"objective": objective, "bound": bound}, (363.094, 363.094)) == verdict
