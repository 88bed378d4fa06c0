"""Reading a solution back, in JSON or CSV, and fitting it to its instance by name."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.errors import Problems, blaming, quoted, suggestion
from ucmodels.formats.solutions.completion import completed
from ucmodels.formats.solutions.records import VERSION, SolutionRecord, UnitResult
from ucmodels.formats.text import json_text
from ucmodels.formats.text.decoding import decode, require_version
from ucmodels.formats.text.files import PathLike, decode_text, is_workbook, read_bytes
from ucmodels.instance import Instance, Plant, ReserveProduct
from ucmodels.schedule import Schedule

logger = logging.getLogger(__name__)

Floats = NDArray[np.float64]

# Other solvers leave their binaries this far from 0 and 1.
_INTEGRALITY = 1e-5
# A file with more strange names than this is for another fleet, and needs no spelling help.
_MOST_SUGGESTIONS = 5
# What nothing here depends on is left unread, so that another program's infinite bound does no harm.
_UNREAD = (
    *("bound", "gap", "end_state", "stats", "constraints", "flows", "binding_limits"),
    *("prices", "reserve_prices", "bus_prices", "convex_hull_prices"),
)


class StatedSolution(NamedTuple):
    """A schedule, and the cost that its file claims for it."""

    schedule: Schedule
    objective: float | None


def read_solution(path: PathLike, instance: Instance) -> StatedSolution:
    """The solution in a file. Spill, stored energy and shed load that it does not state are worked out."""
    with blaming(path):
        fitter = _Fitter(path, instance)
        schedule = fitter.schedule()
        fitter.problems.raise_if_any()
    return StatedSolution(completed(instance, schedule), fitter.record.objective)


def read_schedule(path: PathLike, instance: Instance) -> Schedule:
    """The schedule in a solution file, JSON or CSV."""
    return read_solution(path, instance).schedule


def read_values(path: PathLike) -> dict[str, float]:
    """The values of a general model's variables, from a solution in JSON."""
    with blaming(path):
        problems = Problems()
        document = json_text.parse(decode_text(read_bytes(path), path), problems)
        values = decode({"values": document.get("values")}, SolutionRecord, problems).values
        if not values:
            problems.add("the file holds no values of variables")
        problems.raise_if_any()
    return {name: value for name, value in (values or {}).items() if value is not None}


def read_commitment(path: PathLike, instance: Instance) -> NDArray[np.bool_]:
    """Which units are on in a solution file, which need hold nothing else, and may hold retired units."""
    with blaming(path):
        fitter = _Fitter(path, instance, may_have_retired=True)
        on = fitter.commitment()
        fitter.problems.raise_if_any()
    return on


