"""Batches of files: their results, their names, reruns and exit statuses."""

import csv
import json

import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from persp_bb.batch import run_batch
from persp_bb.cli import main


def write(path, level=1.0):
    instance = ucmodels.example("small")
    path.parent.mkdir(exist_ok=True)
    ucmodels.write(replace(instance, demand=tuple(level * value for value in instance.demand)), path)
    return path


def objective(path):
    return json.loads(path.read_text())["objective"]


def skipped(files, folder, **options):
    return [outcome.skipped for outcome in run_batch(files, folder, **options).outcomes]


def test_each_result_is_written_before_the_next_begins(tmp_path):
    files, out, seen = [write(tmp_path / "a.json"), write(tmp_path / "b.json.gz", 0.9)], tmp_path / "out", []
    run_batch(files, out, gap=0, progress=lambda _: seen.append(sorted(path.name for path in out.iterdir())))
    assert seen == [["a.json"], ["a.json", "b.json"]]
    assert objective(out / "b.json") == pytest.approx(persp_bb.solve(files[1], gap=0).objective)


def test_a_rerun_skips_only_what_is_unchanged_and_whole(tmp_path):
    files, out = [write(tmp_path / f"{name}.json") for name in "abc"], tmp_path / "out"
    assert skipped(files, out) == [False, False, False]
    assert skipped(files, out, seed=0) == [True, True, True]
    write(files[0], 0.9)
    (out / "b.json").write_text((out / "b.json").read_text()[:200])
    assert skipped(files, out) == [False, False, True]
    (out / "c.json").write_text((out / "c.json").read_text().replace('"optimal"', '"interrupted"'))
    assert skipped(files, out) == [True, True, False]
    assert skipped(files, out, gap=1e-5) == [False, False, False]


def test_equal_stems_keep_apart_in_one_run_and_across_runs(tmp_path):
    files = [
        write(tmp_path / folder / "case.json", level) for folder, level in (("x", 1), ("y", 0.9), ("z", 0.8))
    ]
    out = tmp_path / "out"
    outcomes = [*run_batch([*files[:2], files[0]], out).outcomes, *run_batch(files[2:], out).outcomes]
    assert len({outcome.path for outcome in outcomes}) == len(outcomes) == 3
    assert [objective(outcome.path) for outcome in outcomes] == [outcome.objective for outcome in outcomes]
    assert skipped(files[::-1], out) == [True, True, True]


def test_an_input_is_never_overwritten(tmp_path):
    file = write(tmp_path / "a.json")
    with pytest.raises(ucmodels.InputError, match="is an input"):
        run_batch([file], tmp_path)
    assert ucmodels.read(file).units


def test_ctrl_c_keeps_what_is_done(tmp_path):
    files, out = [write(tmp_path / f"{name}.json") for name in "ab"], tmp_path / "out"
    pressed = []

    def press_once(outcome):
        if not pressed:
            pressed.append(outcome)
            raise KeyboardInterrupt

    summary = run_batch(files, out, progress=press_once)
    assert summary.interrupted
    assert [outcome.status for outcome in summary.outcomes] == ["optimal", "not_solved"]
    assert skipped(files, out) == [True, False]


def test_bad_options_are_refused_before_any_solve(tmp_path):
    with pytest.raises(ValueError, match="gap must be"):
        run_batch([], tmp_path, gap=2)
    with pytest.raises(TypeError, match="unknown option 'gaps'"):
        run_batch([], tmp_path, gaps=0.1)
    assert main(["batch", "small", "-o", str(tmp_path), "--jobs", "2", "--scheduler", "unused"]) == 2


def test_the_command_solves_the_good_files_and_its_status_tells_of_the_rest(tmp_path, capsys):
    good, model = write(tmp_path / "good.json"), write(tmp_path / "model.lp")
    short, bad = write(tmp_path / "short.json", 50), tmp_path / "bad.json"
    bad.write_text('{"demand": [1')
    out = tmp_path / "out"

    def batch(*files):
        return main(["batch", *map(str, files), "-o", str(out), "--jobs", "1", "--gap", "1e-6"])

    assert batch(bad, good, tmp_path / "missing.json", model, short) == 2
    assert f"Error: {bad}" in capsys.readouterr().err
    rows = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["bad_input", "optimal", "bad_input", "optimal", "infeasible"]
    assert objective(out / "model.json") == pytest.approx(objective(out / "good.json"), rel=2e-6)
    assert batch(good, short) == 1
    assert batch(good, model) == 0
    assert main(["check", str(good), str(out / "good.json")]) == 0
