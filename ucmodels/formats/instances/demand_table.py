"""Tables with a row per period: one demand with its reserve, or many demands side by side."""

import logging
import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from ucmodels.errors import Problems, blaming, quoted, suggestion
from ucmodels.formats.text.files import PathLike, read_text
from ucmodels.formats.text.numerals import Numerals, is_numeral
from ucmodels.formats.text.table import Row, Table, column_key, measure_problem, parse_table, total_problem
from ucmodels.limits import MOST_PERIODS, require_size

logger = logging.getLogger(__name__)

_COUNTERS = {
    "period",
    "periods",
    "t",
    "hour",
    "hours",
    "hr",
    "h",
    "step",
    "timestep",
    "interval",
    "index",
    "he",
}
_TIMES = _COUNTERS | {
    "time",
    "timestamp",
    "date",
    "datetime",
    "day",
    "hourending",
    "utc",
    "snapshot",
    "unnamed0",
}
_SERIES = {
    **dict.fromkeys(("demand", "load", "systemload", "netload", "totalload", "totaldemand"), "demand"),
    **dict.fromkeys(("reserve", "reserves", "spinningreserve", "reserverequirement"), "reserve"),
}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_TIME_STAMP = re.compile(r"\d{1,2}:\d\d|\d{1,4}([-/])\w{1,3}\1\d{1,4}|\d{1,2}\.\d{1,2}\.\d{2,4}")


