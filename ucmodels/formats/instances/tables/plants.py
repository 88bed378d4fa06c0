"""The tables of plants. Each row is a thermal unit, a renewable or a storage plant."""

import copy
import re
from collections import Counter
from typing import Any

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.records import RenewableRecord, SourceRecord
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.costs import COST_FIELDS, Costs
from ucmodels.formats.instances.tables.dialects import DIALECTS, GENX, PLAIN, PYPSA, RTS_GMLC
from ucmodels.formats.instances.tables.entries import Columns, Entry, stated
from ucmodels.formats.instances.tables.fields import OUTPUT, PLANT_FIELDS, POWER
from ucmodels.formats.instances.tables.fuels import Fuels
from ucmodels.formats.instances.tables.headings import Vocabulary, key_of, measure_in, readings
from ucmodels.formats.instances.tables.reading import Reading, Sheet, listed
from ucmodels.formats.instances.tables.series import Horizon, Series
from ucmodels.formats.instances.tables.storage import energy_of, storage_of
from ucmodels.formats.instances.tables.technology import HYDRO, SOLAR, WEATHER, WIND, says_storage
from ucmodels.formats.instances.tables.units import unit_of
from ucmodels.formats.text.quantities import Quantity, parse_quantity
from ucmodels.formats.text.table import total_problem
from ucmodels.limits import MOST_PLANTS, require_at_most

_STORAGE_FIELDS = ("energy_max", "duration", "charge_max", "discharge_max")
# Beside "wind", these words mean something else, or what may be in another column too.
_NOT_OUTPUT = re.compile("speed|price|cost|radia|curtail|capacity|forecast|actual|total", re.IGNORECASE)
# A series of shares may pass 1 by rounding.
_LARGEST_SHARE = 1.001


def plant_columns(sheet: Sheet) -> Columns:
    keys = set(map(key_of, sheet.headings))
    dialect = next((each for each in DIALECTS if not keys.isdisjoint(map(key_of, each.marks))), PLAIN)
    columns = Columns(sheet, Vocabulary(PLANT_FIELDS, dialect))
    columns.require("p_max", "discharge_max")
    if sheet.kind is None and dialect is not PYPSA:
        problem = "a column of cost is missing: give linear, quadratic, no_load, points or heat_rate"
        columns.require(*COST_FIELDS, *_STORAGE_FIELDS, problem=problem)
    if not sheet.table.rows:
        sheet.refuse("there are no units below the header")
    return columns


