"""The solution file, the accounts and the page, on results whose right values are known by hand."""

import base64
import csv
import json
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pytest
from msgspec.structs import replace as with_fields

import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.core.result import Prices, Progress, Result
from persp_bb.report import groups, plots, to_document, write_report, write_solution
from persp_bb.report.tables import schedule_tables
from ucmodels import Constraint, Cost, Instance, Renewable, Reservoir, Schedule, StartupStep, Term, Unit
from ucmodels.formats.schemas import json_schemas


def solved(name="gas"):
    peaker = Unit(name=name, p_max=50, cost=Cost(linear=30), startup_cost=(StartupStep(off_for=1, cost=400),))
    instance = Instance(
        name=name,
        demand=(90, 135),
        reserve=(5, 30),
        units=(Unit(name="coal", p_max=100, cost=Cost(linear=10, no_load=50)), peaker),
        renewables=(Renewable(name="wind", p_min=(0, 0), p_max=(10, 10)),),
        hydro=(Reservoir(name="lake", p_max=5, initial_volume=7, max_volume=9, inflow=(0, 0)),),
        shed_cost=100,
    )
    power = np.array([[80.0, 100.0], [0.0, 20.0]])
    others = np.array([[10.0, 10.0]]), np.array([[0.0, 4.0]]), np.zeros((1, 2)), np.array([0.0, 1.0])
    return Result(
        status="time_limit",
        objective=3000.0,
        bound=2700.0,
        instance=instance,
        schedule=Schedule(power > 0, power, *others),
        prices=Prices(np.array([10.0, 30.0]), np.array([0.0, 2.0])),
        convex_hull_prices=Prices(np.array([10.5, 38.0]), np.zeros(2), "the dual stopped short"),
        history=(Progress(0.1, "dual", None, 2000.0, 0), Progress(0.2, "tree", 3000.0, 2700.0, 1)),
        stats={"seconds": 0.3, "nodes": np.int64(1), "root_bound": -math.inf},
    )


def test_the_document():
    document = json.loads(json.dumps(to_document(solved()), allow_nan=False))
    jsonschema.validate(document, json_schemas()["solution.schema.json"])
    assert document["units"] == {
        "coal": {"on": [1, 1], "power": [80, 100], "cost": 1900, "revenue": 3800, "make_whole": 0},
        "gas": {"on": [0, 1], "power": [0, 20], "cost": 1000, "revenue": 600 + 2 * 30, "make_whole": 340},
    }
    assert (document["gap"], document["shed"], document["prices"]) == (0.1, [0, 1], [10, 30])
    assert document["convex_hull_prices"]["caveat"] == "the dual stopped short"
    assert document["end_state"]["units"]["gas"] == {"initial_status": 1, "initial_power": 20}
    assert document["end_state"]["hydro"] == {"lake": {"initial_volume": 3}}
    assert (document["stats"]["nodes"], document["stats"]["root_bound"]) == (1, None)


@pytest.mark.parametrize("file", ["out.json", "out.csv", "out.json.gz"])
@pytest.mark.parametrize("name", ["gas", "Süd, 1; 'a' \"b\"", "=1+1", "007", "12", "'x", "#1", "on"])
def test_a_written_solution_reads_back_at_its_cost(tmp_path, file, name):
    result = solved(name)
    write_solution(result, tmp_path / file)
    report = ucmodels.check(result.instance, ucmodels.read_schedule(tmp_path / file, result.instance))
    assert (report.violations, report.cost) == ((), 3000)


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", "\t=x", "007", "1E5", "1-2", "MAR1", "TRUE"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, name):
    write_solution(solved(name), tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows[4][:5] == ["'" + name, "unit", "2", "1", "20.0"]


def page_of(result, tmp_path):
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    drawings = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall('base64,([^"]*)', page)]
    return page, ["".join(drawing.itertext()) for drawing in drawings]


