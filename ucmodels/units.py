"""The thermal units as arrays, with every absent limit replaced by one that cannot bind."""

from collections.abc import Sequence

import numpy as np

from ucmodels.curves import Curves
from ucmodels.instance import Instance, Unit
from ucmodels.measures import Array, table

# An initial output may miss a limit by this share of the unit's size: less is rounding.
_ROUNDING = 1e-9


class UnitTable:
    """Each attribute has a row per unit, and one column or one per period."""

    def __init__(self, instance: Instance) -> None:
        units = instance.units
        self.periods = instance.periods
        self.period = np.arange(self.periods)
        self.reserve_rule = instance.reserve_rule

        p_min, self.p_max = table(unit.p_min for unit in units), table(unit.p_max for unit in units)
        self.p_min = np.minimum(p_min, self.p_max)
        self.size = self.p_max.max(axis=1, keepdims=True)
        self.curves = Curves([unit.cost for unit in units], self.p_min, self.p_max)
        self.steps = StartupSteps(units)
        self.shutdown_cost = table(unit.shutdown_cost for unit in units)
        self.min_up = table(unit.min_up for unit in units).clip(min=1)
        self.min_down = table(unit.min_down for unit in units).clip(min=1)
        self._read_initial_state(units)
        self._read_limits(units)

        # What the data itself asks. Where both hold, there is no schedule.
        status = table(
            (np.array(u.fixed_status, float) if len(u.fixed_status) else None for u in units), np.nan
        )
        self.must_be_on = (status == 1) | (table(float(unit.must_run) for unit in units) > 0)
        self.must_be_off = (status == 0) | (self.p_max < p_min)

    def _read_initial_state(self, units: Sequence[Unit]) -> None:
        status = table((unit.initial_status for unit in units), missing=-np.inf)
        self.was_on = status > 0
        self.initial_duration = np.abs(status)
        power = table((unit.initial_power for unit in units), missing=np.nan)
        self.knows_power = self.was_on & ~np.isnan(power)
        self.initial_power = np.where(self.knows_power, power, 0.0)
        # False in period 1 of a unit that was on at an unknown output: no ramp applies there.
        self.follows_known_power = self.knows_power | ~self.was_on | (self.period > 0)
        # The range of the output in the period before.
        first_low = np.fmin(self.p_min[:, :1], np.where(self.knows_power, power, np.nan))
        self.p_min_before = self._before(self.p_min, first_low)
        self.p_max_before = self._before(self.p_max, np.maximum(self.p_max[:, :1], self.initial_power))

    def _read_limits(self, units: Sequence[Unit]) -> None:
        highest = np.maximum(self.size, self.initial_power)
        span = highest - np.minimum(self.p_min, self.p_min_before).min(axis=1, keepdims=True)
        # As given, for the reserve that a response time allows.
        self.rate_up, self.rate_down = table(u.ramp_up for u in units), table(u.ramp_down for u in units)
        self.ramp_up, self.ramp_down = np.minimum(self.rate_up, span), np.minimum(self.rate_down, span)
        self.startup_limit = np.minimum(table(unit.startup_limit for unit in units), highest)
        self.shutdown_limit = np.minimum(table(unit.shutdown_limit for unit in units), highest)
        with_reserve = table((unit.shutdown_reserve_limit for unit in units), missing=0.0)
        self.shutdown_reserve_limit = with_reserve.clip(self.shutdown_limit, highest)
        self.startup_floor = table(unit.startup_floor for unit in units)
        self.shutdown_floor = table(unit.shutdown_floor for unit in units)

    def _before(self, values: Array, first: Array) -> Array:
        if values.shape[1] == 1 and (first == values).all():
            return values
        return np.hstack([first, np.broadcast_to(values, (len(values), self.periods))[:, :-1]])

    @property
    def has_ramps(self) -> bool:
        """Whether any unit is too slow to cross its range in a period."""
        return bool((np.minimum(self.ramp_up, self.ramp_down) < self.p_max - self.p_min).any())

    @property
    def owes_on(self) -> Array:
        """Periods in which the initial run must go on: for its minimum time, or until it can stop."""
        slack = _ROUNDING * self.size
        too_high = self.initial_power - self.period * self.ramp_down > self.shutdown_limit + slack
        too_low = self.knows_power & (self.initial_power < self.shutdown_floor - slack) & (self.period == 0)
        return (self.was_on & (self.initial_duration + self.period < self.min_up)) | too_high | too_low

    @property
    def owes_off(self) -> Array:
        """Periods in which the initial rest must go on for its minimum down time."""
        return ~self.was_on & (self.initial_duration + self.period < self.min_down)

    def allowed(self) -> Array:
        """[unit, t, s]: whether the unit may be off (s = 0) and on (s = 1)."""
        return np.stack([~(self.must_be_on | self.owes_on), ~(self.must_be_off | self.owes_off)], axis=-1)

    def starts(self, on: Array) -> Array:
        return on & ~np.hstack([self.was_on, on[:, :-1]])

    def stops(self, on: Array) -> Array:
        """True in the first period off after a run."""
        return ~on & np.hstack([self.was_on, on[:, :-1]])

    def time_off(self, on: Array) -> Array:
        """For how many periods each unit has been off when a period begins."""
        before = np.where(self.was_on, -1.0, -1.0 - self.initial_duration)
        last_on = np.hstack([before, np.where(on, self.period, -np.inf)[:, :-1]])
        return self.period - 1 - np.maximum.accumulate(last_on, axis=1)

    def switching_cost(self, on: Array) -> float:
        starts = self.steps.cost(self.time_off(on)) * self.starts(on)
        return float(starts.sum() + (self.shutdown_cost * self.stops(on)).sum())

    def keeps_minimum_times(self, on: Array) -> bool:
        too_soon = self.starts(on) & (self.time_off(on) < self.min_down)
        last_off = np.maximum.accumulate(np.where(on, -np.inf, self.period), axis=1)
        # The initial run is left to `owes_on`.
        began = np.where(self.was_on, last_off, np.maximum(last_off, -1))
        too_short = self.stops(on)[:, 1:] & (self.period - began < self.min_up)[:, :-1]
        return not (too_soon.any() or too_short.any())

    def reserve_room(self, on: Array, power: Array) -> Array:
        """How much reserve the instance's rule lets each unit hold."""
        top = np.broadcast_to(self.p_max, on.shape)
        if self.reserve_rule != "headroom":
            ramped = np.hstack([self.initial_power, power[:, :-1]]) + self.ramp_up
            ramped = np.where(self.follows_known_power, ramped, np.inf)
            top = np.minimum(top, np.where(self.starts(on), self.startup_limit, ramped))
            falls_to = power[:, 1:] + self.ramp_down if self.reserve_rule == "two_way_ramp" else np.inf
            top[:, :-1] = np.minimum(top[:, :-1], np.where(on[:, 1:], falls_to, self.shutdown_reserve_limit))
        return (top - power).clip(min=0) * on


