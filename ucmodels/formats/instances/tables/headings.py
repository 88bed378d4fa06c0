"""Which field each column holds, and in which unit of measure."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ucmodels.formats.instances.tables.conversion import Conversion, conversion_for, measure_problem
from ucmodels.formats.instances.tables.dialects import PLAIN, Dialect
from ucmodels.formats.instances.tables.fields import AMBIGUOUS, FLAG, REMARKS, TEXT, Field, Scale
from ucmodels.formats.instances.tables.reading import Sheet
from ucmodels.formats.text.quantities import parse_quantity, states_a_unit
from ucmodels.formats.text.table import BRACKETED, Row, Table, column_key

_SYNONYMS = {"minimum": "min", "maximum": "max", "startup": "start", "oandm": "om", "costs": "cost"}
_LONGEST_HEADING = 200
# Outside brackets these are as likely to be part of a name.
_WEAK = re.compile(r"(?i)\W*(?:min|[a-z]|std|start|event|period|step|day|share|ratio|cf|ct|per|tw)\W*")


def key_of(heading: str) -> str:
    return re.sub("|".join(_SYNONYMS), lambda word: _SYNONYMS[word[0]], column_key(heading))


@cache
def readings(heading: str) -> tuple[tuple[str, str | None], ...]:
    """Each way to split a heading into a name and a unit of measure, the longest name first."""
    heading = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING])
    name = BRACKETED.sub(" ", heading).strip()
    bracketed = " ".join(filter(states_a_unit, BRACKETED.findall(heading)))
    found = [(name, bracketed or None)]
    for cut in reversed(list(re.finditer(r"[\s_,:;-]+|(?=[$€£%/])|(?i:(?<=[a-z])(?=[kmg]wh?$))", name))):
        rest = name[cut.end() :]
        if cut.start() and states_a_unit(rest) and parse_quantity(rest):
            found.append((name[: cut.start()], f"{bracketed} {rest}".strip()))
    return tuple(found)


def measure_in(heading: str) -> str | None:
    """The unit of measure of a heading whose name is not known."""
    (_, bracketed), *others = readings(heading)
    stated = [measure for _, measure in others if measure and not _WEAK.fullmatch(measure)]
    if stated or bracketed:
        return stated[-1] if stated else bracketed
    within = re.search(r"(?i)(?<![a-z])[kg]wh?(?![a-z])", heading)
    return within[0] if within else None


class Column(NamedTuple):
    position: int
    measure: str | None
    conversion: Conversion


class Vocabulary:
    def __init__(self, fields: Mapping[str, Field], dialect: Dialect = PLAIN) -> None:
        self.fields, self.dialect = {**fields, **dialect.fields}, dialect
        self._own = {key_of(heading): meaning for heading, meaning in dialect.headings.items()}
        self._names = {
            key_of(heading): name
            for name, field in self.fields.items()
            for heading in (name, *field.aliases.split())
        }

    def look_up(self, heading: str) -> tuple[str, str | None] | None:
        """The field and the unit of measure."""
        if meaning := self._own.get(key_of(heading)):
            field, _, measure = meaning.partition(":")
            return field, readings(heading)[0][1] or measure or None
        for name, stated in readings(heading):
            if known := self._names.get(key_of(name)):
                # A capacity in MWh is a store's.
                if key_of(name) == "capacity" and re.fullmatch("(?i)[kmg]wh", stated or ""):
                    return ("energy_max", stated) if "energy_max" in self.fields else None
                return known, stated
            # The letters of a cost curve differ between authors, but their units of measure do not.
            for field in AMBIGUOUS["a"] if key_of(name) in tuple("abc") and stated and "/" in stated else ():
                if field in self.fields and conversion_for(self.fields[field].scale, stated):
                    return field, stated
        return None

    def knows(self, heading: str) -> bool:
        return self.look_up(heading) is not None

    def misspelt(self, heading: str) -> str | None:
        """The field whose name this is but for a slip of the keys. A name that is merely alike is no hint."""
        key = key_of(readings(heading)[-1][0])
        for other, field in self._names.items():
            if len(other) >= 5 and key[:1] == other[0] and abs(len(key) - len(other)) <= 1:
                is_close = (
                    sorted(key) == sorted(other) or difflib.SequenceMatcher(None, key, other).ratio() > 0.9
                )
                if is_close and re.findall(r"\d+", key) == re.findall(r"\d+", other):
                    return field
        return None

    def match(self, sheet: Sheet) -> Iterator[tuple[int, str | None, str | None]]:
        """Each column that may matter, with its field (None if it is unknown) and its unit of measure."""
        named = dict(self._named(sheet))
        displaced = {field for field, _ in named.values()}
        for index, heading in enumerate(sheet.headings):
            key = column_key(heading)
            if index in named:
                yield index, *named[index]
            elif key in REMARKS.split() or re.fullmatch(self.dialect.idle, key):
                continue
            elif (found := self.look_up(heading)) and found[0] not in displaced:
                yield index, *found
            elif key not in ("", "index", "unnamed0") or not sheet.table.is_row_count(index):
                yield index, None, None

    def _named(self, sheet: Sheet) -> Iterator[tuple[int, tuple[str, str | None]]]:
        for pair in sheet.reading.named:
            (name, stated), heading = readings(pair[0])[0], pair[1].strip()
            field = name if name in self.fields else self._names.get(key_of(name))
            exact = [index for index, cell in enumerate(sheet.headings) if cell == heading]
            alike = [index for index, cell in enumerate(sheet.headings) if key_of(cell) == key_of(heading)]
            if field and (exact or len(alike) == 1):
                index = (exact or alike)[0]
                sheet.reading.unmatched = [other for other in sheet.reading.unmatched if other != pair]
                own = self.look_up(sheet.headings[index])
                field = own[0] if own and (field, own[0]) == ("linear", "marginal_cost") else field
                usual = own[1] if own and own[0] == field else measure_in(sheet.headings[index])
                yield index, (field, stated or usual)


def column_for(sheet: Sheet, index: int, field: str, scale: Scale, measure: str | None) -> Column:
    """The column, after noting the problem if its unit of measure is not one of its field's."""
    if scale in (TEXT, FLAG):
        return Column(index, None, Conversion(1.0))
    conversion = conversion_for(scale, measure)
    if conversion is None:
        sheet.refuse(measure_problem(sheet.headings[index], field, scale, measure or ""))
        sheet.reading.advise("--column", f"{field}[UNIT]={sheet.headings[index]}")
    return Column(index, measure, conversion or Conversion(1.0))


def with_units_row(table: Table) -> Table:
    """The table with a row of units of measure below its header moved into the headings."""
    cells = [cell.strip("()[]-\u2013") for cell in table.rows[0].cells] if table.rows else []
    units = [cell for cell in cells if parse_quantity(cell) and states_a_unit(cell) and not cell[0].isdigit()]
    others = [cell for cell in cells[1:] if cell and cell not in units]
    is_dashes = len(cells) > 1 and not any(cells)
    if not is_dashes and (len(others) >= len(units) or any(cell[0].isdigit() for cell in others)):
        return table
    headings = [
        f"{heading} ({cell})"
        if cell and (index or cell in units) and measure_in(heading) != cell
        else heading
        for index, (heading, cell) in enumerate(zip(table.header.cells, cells, strict=True))
    ]
    return replace(table, header=Row(table.header.line, headings), rows=table.rows[1:])
