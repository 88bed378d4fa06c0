"""A row of a table whose columns are fields. Each value is converted as it is asked for."""

import math
import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.tables.conversion import Conversion, Value, conversion_for
from ucmodels.formats.instances.tables.fields import AMBIGUOUS, FLAG, TEXT
from ucmodels.formats.instances.tables.headings import Column, Vocabulary, column_for, key_of, readings
from ucmodels.formats.instances.tables.reading import Sheet
from ucmodels.formats.instances.tables.series import Horizon
from ucmodels.formats.instances.tables.technology import LABEL
from ucmodels.formats.text.numerals import Numerals, is_numeral, without_percent
from ucmodels.formats.text.table import Row

_TRUTH = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "nein", "faux", "non"), False),
}
_ABSENT = {"", "na", "n/a", "-", "\u2013"}
_LABELS = ("type", "fuel", "bus", "label")
_AMBIGUOUS = {key_of(heading): fields for heading, fields in AMBIGUOUS.items()}


def truth(cell: str) -> bool | None:
    return _TRUTH.get(cell.casefold())


def stated(value: Value) -> Value:
    """A value as an instance holds it."""
    return tuple(value.tolist()) if np.ndim(value) else None if value is None else float(value)


class Columns:
    """The fields of a sheet."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, strict: bool = True) -> None:
        self.sheet, self.vocabulary = sheet, vocabulary
        self.fields: dict[str, Column] = {}
        # The columns that may say what kind of plant a row is, even if they are otherwise ignored.
        self.labels: list[int] = []
        unknown = []
        for index, field, measure in vocabulary.match(sheet):
            heading = sheet.headings[index]
            if field in ("type", "fuel") or (field in (None, "label") and LABEL.search(heading)):
                self.labels.append(index)
            if field is None:
                unknown.append(heading)
            elif field in self.fields and field not in _LABELS:
                self._refuse_twin(field, index)
            elif field != "label" and field not in self.fields:
                self.fields[field] = column_for(sheet, index, field, vocabulary.fields[field].scale, measure)
        if strict:
            self._pass_over(unknown)

    def _refuse_twin(self, field: str, index: int) -> None:
        first, second = self.sheet.headings[self.fields[field].position], self.sheet.headings[index]
        self.sheet.refuse(f"duplicate column for {field}: {quoted(first)} and {quoted(second)}")
        self.sheet.reading.advise("--column", f"{field}={first}")
        self.sheet.reading.advise("--ignore-other-columns")

    def _pass_over(self, headings: list[str]) -> None:
        sheet, others = self.sheet, []
        for heading in headings:
            choices = _AMBIGUOUS.get(key_of(heading)) or _AMBIGUOUS.get(key_of(readings(heading)[-1][0]))
            field = self.vocabulary.misspelt(heading)
            if sheet.reading.options.ignore_other_columns or not (choices or field) or field in self.fields:
                others.append(heading)
            elif choices:
                sheet.refuse(f"column {quoted(heading)} is ambiguous; call it {' or '.join(choices)}")
                sheet.reading.advise("--column", f"FIELD={heading}")
            else:
                sheet.refuse(f"unknown column {quoted(heading)}; did you mean {field!r}?")
                sheet.reading.advise("--column", f"{field}={heading}")
        sheet.reading.pass_over(sheet, others)

    def require(self, *fields: str, problem: str | None = None) -> bool:
        """Whether there is a column for any of these fields. If not, that is a problem."""
        if self.fields.keys().isdisjoint(fields):
            self.sheet.refuse(problem or f"the column {fields[0]} is missing")
            self.sheet.reading.advise("--column", f"{fields[0]}=HEADING")
            return False
        return True

    @cached_property
    def numerals(self) -> Numerals:
        return self.sheet.numerals(
            part
            for field, column in self.fields.items()
            if self.vocabulary.fields[field].scale not in (TEXT, FLAG)
            for cell in self.sheet.table.column(column.position)
            for part in (cell.replace(":", " ").split() if ":" in cell else [cell])
        )

    def entries(self, horizon: Horizon) -> Iterator["Entry"]:
        return (Entry(self, row, horizon) for row in self.sheet.table.rows)


class Entry:
    def __init__(self, columns: Columns, row: Row, horizon: Horizon) -> None:
        self.columns, self.row, self.horizon = columns, row, horizon
        self.dialect = columns.vocabulary.dialect
        self._asked: set[str] = set()

    def cell(self, field: str) -> str:
        column = self.columns.fields.get(field)
        return "" if column is None else self.row.cells[column.position]

    def has(self, *fields: str) -> bool:
        return any(self.cell(field).casefold() not in _ABSENT for field in fields)

    def text(self, field: str) -> str:
        self._asked.add(field)
        return str(self.cell(field))

    def heading(self, field: str) -> str:
        return self.columns.sheet.headings[self.columns.fields[field].position]

    def measure(self, field: str) -> str | None:
        return self.columns.fields[field].measure

    @property
    def label(self) -> str:
        return " ".join(self.row.cells[index] for index in self.columns.labels)

    def place(self, field: str) -> str:
        return self.columns.sheet.place(self.row, self.columns.fields[field].position)

    def refuse(self, field: str | None, problem: str) -> None:
        place = self.place(field) if field else f"{self.columns.sheet.origin}line {self.row.line}"
        self.columns.sheet.reading.problems.add(f"{place}: {problem}")

    def unread(self) -> list[str]:
        """The fields that hold something, and that nobody has asked for."""
        return [
            field
            for field in self.columns.fields
            if field not in self._asked and field not in _LABELS and self.has(field)
            if truth(self.cell(field)) is not False
        ]

    def flag(self, field: str, default: bool = False) -> bool:
        if not self.has(field):
            return default
        if (value := truth(self.text(field))) is None:
            self.refuse(field, f"{quoted(self.cell(field))} is neither true nor false")
        return bool(value)

    def series(
        self, field: str, capacity: Value = None, default: Value = None, required: bool = False
    ) -> Value:
        """A number; or an array, if the cell holds the heading of a series."""
        self._asked.add(field)
        return self._value(self.cell(field), field, capacity) if required or self.has(field) else default

    def number(self, field: str, capacity: Value = None, default: float | None = None) -> Value:
        value = self.series(field, None if capacity is None else np.max(capacity), default)
        if np.ndim(value):
            self.refuse(field, f"{field} cannot vary from period to period")
            return math.nan
        return value

    def pairs(self, field: str, capacity: Value) -> list[tuple[Value, Value]]:
        """Pairs such as `20:900 60:1900`. The heading's unit of measure is that of the second numbers."""
        cell = self.text(field)
        if not re.fullmatch(r"[^\s:]+:[^\s:]+(?:\s+[^\s:]+:[^\s:]+)*", cell):
            self.refuse(field, f"{quoted(cell)} must be pairs such as '20:900 60:1900'")
            return []
        return [
            (self._value(first, field, None, Conversion(1.0)), self._value(second, field, capacity))
            for first, second in (pair.split(":") for pair in cell.split())
        ]

    def _value(self, cell: str, field: str, capacity: Value, conversion: Conversion | None = None) -> Value:
        column, scale = self.columns.fields[field], self.columns.vocabulary.fields[field].scale
        hours = self.horizon.hours
        if cell and not is_numeral(cell) and (found := self.horizon.find(cell)):
            series, measure = found
            if conversion:
                return series.numbers()
            return series.values(field, scale, measure or column.measure, hours, capacity)
        conversion = conversion or column.conversion
        if cell.endswith("%"):
            rate = {0: "", -1: "/h"}.get(conversion.hours)
            is_share = conversion.by_capacity or scale.measures[0] == "pu"
            per = re.sub(r"^[^/]*", "", (column.measure or "").replace("per ", "/")) if is_share else rate
            if (conversion := conversion_for(scale, f"%{per}")) is None:
                self.refuse(field, f"{quoted(cell)} is not a number: {field} cannot be a percentage")
                return math.nan
            cell = without_percent(cell)
        if conversion.by_capacity and capacity is None:
            self.refuse(field, "it is per MW of capacity, and the plant has none")
            return math.nan
        return conversion.apply(self.columns.numerals.read(cell, self.place(field)), hours, capacity)
