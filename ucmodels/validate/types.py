"""What a reader refuses as it parses, for instances that were built in Python. The annotations say it all."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from msgspec import Struct
from msgspec.structs import fields

from ucmodels.errors import quoted
from ucmodels.limits import LARGEST_NUMBER, number_fault
from ucmodels.validate.rules import is_series

# Takes a value and the name of its place, and returns its problems.
Test = Callable[[Any, str], Sequence[str]]

_KIND_NAMES = {"ReserveProduct": "reserve product"}


def type_problems(record: Struct) -> list[str]:
    problems: list[str] = []
    for name, test, default in _field_tests(type(record)):
        if (value := getattr(record, name)) is not default:
            problems += test(value, name)
    return problems


@cache
def _field_tests(kind: type[Struct]) -> list[tuple[str, Test, object]]:
    hints = get_type_hints(kind, include_extras=True)
    return [(field.name, _test_for(hints[field.name]), field.default) for field in fields(kind)]


def _test_for(hint: Any) -> Test:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _test_for(parts[0])
    if origin in (Union, UnionType):
        if NoneType not in parts:
            return _number_or_series
        present = _test_for(parts[0])
        return lambda value, place: () if value is None else present(value, place)
    if origin is Literal:
        choices = " or ".join(map(repr, parts))
        return _instance_of(lambda value: isinstance(value, str) and value in parts, choices)
    if origin is tuple:
        return _series if parts[0] is float else _tuple_of(parts)
    if issubclass(hint, Struct):
        return _record(hint)
    return _SIMPLE[hint]


def _instance_of(fits: Callable[[Any], bool], what: str) -> Test:
    return lambda value, place: () if fits(value) else [f"{place} must be {what}, not {quoted(value)}"]


def _number(value: Any, place: str) -> Sequence[str]:
    # The built-in types come first, as testing for the abstract ones is slow.
    if not isinstance(value, (float, int, Real)):
        return [f"{place} must be a number, not {quoted(value)}"]
    return () if abs(value) <= LARGEST_NUMBER else [f"{place} {number_fault(value)}"]  # type: ignore[arg-type,operator]


def _whole_number(value: Any, place: str) -> Sequence[str]:
    if isinstance(value, (int, Integral, np.bool_)):
        return _number(int(value), place)
    return [f"{place} must be a whole number, not {quoted(value)}"]


def _series(series: Any, place: str) -> Sequence[str]:
    try:
        values = np.asarray(series)
    except ValueError:
        values = np.empty(())
    if values.dtype.kind not in "fiu" or values.ndim != 1:
        return [f"{place} must be a sequence of numbers, not {quoted(series)}"]
    if not values.size:
        return () if place == "reserve" else [f"{place} must not be empty"]
    return [
        f"each value of {place} {number_fault(v)}" for v in values[~(np.abs(values) <= LARGEST_NUMBER)][:1]
    ]


def _number_or_series(value: Any, place: str) -> Sequence[str]:
    return (_number if type(value) is float or not is_series(value) else _series)(value, place)


def _record(kind: type[Struct]) -> Test:
    title = _KIND_NAMES.get(kind.__name__, kind.__name__.lower())
    named = "name" in kind.__struct_fields__

    def test(value: Any, place: str) -> Sequence[str]:
        if not isinstance(value, kind):
            return [f"{place} must be a {kind.__name__}, not {quoted(value)}"]
        if problems := type_problems(value):
            prefix = f"{title} {quoted(value.name)}: " if named else f"{place}."  # type: ignore[attr-defined]
            return [prefix + problem for problem in problems]
        return ()

    return test


def _tuple_of(parts: tuple[Any, ...]) -> Test:
    """The test for a tuple of records, of names, of statuses or of pairs."""
    item = parts[0]
    if get_origin(item) is tuple:
        left, right = map(_test_for, get_args(item))
        what = "pairs of a name and a number" if get_args(item)[0] is str else "pairs of numbers"

        def test(pair: Any, place: str) -> Sequence[str]:
            if is_series(pair) and len(pair) == 2:
                return (*left(pair[0], place), *right(pair[1], place))
            return [f"{place} must be one of the {what}, not {quoted(pair)}"]

    else:
        test = _test_for(item)  # type: ignore[assignment]
        what = "names" if item is str else getattr(item, "__name__", "1, 0 and None")

    def test_all(values: Any, place: str) -> Sequence[str]:
        if not is_series(values):
            return [f"{place} must be a tuple of {what}, not {quoted(values)}"]
        # Naming each place costs more than testing it, so that is done only once there is a problem.
        if not any(test(value, place) for value in values):
            return ()
        return [problem for index, value in enumerate(values) for problem in test(value, f"{place}[{index}]")]

    return test_all


_SIMPLE: dict[type, Test] = {
    float: _number,
    int: _whole_number,
    str: _instance_of(lambda value: isinstance(value, str), "text"),
    bool: _instance_of(lambda value: isinstance(value, (int, np.bool_, Real)), "True or False"),
}
