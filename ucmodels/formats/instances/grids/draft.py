"""An instance while a reader gathers its parts."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct

from ucmodels.errors import InputError, Problems, first_names
from ucmodels.instance import (
    Bus,
    Constraint,
    Instance,
    Interface,
    Line,
    Link,
    Renewable,
    ReserveProduct,
    Source,
    Storage,
    Unit,
)
from ucmodels.limits import require_size
from ucmodels.measures import Series
from ucmodels.validate import validate

logger = logging.getLogger(__name__)

Record = TypeVar("Record")
Part = TypeVar("Part", bound=Struct)

_FIELD_OF: dict[type, str] = {
    Unit: "units",
    Renewable: "renewables",
    Storage: "storage",
    Source: "sources",
    Link: "links",
    ReserveProduct: "reserve_products",
    Constraint: "constraints",
    Line: "lines",
    Interface: "interfaces",
}


def compact(values: Any) -> Any:
    """An array as the schema has it: one float if it is constant, and otherwise a tuple."""
    if isinstance(values, np.ndarray) and values.ndim:
        return float(values[0]) if (values == values[0]).all() else tuple(values.astype(float).tolist())
    return values.item() if isinstance(values, np.generic | np.ndarray) else values


def make(kind: type[Part], **fields: Any) -> Part:
    """A part of an instance, from fields that may be arrays."""
    return kind(**{name: compact(value) for name, value in fields.items()})


class Draft:
    """Parts, loads by bus, and what the user must be told. `source` names the input in warnings."""

    def __init__(self, source: object, periods: int, problems: Problems) -> None:
        require_size(0, periods)
        self.source, self.periods, self.problems = source, periods, problems
        self.loads: dict[str, Series] = {}
        self.parts: dict[type, list[Any]] = {kind: [] for kind in _FIELD_OF}
        self.fixed_cost: Series = 0.0
        self._taken: dict[str, set[str]] = defaultdict(set)
        self._warnings: dict[str, list[str]] = defaultdict(list)

    def add(self, kind: type[Part], **fields: Any) -> Part:
        self.parts[kind].append(part := make(kind, **fields))
        return part

    def add_supply(
        self, name: str, bus: str, p_min: Series, p_max: Series, cost: Series
    ) -> Renewable | Source:
        """A plant with a range and a price, and no other rule."""
        if np.any(cost) or np.min(p_min) < 0:
            return self.add(Source, name=name, bus=bus, p_min=p_min, p_max=p_max, cost=cost)
        return self.add(
            Renewable, name=name, bus=bus, p_min=self.spelt_out(p_min), p_max=self.spelt_out(p_max)
        )

    def add_angle_limit(self, line: Line, least: float, most: float) -> None:
        """Limit the angle across a line, in radians, unless its rating does so already."""
        low, high = sorted(line.susceptance * (angle - line.shift) for angle in (least, most))
        rating = np.inf if line.limit is None else np.max(line.limit)
        if low > -rating or high < rating:
            self.add(
                Interface,
                name=f"angle of {line.name}",
                lines=((line.name, 1.0),),
                min=low if low > -rating else None,
                max=high if high < rating else None,
            )

    def spelt_out(self, values: Series) -> tuple[float, ...]:
        return tuple(np.broadcast_to(values, self.periods).astype(float).tolist())

    def unique(self, name: str, kind: str, among: str = "plants") -> str:
        """`name`, with its kind added if it is taken. Other tools have a set of names for each kind."""
        while name in self._taken[among]:
            name += f" ({kind})"
        self._taken[among].add(name)
        return name

    def warn(self, what: str, name: str) -> None:
        """Each kind of warning is given once, with the names of those that it concerns."""
        self._warnings[what].append(name)

    def read_each(self, records: Iterable[Record], read: Callable[[Record], Any]) -> list[Any]:
        """What `read` makes of each record. One that it refuses is a problem, and the rest are still read."""
        found = []
        for record in records:
            try:
                found.append(read(record))
            except InputError as error:
                self.problems.extend(error.problems)
        return found

    def finish(self, **fields: Any) -> Instance:
        """The valid instance, or an InputError with every problem."""
        self.problems.raise_if_any()
        require_size(len(self.loads), self.periods)
        parts = {_FIELD_OF[kind]: tuple(found) for kind, found in self.parts.items()}
        buses = tuple(Bus(name=name, demand=compact(load)) for name, load in self.loads.items())
        instance = make(
            Instance,
            demand=self.spelt_out(sum(self.loads.values())),
            buses=buses if len(buses) > 1 or self.parts[Line] or self.parts[Link] else (),
            fixed_cost=self.fixed_cost,
            **parts | fields,
        )
        validate(instance)
        for what, names in self._warnings.items():
            logger.warning("%s: %s: %s", self.source, what, first_names(list(dict.fromkeys(names))))
        return instance