class StartupSteps:
    """The start-up steps of a fleet. Short lists are padded with their last step."""

    def __init__(self, units: Sequence[Unit]) -> None:
        lists = [[(s.off_for, s.cost) for s in unit.startup_cost] or [(0, 0.0)] for unit in units]
        longest = max(map(len, lists), default=1)
        padded = [step for steps in lists for step in steps + steps[-1:] * (longest - len(steps))]
        self._off_for = table(float(step[0]) for step in padded).reshape(len(units), longest)
        costs = table(step[1] for step in padded)
        # [unit, step, t]
        self.costs = costs.reshape(len(units), longest, costs.shape[1])
        self.cold_cost = self.costs[:, -1]
        # The time off from which the last step applies.
        self.cold_after = np.where(table(map(len, lists)) > 1, self._off_for[:, -1:], 0.0)
        self.ever_paid = (self.costs != 0).any(axis=(1, 2))[:, None]
        # Where costs vary in time, a start may gain by claiming another start's stop, as where steps fall.
        savings = self.costs - self.cold_cost[:, None]
        irregular = (np.diff(self.costs, axis=1) < 0).any(axis=(1, 2))
        self.irregular = (irregular | (savings != savings[:, :, :1]).any(axis=(1, 2)))[:, None]

    def step(self, time_off: Array | int) -> Array:
        """Which step applies after each time off."""
        return (np.asarray(time_off)[..., None] >= self._off_for[:, None, 1:]).sum(axis=-1)

    def cost(self, time_off: Array | int) -> Array:
        """What a start in each period costs after that time off."""
        return np.take_along_axis(self.costs, self.step(time_off)[:, None], axis=1)[:, 0]
