"""The objects of another tool's JSON, read key by key, with errors that say where."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ucmodels.errors import InputError, quoted, suggestion
from ucmodels.limits import LARGEST_NUMBER, number_fault
from ucmodels.measures import Series

REQUIRED: Any = object()


class Entry:
    """A JSON object. A key that is null counts as absent. A series comes back as a float or an array."""

    def __init__(self, data: object, place: str, periods: int = 0, name: str = "") -> None:
        self.place, self.periods, self.name = place, periods, name
        if not isinstance(data, dict):
            raise InputError(f"{place} must be an object, not {quoted(data)}")
        self.data: dict[str, Any] = data
        self._asked: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}" if self.place else problem)

    def unsupported(self, feature: str) -> InputError:
        return self.error(f"{feature} is not supported")

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        value = self.data.get(key)
        if value is None and default is REQUIRED:
            near = suggestion(key, self.data.keys() - self._asked).replace("did you mean", "is it")
            raise self.error(f"the key {key!r} is missing{near}")
        return default if value is None else value

    def unread(self) -> list[str]:
        return [key for key in self.data if key not in self._asked and key in self]

    def spelling(self, *keys: str) -> str:
        """Of the names that a key has had, the one that is used here."""
        return next((key for key in keys if key in self), keys[0])

    def number(self, key: str, default: Any = REQUIRED) -> Any:
        value = self.get(key, default)
        return value if value is default else self.as_number(value, key)

    def series(self, key: str, default: Any = REQUIRED) -> Series:
        value = self.get(key, default)
        return value if value is default else self.as_series(value, key)

    def limit(self, key: str) -> Series | None:
        """A series that is absent, or infinite, if it does not apply."""
        value = self.get(key)
        return None if type(value) in (float, int) and abs(value) > LARGEST_NUMBER else self.series(key, None)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.get(key, default)
        if value not in (True, False):
            raise self.error(f"{key!r} must be true or false, not {quoted(value)}")
        return bool(value)

    def statuses(self, key: str) -> list[Any]:
        """True, false or null, once or for each period; as 1, 0 or None for each period."""
        values = self.by_period(self.get(key), key)
        for value in values or [self.data.get(key)]:
            if value not in (True, False, None):
                raise self.error(f"{key!r} must hold true, false or null, not {quoted(value)}")
        return [None if value is None else int(value) for value in values or [self.get(key)] * self.periods]

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str):
            raise self.error(f"{key!r} must be text, not {quoted(value)}")
        return value

    def items(self, key: str, default: Any = REQUIRED) -> list[Any]:
        value = self.get(key, default)
        if not isinstance(value, list):
            raise self.error(f"{key!r} must be a list, not {quoted(value)}")
        return value

    def reference(self, key: str, kind: str, names: Collection[str]) -> str:
        return self.as_reference(self.get(key, REQUIRED), kind, names)

    def child(self, key: str, default: Any = REQUIRED) -> "Entry":
        return Entry(self.get(key, default), f"{self.place}: {key}" if self.place else key, self.periods)

    def children(self, kind: str) -> Iterator["Entry"]:
        """Each value of this object, which lists things of one kind by name."""
        for name, data in self.data.items():
            yield Entry(data, f"{kind} {quoted(name)}", self.periods, name)

    def as_reference(self, name: object, kind: str, names: Collection[str]) -> str:
        if not isinstance(name, str) or name not in names:
            raise self.error(f"there is no {kind} named {quoted(name)}{suggestion(str(name), names)}")
        return name

    def as_number(self, value: Any, key: str) -> float:
        if type(value) not in (float, int):
            raise self.error(f"{key!r} must be a number, not {quoted(value)}")
        if not abs(value) <= LARGEST_NUMBER:
            raise self.error(f"{key!r} {number_fault(value)}")
        return float(value)

    def as_series(self, value: Any, key: str) -> Series:
        values = self.by_period(value, key)
        if values is None:
            return self.as_number(value, key)
        if set(map(type, values)) == {float} and (np.abs(array := np.array(values)) <= LARGEST_NUMBER).all():
            return array
        return np.array([self.as_number(number, key) for number in values])

    def by_period(self, value: Any, key: str) -> list[Any] | None:
        """The values of a list, or of Egret's time series; None if this is just one value."""
        if isinstance(value, dict) and value.get("data_type") == "time_series":
            value = Entry(value, f"{self.place}: {key}").items("values")
        if not isinstance(value, list):
            return None
        if len(value) != self.periods:
            raise self.error(f"{key!r} has {len(value)} values, but there are {self.periods} periods")
        return value
