"""The thermal units as arrays, with every absent limit replaced by one that cannot bind."""

from collections.abc import Iterable

import numpy as np

from ucmodels.formulations.algebra import Array
from ucmodels.instance import Instance
from ucmodels.schedule import Schedule

# A unit may stop from an output this far above its shut-down limit: less is rounding.
_ROUNDING_MW = 1e-7


def column(values: Iterable[float | None], missing: float = np.inf) -> Array:
    """One value per owner, shaped to broadcast over periods."""
    return np.array([missing if value is None else value for value in values], dtype=float).reshape(-1, 1)


def series(rows: Iterable[tuple[float, ...]], periods: int) -> Array:
    """A row per owner, of which there may be none."""
    return np.array(list(rows), dtype=float).reshape(-1, periods)


class Fleet:
    """Each attribute has a row per unit, and one column or one per period."""

    def __init__(self, instance: Instance) -> None:
        self.units = units = instance.units
        self.periods = instance.periods
        self.period = np.arange(self.periods)
        self.ones = np.ones((len(units), 1))

        self.p_min = column(unit.p_min for unit in units)
        self.p_max = column(unit.p_max for unit in units)
        self.span = self.p_max - self.p_min
        self.min_up = column(unit.min_up for unit in units).clip(min=1)
        self.min_down = column(unit.min_down for unit in units).clip(min=1)
        self.must_run = column(unit.must_run for unit in units) > 0

        self.ramp_up = np.minimum(column(unit.ramp_up for unit in units), self.span)
        self.ramp_down = np.minimum(column(unit.ramp_down for unit in units), self.span)
        self.startup_limit = np.minimum(column(unit.startup_limit for unit in units), self.p_max)
        self.shutdown_limit = np.minimum(column(unit.shutdown_limit for unit in units), self.p_max)
        with_reserve = column((unit.shutdown_reserve_limit for unit in units), missing=0.0)
        self.shutdown_reserve_limit = with_reserve.clip(self.shutdown_limit, self.p_max)

        status = column((unit.initial_status for unit in units), missing=-np.inf)
        self.was_on = status > 0
        self.initial_duration = np.abs(status)
        power = column((unit.initial_power for unit in units), missing=np.nan)
        known = self.was_on & ~np.isnan(power)
        self.initial_power = np.where(known, power, 0.0)
        # False in period 1 of a unit that was on at an unknown output: no ramp applies there.
        self.follows_known_power = known | ~self.was_on | (self.period > 0)

    @property
    def owes_on(self) -> Array:
        """Periods in which the initial run must go on for its minimum up time."""
        return self.was_on & (self.initial_duration + self.period < self.min_up)

    @property
    def owes_off(self) -> Array:
        """Periods in which the initial rest must go on for its minimum down time."""
        return ~self.was_on & (self.initial_duration + self.period < self.min_down)

    @property
    def too_high_to_stop(self) -> Array:
        """Periods that come before the initial output can have fallen to the shut-down limit."""
        return self.initial_power - self.period * self.ramp_down > self.shutdown_limit + _ROUNDING_MW

    def starts(self, schedule: Schedule) -> Array:
        return schedule.on & ~np.hstack([self.was_on, schedule.on[:, :-1]])

    def stops(self, schedule: Schedule) -> Array:
        """True in the first period off after a run."""
        return ~schedule.on & np.hstack([self.was_on, schedule.on[:, :-1]])

    def time_off(self, schedule: Schedule) -> Array:
        """For how many periods each unit has been off when a period begins."""
        before = np.where(self.was_on, -1.0, -1.0 - self.initial_duration)
        last_on = np.hstack([before, np.where(schedule.on, self.period, -np.inf)[:, :-1]])
        return self.period - 1 - np.maximum.accumulate(last_on, axis=1)

    def ramp_limited_reserve(self, schedule: Schedule) -> Array:
        starts = self.starts(schedule)
        ramped = np.hstack([self.initial_power, schedule.power[:, :-1]]) + self.ramp_up
        top = np.where(starts, self.startup_limit, np.where(self.follows_known_power, ramped, np.inf))
        is_last = np.hstack([~schedule.on[:, 1:], np.zeros_like(self.was_on)])
        top = np.minimum(top, np.where(is_last, self.shutdown_reserve_limit, self.p_max))
        return (top - schedule.power).clip(min=0) * schedule.on
