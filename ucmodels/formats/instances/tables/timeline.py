"""The columns that tell the time: they give the period's length, and show the rows to be in order."""

import re
from collections import Counter
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

from ucmodels.errors import quoted
from ucmodels.formats.instances.tables.reading import Sheet
from ucmodels.formats.text import stamps as spelling
from ucmodels.formats.text.numerals import is_numeral
from ucmodels.formats.text.table import column_key, total_problem

_HOURS = {"hour", "hours", "hr", "h", "he", "hourending", "hourbeginning", "hourofday", "deliveryhour"}
_PERIODS = {"period", "periods", "t", "step", "timestep", "timeindex", "interval", "index"}
_PERIODS |= {"settlementperiod", "tradingperiod", "deliveryinterval"}
_STAMPS = {"time", "timestamp", "date", "datetime", "utc", "snapshot", "snapshots", "unnamed0"}
TIME_KEYS = _HOURS | _PERIODS | _STAMPS | {"year", "month", "day", "minute", "weekday", "dstflag"}

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class Timeline(NamedTuple):
    # The positions of the columns that are about time.
    columns: list[int]
    # These two are empty if the table does not say.
    stamps: list[datetime]
    labels: list[str]
    hours: float | None
    day_first: bool = False


def time_columns(sheet: Sheet) -> list[int]:
    named = [heading for field, heading in sheet.reading.named if field == "time"]
    return [
        index for index, heading in enumerate(sheet.headings) if heading in named or _is_time(sheet, index)
    ]


def _is_time(sheet: Sheet, index: int) -> bool:
    key, cells = column_key(sheet.headings[index]), sheet.table.column(index)
    if key in ("day", "h", "t", "he") and all(map(is_numeral, cells)):
        # A scenario may be called "day" or "h": then its numbers do not go as a clock's would.
        is_calendar = key == "day" and "month" in map(column_key, sheet.headings)
        steps = [float(b) - float(a) for a, b in pairwise(cells) if a.isdecimal() and b.isdecimal()]
        return is_calendar or cells[0] in ("0", "1") or steps == [1] * (len(cells) - 1)
    if key in TIME_KEYS or key.startswith(("datetime", "timestamp")):
        return True
    return (
        sheet.table.is_row_count(index)
        if not key and is_numeral(cells[0])
        else spelling.looks_like_stamp(cells[0])
    )


def read_timeline(sheet: Sheet, has_lengths: bool = False) -> Timeline:
    """With `has_lengths`, the table states each period's length, so the steps need not be equal."""
    table = sheet.table
    if not table.rows:
        raise sheet.reading.problems.fatal(f"{sheet.origin}there are no rows of values below the header")
    clock = _Clock(sheet, time_columns(sheet))
    totals = (total_problem(row, row.cells[index]) for index in clock.columns for row in table.rows)
    if total := next(filter(None, totals), None):
        raise sheet.reading.problems.fatal(sheet.origin + total)
    choices = spelling.day_first_choices([cell for index in clock.stamped for cell in table.column(index)])
    candidates = [(clock.stamps(day_first), day_first) for day_first in choices]
    stamps, day_first = min(candidates, key=lambda pair: sum(map(abs, _steps(pair[0])), timedelta()))
    if not stamps:
        return Timeline(clock.columns, [], [], clock.check_counters())
    step, labels = _usual_step(stamps), list(map(spelling.spelt, stamps))
    is_settled = len({tuple(_steps(each)) for each, _ in candidates}) == len(candidates)
    if not is_settled and clock.stamped:
        # Which is the day does not matter to the solve, so the labels keep the user's spelling.
        labels = [clock.text(row) for row in range(len(stamps))]
    elif len(candidates) > 1 and (step is None or step >= _DAY or set(_steps(stamps)) != {step}):
        order = "day" if day_first else "month"
        sheet.warn(
            f"day and month cannot be told apart in {quoted(clock.text(1))}; the {order} was read first"
        )
    _check_steps(sheet, clock, stamps, None if has_lengths else step)
    return Timeline(clock.columns, stamps, labels, step / _HOUR if step else clock.counted_hours, day_first)


def _steps(stamps: list[datetime]) -> list[timedelta]:
    return [later - earlier for earlier, later in pairwise(stamps)]


