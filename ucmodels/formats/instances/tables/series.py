"""The tables with a row for each period, laid side by side over one horizon."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ucmodels.errors import quoted
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.fields import HOURS, SERIES_FIELDS, Scale
from ucmodels.formats.instances.tables.headings import Vocabulary, column_for, readings
from ucmodels.formats.instances.tables.reading import Sheet
from ucmodels.formats.instances.tables.timeline import TIME_KEYS, Timeline, read_timeline
from ucmodels.formats.text.numerals import Numerals, without_percent
from ucmodels.formats.text.stamps import NO_DATE, parse_stamp
from ucmodels.formats.text.table import Row, column_key
from ucmodels.limits import require_size

VOCABULARY = Vocabulary(SERIES_FIELDS)


def is_series_heading(heading: str) -> bool:
    return column_key(heading) in TIME_KEYS or VOCABULARY.knows(heading)


class SeriesSheet:
    """A sheet's columns of values, in the rows that are the horizon."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        matched = list(VOCABULARY.match(sheet))
        self.timeline = read_timeline(sheet, any(field == "period_hours" for _, field, _ in matched))
        self.rows = sheet.table.rows
        self.columns = [
            Series(self, index, field, measure)
            for index, field, measure in matched
            if index not in self.timeline.columns and field != "time"
        ]
        require_size(len(self.columns), len(self.rows))
        lines = [row.line for row in (sheet.table.header, *self.rows)] if len(sheet.headings) == 1 else []
        # In a table of one column, a missing value looks like an empty row.
        if skipped := [earlier + 1 for earlier, later in pairwise(lines) if later > earlier + 1]:
            sheet.warn(f"line {skipped[0]} has no value, and was not counted as a period")

    @cached_property
    def numerals(self) -> Numerals:
        return self.sheet.numerals(
            cell for each in self.columns for cell in self.sheet.table.column(each.index)
        )


@dataclass
class Series:
    home: SeriesSheet
    index: int
    field: str | None
    measure: str | None
    is_used: bool = False
    is_load: bool = False

    @property
    def heading(self) -> str:
        return self.home.sheet.headings[self.index]

    def numbers(self) -> NDArray[np.float64]:
        """As they are written."""
        self.is_used = True
        sheet, read, index = self.home.sheet, self.home.numerals.read, self.index
        is_percent = self.is_percent
        return np.array(
            [
                read(
                    without_percent(row.cells[index]) if is_percent else row.cells[index],
                    sheet.place(row, index),
                )
                for row in self.home.rows
            ]
        )

    @property
    def is_percent(self) -> bool:
        return all(row.cells[self.index].endswith("%") for row in self.home.rows)

    def values(
        self, field: str, scale: Scale, measure: str | None, hours: Value, capacity: Value = None
    ) -> Value:
        """In MW and periods."""
        sheet = self.home.sheet
        conversion = column_for(
            sheet, self.index, field, scale, "%" if self.is_percent else measure
        ).conversion
        if conversion.by_capacity and capacity is None:
            sheet.refuse(f"column {quoted(self.heading)} is a share, but no table gives the capacity")
            return self.numbers()
        return conversion.apply(self.numbers(), hours, capacity)


class Horizon:
    """The periods of the first sheet, or those of them that the user asked for, and every sheet's series."""

    def __init__(self, sheets: Sequence[Sheet]) -> None:
        main, *others = self.sheets = [SeriesSheet(sheet) for sheet in sheets]
        chosen = _chosen_rows(main)
        for other in others:
            other.rows = _matching_rows(other, main, chosen)
        main.rows, self.periods, self.first_row = main.rows[chosen], len(main.rows[chosen]), chosen.start
        self.timeline: Timeline = main.timeline._replace(
            stamps=main.timeline.stamps[chosen], labels=main.timeline.labels[chosen]
        )
        self.series = [each for sheet in self.sheets for each in sheet.columns]
        self._by_name: dict[str, list[tuple[Series, str | None]]] = defaultdict(list)
        for each in self.series:
            for name, measure in ((each.heading, None), *readings(each.heading)):
                self._by_name[name.strip().casefold()].append((each, measure))
        self.hours: Value = self.timeline.hours or 1.0
        for each in self.series:
            if each.field == "period_hours":
                lengths = each.values("period_hours", HOURS, each.measure, 1.0)
                self.hours = float(lengths[0]) if np.all(lengths == lengths[0]) else lengths
                if not np.all(lengths > 0):
                    raise main.sheet.reading.problems.fatal(
                        f"{each.home.sheet.origin}period_hours must be above 0"
                    )

    def find(self, name: str) -> tuple[Series, str | None] | None:
        """The series with this heading, and the unit of measure that follows the name there."""
        found = self._by_name.get(name.casefold(), [])
        found = [pair for pair in found if pair[0].heading == name] or found
        if len({id(each) for each, _ in found}) > 1:
            found[-1][0].home.sheet.refuse(f"duplicate column {quoted(name)}")
            for each, _ in found:
                each.is_used = True
        if not found:
            return None
        series, measure = found[0]
        return series, measure or readings(series.heading)[0][1] if series.heading != name else None


