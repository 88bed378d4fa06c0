"""What each number of an instance measures, and whether it may vary in time.

The schema says this once, in its annotations. Changing the units of measure and cutting a horizon to
a window then work on any field, without a list of fields of their own.
"""

from collections.abc import Callable, Iterable
from functools import cache
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    NamedTuple,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

S = TypeVar("S", bound=Struct)
Array = NDArray[Any]


class Measure(NamedTuple):
    """The exponent of each unit of measure. Energy counts as power."""

    power: int = 0
    money: int = 0
    water: int = 0
    # Whether a sequence in this place has one value per period.
    by_period: bool = False


# One number for every period, or a number for each. To a type checker it is Any, so that a program
# which knows its own data need not narrow the type at every use.
if TYPE_CHECKING:
    Series: TypeAlias = Any
else:
    Series = float | tuple[float, ...]

Power = Annotated[float, Measure(power=1)]
Price = Annotated[float, Measure(power=-1, money=1)]
Water = Annotated[float, Measure(water=1)]
NumberSeries = Annotated[Series, Measure(by_period=True)]
PowerSeries = Annotated[Series, Measure(power=1, by_period=True)]
MoneySeries = Annotated[Series, Measure(money=1, by_period=True)]
PriceSeries = Annotated[Series, Measure(power=-1, money=1, by_period=True)]
PowerByPeriod = Annotated[tuple[float, ...], Measure(power=1, by_period=True)]

_NUMBERS = {float, int}
Change = Callable[[Any, Measure], Any]
_Walk = Callable[[Any, Change], Any]


def table(values: Iterable[Series | None], missing: float = np.inf) -> NDArray[np.float64]:
    """A row per value, and a column per period; just one column if no value varies in time."""
    rows: list[Any] = [missing if value is None else value for value in values]
    if _NUMBERS.issuperset(map(type, rows)):
        return np.array(rows, dtype=float).reshape(-1, 1)
    width = next((len(row) for row in rows if type(row) not in _NUMBERS and np.ndim(row)), 0)
    if not width:
        return np.array(rows, dtype=float).reshape(-1, 1)
    result = np.empty((len(rows), width))
    for target, row in zip(result, rows, strict=True):
        target[:] = row
    return result


def transform(record: S, change: Change) -> S:
    """A copy of an instance, or of a part of one, with `change` applied to every value that has a measure."""
    fields = {name: walk(getattr(record, name), change) for name, walk in _field_walks(type(record))}
    return replace(record, **fields)


@cache
def _field_walks(kind: type) -> list[tuple[str, _Walk]]:
    hints = get_type_hints(kind, include_extras=True)
    return [(name, walk) for name, hint in hints.items() if (walk := _walk_for(hint))]


def _walk_for(hint: Any) -> _Walk | None:
    """How to reach the measured values within a value of this type; None if it has none."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return lambda value, change: change(value, parts[1])
    if origin in (Union, UnionType) and (present := _walk_for(parts[0])):
        return lambda value, change: None if value is None else present(value, change)
    if origin is tuple and (item := _walk_for(parts[0])):
        if parts[-1] is Ellipsis:
            return lambda values, change: tuple(item(value, change) for value in values)
        walks = [_walk_for(part) or (lambda value, _: value) for part in parts]
        return lambda values, change: tuple(w(v, change) for w, v in zip(walks, values, strict=True))
    return transform if isinstance(hint, type) and issubclass(hint, Struct) else None
