"""What the first release wrote and documented keeps working."""

import importlib
import inspect
import json
from pathlib import Path

import jsonschema
import pytest

import persp_bb
import ucmodels
from persp_bb.cli import main
from persp_bb.report import to_document
from ucmodels.formats.schemas import json_schemas

RELEASED = Path(__file__).parent / "released"
SOLUTION = json.loads((RELEASED / "mixed.solution.json").read_text())


def imported(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def test_an_instance_is_written_back_byte_for_byte(tmp_path):
    ucmodels.write(ucmodels.read(RELEASED / "mixed.json"), tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_bytes() == (RELEASED / "mixed.json").read_bytes()


@pytest.mark.parametrize("file", ["mixed.solution.json", "mixed.schedule.csv"])
def test_a_solution_is_feasible_at_its_cost(file):
    instance = ucmodels.read(RELEASED / "mixed.json")
    report = ucmodels.check(instance, ucmodels.read_schedule(RELEASED / file, instance))
    assert (report.violations, report.cost) == ((), pytest.approx(SOLUTION["objective"], rel=1e-12))


def test_the_schemas_take_the_files():
    jsonschema.validate(SOLUTION, json_schemas()["solution.schema.json"])
    jsonschema.validate(
        json.loads((RELEASED / "mixed.json").read_text()), json_schemas()["instance.schema.json"]
    )


def test_a_solve_agrees_and_is_written_as_it_was():
    result = persp_bb.solve(RELEASED / "mixed.json", start=RELEASED / "mixed.solution.json")
    assert result.bound <= SOLUTION["objective"]
    assert SOLUTION["bound"] <= result.objective <= SOLUTION["objective"] * (1 + 1e-9)
    document = to_document(result)
    assert (document["version"], document.keys()) == (1, SOLUTION.keys())
    for part in ("end_state", "convex_hull_prices"):
        assert document[part].keys() == SOLUTION[part].keys()
    assert document["units"]["G1"].keys() == SOLUTION["units"]["G1"].keys()


@pytest.mark.parametrize(
    "line", (RELEASED / "flags.txt").read_text().splitlines(), ids=lambda line: line.split()[0]
)
def test_flags(line, capsys):
    command, *flags = line.split()
    assert main([command, "--help"]) == 0
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize(("path", "names"), json.loads((RELEASED / "signatures.json").read_text()).items())
def test_signatures(path, names):
    target = imported(path)
    parameters = inspect.signature(target).parameters.values()
    assert set(names) <= {parameter.name for parameter in parameters}
    # What could be passed by position is still where it was, and nothing new is required.
    positional = [
        parameter.name for parameter in parameters if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]
    assert all(new == old for new, old in zip(positional, names, strict=False))
    for parameter in parameters:
        if parameter.name not in names and parameter.kind not in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        ):
            assert parameter.default is not parameter.empty


@pytest.mark.parametrize(
    "path", ["persp_bb.uc.oracle.FleetOracle", "persp_bb.uc.dual_methods.relaxation_prices"]
)
def test_the_paths_that_the_manual_imported(path):
    assert callable(imported(path))
