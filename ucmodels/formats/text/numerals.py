"""Numbers as spreadsheets spell them, with decimal commas and thousands separators."""

import math
import re
from collections.abc import Iterable

from ucmodels.errors import Problems, quoted
from ucmodels.limits import number_fault

_DECORATION = re.compile(r"^'|[$€£¥]\s*|\s*(?:[$€£¥]|MW)$")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
# For each decimal mark, the numbers that can be read with it.
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Exact(str):
    """The text of a cell that a workbook holds as a number, so that its point is a decimal point."""


def _bare(cell: str) -> str:
    return _SPACED_GROUP.sub("", _DECORATION.sub("", cell)).replace("\u2212", "-")


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    if isinstance(cell, Exact) and not cell.endswith("%"):
        return dict.fromkeys(".,", float(cell))
    bare = _bare(cell)
    return {
        mark: float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(bare)
    }


def without_percent(cell: str) -> str:
    return type(cell)(cell.removesuffix("%").rstrip())


def is_numeral(cell: str) -> bool:
    return bool(_readings(cell))


class Numerals:
    """Reads the numbers of one table. What `1.234` means is settled by the others, or it is refused."""

    def __init__(self, cells: Iterable[str], separator: str, problems: Problems) -> None:
        self._problems = problems
        marked = [without_percent(cell) for cell in cells if "." in cell or "," in cell]
        if separator != ";" and not any("," in cell for cell in marked):
            self._marks = {"."}
            return
        self._marks = {mark for readings in map(_readings, marked) if len(readings) == 1 for mark in readings}
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        if separator == ";" and not self._marks and not any("." in cell for cell in marked):
            self._marks = {","}

    def read(self, cell: str, place: str) -> float:
        """The cell's value, or NaN after its fault has been noted."""
        readings = _readings(cell)
        values = set(readings.values())
        if len(values) > 1 and len(self._marks) == 1:
            values = {readings[mark] for mark in self._marks}
        if len(values) == 1:
            value = values.pop()
            if (fault := number_fault(value)) is None:
                return value
            self._problems.add(f"{place}: {quoted(cell)} {fault}")
        elif values:
            self._problems.add(
                f"{place}: {quoted(cell)} is ambiguous: {min(values):.10g} or {max(values):.10g}; "
                "save the numbers without thousands separators, and with one kind of decimal mark"
            )
        else:
            self._problems.add(
                f"{place}: {quoted(cell)} is not a number" if cell else f"{place}: the cell is empty"
            )
        return math.nan