@pytest.mark.filterwarnings("error")
def test_the_page_is_self_contained_and_escapes_names(tmp_path):
    page, drawings = page_of(solved("_<script>$\\x$\x01電&"), tmp_path)
    assert "<script" not in page
    assert "_&lt;script&gt;" in page
    assert not re.search(r'https?:|(src|href)="(?!data:)', page)
    assert "the dual stopped short" in page
    assert ["_<script>$\\x$ 電&" in text for text in drawings] == [True, True, *[False] * 4, True]


def test_pages_without_a_schedule(tmp_path):
    page, drawings = page_of(Result(status="infeasible", diagnosis=("period 2 is 5 MW short",)), tmp_path)
    assert ("period 2 is 5 MW short" in page, drawings) == (True, [])
    page, drawings = page_of(
        Result(status="optimal", objective=0.0, bound=0.0, values={"x<1>": 2.5}), tmp_path
    )
    assert ("<td>x&lt;1&gt;</td><td>2.5</td>" in page, len(drawings)) == (True, 1)


def optimal(seed):
    """The first random fleet from this seed on that is feasible and has every kind of plant and row."""
    kinds = ("storage", "sources", "renewables", "reserve_products", "constraints")
    for fleet in map(random_fleet, range(seed, seed + 2000)):
        if all(getattr(fleet, kind) for kind in kinds) and (best := optimum(fleet)).schedule:
            return Result(status="optimal", objective=best.cost, instance=fleet, schedule=best.schedule)


def test_the_page_shows_every_kind_of_plant_and_row(tmp_path):
    result = optimal(0)
    page, _ = page_of(result, tmp_path)
    for heading in ("Stored energy", "Renewables and curtailment", "Reserve held", "Storage", "Constraints"):
        assert f"<h2>{heading}</h2>" in page
    *parts, (_, total) = schedule_tables(result)[0].rows
    numbers = [float(text.replace(",", "")) for text in (total, *(cost for _, cost in parts))]
    assert (
        numbers[0]
        == pytest.approx(result.objective, abs=0.5)
        == pytest.approx(sum(numbers[1:]), abs=len(parts))
    )
    *layers, demand = (patch.get_data() for patch in plots.plot_dispatch(result).axes[0].patches)
    surplus = sum(layer.values - layer.baseline for layer in layers) - demand.values
    assert surplus.min() > -1e-6
    assert surplus.max() < 1e-6 or result.instance.balance == "at_least"


def test_curtailment_and_a_constraint_in_the_tables():
    result = solved()
    wind = Renewable(name="wind", p_min=(0, 0), p_max=(10, 30))
    cap = Constraint(name="co2", over="horizon", terms=(Term(plant="coal", weight=0.5),), max=90)
    instance = with_fields(result.instance, renewables=(wind,), constraints=(cap,), period_hours=0.5)
    prices = replace(result.prices, constraints={"co2": np.array([-40.0])})
    tables = {
        table.heading: table.rows
        for table in schedule_tables(replace(result, instance=instance, prices=prices))
    }
    assert tables["Renewables"] == [("wind", "20.00", "10.00", "10.00", "50.00")]
    assert tables["Constraints"] == [("co2", "horizon", "", "90", "90", "1 of 1", "0", "-40")]


def test_the_stack_reaches_the_demand():
    *layers, demand = plots.plot_dispatch(solved()).axes[0].patches
    assert layers[-1].get_data().values.tolist() == demand.get_data().values.tolist() == [90, 135]


@pytest.mark.parametrize("count", [1, 12, 13, 41, 1000])
def test_groups_are_few_and_hold_each_unit_once(count):
    instance = ucmodels.generate(count, 4)
    on = np.random.default_rng(count).random((count, 4)) < 0.6
    nothing = np.zeros((0, 4))
    schedule = Schedule(on, 70.0 * on, nothing, nothing, nothing, np.zeros(4))
    result = replace(solved(), instance=instance, schedule=schedule, prices=None)
    for found, most, rows in (
        (groups.cost_bands(result), groups.MOST_BANDS, np.flatnonzero(on.any(axis=1))),
        (groups.grid_rows(result), groups.MOST_GRID_ROWS, range(count)),
    ):
        assert len(found) <= most
        assert sorted(row for group in found for row in group.rows) == list(rows)
