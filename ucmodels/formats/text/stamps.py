"""Dates and times of day in any ordinary spelling."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

# The date of a stamp that gives only a time of day.
NO_DATE = datetime(1904, 1, 1)

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_STAMP = re.compile(
    rf"(?:[a-z]{{2,9}}[.,]? +)?(?:\d{{1,2}}:\d\d|\d{{1,4}}([-/.])\w{{1,3}}\1\d{{1,4}}"
    rf"|\d{{8}}[T ]\d|\d{{1,2}} ?[ap]m$"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.)?[ -]?{_MONTH}|{_MONTH}[a-z]*\.? \d)",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?![\d:])")
_END_OF_DAY = re.compile(r"(?<![\d:+-])24:00")
_CLOCK = re.compile(r"\d:\d\d|\d ?[ap]m\b|\dT\d", re.IGNORECASE)
# What makes a day of 23 or 25 hours plain. Only differences matter, so CST may as well be America's.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def looks_like_stamp(cell: str) -> bool:
    return _STAMP.match(cell) is not None


def has_clock(cell: str) -> bool:
    return _CLOCK.search(cell) is not None


def day_first_choices(cells: Sequence[str]) -> list[bool]:
    """Whether the day comes before the month: one answer if the dates settle it, else both."""
    dates = [date for cell in cells if (date := _YEAR_LAST.search(cell))]
    if any(int(date[3]) > 12 for date in dates) and all(int(date[1]) <= 12 for date in dates):
        return [False]
    if all(date[2] == "." or date[1] == date[3] for date in dates) or any(
        int(date[1]) > 12 for date in dates
    ):
        return [True]
    return [False, True]


def parse_stamp(cell: str, day_first: bool) -> datetime | None:
    """The moment, or the start of a range such as `00:00 - 01:00`. None if it is neither."""

    def in_iso_order(date: re.Match[str]) -> str:
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else ("20" if date[4] < "70" else "19") + date[4]
        return f"{year}-{month:0>2}-{day:0>2}"

    text = re.split(r" [-\u2013] (?=.*:)|(?<=^\d\d:\d\d)[-\u2013](?=\d\d:\d\d$)", cell)
    start = text[0] if has_clock(text[0]) else " ".join(text)
    start, days = _END_OF_DAY.subn("00:00", _YEAR_LAST.sub(in_iso_order, start))
    with suppress(ValueError, OverflowError):
        return _parsed(start) + timedelta(days=days)
    return None


def _parsed(text: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    from dateutil import parser, tz

    def zone(name: str | None, offset: int | None) -> object:
        offset = 3600 * _ZONES[name] if offset is None and name in _ZONES else offset
        return None if offset is None else tz.tzoffset(None, offset)

    return parser.parse(text, default=NO_DATE, tzinfos=zone)


def stamp_of_number(value: float) -> datetime | None:
    """The moment that a spreadsheet's day count, a date without separators or a Unix time stands for."""
    if 20_000 < value < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(minutes=round(value * 1440))
    digits = f"{value:.0f}"
    if len(digits) in (8, 10, 12, 14) and "1970" <= digits[:4] <= "2100":
        with suppress(ValueError):
            return datetime.strptime(digits.ljust(14, "0"), "%Y%m%d%H%M%S")
    seconds = value / 1000 if value > 1e11 else value
    return datetime.fromtimestamp(seconds, UTC) if 3e8 < seconds < 4e9 else None


def spelt(stamp: datetime) -> str:
    """ISO 8601, in the form that spreadsheets recognise."""
    text = stamp.isoformat(" ", "seconds" if stamp.second else "minutes")
    return text[11:] if stamp.year == NO_DATE.year else text
