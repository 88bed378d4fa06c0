"""The commands, run within the test's process."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from persp_bb.cli import main
from persp_bb.cli.solve import solve
from tests import tiny
from tests.files.samples import DEMAND, MOD, UNITS
from ucmodels.formats.schemas import json_schemas

SMALL_OPTIMUM = tiny.brute_force(ucmodels.example("small"))


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return (main(line.split()), *capfd.readouterr())

    return run


def test_solve_is_the_default_and_finds_an_example(run):
    status, out, _ = run("--gap 0.0001% small -o a.json -o a.csv --report a.html")
    assert status == 0
    assert f"{SMALL_OPTIMUM:,.2f}" in out
    assert "Dispatch against demand" in Path("a.html").read_text(encoding="utf-8")
    for file in ("a.json", "a.csv"):
        assert run(f"check small {file} --strict")[:2] == (0, f"Feasible. Cost {SMALL_OPTIMUM:.2f}\n")


def test_a_start_is_used_and_never_replaced_by_no_solution(run):
    first = json.loads(run("kazarlis10 --gap 2% --json -o a.json")[1])
    assert json.loads(run("kazarlis10 --start a.json --node-limit 0 --json")[1])[
        "objective"
    ] == pytest.approx(first["objective"])
    assert run("kazarlis10 --start a.json -o a.json --time-limit 0")[0] in (0, 3)
    assert json.loads(Path("a.json").read_text())["objective"] == pytest.approx(first["objective"])


def test_json_is_all_that_is_printed(run):
    status, out, err = run("solve small --json --quiet --strategy tls --gap 1e-7")
    document = json.loads(out)
    jsonschema.validate(document, json_schemas()["solution.schema.json"])
    assert (status, err, document["strategy"]) == (0, "", "TLS")
    assert sum(unit["cost"] for unit in document["units"].values()) == pytest.approx(SMALL_OPTIMUM)


def test_prices_are_the_slopes_of_the_cost(run):
    instance = ucmodels.example("kazarlis10")
    document = json.loads(run("kazarlis10 --json --gap 2%")[1])
    on = [unit["on"] for unit in document["units"].values()]
    instance = replace(instance, reserve=())
    for period in (0, 4, 16):
        costs = []
        for change in (-0.5, 0, 0.5):
            demand = tuple(load + change * (t == period) for t, load in enumerate(instance.demand))
            costs.append(tiny.commitment_cost(replace(instance, demand=demand), on))
        # With the commitments held, a MW more of demand is also a MW less of headroom.
        price = document["prices"][period] - document["reserve_prices"][period]
        assert 2 * (costs[1] - costs[0]) - 0.01 <= price <= 2 * (costs[2] - costs[1]) + 0.01


def test_tables_and_their_conversions_have_one_optimum(run):
    Path("units.csv").write_text(UNITS, encoding="utf-8")
    Path("demand.csv").write_text(DEMAND.replace("1420", "420"))
    optimum = tiny.brute_force(ucmodels.read("units.csv", "demand.csv"))
    for file in ("a.json", "a.lp", "a.mps.gz"):
        assert run(f"convert units.csv --demand demand.csv -o {file}")[0] == 0
    for source in ("units.csv --demand demand.csv", "a.json", "a.lp", "a.mps.gz"):
        assert json.loads(run(f"{source} --json --gap 1e-7")[1])["objective"] == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(8))
def test_conversion_keeps_the_optimum_with_every_feature(run, seed):
    instance = tiny.random_instance(seed, force=("hydro", "renewables", "piecewise", "shed", "ramp_limited"))
    ucmodels.write(instance, "a.json")
    file = "a.lp" if seed % 2 else "a.mps"
    run(f"convert a.json -o {file}")
    assert tiny.agrees(
        json.loads(run(f"{file} --json --gap 1e-7")[1])["objective"], tiny.brute_force(instance)
    )


def test_what_a_reader_assumed_is_said_once_and_kept(run):
    Path("a.mod").write_text(MOD.replace("0.1 0.2", "10 20"))
    _, out, err = run("a.mod --json")
    assert err.count("read as MW") == 1
    assert "read as MW" in json.loads(out)["notices"][0]


def test_a_shortage_is_explained_or_priced(run):
    short = replace(ucmodels.example("small"), demand=(150, 900, 200))
    ucmodels.write(short, "short.json")
    status, out, _ = run("short.json -o out.json")
    assert (status, "period 2" in out.lower()) == (1, True)
    assert json.loads(Path("out.json").read_text())["objective"] is None
    ucmodels.write(replace(short, shed_cost=1000), "short.json")
    status, out, err = run("short.json --json --quiet")
    assert (status, json.loads(out)["shed"][1] > 500) == (0, True)
    assert re.search("Warning: .*(shed|unserved)", err)


def test_an_unbounded_model(run):
    Path("a.lp").write_text("Minimize\n obj: - x\nSubject To\n c: x - y >= 0\nBinary\n y\nEnd\n")
    status, out, _ = run("a.lp --json")
    assert (status, json.loads(out)["status"]) == (1, "unbounded")


def test_options_of_unit_commitment_are_refused_for_a_general_model(run):
    run("convert small -o a.lp")
    status, _, err = run("a.lp --window 2")
    assert (status, "--window applies to unit commitment" in err) == (2, True)


def test_check_names_violations_and_a_wrong_objective(run):
    units = {
        "coal": {"on": [1, 1, 1], "power": [120, 240, 155]},
        "gas": {"on": [0, 1, 0], "power": [0, 50, 0]},
    }
    solution = {"objective": 9000, "units": units, "renewables": {"wind": {"power": [30, 10, 45]}}}
    Path("a.json").write_text(json.dumps(solution))
    status, out, _ = run("check small a.json")
    assert (status, "says 9000.00, the cost is 12519.55" in out) == (0, True)
    assert run("check small a.json --strict")[0] == 1
    units["coal"]["power"][1] = 250
    Path("a.json").write_text(json.dumps(solution))
    status, out, _ = run("check small a.json")
    assert (status, "unit 'coal', period 2: rise in output 130 is above ramp_up 120" in out) == (1, True)
    assert [found["rule"] for found in json.loads(run("check small a.json --json")[1])["violations"]] == [
        "demand",
        "ramp_up",
    ]


def test_a_rolling_horizon_passes_check(run):
    assert run("kazarlis10 --window 12 --step 6 --gap 2% -o a.json")[0] == 0
    assert run("check kazarlis10 a.json --strict")[0] == 0


def test_progress_is_plain_lines_and_tells_of_compiling(run, monkeypatch):
    def scripted(problem, *, progress, **options):
        for phase, objective in (("compiling", None), ("compiling", None), ("tree", 200.0), ("tree", 125.0)):
            progress(persp_bb.Progress(0.0, phase, objective, objective and 100.0, 3))
        return persp_bb.Result(status="node_limit")

    monkeypatch.setattr(persp_bb, "solve", scripted)
    note, header, _, last = run("small")[2].splitlines()
    assert "first use" in note
    assert header.split() == ["time", "incumbent", "bound", "gap", "nodes", "phase"]
    assert last.split()[1:] == ["125", "100", "20.0000%", "3", "tree"]


def test_version(run):
    status, out, _ = run("--version")
    assert (status, out.split()[0]) == (0, "persp-bb")


def test_generate(run):
    assert run("generate --units 3 --periods 5 --seed 7 -o a.json") == (0, "", "")
    assert ucmodels.read("a.json") == ucmodels.generate(3, 5, 7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.json", "missing.json: cannot be read"),
        ("kazarlis", "did you mean 'kazarlis10'"),
        ("chek a b", "did you mean 'check'"),
        (".", "cannot be read"),
        ("bad.json", "bad.json: line 1"),
        ("small --gap 5", "percentage"),
        ("small --gap nan", "--gap"),
        ("small --time-limit nan", "--time-limit"),
        ("small --threads 0", "--threads"),
        ("small --strategy TDX", "--strategy"),
        ("small --step 2", "--step needs --window"),
        ("small -o nowhere/a.json", "there is no folder nowhere"),
        ("small --report .", "it is a folder"),
        ("small -o a.ods", ".json, .csv or .xlsx"),
        ("bad.json -o ./bad.json", "would be overwritten"),
        ("convert small -o a.txt", ".json, .xlsx, .lp or .mps"),
        ("generate --units 999999999 -o a.json", "too large"),
    ],
)
def test_bad_input_is_refused_before_any_solve(run, monkeypatch, line, message):
    monkeypatch.setattr(persp_bb, "solve", lambda *args, **options: pytest.fail("the solve began"))
    Path("bad.json").write_text("{")
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err
    assert [path.name for path in Path().iterdir()] == ["bad.json"]


def test_a_crash_is_not_taken_for_infeasibility(run, monkeypatch):
    monkeypatch.setattr(persp_bb, "solve", lambda *args, **options: 1 / 0)
    status, _, err = run("small")
    assert (status, "ZeroDivisionError" in err) == (70, True)


def test_the_manual_lists_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    flags = [flag for option in solve.params for flag in option.opts if flag.startswith("-")]
    assert [flag for flag in flags if f"`{flag}" not in manual] == []


def test_a_start_with_a_retired_unit_and_too_little_on_is_repaired(run, tmp_path):
    (tmp_path / "old.json").write_text(
        '{"units": {"coal": [1, 1, 1], "gas": [0, 0, 0], "retired": [1, 1, 1]}}'
    )
    status, out, _ = run("small --start old.json --json")
    retired, repaired = json.loads(out)["notices"]
    assert (status, "no unit 'retired'" in retired, "was repaired" in repaired) == (0, True, True)


def test_a_debug_solution_is_read_and_must_be_feasible(run, tmp_path):
    assert run("small -o best.json")[0] == run("small --debug-solution best.json")[0] == 0
    wrong = json.loads((tmp_path / "best.json").read_text())
    wrong["units"]["coal"]["power"][0] += 5
    (tmp_path / "wrong.json").write_text(json.dumps(wrong))
    status, _, error = run("small --debug-solution wrong.json")
    assert (status, "debug solution is not feasible" in error) == (2, True)
