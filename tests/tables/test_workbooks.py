"""Workbooks in and out, and a schedule's tables."""

import csv
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.cli import main
from persp_bb.report import write_solution
from tests.network.grids import random_grid
from ucmodels import InputError


@pytest.fixture
def saved(tmp_path):
    def saved(change=None, **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if change:
            change(book)
        book.save(tmp_path / "book")
        return tmp_path / "book"

    return saved


UNITS, DEMAND = [("name", "p_max", "linear"), ("a", 500, 20)], [("demand",), (100,), (100,)]


def test_a_workbook_as_people_keep_it(saved, caplog):
    def as_percent(book):
        book["Generators"]["C4"].number_format = "0%"

    times = [datetime(2025, 1, 1, 0, minute) for minute in (0, 30)]
    instance = ucmodels.read(
        saved(
            as_percent,
            Notes=[("Winter study",), ("by", "the", "planning", "team")],
            Generators=[
                ("Fleet",),
                (),
                ("Unit", "Capacity", "p_min", "linear ($/MWh)"),
                (7, 1.234, 0.5, "20,5"),
            ],
            Load=[("Time", "Load (MW)"), *zip(times, (1, 2), strict=True)],
            Renewables=[("Time", "Hilltop"), *zip(times, (3, 4), strict=True)],
            Storage=[("name", "p_max", "energy (MWh)"), ("pack", 5, 10)],
            Outages=[("name", "from", "to"), (7, times[1], datetime(2025, 1, 1, 9))],
        )
    )
    (unit,) = instance.units
    assert (unit.name, unit.p_max, unit.p_min, unit.cost.linear) == ("7", 1.234, 0.617, 10.25)
    assert (unit.fixed_status, instance.renewables[0].p_max) == ((None, 0), (3, 4))
    assert instance.storage[0].energy_max == 10
    assert "'Notes' were not read" in caplog.text


def test_a_formula_with_no_value_is_not_an_empty_cell(saved):
    with pytest.raises(InputError, match=r"sheet 'units': line 2, column 'p_min'.*no saved value"):
        ucmodels.read(saved(units=[(*UNITS[0], "p_min"), (*UNITS[1], "=B2/2")], demand=DEMAND))


def test_oversized_and_damaged_workbooks_are_refused(saved):
    path = saved(units=UNITS, demand=DEMAND)
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b"<c/>" * 3_000_000)
    with pytest.raises(InputError, match="too large"):
        ucmodels.read(path)
    path.write_bytes(whole[:-40])
    with pytest.raises(InputError, match="truncated or damaged"):
        ucmodels.read(path)


def awkward():
    small = ucmodels.example("small")
    units = tuple(replace(unit, name=name) for unit, name in zip(small.units, ("=1+1", "007"), strict=True))
    return replace(
        small,
        units=units,
        period_hours=0.5,
        times=tuple(f"2025-01-01 0{t}" for t in ("0:00", "0:30", "1:00")),
    )


INSTANCES = {
    "awkward": awkward,
    **{name: lambda name=name: ucmodels.example(name) for name in ("kazarlis10", "mixed")},
    **{f"fleet{seed}": lambda seed=seed: random_fleet(seed, (3, 4)) for seed in range(40)},
    **{f"grid{seed}": lambda seed=seed: random_grid(seed) for seed in range(4)},
}


@pytest.mark.parametrize("make", INSTANCES.values(), ids=INSTANCES)
def test_a_template_reads_back_unchanged(make, tmp_path, caplog):
    for name in ("case.json", "case.xlsx"):
        ucmodels.write(make(), tmp_path / name)
    expected = ucmodels.read(tmp_path / "case.json")
    # A status that is free throughout is no status.
    units = (replace(u, fixed_status=()) if set(u.fixed_status) == {None} else u for u in expected.units)
    assert ucmodels.read(tmp_path / "case.xlsx") == replace(expected, units=tuple(units))
    assert "xlsx" not in caplog.text


@pytest.mark.parametrize("name", list(INSTANCES)[3:23])
def test_every_part_of_a_schedule_reads_back(name, tmp_path):
    instance = INSTANCES[name]()
    if (schedule := optimum(instance).schedule) is None:
        pytest.skip("infeasible")
    cost = ucmodels.check(instance, schedule).cost
    for path in (tmp_path / "schedule.csv", tmp_path / "schedule.xlsx"):
        write_solution(persp_bb.Result(status="feasible", instance=instance, schedule=schedule), path)
        report = ucmodels.check(instance, ucmodels.read_schedule(path, instance))
        assert (report.violations, report.cost) == ((), pytest.approx(cost, rel=1e-5))


def test_results_have_times_and_prices_and_names_stay_text(tmp_path):
    result = persp_bb.solve(awkward())
    for name in ("out.csv", "out.xlsx"):
        write_solution(result, tmp_path / name)
    header, first, *_ = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["name", "kind", "period", "on", "power", "time", "price"]
    assert first[:6] == ["'=1+1", "unit", "1", "1", "120.0", "2025-01-01 00:00"]
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    assert list(book["power"].values)[:2] == [
        ("period", "time", "demand", "=1+1", "007", "wind"),
        (1, datetime(2025, 1, 1), 150, 120, 0, 30),
    ]
    frame = result.to_pandas()
    assert list(frame) == header
    assert frame.groupby("time").power.sum().tolist() == pytest.approx(result.instance.demand)
    assert frame.time.iloc[1] == datetime(2025, 1, 1, 0, 30)
    assert np.array_equal(frame.price[:3], result.prices.energy)


def test_check_allows_for_rounding_on_request(tmp_path):
    rows = {"coal,unit": (120, 239.99, 155), "gas,unit": (0, 50, 0), "wind,renewable": (30, 10, 45)}
    lines = [f"{plant},{t},{int(mw > 0)},{mw}" for plant, row in rows.items() for t, mw in enumerate(row, 1)]
    (tmp_path / "rounded.csv").write_text("\n".join(["name,kind,period,on,power", *lines]))
    command = ["check", "small", str(tmp_path / "rounded.csv")]
    assert [main([*command, *more]) for more in ((), ("--tolerance", "0.02"), ("--tolerance", "-1"))] == [
        1,
        0,
        2,
    ]