class _Fitter:
    """Lays the named series of a solution file out as arrays in the order of an instance."""

    def __init__(self, path: PathLike, instance: Instance, may_have_retired: bool = False) -> None:
        self.instance, self.problems = instance, Problems()
        self.record = self._parse(path)
        self.problems.raise_if_any()
        if not self.record.units and (instance.units or self.record.status == "infeasible"):
            status = f" (its status is {self.record.status})" if self.record.status else ""
            raise self.problems.fatal(f"the file holds no schedule of units{status}")
        self.units = {
            name: entry if isinstance(entry, UnitResult) else UnitResult(on=entry)
            for name, entry in (self.record.units or {}).items()
        }
        names = {unit.name for unit in instance.units}
        if may_have_retired and names < self.units.keys():
            retired = ", ".join(quoted(name) for name in self.units if name not in names)
            logger.warning(
                "%s: the instance has no unit %s, so that part of the start was skipped", path, retired
            )
        else:
            self.match("unit", instance.units, self.units)

    def _parse(self, path: PathLike) -> SolutionRecord:
        from ucmodels.formats.solutions import schedule_reader

        data = read_bytes(path)
        if is_workbook(data):
            return schedule_reader.from_workbook(data, self.problems)
        text = decode_text(data, path)
        if not json_text.looks_like_json(text):
            return schedule_reader.from_text(text, self.problems)
        document = json_text.parse(text, self.problems)
        if "demand" in document:
            raise self.problems.fatal("this is an instance, not a solution")
        require_version(document, VERSION)
        for key in _UNREAD:
            document.pop(key, None)
        return decode(document, SolutionRecord, self.problems)

    def match(
        self, kind: str, plants: Sequence[Plant | ReserveProduct], entries: Mapping[str, object]
    ) -> None:
        names = {plant.name for plant in plants}
        missing = [plant.name for plant in plants if plant.name not in entries]
        strange = [name for name in entries if name not in names]
        for name in strange:
            hint = suggestion(name, missing) if len(strange) <= _MOST_SUGGESTIONS else ""
            self.problems.add(f"{kind} {quoted(name)} is not in the instance{hint}")
        self.problems.extend(f"{kind} {quoted(name)} of the instance is missing" for name in missing)

    def schedule(self) -> Schedule:
        """NaN stands for what the file may leave out, and does."""
        instance, record = self.instance, self.record
        parts: dict[str, Any] = {}
        kinds: tuple[tuple[str, str, Sequence[Plant], Mapping[str, object] | None, str], ...] = (
            ("renewable", "renewable", instance.renewables, record.renewables, "power"),
            ("reservoir", "hydro", instance.hydro, record.hydro, "power spill"),
            ("storage", "storage", instance.storage, record.storage, "charge discharge spill energy"),
            ("source", "source", instance.sources, record.sources, "power"),
            ("link", "link", instance.links, record.links, "power"),
        )
        for kind, prefix, plants, entries, fields in kinds:
            self.match(kind, plants, entries or {})
            for field in fields.split():
                required = field not in ("spill", "energy")
                parts[f"{prefix}_{field}"] = self.stack(kind, plants, entries or {}, field, required)
        unknown = np.full(instance.periods, np.nan)
        return Schedule(
            on=self.commitment(),
            power=self.stack("unit", instance.units, self.units, "power"),
            shed=unknown if record.shed is None else self.series("shed", record.shed),
            reserve_held=self._reserve_held(),
            bus_shed=self._sparse("bus_shed", "a bus", [bus.name for bus in instance.buses], record.bus_shed),
            **parts,
        )

    def _reserve_held(self) -> Floats:
        stated = self.record.reserve_products or {}
        plants: dict[str, list[str]] = {product.name: [] for product in self.instance.reserve_products}
        for product, plant in self.instance.reserve_holders():
            plants[product].append(plant)
        self.match("reserve product", self.instance.reserve_products, stated)
        rows = [
            self._sparse(f"reserve product {quoted(name)}", "eligible", names, stated[name].held)
            for name, names in plants.items()
            if name in stated
        ]
        return np.vstack([np.empty((0, self.instance.periods)), *rows])

    def _sparse(
        self, place: str, role: str, names: Sequence[str], stated: Mapping[str, Sequence[float]] | None
    ) -> Floats:
        """A row for each name, which is zero unless it is stated."""
        rows, position = np.zeros((len(names), self.instance.periods)), {n: i for i, n in enumerate(names)}
        for name, values in (stated or {}).items():
            if name in position:
                rows[position[name]] = self.series(f"{place}: {quoted(name)}", values)
            else:
                self.problems.add(f"{place}: {quoted(name)} is not {role}")
        return rows

    def commitment(self) -> NDArray[np.bool_]:
        values = self.stack("unit", self.instance.units, self.units, "on")
        on = values > 0.5
        for row, t in np.argwhere(np.abs(values - on) > _INTEGRALITY):
            name = quoted(self.instance.units[row].name)
            self.problems.add(f"unit {name}, period {t + 1}: on must be 0 or 1, not {values[row, t]:g}")
        return on

    def stack(
        self,
        kind: str,
        plants: Sequence[Plant],
        entries: Mapping[str, object],
        field: str,
        required: bool = True,
    ) -> Floats:
        rows = np.full((len(plants), self.instance.periods), 0.0 if required else np.nan)
        for row, plant in enumerate(plants):
            place, values = (
                f"{kind} {quoted(plant.name)}: {field}",
                getattr(entries.get(plant.name), field, None),
            )
            if values is not None:
                rows[row] = self.series(place, values)
            elif required and plant.name in entries:
                self.problems.add(f"{place} is missing")
        return rows

    def series(self, place: str, values: Sequence[float]) -> Floats:
        if len(values) == self.instance.periods:
            return np.array(values, dtype=float)
        self.problems.add(
            f"{place} has {len(values)} values, but the instance has {self.instance.periods} periods"
        )
        return np.zeros(self.instance.periods)
