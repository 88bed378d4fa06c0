"""What the readers of one set of tables share: the problems found so far, and the flags that would help."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.formats.instances.tables.options import TableError, TableOptions
from ucmodels.formats.text.files import PathLike
from ucmodels.formats.text.numerals import Numerals
from ucmodels.formats.text.table import Row, Table

logger = logging.getLogger(__name__)

_MOST_LISTED = 6


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


class Reading:
    def __init__(self, path: PathLike, options: TableOptions) -> None:
        self.path, self.options, self.problems = path, options, Problems()
        # Each field that the user named, with its heading. A pair is taken off when a table has it.
        self.unmatched = [
            (field, heading)
            for field, headings in (options.columns or {}).items()
            for heading in ([headings] if isinstance(headings, str) else headings)
        ]
        self.named = tuple(self.unmatched)
        self.ignored: list[str] = []
        self._warnings: dict[str, None] = {}
        self._flags: dict[tuple[str, ...], None] = {}

    def advise(self, *flag: str) -> None:
        self._flags[flag] = None

    @property
    def has_advice(self) -> bool:
        return bool(self._flags)

    def warn(self, text: str) -> None:
        """Warnings wait until the tables are known to be readable, and each is given once."""
        self._warnings[text] = None

    def _give_warnings(self) -> None:
        if self.ignored:
            self.warn(f"these columns were ignored: {listed(self.ignored, len(self.ignored))}")
        for text in self._warnings:
            logger.warning("%s: %s", self.path, text)

    def pass_over(self, sheet: "Sheet", headings: Sequence[str], hint: str = "") -> None:
        """Columns that are not understood are an error, unless the user has said to ignore them."""
        if self.options.ignore_other_columns:
            self.ignored += headings
        elif headings:
            noun = "column" if len(headings) == 1 else "columns"
            sheet.refuse(f"unknown {noun} {listed(headings)}{hint}")
            self.advise("--ignore-other-columns")

    @contextmanager
    def concluding(self) -> Iterator[None]:
        """End the block with its warnings, or with an error that holds the advice."""
        try:
            yield
        except InputError as error:
            advised = TableError(*error.problems, source=error.source or self.path)
            advised.flags = [word for flag in self._flags for word in flag]
            raise advised from None
        self._give_warnings()


@dataclass
class Sheet:
    """A table, and where it came from."""

    table: Table
    # What its messages begin with: empty for the main file, else the name of a sheet or of another file.
    origin: str
    reading: Reading
    # The kind of plant that its name promises, if any.
    kind: str | None = None

    @property
    def headings(self) -> list[str]:
        return self.table.header.cells

    def numerals(self, cells: Iterator[str]) -> Numerals:
        return Numerals(cells, self.table.separator, self.reading.problems)

    def place(self, row: Row, index: int) -> str:
        return self.origin + self.table.place(row, index)

    def refuse(self, problem: str) -> None:
        self.reading.problems.add(self.origin + problem)

    def warn(self, text: str) -> None:
        self.reading.warn(self.origin + text)