def _usual_step(stamps: list[datetime]) -> timedelta | None:
    counts = Counter(step for step in _steps(stamps) if step > timedelta())
    return min(counts, key=lambda step: (-counts[step], step), default=None)


def _check_steps(sheet: Sheet, clock: "_Clock", stamps: list[datetime], usual: timedelta | None) -> None:
    gaps = []
    for row, step in enumerate(_steps(stamps), start=1):
        if step == usual:
            continue
        place = f"line {sheet.table.rows[row].line}: {quoted(clock.text(row))}"
        if abs(step - (usual or _HOUR)) == _HOUR and _clocks_may_change(stamps[row]):
            continue
        if step <= timedelta():
            what = f"follows {quoted(clock.text(row - 1))}" if step else "is repeated"
            return sheet.refuse(f"{place} {what}; there must be one row for each period, in order")
        if usual:
            gaps.append(f"{place} is {step / _HOUR:g} h after the row before, not {usual / _HOUR:g} h")
    if gaps:
        more = f" (and {len(gaps) - 1} more gaps)" if len(gaps) > 1 else ""
        sheet.warn(f"the time stamps are not evenly spaced: {gaps[0]}{more}; each row was read as one period")


def _clocks_may_change(stamp: datetime) -> bool:
    """In local time, on a night before or after a Sunday in spring or autumn."""
    is_night = stamp.hour <= 4 or stamp.hour >= 23
    is_sunday = any((stamp + shift * _HOUR).weekday() == 6 for shift in (-2, 1))
    return stamp.tzinfo is None and stamp.month in (3, 4, 9, 10, 11) and is_night and is_sunday


