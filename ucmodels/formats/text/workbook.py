"""Excel workbooks in and out, as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time, timedelta
from typing import Any

from ucmodels.errors import InputError, quoted
from ucmodels.formats.text.numerals import Exact
from ucmodels.formats.text.table import Row, tidied
from ucmodels.limits import MOST_ITEMS, MOST_WORKBOOK_BYTES, require_at_most

_MOST_SHEETS = 100
# Excel's own limits.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 1_048_576, 16_384, 32_767
_CELL = re.compile(rb"<(?:\w+:)?(?:c|si|xf|row)[ >/]")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def read_sheets(data: bytes) -> dict[str, list[Row]]:
    """The rows that hold anything, as text, of each sheet that has some."""
    try:
        has_formulas = _inspect(data)
        with warnings.catch_warnings():
            # Of styles and extensions, which are not read.
            warnings.simplefilter("ignore")
            sheets = _cells(data, computed=True)
            for name, rows in _cells(data, computed=False).items() if has_formulas else ():
                _mark_uncomputed(sheets[name], rows)
    except InputError:
        raise
    except Exception as error:
        # The library raises whatever its parsers do.
        raise InputError(f"the workbook is truncated or damaged ({quoted(str(error))})") from None
    filled = {
        name: [Row(line, [cell or "" for cell in cells]) for line, cells in rows.items() if any(cells)]
        for name, rows in sheets.items()
    }
    return {name: _padded(rows) for name, rows in filled.items() if rows}


def _padded(rows: list[Row]) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    require_at_most(width * len(rows), MOST_ITEMS, "cells in a workbook")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _inspect(data: bytes) -> bool:
    """Refuse what is too large before it is parsed. Returns whether there are formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
        require_at_most(
            sum(part.file_size for part in parts), MOST_WORKBOOK_BYTES, "bytes in an unpacked workbook"
        )
        require_at_most(sum("worksheets/sheet" in part.filename for part in parts), _MOST_SHEETS, "sheets")
        content = b"".join(map(archive.read, parts))
    if b"<!ENTITY" in content:
        raise InputError("the workbook defines XML entities, which no spreadsheet program does")
    require_at_most(content.count(b"<"), 5 * MOST_ITEMS, "XML tags in a workbook")
    require_at_most(len(_CELL.findall(content)), MOST_ITEMS, "cells in a workbook")
    return _FORMULA.search(content) is not None


def _cells(data: bytes, computed: bool) -> dict[str, dict[int, list[str | None]]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=computed, keep_links=False)
    sheets: dict[str, dict[int, list[str | None]]] = {}
    count = 0
    for sheet in book.worksheets:
        # The size that a sheet states is often wrong.
        sheet.reset_dimensions()
        rows = sheets[sheet.title] = {}
        for line, row in enumerate(sheet.iter_rows(), start=1):
            count += len(row) or 1
            require_at_most(count, MOST_ITEMS, "cells in a workbook")
            if row:
                rows[line] = list(map(_text, row))
    return sheets


def _text(cell: Any) -> str | None:
    value = cell.value
    if value is None:
        # A formula that gives empty text has that type, and one that was never calculated has not.
        return "" if cell.data_type in ("s", "str") else None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Exact(f"{value * 100:.15g}%" if "%" in (cell.number_format or "") else repr(value))
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and "h" not in (cell.number_format or "").lower()
    ):
        return value.date().isoformat()
    if isinstance(value, datetime):
        # A column filled by adding 1/24 drifts by milliseconds.
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return value.isoformat("seconds") if isinstance(value, time) else tidied(str(value))


def _mark_uncomputed(values: dict[int, list[str | None]], formulas: dict[int, list[str | None]]) -> None:
    """A formula with no saved value would pass for an empty cell, and so for a default."""
    for line, row in values.items():
        for index, cell in enumerate(row):
            if cell is None and formulas[line][index]:
                row[index] = "a formula with no saved value; recalculate and save"


def dump_workbook(sheets: Mapping[str, Iterable[Sequence[object]]]) -> bytes:
    """Each sheet has its header first. Text stays text, and numbers keep every digit."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    tables = {title: list(rows) for title, rows in sheets.items()}
    _require_fit(tables)
    book = Workbook(write_only=True)
    for title, (header, *rows) in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for index, cells in enumerate(zip(header, *rows[:50], strict=False), start=1):
            longest = max(
                len(cell) if isinstance(cell, str) else 14 * isinstance(cell, datetime) for cell in cells
            )
            sheet.column_dimensions[get_column_letter(index)].width = min(max(longest, 9) + 4, 60)
        headings = list(_written(sheet, header))
        for heading in headings:
            heading.font = Font(bold=True)
        sheet.append(headings)
        for row in rows:
            sheet.append(_written(sheet, row))
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _require_fit(tables: Mapping[str, list[Sequence[object]]]) -> None:
    for title, rows in tables.items():
        longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS or longest > _LONGEST_CELL:
            raise InputError(f"the sheet {title!r} would be too large for a workbook; write .json or .csv")


def _written(sheet: Any, row: Sequence[object]) -> Iterator[Any]:
    from openpyxl.cell import WriteOnlyCell

    for value in row:
        cell = WriteOnlyCell(sheet)
        if isinstance(value, str):
            cell.value = _CONTROL.sub("\ufffd", value)
            # Else `=A1` would be a formula.
            cell.data_type = "s"
        elif isinstance(value, float):
            # Else the 17th digit would be lost.
            cell.value = repr(float(value)).removesuffix(".0")
            cell.data_type = "n"
        else:
            cell.value = value
        yield cell
