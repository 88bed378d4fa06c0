"""CSV as spreadsheets save it: any separator, a title above the header, empty rows and columns."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.formats.text.numerals import is_numeral
from ucmodels.limits import LONGEST_TABLE_LINE, MOST_ITEMS, require_at_most

_SEPARATORS = ",;\t|"
# The header and the separator are looked for in this many rows.
_SAMPLE_ROWS = 40
BRACKETED = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "grandtotal", "average"}


# Whether a cell is a heading that the reader understands.
Known = Callable[[str], bool]


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A header and the rows below it, all of one width, with the cells trimmed."""

    header: Row
    rows: list[Row]
    separator: str

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def place(self, row: Row, index: int) -> str:
        return f"line {row.line}, column {quoted(self.header.cells[index])}"

    def is_row_count(self, index: int) -> bool:
        """Whether a column only numbers the rows, as the index of a data frame does."""
        return any(self.column(index) == [str(n + first) for n in range(len(self.rows))] for first in (0, 1))


def column_key(heading: str) -> str:
    """A heading without its case, spacing, punctuation and brackets."""
    heading = heading if heading.isascii() else unicodedata.normalize("NFKC", heading)
    return re.sub(r"[\W_]+", "", BRACKETED.sub("", heading).casefold())


def total_problem(row: Row, label: str) -> str | None:
    if column_key(label) in _TOTALS:
        return f"line {row.line}: {quoted(label)} looks like a row of totals; remove it"
    return None


def parse_table(text: str, known: Known, problems: Problems, most_rows: int) -> Table:
    """The table in `text`. Its header is the row with most `known` cells, or else is told by its shape."""
    require_at_most(text.count("\n"), MOST_ITEMS, "lines in a table")
    require_at_most(max(map(len, text.split("\n"))), LONGEST_TABLE_LINE, "characters in a line of a table")
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separators = declared[1] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    separator = max(separators, key=lambda candidate: _fit(text[: 3 * LONGEST_TABLE_LINE], candidate, known))
    rows = list(islice(_rows(text, separator), most_rows + _SAMPLE_ROWS + 1))
    return table_of(rows, separator, known, problems, most_rows)


def table_of(rows: list[Row], separator: str, known: Known, problems: Problems, most_rows: int) -> Table:
    """The table in these rows, below any title."""
    if not rows:
        raise InputError("the table is empty")
    header, *body = rows[_header_index(rows[:_SAMPLE_ROWS], known) :]
    require_at_most(len(body), most_rows, "rows")
    width = _width(header)
    # Where tables were pasted together, the header comes again.
    body = [row for row in body if row.cells != header.cells or is_numeral(header.cells[width - 1])]
    fitting = []
    for row in body:
        if len(row.cells) < width or _width(row) > width:
            problems.add(_misfit(row, width, separator, last=row is body[-1]))
        else:
            fitting.append(row)
    used = [
        index for index in range(width) if header.cells[index] or any(row.cells[index] for row in fitting)
    ]
    header, *fitting = (Row(row.line, [row.cells[index] for index in used]) for row in (header, *fitting))
    return Table(header, fitting, separator)


def _misfit(row: Row, width: int, separator: str, last: bool) -> str:
    if len(row.cells) < width:
        count, hint = len(row.cells), "; is the file truncated?" if last else ""
    else:
        count, hint = (
            _width(row),
            "; a comma within a name or a number needs quotes" if separator == "," else "",
        )
    return f"line {row.line} has {count} cell(s), but the header has {width}{hint}"


def _rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that hold anything, other than comments."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() if cell.isascii() else tidied(cell) for cell in raw]
            if any(cells) and not _is_comment(cells):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not a CSV table: {error}") from None


def tidied(cell: str) -> str:
    """The cell without differences that cannot be seen."""
    return unicodedata.normalize("NFC", cell).replace("\u00a0", " ").strip("\ufeff\u200b").strip()


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's #DIV/0! is no comment, and nor is the row of a unit called #1."""
    is_marked = cells[0].startswith("#") and not re.fullmatch(r"#+|#[A-Z][A-Z/0!?]*", cells[0])
    return is_marked and not any(cells[2:]) and not any(map(is_numeral, cells))


def _width(row: Row) -> int:
    return next(count for count in range(len(row.cells), 0, -1) if row.cells[count - 1])


def _known_count(row: Row, known: Known) -> int:
    return sum(map(known, row.cells[:_SAMPLE_ROWS]))


def _fit(text: str, separator: str, known: Known) -> tuple[bool, bool, int, int]:
    """How much the text looks like a table when it is split at `separator`."""
    with suppress(InputError):
        if rows := list(islice(_rows(text, separator), _SAMPLE_ROWS)):
            header, *body = rows[_header_index(rows, known) :]
            fitting = [row for row in body if _width(row) <= _width(header) <= len(row.cells)]
            numeric = sum(any(map(is_numeral, row.cells)) for row in fitting)
            return _known_count(header, known) > 1, numeric > 0, numeric, _width(header)
    return False, False, -1, 0


def _header_index(rows: Sequence[Row], known: Known) -> int:
    widths = Counter(_width(row) for row in rows if any(map(is_numeral, row.cells)))
    usual = widths.most_common(1)[0][0] if widths else 1
    count, index = max((_known_count(row, known), index) for index, row in enumerate(rows))
    if count > 1 or (count and _width(rows[index]) >= usual and not any(map(is_numeral, rows[index].cells))):
        return index
    # A title is narrower than the data, or has more words below it where a header has numbers.
    for index, row in enumerate(rows[:-1]):
        if _width(row) >= usual and any(map(is_numeral, rows[index + 1].cells + row.cells)):
            return index
    return 0


def as_text(name: str) -> str:
    """The name, behind an apostrophe if a spreadsheet would run it as a formula or change it."""
    is_plain_number = re.fullmatch(r"0|[1-9][0-9]{0,10}", name)
    is_value = re.fullmatch(
        r"true|false|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-/ ]?\d{1,4}",
        name,
        re.IGNORECASE,
    )
    is_word = name[:1].isalpha() or re.match(r"[0-9]+_", name)
    return name if is_plain_number or (is_word and not is_value) else "'" + name


def from_text_cell(cell: str) -> str:
    return cell.removeprefix("'")


def dump_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text. A byte-order mark, without which Excel misreads UTF-8, is added only where it is needed."""
    out = io.StringIO()
    out.write(",".join(header) + "\n")
    # Text is always quoted, so that it stays in one cell whichever separator the reader expects.
    csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    text = out.getvalue()
    return text if text.isascii() else "\ufeff" + text