class Plants:
    """`records` has a list for each kind, under its name in an instance."""

    def __init__(self, horizon: Horizon, fuels: Fuels, reading: Reading, has_buses: bool) -> None:
        self._horizon, self._fuels, self._reading, self._has_buses = horizon, fuels, reading, has_buses
        self.records: dict[str, list[Any]] = {"units": [], "renewables": [], "storage": [], "sources": []}
        # The renewables that have no series of their own, with their names and capacities.
        self._waiting: list[tuple[Entry, str, Value]] = []
        # What a series may be called and still go unused: the plants that were left out, and their fuels.
        self.idle_names: set[str] = set()
        self._incomplete: dict[str, list[tuple[Entry, str]]] = {}

    def read(self, columns: Columns) -> None:
        entries = list(columns.entries(self._horizon))
        uses = Counter(entry.cell("name") for entry in entries)
        for position, entry in enumerate(entries, start=1):
            name = entry.text("name")
            self.idle_names.add(entry.cell("fuel").casefold())
            if total := total_problem(entry.row, name):
                columns.sheet.refuse(total)
            elif not entry.flag("in_service", True):
                self._drop(entry)
            else:
                is_shared = entry.dialect is GENX and uses[name] > 1
                self._add(entry, f"{name}_{entry.text('r_id') or position}" if is_shared else name)

    def _add(self, entry: Entry, name: str) -> None:
        kind = _kind_of(entry)
        capacity = entry.series("p_max", required=kind != "storage")
        if entry.flag("p_nom_extendable") or entry.number("sign", default=1) != 1:
            return entry.refuse(None, "only a generator of fixed size and a sign of 1 can be scheduled")
        if entry.dialect is GENX and not np.any(capacity):
            # A candidate for investment.
            return self._drop(entry)
        if kind == "flexible":
            return self._lacks("is flexible demand, which a table cannot state", entry, name)
        if kind == "storage":
            if (energy := energy_of(entry, capacity)) is None:
                return self._lacks("is storage with no energy_max or duration", entry, name)
            if entry.dialect is GENX:
                # Its table of variability has a column of ones for each store.
                self._drop(entry)
            plant = storage_of(entry, capacity, energy, Costs(entry, self._fuels, capacity).variable())
            return self._keep("storage", plant, entry, name, _count(entry, capacity)[0])
        count, capacity = _count(entry, capacity) if kind == "units" else (1, capacity * _copies(entry))
        available = self._available(entry, name, capacity)
        if kind == "units":
            p_max = capacity if available is None else available
            self._keep(kind, unit_of(entry, self._fuels, capacity, p_max), entry, name, count)
        elif available is None:
            self._waiting.append((entry, name, capacity))
        else:
            self._keep_renewable(entry, name, capacity, available)

    def _available(self, entry: Entry, name: str, capacity: Value) -> Value:
        """What it can give in each period, if the tables say more than its capacity."""
        if np.ndim(capacity):
            return capacity * entry.series("availability", default=1.0)
        for heading in filter(None, (name, *_series_names(entry))):
            found = self._horizon.find(heading)
            if found and found[0].field in (None, "renewable") and _is_availability(entry, *found):
                output = self._output(*found, capacity, entry)
                if np.any(output > _LARGEST_SHARE * capacity):
                    self._reading.warn("some series pass their plant's p_max, and were used as they are")
                return output
        share = entry.series("availability")
        # PyPSA writes its default of 1 for a plant whose series is in another file.
        return None if share is None or (entry.dialect is PYPSA and np.all(share == 1)) else capacity * share

    def _output(self, series: Series, measure: str | None, capacity: Value, entry: Entry) -> Value:
        if measure is None and not series.is_percent:
            most = series.numbers().max()
            if entry.dialect in (GENX, PYPSA) and most <= _LARGEST_SHARE:
                measure = "pu"
            elif 0 < most <= _LARGEST_SHARE < capacity / 2 and entry.dialect is PLAIN:
                measure = "pu"
                self._reading.warn(
                    "series that never pass 1 were read as shares of capacity; head one (MW) if not"
                )
        return series.values("p_max", OUTPUT, measure, self._horizon.hours, capacity)

    def _keep_renewable(self, entry: Entry, name: str, capacity: Value, available: Value) -> None:
        available = available + np.zeros(self._horizon.periods)
        least = entry.series("p_min", capacity, 0.0) if entry.dialect in (PLAIN, PYPSA) else 0.0
        if entry.flag("must_run") or entry.number("ndisp"):
            least = available
        limits = {"p_min": stated(np.minimum(least, available)), "p_max": stated(available)}
        cost = Costs(entry, self._fuels, capacity).variable()
        if np.any(cost):
            self._keep("sources", SourceRecord(cost=stated(cost), **limits), entry, name)
        else:
            self._keep("renewables", RenewableRecord(**limits), entry, name)

    def _keep(self, kind: str, record: Any, entry: Entry, name: str, count: int = 1) -> None:
        require_at_most(len(self.records[kind]) + count, MOST_PLANTS, "units")
        record.bus = entry.text("bus") or None if self._has_buses else None
        for number in range(1, count + 1):
            self.records[kind].append(copy.copy(record))
            self.records[kind][-1].name = (f"{name}_{number}" if count > 1 else name) if name else None
        for field in entry.unread() if entry.dialect is PLAIN else ():
            self._reading.warn(
                f"the column {quoted(entry.heading(field))} was not used for some of the {kind}"
            )

    def _drop(self, entry: Entry) -> None:
        self.idle_names.update(name.casefold() for name in _series_names(entry))

    def _lacks(self, what: str, entry: Entry, name: str) -> None:
        self._drop(entry)
        self._incomplete.setdefault(what, []).append((entry, name or f"line {entry.row.line}"))

    def conclude(self) -> None:
        """Take the series that are named after a technology, and report the plants that have none."""
        for series in self._horizon.series:
            is_renewable = series.field == "renewable" or series.home.sheet.kind == "renewables"
            if not series.is_used and (is_renewable or (series.field is None and _is_output(series.heading))):
                self._share_out(series)
        for entry, name, _ in self._waiting:
            self._lacks("is a renewable with no series of output", entry, name)
        for what, plants in self._incomplete.items():
            names = [name for _, name in plants]
            text = f"{quoted(names[0])} {what}" if len(names) == 1 else f"each of {listed(names, 3)} {what}"
            if self._reading.options.skip_incomplete or all(
                entry.dialect in (RTS_GMLC, GENX) for entry, _ in plants
            ):
                self._reading.warn(f"{text}, and was left out")
            else:
                self._reading.problems.add(f"{text}; add that, as a column or with --table, or leave it out")
                self._reading.advise("--skip-incomplete")

    def _share_out(self, series: Series) -> None:
        """A column `wind` is for the wind plants that have no series, or else is a plant of its own."""
        name, measure = readings(series.heading)[-1][0].strip(), series.measure or measure_in(series.heading)
        technology = next((each for each in (WIND, SOLAR) if each.fullmatch(name)), None)
        takers = [plant for plant in self._waiting if technology and technology.search(_label(plant[0]))]
        if total := sum(capacity for _, _, capacity in takers):
            output = self._output(series, measure, total, takers[0][0])
            for entry, plant, capacity in takers:
                self._keep_renewable(entry, plant, capacity, output * (capacity / total))
            self._waiting = [plant for plant in self._waiting if plant not in takers]
            return
        output = series.values("a renewable with no capacity", POWER, measure, self._horizon.hours)
        if measure is None and 0 < output.max() <= _LARGEST_SHARE:
            self._reading.warn(f"the column {quoted(series.heading)} looks per-unit, but was read as MW")
        if any(each.field == "net_demand" for each in self._horizon.series):
            self._reading.warn(
                f"{quoted(series.heading)} was added as a plant; is it in the net demand already?"
            )
        self.records["renewables"].append(RenewableRecord(name=name, p_max=stated(output)))