class _Clock:
    """Puts the moment of each row together: from one stamp, or from a date and a time of day or a count."""

    def __init__(self, sheet: Sheet, columns: list[int]) -> None:
        self._sheet, self.columns = sheet, columns
        self._cells = {index: sheet.table.column(index) for index in columns}
        self.stamped = [index for index in columns if spelling.looks_like_stamp(self._cells[index][0])]
        self._counters = {
            column_key(sheet.headings[index]): (index, [int(float(cell)) for cell in cells])
            for index, cells in self._cells.items()
            if all(re.fullmatch(r"\d{1,9}(\.0)?", cell, re.ASCII) for cell in cells)
        }
        self.counted_hours: float | None = None

    def text(self, row: int) -> str:
        return " ".join(cells[min(row, len(cells) - 1)] for cells in self._cells.values())

    def _counter(self, keys: set[str]) -> list[int] | None:
        return next((counts for key, (_, counts) in self._counters.items() if key in keys), None)

    def stamps(self, day_first: bool) -> list[datetime]:
        columns = [self._parsed(index, day_first) for index in self.stamped] + self._from_numbers()
        dated = [column for column in columns if column[0].year != spelling.NO_DATE.year]
        # Of local time and UTC side by side, the one with a zone has no odd days.
        dated.sort(key=lambda column: column[0].tzinfo is None)
        if whole := next((column for column in dated if any(s.hour or s.minute for s in column)), None):
            return whole
        dates = dated[0] if dated else self._calendar()
        if clock := next((column for column in columns if column not in dated), None):
            offsets = [stamp.replace(tzinfo=None) - spelling.NO_DATE for stamp in clock]
            return self._on_dates(dates, offsets) if dates else _over_midnight(offsets)
        return self._on_dates(dates, self._counted_offsets(dates)) if dates else []

    @staticmethod
    def _on_dates(dates: list[datetime], offsets: list[timedelta]) -> list[datetime]:
        return [date + offset for date, offset in zip(dates, offsets, strict=True)]

    def _parsed(self, index: int, day_first: bool) -> list[datetime]:
        sheet, stamps = self._sheet, []
        by_cell = {cell: spelling.parse_stamp(cell, day_first) for cell in set(self._cells[index])}
        for row in sheet.table.rows:
            if (stamp := by_cell[row.cells[index]]) is None:
                cell = quoted(row.cells[index])
                raise sheet.reading.problems.fatal(
                    f"{sheet.place(row, index)}: {cell} is not a date or a time"
                )
            stamps.append(stamp)
        has_zones = all(stamp.tzinfo for stamp in stamps)
        return stamps if has_zones else [stamp.replace(tzinfo=None) for stamp in stamps]

    def _from_numbers(self) -> list[list[datetime]]:
        found = []
        for index, cells in self._cells.items():
            if column_key(self._sheet.headings[index]) in _STAMPS:
                with suppress(ValueError):
                    stamps = [spelling.stamp_of_number(float(cell.replace(",", "."))) for cell in cells]
                    if all(stamps) and len({stamp.tzinfo for stamp in stamps if stamp}) == 1:
                        found.append(list(filter(None, stamps)))
        return found

    def _calendar(self) -> list[datetime]:
        years, months, days = (self._counter({key}) for key in ("year", "month", "day"))
        dates = []
        for row, *parts in zip(self._sheet.table.rows, years or (), months or (), days or (), strict=False):
            try:
                dates.append(datetime(parts[0], parts[1], parts[2]))
            except ValueError:
                problem = "line {}: there is no date {}-{}-{}".format(row.line, *parts)
                raise self._sheet.reading.problems.fatal(self._sheet.origin + problem) from None
        return dates

    def _counted_offsets(self, dates: list[datetime]) -> list[timedelta]:
        hours, minutes = self._counter(_HOURS), self._counter({"minute"})
        counts = hours or self._counter(_PERIODS | {"time"})
        if counts is None:
            return [timedelta()] * len(dates)
        days = [
            [count for _, count in rows]
            for _, rows in groupby(zip(dates, counts, strict=True), lambda r: r[0])
        ]
        runs_on = len(days) > 1 and all(later[0] == earlier[-1] + 1 for earlier, later in pairwise(days))
        per_day = max(map(len, days)) if runs_on else max(counts)
        self.counted_hours = 1.0 if hours else self._length_of_period(per_day)
        length = timedelta(hours=self.counted_hours)
        first = 0 if min(counts) == 0 or (hours and min(counts) > 1 and max(counts) < 24) else 1
        offsets = [(count - first) * length for count in counts]
        if runs_on:
            offsets = [offset % _DAY for offset in offsets]
        if minutes:
            return [
                offset + timedelta(minutes=minute) for offset, minute in zip(offsets, minutes, strict=True)
            ]
        if hours and (share := _rows_per_count(hours)) > 1:
            within = [position for _, run in groupby(hours) for position, _ in enumerate(run)]
            return [
                offset + _HOUR * position / share for offset, position in zip(offsets, within, strict=True)
            ]
        return offsets

    def _length_of_period(self, per_day: int) -> float:
        if per_day <= 25:
            return 1.0
        for per_hour in (2, 4, 6, 12):
            if 23 * per_hour <= per_day <= 25 * per_hour:
                return 1 / per_hour
        raise self._sheet.reading.problems.fatal(
            f"{self._sheet.origin}a day of {per_day} periods does not tell their length; give time stamps"
        )

    def check_counters(self) -> float | None:
        """Check the order of rows that have no dates. Returns the period's length if hours are repeated."""
        hours = self._counter(_HOURS)
        share = _rows_per_count(hours) if hours else 1
        for key, (index, counts) in self._counters.items():
            if key not in (_HOURS if share > 1 else _HOURS | _PERIODS | {"time"}):
                continue
            steps = [later - earlier for earlier, later in pairwise(counts)]
            usual = Counter(steps).most_common(1)[0][0] if steps else 1
            for row, step in enumerate(steps, start=1):
                # Hours start again each day, and are repeated where a period is shorter.
                is_new_day = counts[row] <= 1 and counts[row - 1] >= 23
                if not (step == usual >= 0 or (usual, step) == (0, 1) or is_new_day):
                    place = self._sheet.table.place(self._sheet.table.rows[row], index)
                    self._sheet.refuse(
                        f"{place}: '{counts[row]}' follows '{counts[row - 1]}'; "
                        "there must be one row for each period, in order"
                    )
                    break
        return 1 / share if share > 1 else None


def _rows_per_count(counts: list[int]) -> int:
    runs = Counter(len(list(run)) for _, run in groupby(counts))
    return min(runs, key=lambda length: (-runs[length], length))


def _over_midnight(offsets: list[timedelta]) -> list[datetime]:
    stamps, days = [], timedelta()
    for earlier, offset in zip([offsets[0], *offsets], offsets, strict=False):
        days += _DAY if earlier - offset >= _DAY / 2 else timedelta()
        stamps.append(spelling.NO_DATE + days + offset)
    return stamps
