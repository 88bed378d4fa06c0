"""The tests that the rules of every kind share. Each takes numbers and series alike, and is false for NaN."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from ucmodels.errors import quoted
from ucmodels.measures import Measure, Series

# What is wrong in more periods than this is wrong throughout.
_MOST_PERIODS_NAMED = 3


def each(
    kind: str, owners: Sequence[Any], rules: Callable[[Any], Iterable[str]], periods: int
) -> Iterator[str]:
    """The problems of all named things of one kind. `rules` sees only those whose series fit the horizon."""
    for name in repeated(owner.name for owner in owners):
        count = sum(owner.name == name for owner in owners)
        yield f"duplicate {kind} name {quoted(name)}: it is used {count} times"
    for owner in owners:
        # A reader that found no demand has no horizon to hold the series to.
        lengths = list(wrong_lengths(owner, periods or _longest(owner)))
        for problem in lengths or rules(owner):
            if periods or not lengths:
                yield f"{kind} {quoted(owner.name)}: {problem}"


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def is_series(value: object) -> bool:
    return isinstance(value, (tuple, list)) or getattr(value, "ndim", 0) > 0


def wrong_lengths(owner: object, periods: int) -> Iterator[str]:
    """The series, in `owner` and its unnamed parts, that do not have a value for each period."""
    for place, series in _series_in(owner) if periods else ():
        if len(series) not in (0, periods):
            yield f"{place} has {len(series)} values, but demand has {periods} periods"


def _longest(owner: object) -> int:
    return max((len(series) for _, series in _series_in(owner)), default=0)


def _series_in(owner: object) -> Iterator[tuple[str, Sequence[Any]]]:
    by_period, parts = _layout(type(owner))  # type: ignore[arg-type]
    for field in by_period:
        value = getattr(owner, field)
        if type(value) is not float and is_series(value):
            yield field, value
    for field in parts:
        value = getattr(owner, field)
        if field == "points":
            for index, pair in enumerate(value):
                if type(pair[0]) is not float or type(pair[1]) is not float:
                    yield from ((f"points[{index}]", number) for number in pair if is_series(number))
        elif isinstance(value, (tuple, list)):
            for index, part in enumerate(value):
                for place, series in _series_in(part):
                    yield f"{field}[{index}].{place}", series
        else:
            for place, series in _series_in(value):
                yield f"{field}.{place}", series


@cache
def _layout(kind: type) -> tuple[list[str], list[str]]:
    """The fields that may be series, and those that hold unnamed parts with series of their own."""

    def varies(hint: object) -> bool:
        return hint.by_period if isinstance(hint, Measure) else any(map(varies, get_args(hint)))

    hints = get_type_hints(kind, include_extras=True)
    by_period = [name for name, hint in hints.items() if varies(hint) and name != "points"]
    parts = [name for name in ("cost", "points", "startup_cost", "offers", "terms") if name in hints]
    return by_period, [name for name in parts if name not in by_period]


def where(broken: Any, text: str, *values: Series) -> Iterator[str]:
    """`text`, filled in with the values, for each period in which `broken`. It has a place called `when`."""
    if not np.ndim(broken):
        if broken:
            yield text.format(*values, when="")
        return
    periods = np.flatnonzero(broken).tolist()
    more = len(periods) - 1 if len(periods) > _MOST_PERIODS_NAMED else 0
    for t in periods[:1] if more else periods:
        found = (value[t] if is_series(value) else value for value in values)
        problem = text.format(*found, when=f" in period {t + 1}")
        yield f"{problem}, and so in {more} more periods" if more else problem


def negative(owner: object, *fields: str) -> Iterator[str]:
    for field in fields:
        value = getattr(owner, field)
        if value is not None and (type(value) is not float or value < 0):
            yield from where(np.less(value, 0), f"{field} is negative{{when}} ({{:.10g}})", value)


def not_positive(owner: object, *fields: str) -> Iterator[str]:
    for field in fields:
        if (value := getattr(owner, field)) is not None:
            yield from where(
                np.less_equal(value, 0), f"{field} must be above 0{{when}}, not {{:.10g}}", value
            )


def disordered(owner: object, lower: str, upper: str) -> Iterator[str]:
    low, high = getattr(owner, lower), getattr(owner, upper)
    # A reader leaves a series that it has refused empty.
    if low is not None and high is not None and np.size(low) and np.size(high):
        text = f"{lower} ({{:.10g}}) is above {upper} ({{:.10g}}){{when}}"
        yield from where(np.greater(low, high), text, low, high)