def _series_names(entry: Entry) -> list[str]:
    name = entry.cell("name")
    cluster = f"{entry.cell('bus')}_{name}_{entry.cell('cluster')}"
    return [name, cluster, f"{cluster}.0"] if entry.dialect is GENX else [name]


def _is_availability(entry: Entry, series: Series, measure: str | None) -> bool:
    """A series that has a plant's name may instead be a zone's load, or the price of a fuel."""
    name = series.heading.casefold()
    if measure is None and name == entry.cell("fuel").casefold() and entry.has("heat_rate", "efficiency"):
        entry.refuse(
            None, f"the series {quoted(name)} may be the plant's or its fuel's; state its unit of measure"
        )
    is_price = (parse_quantity(measure or "") or Quantity()).money != 0
    return not (
        series.is_load or is_price or any(entry.cell(field).casefold() == name for field in COST_FIELDS)
    )


def _is_output(heading: str) -> bool:
    return WEATHER.search(heading) is not None and not _NOT_OUTPUT.search(heading)


def _label(entry: Entry) -> str:
    return f"{entry.label} {entry.cell('name')}" if entry.dialect is GENX else entry.label


def _kind_of(entry: Entry) -> str:
    label = _label(entry)
    if entry.dialect is GENX:
        if entry.number("therm") and not WEATHER.search(label):
            return "units"
        for kind, flags in (("storage", "stor"), ("flexible", "dr flex"), ("renewables", "vre ndisp hydro")):
            if any(entry.number(flag) for flag in flags.split()):
                return kind
    is_sized = any(np.any(entry.series(field)) for field in ("energy_max", "duration"))
    if entry.columns.sheet.kind == "storage" or is_sized or says_storage(label):
        return "storage"
    # Without a reservoir's data, these two give hydro plants a series.
    is_flowing = HYDRO.search(label) and entry.dialect in (RTS_GMLC, GENX)
    is_renewable = entry.columns.sheet.kind == "renewables" or WEATHER.search(label) or is_flowing
    return "renewables" if is_renewable or entry.number("disp") else "units"


def _copies(entry: Entry) -> int:
    """How many plants a row stands for. In GenX its capacity is that of them all."""
    count = entry.number("count", default=1)
    if count % 1 or count < 0:
        entry.refuse("count", f"{quoted(entry.cell('count'))} is not a whole number, 0 or more")
        return 1
    return 1 if entry.dialect is GENX else int(count)


def _count(entry: Entry, capacity: Value) -> tuple[int, Value]:
    """How many like units a row stands for, and the capacity of each."""
    if entry.dialect is not GENX or _kind_of(entry) != "units":
        return _copies(entry), capacity
    size = entry.number("cap_size")
    count = np.nan_to_num(entry.number("count") or (np.max(capacity) / size if size else 1))
    count = max(1, round(count))
    return count, capacity / count
