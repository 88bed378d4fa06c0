"""Reads a schedule's table back, from CSV or from a workbook."""

from collections import defaultdict
from typing import Any

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.formats.solutions.records import (
    ProductResult,
    RenewableResult,
    ReservoirResult,
    SolutionRecord,
    StorageResult,
    UnitResult,
)
from ucmodels.formats.solutions.schedule_table import HEADER
from ucmodels.formats.text.numerals import Numerals
from ucmodels.formats.text.quantities import parse_quantity
from ucmodels.formats.text.table import BRACKETED, Table, column_key, from_text_cell, parse_table, table_of
from ucmodels.formats.text.workbook import read_sheets
from ucmodels.limits import MOST_ITEMS

_KINDS = ("unit", "renewable", "hydro", "storage", "source", "link", "shed", "bus_shed", "reserve")
_OPTIONAL = ("charge", "discharge", "energy", "spill")

# Each column's values, in the order of the periods.
Series = dict[str, tuple[float, ...]]


def _key(heading: str) -> str:
    return column_key(heading).removesuffix("mwh").removesuffix("mw")


def _is_heading(cell: str) -> bool:
    return _key(cell) in HEADER


def from_text(text: str, problems: Problems) -> SolutionRecord:
    return _record(parse_table(text, _is_heading, problems, MOST_ITEMS), problems, is_guarded=True)


def from_workbook(data: bytes, problems: Problems) -> SolutionRecord:
    """From the sheet `schedule`, or else from the first."""
    sheets = {title.casefold(): rows for title, rows in read_sheets(data).items()}
    rows = sheets.get("schedule") or next(iter(sheets.values()), [])
    return _record(table_of(rows, ",", _is_heading, problems, MOST_ITEMS), problems, is_guarded=False)


def _record(table: Table, problems: Problems, is_guarded: bool) -> SolutionRecord:
    """Without `kind` every row is a unit's. Without `power` it is a commitment."""
    plants = _plants(table, problems, is_guarded)

    def of(kind: str) -> dict[str, Series]:
        return {name: series for (each, _, name), series in plants.items() if each == kind}

    def powers(kind: str) -> dict[str, RenewableResult]:
        return {
            name: RenewableResult(power=series["power"])
            for name, series in of(kind).items()
            if "power" in series
        }

    held: dict[str, dict[str, tuple[float, ...]]] = defaultdict(dict)
    for (kind, product, name), series in plants.items():
        if kind == "reserve" and "power" in series:
            held[product][name] = series["power"]
    return SolutionRecord(
        units={
            name: UnitResult(on=series["on"], power=series.get("power"))
            for name, series in of("unit").items()
        },
        renewables=powers("renewable"),
        hydro={
            name: ReservoirResult(power=result.power, spill=of("hydro")[name].get("spill"))
            for name, result in powers("hydro").items()
        },
        storage={name: _storage(series) for name, series in of("storage").items() if "power" in series},
        sources=powers("source"),
        links=powers("link"),
        reserve_products={product: ProductResult(held=by_plant) for product, by_plant in held.items()},
        shed=of("shed").get("shed", {}).get("power"),
        bus_shed={name: result.power for name, result in powers("bus_shed").items()},
    )


def _storage(series: Series) -> StorageResult:
    return StorageResult(
        charge=series.get("charge") or tuple(max(-power, 0.0) for power in series["power"]),
        discharge=series.get("discharge") or tuple(max(power, 0.0) for power in series["power"]),
        spill=series.get("spill"),
        energy=series.get("energy"),
    )


def _plants(table: Table, problems: Problems, is_guarded: bool) -> dict[tuple[str, str, str], Series]:
    """By kind, product and name. `is_guarded` says that a name may be behind an apostrophe."""
    at = {_key(heading): index for index, heading in enumerate(table.header.cells)}
    if not {"name", "period", "on"} <= at.keys():
        raise InputError(
            "expected a solution in JSON, or a CSV schedule with the columns name, period, on and power"
        )
    numeric = {key: at[key] for key in ("period", "on", "power", *_OPTIONAL) if key in at}
    for heading in (
        table.header.cells[index] for key, index in numeric.items() if key not in ("period", "on")
    ):
        if any((parse_quantity(stated) or (0,))[0] != 1 for stated in BRACKETED.findall(heading)):
            problems.add(f"column {quoted(heading)}: a schedule must be in MW")
    numerals = Numerals(
        (cell for index in numeric.values() for cell in table.column(index)), table.separator, problems
    )
    unguard = from_text_cell if is_guarded else str
    rows: dict[tuple[str, str, str], list[dict[str, Any]]] = defaultdict(list)
    for row in table.rows:
        kind = row.cells[at["kind"]].lower() if "kind" in at else "unit"
        if kind not in _KINDS:
            problems.add(f"{table.place(row, at['kind'])}: {quoted(kind)} is not one of {', '.join(_KINDS)}")
            continue
        product = unguard(row.cells[at["product"]]) if "product" in at else ""
        rows[kind, product, unguard(row.cells[at["name"]])].append(
            {
                key: numerals.read(row.cells[index], table.place(row, index))
                for key, index in numeric.items()
                if row.cells[index] or key not in _OPTIONAL
            }
        )
    problems.raise_if_any()
    for (kind, _, name), periods in rows.items():
        periods.sort(key=lambda numbers: numbers["period"])
        if [numbers["period"] for numbers in periods] != list(range(1, len(periods) + 1)):
            problems.add(f"{kind} {quoted(name)}: there must be one row for each period, counted from 1")
        elif any(numbers.keys() != periods[0].keys() for numbers in periods):
            problems.add(f"{kind} {quoted(name)}: a column is filled in for some periods and not for others")
    problems.raise_if_any()
    return {
        plant: {key: tuple(numbers[key] for numbers in periods) for key in periods[0]}
        for plant, periods in rows.items()
    }
