import json

import numpy as np
import pytest

from experiments import runner


def start(folder, *arguments):
    return runner.Experiment(runner.parser("demo", "").parse_args(["--out", str(folder), *arguments]))


def test_a_second_run_measures_only_what_is_missing(tmp_path):
    start(tmp_path).measure({"n": 1}, lambda: {"value": np.float32(1.5)})
    with (tmp_path / "rows.jsonl").open("a") as journal:
        journal.write('\n{"key": "cut off by a kill')
    start(tmp_path).measure({"n": 2}, lambda: {"value": np.arange(2)})

    resumed = start(tmp_path)
    assert resumed.measure({"n": 1}, pytest.fail) == {"n": 1, "value": 1.5}
    assert resumed.measure({"n": 2}, pytest.fail) == {"n": 2, "value": [0, 1]}
    assert resumed.measure({"n": 1}, lambda: {"value": 7}, again=True)["value"] == 7
    assert start(tmp_path).recorded({"n": 1})["value"] == 7


@pytest.mark.parametrize("other", [["--seed", "1"], ["--quick"], ["--data", "."], ["--fresh"]])
def test_rows_of_another_setting_are_not_reused(tmp_path, other):
    start(tmp_path).measure({"n": 1}, lambda: {"value": 1})
    assert start(tmp_path, *other).measure({"n": 1}, lambda: {"value": 2})["value"] == 2


def test_tables_plots_and_environment_are_written(tmp_path):
    with start(tmp_path, "--seed", "5") as experiment:
        experiment.table("times", "Times", [{"n": 1, "seconds": 0.123456, "trace": [1]}, {"n": 2}])
        with experiment.figure("curve") as figure:
            figure.subplots().plot([1, 2])

    assert (tmp_path / "times.csv").read_text() == "n,seconds\n1,0.123456\n2,\n"
    report = (tmp_path / "report.md").read_text()
    assert "| 1   | 0.1235  |" in report
    assert "(curve.png)" in report
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    [run] = json.loads((tmp_path / "environment.json").read_text())
    assert (run["seed"], run["versions"]["numpy"]) == (5, np.__version__)


def test_ctrl_c_ends_without_a_traceback(tmp_path):
    with pytest.raises(SystemExit, match="130"), start(tmp_path):
        raise KeyboardInterrupt
