"""The sheets for the rest of an instance. Their columns are the native fields, in MW and periods."""

from collections.abc import Mapping, Sequence
from typing import Any

from ucmodels.errors import quoted
from ucmodels.formats.instances.records import InstanceRecord
from ucmodels.formats.instances.tables.entries import stated, truth
from ucmodels.formats.instances.tables.reading import Reading, Sheet
from ucmodels.formats.instances.tables.series import Horizon
from ucmodels.formats.text import json_text
from ucmodels.formats.text.decoding import decode
from ucmodels.formats.text.numerals import is_numeral
from ucmodels.formats.text.table import Row

# `settings` has a row for each top-level field, and the others a row for each record.
NATIVE_SHEETS = (
    *("settings", "hydro", "sources", "reserve_products", "constraints"),
    *("buses", "lines", "links", "interfaces", "contingencies"),
)
_TEXTS = ("name", "bus", "from_bus", "to_bus", "balance", "reserve_rule", "direction", "over", "line")


def read_native_sheets(
    sheets: Mapping[str, Sequence[Sheet]], horizon: Horizon, reading: Reading
) -> InstanceRecord:
    document: dict[str, Any] = {}
    for title in NATIVE_SHEETS:
        for sheet in sheets.get(title, ()):
            cells = _Cells(sheet, horizon)
            if title == "settings":
                named = (row for row in sheet.table.rows if len(row.cells) > 1 and row.cells[1])
                document |= {row.cells[0]: cells.value(row, 1, row.cells[0]) for row in named}
            elif title == "contingencies":
                document[title] = [str(cell) for cell in sheet.table.column(0)]
            else:
                document[title] = [cells.record(row) for row in sheet.table.rows]
    reading.problems.raise_if_any()
    return decode(document, InstanceRecord, reading.problems)


class _Cells:
    def __init__(self, sheet: Sheet, horizon: Horizon) -> None:
        self._sheet, self._horizon = sheet, horizon
        self._numerals = sheet.numerals(cell for row in sheet.table.rows for cell in row.cells)

    def record(self, row: Row) -> dict[str, Any]:
        keys = [heading.casefold().replace(" ", "_") for heading in self._sheet.headings]
        return {key: self.value(row, index, key) for index, key in enumerate(keys) if row.cells[index]}

    def value(self, row: Row, index: int, key: str) -> Any:
        """Text, a number, the heading of a series, true or false, or JSON for what has parts."""
        cell = row.cells[index]
        if key in _TEXTS:
            return str(cell)
        if is_numeral(cell):
            return self._numerals.read(cell, self._sheet.place(row, index))
        if found := self._horizon.find(cell):
            if found[1]:
                self._sheet.refuse(
                    f"{quoted(found[0].heading)} must be in MW and periods here, with no unit stated"
                )
            return list(stated(found[0].numbers()))
        if cell[0] in "[{":
            return json_text.parse(f'{{"value": {cell}}}', self._sheet.reading.problems)["value"]
        return str(cell) if truth(cell) is None else truth(cell)
