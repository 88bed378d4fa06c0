"""Feasibility and cost of a schedule, from the rules alone. It shares no code with any solver model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ucmodels.errors import InputError
from ucmodels.instance import Instance, Unit
from ucmodels.schedule import Schedule

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A limit may be passed by ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * |limit|.
ABSOLUTE_TOLERANCE = 1e-5
RELATIVE_TOLERANCE = 1e-6


class Violation(NamedTuple):
    """A broken rule. `name` is the plant's, or None for a rule of the system; periods count from 1."""

    rule: str
    name: str | None
    period: int
    value: float
    limit: float
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The rules a schedule breaks, and its true cost. The arrays are units by periods."""

    violations: tuple[Violation, ...]
    cost: float
    running_cost: Floats = field(repr=False)
    startup_cost: Floats = field(repr=False)
    shed_cost: float = field(repr=False)
    # The reserve each unit can give under the instance's rule.
    reserve: Floats = field(repr=False)

    @property
    def feasible(self) -> bool:
        return not self.violations


def check(instance: Instance, schedule: Schedule) -> CheckReport:
    """Recompute the feasibility and cost of `schedule`."""
    _require_fit(instance, schedule)
    fleet = _Fleet(instance.units, schedule)
    reserve = fleet.reserve(ramp_limited=instance.reserve_rule == "ramp_limited")
    violations = (
        *_system_violations(instance, schedule, reserve),
        *fleet.output_violations(),
        *fleet.commitment_violations(),
        *_renewable_violations(instance, schedule),
        *_hydro_violations(instance, schedule),
    )
    running, startup = fleet.running_cost(), fleet.startup_cost()
    shed = (instance.shed_cost or 0.0) * float(np.sum(schedule.shed))
    return CheckReport(
        violations, float(running.sum() + startup.sum()) + shed, running, startup, shed, reserve
    )


def _require_fit(instance: Instance, schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(f"there is no schedule to check: expected a Schedule, not {type(schedule).__name__}")
    units, hydro = (len(instance.units),), (len(instance.hydro),)
    rows = (units, units, (len(instance.renewables),), hydro, hydro, ())
    for part, count in zip(fields(schedule), rows, strict=False):
        values, shape = getattr(schedule, part.name), (*count, instance.periods)
        if np.shape(values) != shape and (np.size(values) or count != (0,)):
            raise InputError(
                f"the schedule's {part.name} has shape {np.shape(values)}; the instance needs {shape}"
            )
    if np.asarray(schedule.on).dtype != bool and not np.isin(schedule.on, (0, 1)).all():
        raise InputError("the schedule's on must hold only 0 and 1")


class _Rules:
    """Compares arrays that have a row for each of `names` and a column per period. NaN breaks every limit."""

    def __init__(self, kind: str, names: Sequence[str | None]) -> None:
        self._kind, self._names = kind, names

    def at_most(
        self, rule: str, what: str, value: ArrayLike, limit: ArrayLike, where: ArrayLike = True
    ) -> Iterator[Violation]:
        kept = np.less_equal(value, np.add(limit, _tolerance(limit)))
        return self.each(rule, f"{what} {{:.10g}} is above {rule} {{:.10g}}", value, limit, ~kept & where)

    def at_least(
        self, rule: str, what: str, value: ArrayLike, limit: ArrayLike, where: ArrayLike = True
    ) -> Iterator[Violation]:
        kept = np.greater_equal(value, np.subtract(limit, _tolerance(limit)))
        return self.each(rule, f"{what} {{:.10g}} is below {rule} {{:.10g}}", value, limit, ~kept & where)

    def each(
        self, rule: str, text: str, value: ArrayLike, limit: ArrayLike, broken: Bools
    ) -> Iterator[Violation]:
        if not broken.any():
            return
        values, limits, broken = np.broadcast_arrays(value, limit, np.atleast_2d(broken))
        for row, t in np.argwhere(broken).tolist():
            name, pair = self._names[row], (float(values[row, t]), float(limits[row, t]))
            place = f"period {t + 1}" if name is None else f"{self._kind} {name!r}, period {t + 1}"
            yield Violation(rule, name, t + 1, *pair, f"{place}: {text.format(*pair)}")


def _tolerance(limit: ArrayLike) -> Floats:
    return ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * np.abs(limit)


def _column(plants: Sequence[object], name: str, missing: float = np.inf) -> Floats:
    values = (getattr(plant, name) for plant in plants)
    return np.array([missing if value is None else value for value in values], dtype=float)[:, None]


class _Fleet:
    """The thermal units' part of a schedule, with each period's view of the one before."""

    def __init__(self, units: Sequence[Unit], schedule: Schedule) -> None:
        self.units = units
        self.rules = _Rules("unit", [unit.name for unit in units])
        self.on = np.asarray(schedule.on, dtype=bool)
        self.power = np.asarray(schedule.power, dtype=float)
        self.p_max = _column(units, "p_max")
        status = _column(units, "initial_status", missing=-np.inf)
        self.was_on = np.hstack([status > 0, self.on[:, :-1]])
        self.previous = np.hstack([_column(units, "initial_power", missing=np.nan), self.power[:, :-1]])
        self.starts = self.on & ~self.was_on
        self.stops = ~self.on & self.was_on
        self.ramps = self.on & self.was_on & ~np.isnan(self.previous)
        # How long the unit had been in its state when each period began.
        periods = np.arange(self.on.shape[1])
        switched = np.where(self.on != self.was_on, periods, -np.inf)
        self.duration = periods - np.maximum.accumulate(
            np.hstack([-np.abs(status), switched[:, :-1]]), axis=1
        )

    def output_violations(self) -> Iterator[Violation]:
        rules, units, on, power = self.rules, self.units, self.on, self.power
        yield from rules.at_least("p_min", "output", power, _column(units, "p_min"), on)
        yield from rules.at_most("p_max", "output", power, self.p_max, on)
        leaks = ~on & ~(np.abs(power) <= ABSOLUTE_TOLERANCE)
        yield from rules.each("off", "output {:.10g} while off", power, 0.0, leaks)
        rise = power - self.previous
        yield from rules.at_most("ramp_up", "rise in output", rise, _column(units, "ramp_up"), self.ramps)
        yield from rules.at_most(
            "ramp_down", "fall in output", -rise, _column(units, "ramp_down"), self.ramps
        )
        limit = _column(units, "startup_limit")
        yield from rules.at_most("startup_limit", "output at start-up", power, limit, self.starts)
        limit, known = _column(units, "shutdown_limit"), self.stops & ~np.isnan(self.previous)
        yield from rules.at_most("shutdown_limit", "stops, but its last output", self.previous, limit, known)

    def commitment_violations(self) -> Iterator[Violation]:
        for rule, switches, text in (
            ("min_up", self.stops, "stops after {:g} period(s) on, but min_up is {:g}"),
            ("min_down", self.starts, "starts after {:g} period(s) off, but min_down is {:g}"),
        ):
            least = _column(self.units, rule)
            yield from self.rules.each(rule, text, self.duration, least, switches & (self.duration < least))
        idle = ~self.on & (_column(self.units, "must_run") > 0)
        yield from self.rules.each("must_run", "is off, but must_run is set", 0.0, 1.0, idle)

    def reserve(self, ramp_limited: bool) -> Floats:
        top = self.p_max
        if ramp_limited:
            last = np.hstack([self.stops[:, 1:], np.zeros_like(self.stops[:, :1])])
            closing = _column(self.units, "shutdown_reserve_limit", missing=np.nan)
            closing = np.where(np.isnan(closing), _column(self.units, "shutdown_limit"), closing)
            top = np.minimum(top, np.where(last, closing, np.inf))
            top = np.minimum(top, np.where(self.starts, _column(self.units, "startup_limit"), np.inf))
            top = np.minimum(
                top, np.where(self.ramps, self.previous + _column(self.units, "ramp_up"), np.inf)
            )
        return np.where(self.on, np.maximum(top - self.power, 0.0), 0.0)

    def running_cost(self) -> Floats:
        costs = [unit.cost for unit in self.units]
        quadratic, linear, no_load = (_column(costs, term) for term in ("quadratic", "linear", "no_load"))
        running = (quadratic * self.power + linear) * self.power + no_load
        for row, cost in enumerate(costs):
            if len(cost.points):
                outputs, values = zip(*cost.points, strict=True)
                running[row] = np.interp(self.power[row], outputs, values)
        return np.where(self.on, running, 0.0)

    def startup_cost(self) -> Floats:
        paid = np.zeros(self.on.shape)
        for row, t in np.argwhere(self.starts).tolist():
            if steps := self.units[row].startup_cost:
                time_off = float(self.duration[row, t])
                paid[row, t] = next(
                    (step for step in reversed(steps) if step.off_for <= time_off), steps[0]
                ).cost
        return paid


def _system_violations(instance: Instance, schedule: Schedule, reserve: Floats) -> Iterator[Violation]:
    rules, demand = _Rules("system", [None]), np.asarray(instance.demand, dtype=float)
    supply = np.array(schedule.shed, dtype=float)
    for power in (schedule.power, schedule.renewable_power, schedule.hydro_power):
        supply += np.reshape(power, (-1, instance.periods)).sum(axis=0)
    yield from rules.at_least("demand", "balance: supply", supply, demand)
    if instance.balance == "equal":
        yield from rules.at_most("demand", "balance: supply", supply, demand)
    if len(instance.reserve):
        yield from rules.at_least("reserve", "spare capacity", reserve.sum(axis=0), instance.reserve)
    yield from rules.at_least("minimum", "shed load", schedule.shed, 0.0)
    yield from rules.at_most(
        "maximum", "shed load", schedule.shed, 0.0 if instance.shed_cost is None else demand
    )


def _renewable_violations(instance: Instance, schedule: Schedule) -> Iterator[Violation]:
    if plants := instance.renewables:
        rules, power = _Rules("renewable", [plant.name for plant in plants]), schedule.renewable_power
        yield from rules.at_least("p_min", "output", power, np.array([plant.p_min for plant in plants]))
        yield from rules.at_most("p_max", "output", power, np.array([plant.p_max for plant in plants]))


def _hydro_violations(instance: Instance, schedule: Schedule) -> Iterator[Violation]:
    if not (plants := instance.hydro):
        return
    rules = _Rules("reservoir", [plant.name for plant in plants])
    power, spill = schedule.hydro_power, schedule.hydro_spill
    yield from rules.at_least("minimum", "output", power, 0.0)
    yield from rules.at_most("p_max", "output", power, _column(plants, "p_max"))
    yield from rules.at_least("minimum", "spill", spill, 0.0)
    yield from rules.at_most("max_spill", "spill", spill, _column(plants, "max_spill"))
    gain = np.array([plant.inflow for plant in plants]) - power / _column(plants, "power_per_flow") - spill
    volume = _column(plants, "initial_volume") + np.cumsum(gain, axis=1)
    yield from rules.at_least("min_volume", "volume", volume, _column(plants, "min_volume"))
    yield from rules.at_most("max_volume", "volume", volume, _column(plants, "max_volume"))