def _chosen_rows(main: SeriesSheet) -> slice:
    sheet, stamps, count = main.sheet, main.timeline.stamps, len(main.rows)
    first, periods = sheet.reading.options.first, sheet.reading.options.periods
    start = 0
    if first is not None and str(first).isdecimal():
        start = int(first) - 1
    elif first is not None:
        moment = parse_stamp(str(first), main.timeline.day_first)
        start = next((row for row, stamp in enumerate(stamps) if moment and is_same(stamp, moment)), -1)
    if not 0 <= start < count:
        span = f"from {main.timeline.labels[0]} to {main.timeline.labels[-1]}" if stamps else f"1 to {count}"
        raise sheet.reading.problems.fatal(f"{sheet.origin}no period is {quoted(first)}; they are {span}")
    if periods is not None and not 0 < periods <= count - start:
        raise sheet.reading.problems.fatal(f"{sheet.origin}there are {count - start} periods, not {periods}")
    return slice(start, start + periods if periods else count)


def is_same(stamp: datetime, other: datetime) -> bool:
    return comparable(stamp, other) == comparable(other, stamp)


def comparable(stamp: datetime, other: datetime) -> datetime:
    """A stamp without a zone is taken to be in the other's."""
    return stamp if other.tzinfo else stamp.replace(tzinfo=None)


def _matching_rows(other: SeriesSheet, main: SeriesSheet, chosen: slice) -> list[Row]:
    sheet, ours, theirs = other.sheet, main.timeline, other.timeline
    if ours.hours and theirs.hours and ours.hours != theirs.hours:
        problem = f"its periods last {theirs.hours:g} h, and those of the demand {ours.hours:g} h"
    elif ours.stamps and theirs.stamps and NO_DATE.year not in (ours.stamps[0].year, theirs.stamps[0].year):
        # The hour that comes twice in autumn is told by its turn.
        rows = dict(zip(_with_turns(theirs.stamps, ours.stamps[0]), other.rows, strict=True))
        wanted = _with_turns(ours.stamps, theirs.stamps[0])[chosen]
        missing = [label for key, label in zip(wanted, ours.labels[chosen], strict=True) if key not in rows]
        if not missing:
            return [rows[key] for key in wanted]
        problem = f"there is no row for {missing[0]}, which the demand has"
    elif len(other.rows) == len(main.rows):
        return other.rows[chosen]
    elif len(other.rows) == len(main.rows) + 1 and _has_row_zero(sheet):
        return other.rows[1:][chosen]
    else:
        problem = f"it has {len(other.rows)} periods, and the demand has {len(main.rows)}"
    raise sheet.reading.problems.fatal(sheet.origin + problem)


def _with_turns(stamps: list[datetime], other: datetime) -> list[tuple[datetime, int]]:
    turns: Counter[datetime] = Counter()
    keys = []
    for stamp in (comparable(stamp, other) for stamp in stamps):
        turns[stamp] += 1
        keys.append((stamp, turns[stamp]))
    return keys


def _has_row_zero(sheet: Sheet) -> bool:
    """GenX keeps each fuel's carbon content there."""
    return column_key(sheet.headings[0]) == "timeindex" and sheet.table.rows[0].cells[0] == "0"
