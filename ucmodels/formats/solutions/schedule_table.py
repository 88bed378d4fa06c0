"""A schedule as a table, with a row for each plant and period: for CSV, a workbook or a data frame."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ucmodels.formats.text.table import as_text, dump_table
from ucmodels.instance import Instance
from ucmodels.scale import power_unit
from ucmodels.schedule import Schedule

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = NDArray[np.float64]

# The columns of every table. The others follow where they hold anything.
HEADER = ("name", "kind", "period", "on", "power")
_OTHERS = ("time", "price", "product", "charge", "discharge", "energy", "spill")
# For a fleet in MW. A rounded schedule still passes the checker.
_DECIMALS = 6


class StatedPrices(Protocol):
    @property
    def energy(self) -> Floats: ...
    @property
    def products(self) -> Mapping[str, Floats]: ...
    @property
    def buses(self) -> Floats | None: ...


class Line(NamedTuple):
    """One plant's part of a schedule. `series` has its columns, each with a value for every period."""

    name: str
    kind: str
    series: dict[str, Any]


def lines(instance: Instance, schedule: Schedule, prices: StatedPrices | None = None) -> Iterator[Line]:
    by_bus = {}
    if prices is not None and prices.buses is not None:
        by_bus = dict(zip((bus.name for bus in instance.buses), prices.buses, strict=True))

    def line(name: str, kind: str, power: Floats, bus: str | None = None, **more: Any) -> Line:
        price = None if prices is None else by_bus.get(bus or "", prices.energy)
        series = {"on": rounded_power(instance, power) != 0, "power": power, "price": price} | more
        return Line(name, kind, {key: values for key, values in series.items() if values is not None})

    for unit, on, power in zip(instance.units, schedule.on, schedule.power, strict=True):
        yield line(unit.name, "unit", power, unit.bus, on=on)
    for plant, power in zip(instance.renewables, schedule.renewable_power, strict=True):
        yield line(plant.name, "renewable", power, plant.bus)
    for lake, power, spill in zip(instance.hydro, schedule.hydro_power, schedule.hydro_spill, strict=True):
        yield line(lake.name, "hydro", power, lake.bus, spill=spill if spill.any() else None)
    for row, store in enumerate(instance.storage):
        parts = {
            key: getattr(schedule, f"storage_{key}")[row]
            for key in ("charge", "discharge", "energy", "spill")
        }
        yield line(store.name, "storage", parts["discharge"] - parts["charge"], store.bus, **parts)
    for source, power in zip(instance.sources, schedule.source_power, strict=True):
        yield line(source.name, "source", power, source.bus)
    for link, power in zip(instance.links, schedule.link_power, strict=True):
        yield line(link.name, "link", power, price=None)
    if instance.shed_cost is not None:
        yield line("shed", "shed", schedule.shed)
    for bus, shed in zip(instance.buses, schedule.bus_shed, strict=False):
        if shed.any():
            yield line(bus.name, "bus_shed", shed, bus.name)
    for (product, holder), held in zip(instance.reserve_holders(), schedule.reserve_held, strict=True):
        price = prices and prices.products.get(product)
        yield line(holder, "reserve", held, product=[product] * instance.periods, price=price)


def rounded_power(instance: Instance, values: Floats) -> Floats:
    return np.round(values, _decimals(instance)) + 0.0


def _decimals(instance: Instance) -> int:
    return _DECIMALS + max(0, -math.floor(math.log10(power_unit(instance))))


def significant(values: Floats, digits: int = 7) -> list[float | None]:
    return [float(f"{value:.{digits}g}") + 0.0 if math.isfinite(value) else None for value in values.tolist()]


def columns(
    instance: Instance, schedule: Schedule, prices: StatedPrices | None, rounds: bool
) -> dict[str, list[Any]]:
    """The table by columns, with None for an empty cell."""
    found, periods, decimals = list(lines(instance, schedule, prices)), instance.periods, _decimals(instance)

    def cells(key: str, values: Any) -> Sequence[Any]:
        if values is None or key == "product":
            return values or [None] * periods
        if key == "on" or not rounds:
            return (values + 0).tolist()
        if key in ("price", "spill"):
            return significant(values, 7 if key == "price" else 12)
        return (np.round(values, decimals) + 0.0).tolist()

    table: dict[str, list[Any]] = {
        "name": [each.name for each in found for _ in range(periods)],
        "kind": [each.kind for each in found for _ in range(periods)],
        "period": list(range(1, periods + 1)) * len(found),
    }
    for key in (*HEADER[3:], *_OTHERS):
        if key == "time" and instance.times:
            table[key] = list(instance.times) * len(found)
        elif key in HEADER or any(key in each.series for each in found):
            table[key] = [cell for each in found for cell in cells(key, each.series.get(key))]
    return table


def as_moment(label: str) -> datetime | str:
    """A time stamp as a spreadsheet can hold it, which is without a zone; or else its text."""
    try:
        moment = datetime.fromisoformat(label)
    except ValueError:
        return label
    return label if moment.tzinfo or moment.year < 1900 else moment


def to_text(instance: Instance, schedule: Schedule, prices: StatedPrices | None = None) -> str:
    table = columns(instance, schedule, prices, rounds=True)
    for key in table.keys() & {"name", "product", "time"}:
        safe = {
            cell: cell if key == "time" and cell[:1].isdigit() else as_text(cell)
            for cell in set(table[key]) - {None}
        }
        table[key] = [safe.get(cell) for cell in table[key]]
    rows = zip(*table.values(), strict=True)
    return dump_table(list(table), (["" if cell is None else cell for cell in row] for row in rows))


def to_frame(table: Mapping[str, Sequence[Any]]) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: install persp-bb[pandas]") from None
    frame = pandas.DataFrame(table)
    try:
        moments = {label: datetime.fromisoformat(label) for label in set(table.get("time", ()))}
    except ValueError:
        return frame
    if moments:
        has_zones = any(moment.tzinfo for moment in moments.values())
        frame["time"] = pandas.to_datetime([moments[label] for label in table["time"]], utc=has_zones)
    return frame
