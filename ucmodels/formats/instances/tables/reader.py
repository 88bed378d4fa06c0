"""From the tables to an instance."""

import numpy as np

from ucmodels.errors import quoted, suggestion
from ucmodels.formats.instances.building import build
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.records import InstanceRecord, UnitRecord
from ucmodels.formats.instances.tables import fields
from ucmodels.formats.instances.tables.demand import read_demand
from ucmodels.formats.instances.tables.entries import Columns, stated
from ucmodels.formats.instances.tables.fuels import Fuels
from ucmodels.formats.instances.tables.headings import key_of
from ucmodels.formats.instances.tables.native_sheets import read_native_sheets
from ucmodels.formats.instances.tables.options import TableOptions
from ucmodels.formats.instances.tables.outages import apply_outages
from ucmodels.formats.instances.tables.plants import Plants, plant_columns
from ucmodels.formats.instances.tables.reading import Reading, listed
from ucmodels.formats.instances.tables.series import VOCABULARY, Horizon
from ucmodels.formats.instances.tables.sheets import Sheets, open_sheets
from ucmodels.formats.text.quantities import currency_of
from ucmodels.formats.text.table import column_key
from ucmodels.instance import Instance

_PER_PERIOD = (fields.RAMP, fields.PERIODS, fields.PRICE, fields.QUADRATIC, fields.RUNNING_COST)
_ALL_FIELDS = (*fields.PLANT_FIELDS, *fields.SERIES_FIELDS, *fields.OUTAGE_FIELDS)
# Below this capacity, a limit under 1 MW is nothing strange.
_SMALL_UNIT = 10


def read_tables(file: InputFile, options: TableOptions) -> Instance:
    reading = Reading(file.path, options)
    with reading.concluding():
        sheets = open_sheets(file, reading)
        tables = [plant_columns(sheet) for sheet in sheets["plants"]]
        if not sheets["demand"]:
            reading.problems.add(
                "a table of units needs a file of demand: give --demand FILE.csv (in Python, demand=...)"
            )
            reading.advise("--demand", "FILE.csv")
        if not sheets["demand"] or reading.problems:
            _check_names(reading, tables)
            reading.problems.raise_if_any()
        record = _record(sheets, tables, reading)
        _check_names(reading, tables)
        if reading.has_advice:
            reading.problems.raise_if_any()
        return build(record, reading.problems)


def _record(sheets: Sheets, tables: list[Columns], reading: Reading) -> InstanceRecord:
    horizon = Horizon([*sheets["demand"], *sheets["series"]])
    zones = {
        column_key(cell)
        for columns in tables
        if "bus" in columns.fields
        for cell in columns.sheet.table.column(columns.fields["bus"].position)
    } - {""}
    record = read_native_sheets(sheets, horizon, reading)
    demand, reserve = read_demand(horizon, zones)
    record.demand, record.reserve = stated(demand), record.reserve if reserve is None else stated(reserve)
    record.period_hours, record.times = stated(horizon.hours), tuple(horizon.timeline.labels)

    fuels = Fuels(sheets["fuels"], horizon, reading)
    plants = Plants(horizon, fuels, reading, has_buses=bool(record.buses))
    for columns in tables:
        plants.read(columns)
    plants.conclude()
    fuels.conclude()
    for kind, records in plants.records.items():
        setattr(record, kind, (*getattr(record, kind), *records))
    for sheet in sheets["outages"]:
        kinds = (record.units, record.renewables, record.storage, record.sources, record.hydro)
        apply_outages(sheet, horizon, (plant for kind in kinds for plant in kind))
    _pass_over_series(horizon, reading, plants)

    if len(zones) > 1 and not record.buses:
        reading.warn(
            "the plants are in several buses or zones, but there are no lines: all were read as one node"
        )
    for columns in tables:
        _check_assumptions(columns, horizon, record.units)
    return record


def _pass_over_series(horizon: Horizon, reading: Reading, plants: Plants) -> None:
    for home in horizon.sheets:
        unused = [each.heading for each in home.columns if not each.is_used]
        unknown = [heading for heading in unused if heading.casefold() not in plants.idle_names]
        slip = next(filter(None, map(VOCABULARY.misspelt, unknown)), None)
        hint = (
            f"; did you mean {slip!r}?"
            if slip
            else "; a series is the demand, the reserve, or a plant's or a fuel's"
        )
        reading.pass_over(home.sheet, unknown, hint)


def _check_names(reading: Reading, tables: list[Columns]) -> None:
    """Every --column must have named a field, and a heading."""
    headings = [heading for columns in tables for heading in columns.sheet.headings]
    for field, heading in reading.unmatched:
        name = field.partition("[")[0].partition("(")[0].strip()
        if key_of(name) not in map(key_of, _ALL_FIELDS):
            reading.problems.add(f"--column: there is no field {quoted(name)}{suggestion(name, _ALL_FIELDS)}")
        elif name in fields.PLANT_FIELDS or not reading.problems:
            reading.problems.add(
                f"--column: no table has a column {quoted(heading)}{suggestion(heading, headings)}"
            )


def _check_assumptions(columns: Columns, horizon: Horizon, units: tuple[UnitRecord, ...]) -> None:
    """Say so where a heading with no unit of measure was probably not meant as it is read."""
    sheet = columns.sheet
    bare = {field: sheet.headings[at.position] for field, at in columns.fields.items() if at.measure is None}
    timed = [
        heading for field, heading in bare.items() if columns.vocabulary.fields[field].scale in _PER_PERIOD
    ]
    if timed and np.any(horizon.hours != 1):
        length = f"{np.min(horizon.hours) * 60:g} minutes"
        sheet.warn(f"with no unit such as ($/MWh) or (h), {listed(timed)} were read by periods of {length}")
    elif "ramp" in bare:
        sheet.warn(
            f"{quoted(bare['ramp'])} was read as MW per period; if it is not, head it such as (MW/min)"
        )
    large = [unit for unit in units if np.max(unit.p_max) >= _SMALL_UNIT]
    shares = []
    for field, heading in bare.items():
        if field in ("p_min", "ramp", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit"):
            values = [np.max(getattr(unit, "ramp_up" if field == "ramp" else field) or 0) for unit in large]
            cells = sheet.table.column(columns.fields[field].position)
            if 0 < max(values, default=0) <= 1 and not any(cell.endswith("%") for cell in cells):
                shares.append(heading)
    if shares:
        sheet.warn(
            f"the values of {listed(shares)} look per-unit, but were read as MW; if so, head them (pu)"
        )
    currencies = {currency_of(at.measure or "") for at in columns.fields.values()} - {None}
    if len(currencies) > 1 and not columns.vocabulary.dialect.marks:
        sheet.refuse(f"the headings mix the currencies {' and '.join(sorted(map(str, currencies)))}")
