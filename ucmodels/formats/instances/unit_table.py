"""A CSV table with a row per unit, whose columns are the fields of a native unit."""

import logging
import math
import re
from typing import Any

from ucmodels.errors import InputError, Problems, quoted, suggestion
from ucmodels.formats.instances.building import build
from ucmodels.formats.instances.demand_table import read_demand
from ucmodels.formats.instances.records import CostRecord, InstanceRecord, StepRecord, UnitRecord
from ucmodels.formats.text.files import PathLike
from ucmodels.formats.text.numerals import Numerals
from ucmodels.formats.text.table import Row, Table, column_key, measure_problem, parse_table, total_problem
from ucmodels.instance import Instance
from ucmodels.limits import MOST_PLANTS

logger = logging.getLogger(__name__)

# Each field, and the other headings that mean it.
ALIASES = {
    "name": "unit unit_name generator gen id unit_id",
    "p_min": "min_power min_output minimum_output min_mw",
    "p_max": "max_power max_output maximum_output max_mw capacity",
    "quadratic": "cost_quadratic quadratic_cost",
    "linear": "cost_linear linear_cost marginal_cost variable_cost",
    "no_load": "cost_no_load no_load_cost",
    "points": "cost_points",
    "min_up": "min_up_time minimum_up_time",
    "min_down": "min_down_time minimum_down_time",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "",
    "shutdown_limit": "",
    "shutdown_reserve_limit": "",
    "startup_cost": "start_cost",
    "initial_status": "initial_state",
    "initial_power": "initial_output",
    "must_run": "",
}
_FIELDS = {
    column_key(heading): name for name, others in ALIASES.items() for heading in (name, *others.split())
}
_COST_FIELDS = ("quadratic", "linear", "no_load", "points")
# Columns that describe a unit and cannot be meant as part of the model.
_LABELS = {
    "note",
    "notes",
    "comment",
    "comments",
    "remarks",
    "description",
    "fuel",
    "type",
    "technology",
    "owner",
}
_TRUTH = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "nein", "faux", "non"), False),
}


def from_text(text: str, source: PathLike, demand_path: PathLike | None) -> Instance:
    problems = Problems()
    table = parse_table(text, _FIELDS, problems, MOST_PLANTS)
    if sum(column_key(heading) in _FIELDS for heading in table.header.cells) < 2:
        raise InputError(
            "the format is not recognised: expected native or PGLib-UC JSON, an OR-Library .mod file, "
            "a CSV table of units with a p_max column, or a model in LP, MPS or CIP format"
        )
    columns = _columns(table, source, problems)
    cells = (cell for name, index in columns.items() if name != "name" for cell in table.column(index))
    numerals = Numerals((part for cell in cells for part in _parts(cell)), table.separator, problems)
    units = tuple(_unit(table, row, columns, numerals, problems) for row in table.rows)
    if not units:
        problems.add("there are no units below the header")
    demand, reserve = _series(demand_path, table.separator, problems)
    return build(InstanceRecord(demand=demand, reserve=reserve, units=units), problems)


def _series(
    path: PathLike | None, separator: str, problems: Problems
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if path is None:
        problems.add(
            "a table of units needs a file of demand: give --demand FILE.csv (in Python, demand=...)"
        )
        return (), ()
    try:
        return read_demand(path, separator)
    except InputError as error:
        problems.extend(f"in {error.source}: {problem}" for problem in error.problems)
        return (), ()


def _columns(table: Table, source: PathLike, problems: Problems) -> dict[str, int]:
    """The position of each field that the table has."""
    headings, place = table.header.cells, f"line {table.header.line}"
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        key = column_key(heading)
        if name := _FIELDS.get(key):
            problems.extend(filter(None, [measure_problem(heading)]))
            if columns.setdefault(name, index) != index:
                problems.add(f"{place}: duplicate column for {name}: {quoted(heading)}")
        elif key in _LABELS:
            logger.info("%s: the column %s is not part of the model", source, quoted(heading))
        elif key in ("a", "b", "c"):
            problems.add(
                f"{place}: column {quoted(heading)} is ambiguous; call it quadratic, linear or no_load"
            )
        elif key not in ("", "index", "unnamed0") or not table.is_row_count(index):
            hint = suggestion(heading, ALIASES) or f"; the columns are {', '.join(ALIASES)}"
            problems.add(f"{place}: unknown column {quoted(heading)}{hint}")
    if "p_max" not in columns:
        problems.add(f"{place}: the column p_max is missing")
    if columns.keys().isdisjoint(_COST_FIELDS):
        problems.add(f"{place}: a column of cost is missing: give quadratic, linear, no_load or points")
    return columns


def _unit(
    table: Table, row: Row, columns: dict[str, int], numerals: Numerals, problems: Problems
) -> UnitRecord:
    values: dict[str, Any] = {"p_max": math.nan}
    for name, index in columns.items():
        if row.cells[index] or name == "p_max":
            values[name] = _value(name, row.cells[index], table.place(row, index), numerals, problems)
    cost = {name: values.pop(name) for name in _COST_FIELDS if name in values}
    if total := total_problem(row, values.get("name", "")):
        problems.add(total)
    elif not cost and not columns.keys().isdisjoint(_COST_FIELDS):
        problems.add(f"line {row.line}: the unit's cost cells are all empty; give 0 if it is free")
    return UnitRecord(cost=CostRecord(**cost), **values)


def _value(name: str, cell: str, place: str, numerals: Numerals, problems: Problems) -> object:
    if name == "name":
        return cell
    if name == "must_run":
        if cell.casefold() not in _TRUTH:
            problems.add(f"{place}: {quoted(cell)} is neither true nor false")
        return _TRUTH.get(cell.casefold(), False)
    if name == "points" or (name == "startup_cost" and ":" in cell):
        if not re.fullmatch(r"[^\s:]+:[^\s:]+(?:\s+[^\s:]+:[^\s:]+)*", cell):
            problems.add(f"{place}: {quoted(cell)} must be pairs such as '20:900 60:1900'")
            return ()
        numbers = [numerals.read(part, place) for part in _parts(cell)]
        pairs = tuple(zip(numbers[::2], numbers[1::2], strict=True))
        return (
            pairs if name == "points" else tuple(StepRecord(off_for=time, cost=cost) for time, cost in pairs)
        )
    value = numerals.read(cell, place)
    if name == "initial_status" and value % 1 > 0:
        problems.add(f"{place}: {quoted(cell)} is not a whole number")
    return int(value) if name == "initial_status" and value.is_integer() else value


def _parts(cell: str) -> list[str]:
    """The numbers of a cell: one, or those of its pairs."""
    return cell.replace(":", " ").split() if ":" in cell else [cell]
