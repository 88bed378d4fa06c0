"""Reading a solution back, in JSON or CSV, and fitting it to its instance by name."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.checker import ABSOLUTE_TOLERANCE
from ucmodels.errors import Problems, blaming, quoted, suggestion
from ucmodels.formats.solutions import schedule_table
from ucmodels.formats.solutions.records import VERSION, SolutionRecord, UnitResult
from ucmodels.formats.text import json_text
from ucmodels.formats.text.decoding import decode, require_version
from ucmodels.formats.text.files import PathLike, read_text
from ucmodels.instance import Instance, Renewable, Reservoir, Unit
from ucmodels.schedule import Schedule

Floats = NDArray[np.float64]

# Other solvers leave their binaries this far from 0 and 1.
_INTEGRALITY = 1e-5
# A file with more strange names than this is for another fleet, and needs no spelling help.
_MOST_SUGGESTIONS = 5


class StatedSolution(NamedTuple):
    """A schedule, and the cost that its file claims for it."""

    schedule: Schedule
    objective: float | None


def read_solution(path: PathLike, instance: Instance) -> StatedSolution:
    """The solution in a file. Spill and shed load that it does not state are worked out."""
    with blaming(path):
        fitter = _Fitter(path, instance)
        record, renewables, hydro = fitter.record, fitter.record.renewables or {}, fitter.record.hydro or {}
        fitter.match("renewable", instance.renewables, renewables)
        fitter.match("reservoir", instance.hydro, hydro)
        on = fitter.commitment()
        power = fitter.stack("unit", instance.units, fitter.units, "power")
        renewable_power = fitter.stack("renewable", instance.renewables, renewables, "power")
        hydro_power = fitter.stack("reservoir", instance.hydro, hydro, "power")
        spill = fitter.stack("reservoir", instance.hydro, hydro, "spill", required=False)
        shed = None if record.shed is None else fitter.series("shed", record.shed)
        fitter.problems.raise_if_any()
    for row, reservoir in enumerate(instance.hydro):
        if hydro[reservoir.name].spill is None:
            spill[row] = _least_spill(reservoir, hydro_power[row])
    if shed is None:
        short = np.array(instance.demand) - np.vstack([power, renewable_power, hydro_power]).sum(axis=0)
        shed = np.where((short > ABSOLUTE_TOLERANCE) & (instance.shed_cost is not None), short, 0.0)
    return StatedSolution(Schedule(on, power, renewable_power, hydro_power, spill, shed), record.objective)


def read_schedule(path: PathLike, instance: Instance) -> Schedule:
    """The schedule in a solution file, JSON or CSV."""
    return read_solution(path, instance).schedule


def read_commitment(path: PathLike, instance: Instance) -> NDArray[np.bool_]:
    """Which units are on in a solution file, which need hold nothing else."""
    with blaming(path):
        fitter = _Fitter(path, instance)
        on = fitter.commitment()
        fitter.problems.raise_if_any()
    return on


class _Fitter:
    """Lays the named series of a solution file out as arrays in the order of an instance."""

    def __init__(self, path: PathLike, instance: Instance) -> None:
        self.instance, self.problems = instance, Problems()
        self.record = self._parse(read_text(path))
        self.problems.raise_if_any()
        if not self.record.units:
            status = f" (its status is {self.record.status})" if self.record.status else ""
            raise self.problems.fatal(f"the file holds no schedule of units{status}")
        self.units = {
            name: entry if isinstance(entry, UnitResult) else UnitResult(on=entry)
            for name, entry in self.record.units.items()
        }
        self.match("unit", instance.units, self.units)

    def _parse(self, text: str) -> SolutionRecord:
        if not json_text.looks_like_json(text):
            return schedule_table.from_text(text, self.problems)
        document = json_text.parse(text, self.problems)
        if "demand" in document:
            raise self.problems.fatal("this is an instance, not a solution")
        require_version(document, VERSION)
        # What nothing here depends on is left unread, so that another program's infinite bound does no harm.
        for key in ("bound", "gap", "prices", "reserve_prices", "convex_hull_prices", "end_state", "stats"):
            document.pop(key, None)
        return decode(document, SolutionRecord, self.problems)

    def match(
        self, kind: str, plants: Sequence[Unit | Renewable | Reservoir], entries: Mapping[str, object]
    ) -> None:
        names = {plant.name for plant in plants}
        missing = [plant.name for plant in plants if plant.name not in entries]
        strange = [name for name in entries if name not in names]
        for name in strange:
            hint = suggestion(name, missing) if len(strange) <= _MOST_SUGGESTIONS else ""
            self.problems.add(f"{kind} {quoted(name)} is not in the instance{hint}")
        self.problems.extend(f"{kind} {quoted(name)} of the instance is missing" for name in missing)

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
        plants: Sequence[Unit | Renewable | Reservoir],
        entries: Mapping[str, object],
        field: str,
        required: bool = True,
    ) -> Floats:
        rows = np.zeros((len(plants), self.instance.periods))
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


def _least_spill(reservoir: Reservoir, power: Floats) -> Floats:
    """Spill as late as its limit allows. That keeps every volume highest, so it fits if any spill does."""
    gain = np.array(reservoir.inflow) - power / reservoir.power_per_flow
    most = np.inf if reservoir.max_spill is None else reservoir.max_spill
    ceiling = np.full(len(gain), float(reservoir.max_volume))
    for t in range(len(gain) - 2, -1, -1):
        ceiling[t] = min(ceiling[t], ceiling[t + 1] - gain[t + 1] + most)
    spill, volume = np.zeros(len(gain)), reservoir.initial_volume
    for t in range(len(gain)):
        spill[t] = min(max(volume + gain[t] - ceiling[t], 0.0), most)
        volume += gain[t] - spill[t]
    return spill