def read_demand(path: PathLike, separator: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The demand and the reserve (empty if there is no such column) of a CSV file.

    `separator` is that of the table of units. It hints at the decimal mark where one column shows none.
    """
    with blaming(path):
        problems = Problems()
        table = parse_table(read_text(path), _SERIES.keys() | _TIMES, problems, MOST_PERIODS)
        if len(table.header.cells) == 1 and separator == ";":
            table = replace(table, separator=separator)
        if len(table.header.cells) == 1 and is_numeral(table.header.cells[0]):
            table = Table(Row(0, ["demand"]), [table.header, *table.rows], table.separator)
        columns = _name_series(table, _value_columns(table, path, problems), path, problems)
        series = _read_columns(table, columns, problems)
        return series["demand"], series.get("reserve", ())


def read_demands(path: PathLike) -> dict[str, tuple[float, ...]]:
    """The demand curves of a CSV file with a header row of names and a column for each."""
    with blaming(path):
        problems = Problems()
        table = parse_table(read_text(path), _TIMES, problems, MOST_PERIODS)
        indices = _value_columns(table, path, problems)
        for name, count in Counter(table.header.cells[index] for index in indices).items():
            if not name:
                problems.add(f"line {table.header.line}: a column has values but no name")
            elif count > 1:
                problems.add(f"line {table.header.line}: duplicate column {quoted(name)}")
        if not indices:
            problems.add("there is no column of demand, only of times")
        return _read_columns(table, {table.header.cells[index]: index for index in indices}, problems)


def _value_columns(table: Table, path: PathLike, problems: Problems) -> list[int]:
    """The columns that are neither times nor remarks. The times must show the rows to be in order."""
    if not table.rows:
        raise problems.fatal("there are no rows of values below the header")
    if len(table.header.cells) == 1:
        _warn_of_gaps(table, path)
    indices = []
    for index, heading in enumerate(table.header.cells):
        if _is_time(table, index):
            problems.extend(filter(None, (total_problem(row, row.cells[index]) for row in table.rows)))
            _check_order(table, index, path, problems)
        elif column_key(heading) not in _REMARKS:
            indices.append(index)
    return indices


def _warn_of_gaps(table: Table, path: PathLike) -> None:
    """In a table of one column, a missing value looks like an empty row."""
    lines = [row.line for row in (table.header, *table.rows)]
    skipped = [earlier + 1 for earlier, later in pairwise(lines) if later > earlier + 1]
    if skipped:
        logger.warning("%s: line %d has no value, and was not counted as a period", path, skipped[0])


def _is_time(table: Table, index: int) -> bool:
    heading, cells = table.header.cells[index], table.column(index)
    if column_key(heading) in _TIMES:
        # A scenario may be called "day" or "h": then its numbers do not start where a clock's would.
        is_counter = column_key(heading) in ("day", "h", "t", "he")
        return not (
            is_counter
            and all(map(is_numeral, cells))
            and cells[0] not in ("0", "1")
            and not _counts_up(cells)
        )
    return (
        table.is_row_count(index)
        if not heading and is_numeral(cells[0])
        else bool(_TIME_STAMP.match(cells[0]))
    )


def _counts_up(cells: list[str]) -> bool:
    return all(a.isdecimal() and b.isdecimal() and float(b) == float(a) + 1 for a, b in pairwise(cells))


def _check_order(table: Table, index: int, path: PathLike, problems: Problems) -> None:
    cells = table.column(index)
    if column_key(table.header.cells[index]) in _COUNTERS and all(map(str.isdecimal, cells)):
        counts = list(map(float, cells))
        steps = [later - earlier for earlier, later in pairwise(counts)]
        usual = Counter(steps).most_common(1)[0][0] if steps else 1
        # Hours start again each day, and are repeated where a period is shorter.
        wrong = [
            not (step == usual >= 0 or (usual, step) == (0, 1) or (later <= 1 and later - step >= 23))
            for step, later in zip(steps, counts[1:], strict=True)
        ]
    else:
        try:
            gaps = [later - earlier for earlier, later in pairwise(map(datetime.fromisoformat, cells))]
        except (ValueError, TypeError):
            return
        wrong = [gap.total_seconds() < 0 for gap in gaps]
        # Only a warning, since a change of the clocks looks the same.
        if len(set(gaps)) > 1 and not any(wrong) and any(":" in cell for cell in cells):
            logger.warning("%s: the time stamps are not evenly spaced; each row was read as one period", path)
    if any(wrong):
        at = wrong.index(True)
        problems.add(
            f"{table.place(table.rows[at + 1], index)}: {quoted(cells[at + 1])} follows {quoted(cells[at])}; "
            "there must be one row for each period, in order"
        )


def _name_series(table: Table, indices: list[int], path: PathLike, problems: Problems) -> dict[str, int]:
    headings = table.header.cells
    if any(map(is_numeral, headings)):
        raise problems.fatal(
            f"line {table.header.line}: a header row is needed, with a column called 'demand'"
        )
    columns: dict[str, int] = {}
    for index in indices:
        heading, series = headings[index], _SERIES.get(column_key(headings[index]))
        if series is None and len(indices) == 1 and not suggestion(heading, ["reserve"]):
            logger.warning("%s: the only column of values, %s, was read as the demand", path, quoted(heading))
            series = "demand"
        if series is None:
            hint = (
                suggestion(heading, ("demand", "reserve")) or "; the columns are demand, reserve and a time"
            )
            problems.add(f"line {table.header.line}: unknown column {quoted(heading)}{hint}")
        elif columns.setdefault(series, index) != index:
            problems.add(
                f"columns {quoted(headings[columns[series]])} and {quoted(heading)} both give the {series}"
            )
    if "demand" not in columns:
        problems.add(f"line {table.header.line}: there is no column called 'demand'")
    return columns


def _read_columns(table: Table, columns: dict[str, int], problems: Problems) -> dict[str, tuple[float, ...]]:
    require_size(len(columns), len(table.rows))
    numerals = Numerals(
        (cell for index in columns.values() for cell in table.column(index)), table.separator, problems
    )
    series = {}
    for name, index in columns.items():
        problems.extend(filter(None, [measure_problem(table.header.cells[index])]))
        series[name] = tuple(numerals.read(row.cells[index], table.place(row, index)) for row in table.rows)
        for row, value in zip(table.rows, series[name], strict=True):
            if value < 0:
                problems.add(f"{table.place(row, index)}: the value is negative ({value:.10g})")
    problems.raise_if_any()
    return series
