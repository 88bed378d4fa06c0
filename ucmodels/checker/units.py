"""The rules and costs of thermal units."""

from operator import attrgetter

import numpy as np

from ucmodels.checker.audit import Audit, Floats, column
from ucmodels.instance import Cost, Instance
from ucmodels.measures import table
from ucmodels.schedule import Schedule


class Units:
    """The thermal units' part of a schedule, with each period's view of the one before."""

    def __init__(self, instance: Instance, schedule: Schedule) -> None:
        self.units = units = instance.units
        self.names = [unit.name for unit in units]
        self.on = np.asarray(schedule.on, dtype=bool).reshape(-1, instance.periods)
        self.power = np.asarray(schedule.power, dtype=float).reshape(self.on.shape)
        self.p_min, self.p_max = column(units, "p_min"), column(units, "p_max")
        self.ramp_up, self.ramp_down = self._numbers("ramp_up"), self._numbers("ramp_down")
        self.startup_limit = self._numbers("startup_limit")
        self.shutdown_limit = self._numbers("shutdown_limit")
        status = self._numbers("initial_status", missing=-np.inf)
        self.was_on = np.hstack([status > 0, self.on[:, :-1]])
        self.previous = np.hstack([self._numbers("initial_power", missing=np.nan), self.power[:, :-1]])
        self.starts = self.on & ~self.was_on
        self.stops = ~self.on & self.was_on
        self.ramps = self.on & self.was_on & ~np.isnan(self.previous)
        # How long the unit had been in its state when each period began.
        periods = np.arange(instance.periods)
        switched = np.where(self.on != self.was_on, periods, -np.inf)
        self.duration = periods - np.maximum.accumulate(
            np.hstack([-np.abs(status), switched[:, :-1]]), axis=1
        )

    def _numbers(self, name: str, missing: float = np.inf) -> Floats:
        """As `column`, and quicker, for a field that is never a series."""
        values = map(attrgetter(name), self.units)
        return np.array([missing if value is None else value for value in values], dtype=float)[:, None]

    def check_output(self, audit: Audit) -> None:
        rules, on, power, previous = audit.rules("unit", self.names), self.on, self.power, self.previous
        rules.at_least("p_min", "output", power, self.p_min, on)
        rules.at_most("p_max", "output", power, self.p_max, on)
        rules.each("off", "output {:.10g} while off", power, 0.0, ~on & ~(np.abs(power) <= audit.tolerance))
        rise = power - previous
        rules.at_most("ramp_up", "rise in output", rise, self.ramp_up, self.ramps)
        rules.at_most("ramp_down", "fall in output", -rise, self.ramp_down, self.ramps)
        first, last, stops = (
            "output at start-up",
            "stops, but its last output",
            self.stops & ~np.isnan(previous),
        )
        rules.at_most("startup_limit", first, power, self.startup_limit, self.starts)
        rules.at_most("shutdown_limit", last, previous, self.shutdown_limit, stops)
        if any(unit.startup_floor or unit.shutdown_floor for unit in self.units):
            rules.at_least("startup_floor", first, power, self._numbers("startup_floor"), self.starts)
            rules.at_least("shutdown_floor", last, previous, self._numbers("shutdown_floor"), stops)

    def check_commitment(self, audit: Audit) -> None:
        rules = audit.rules("unit", self.names)
        for rule, switches, text in (
            ("min_up", self.stops, "stops after {:g} period(s) on, but min_up is {:g}"),
            ("min_down", self.starts, "starts after {:g} period(s) off, but min_down is {:g}"),
        ):
            least = self._numbers(rule)
            rules.each(rule, text, self.duration, least, switches & (self.duration < least))
        idle = ~self.on & (self._numbers("must_run") > 0)
        rules.each("must_run", "is off, but must_run is set", 0.0, 1.0, idle)
        if any(len(unit.fixed_status) for unit in self.units):
            free = (None,) * self.on.shape[1]
            fixed = np.array(
                [u.fixed_status if len(u.fixed_status) else free for u in self.units], dtype=float
            )
            rules.each(
                "fixed_status", "on is {:g}, but fixed_status is {:g}", self.on, fixed, fixed == ~self.on
            )

    def room(self, rule: str) -> Floats:
        """The upward reserve that each unit can hold under this `reserve_rule`."""
        top = self.p_max
        if rule != "headroom":
            closing = self._numbers("shutdown_reserve_limit", missing=np.nan)
            closing = np.where(np.isnan(closing), self.shutdown_limit, closing)
            top = np.minimum(top, _next(np.where(self.stops, closing, np.inf)))
            top = np.minimum(top, np.where(self.starts, self.startup_limit, np.inf))
            top = np.minimum(top, np.where(self.ramps, self.previous + self.ramp_up, np.inf))
        if rule == "two_way_ramp":
            top = np.minimum(top, _next(np.where(self.on, self.power + self.ramp_down, np.inf)))
        return self.while_on(top - self.power)

    def while_on(self, room: Floats) -> Floats:
        return np.where(self.on, np.maximum(room, 0.0), 0.0)

    def running_cost(self) -> Floats:
        costs = [unit.cost for unit in self.units]
        quadratic, linear, no_load = (column(costs, term) for term in ("quadratic", "linear", "no_load"))
        running = (quadratic * self.power + linear) * self.power + no_load
        for row, cost in enumerate(costs):
            if len(cost.points):
                running[row] = _along_curve(cost, self.power[row])
        return np.where(self.on, running, 0.0)

    def startup_cost(self) -> Floats:
        paid = np.zeros(self.on.shape)
        for row, t in np.argwhere(self.starts).tolist():
            if steps := self.units[row].startup_cost:
                time_off = float(self.duration[row, t])
                cost = next((step for step in reversed(steps) if step.off_for <= time_off), steps[0]).cost
                paid[row, t] = cost if isinstance(cost, float) or not np.ndim(cost) else cost[t]
        return paid

    def shutdown_cost(self) -> Floats:
        return np.where(self.stops, column(self.units, "shutdown_cost"), 0.0)


def _next(limits: Floats) -> Floats:
    """Each period's view of the next one's limit. None applies beyond the horizon."""
    return np.hstack([limits[:, 1:], np.full((len(limits), 1), np.inf)])


def _along_curve(cost: Cost, power: Floats) -> Floats:
    outputs, values = zip(*cost.points, strict=True)
    if all(isinstance(number, (float, int)) for number in outputs + values):
        return np.interp(power, outputs, values)
    x, y = table(outputs), table(values)
    widths, filled = np.diff(x, axis=0), power - x[:-1]
    shares = np.divide(filled, widths, out=np.zeros_like(filled), where=widths > 0)
    return y[0] + (np.clip(shares, 0.0, 1.0) * np.diff(y, axis=0)).sum(axis=0)
