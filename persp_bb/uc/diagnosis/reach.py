"""The least and the most that each plant can give in each period, whatever the others do."""

import numpy as np

from persp_bb.core.arrays import Floats
from ucmodels import Instance
from ucmodels.checker.audit import column
from ucmodels.units import UnitTable


def total(values: Floats, periods: int) -> Floats:
    return np.broadcast_to(values.sum(axis=0), periods)


def highest_output(units: UnitTable) -> Floats:
    """By ramping up from the initial state, or from the earliest start or restart."""
    kept_on, rested = (owed.sum(axis=1, keepdims=True) for owed in (units.owes_on, units.owes_off))
    since = units.period - np.where(units.was_on, kept_on + units.min_down, rested)
    may_start = (since >= 0) & ~(units.must_be_on.all(axis=1, keepdims=True) & units.was_on)
    started = np.where(may_start, units.startup_limit + since * units.ramp_up, 0)
    continued = np.where(
        units.knows_power, units.initial_power + (units.period + 1) * units.ramp_up, units.size
    )
    return np.maximum(started, np.where(units.was_on, continued, 0.0))


def lowest_output(units: UnitTable) -> Floats:
    """Of a unit that is still on since before the horizon."""
    return np.maximum(units.p_min, units.initial_power - (units.period + 1) * units.ramp_down)


class ReservoirReach:
    """From the lowest and highest volume that each reservoir can have in each period."""

    def __init__(self, instance: Instance) -> None:
        plants = instance.hydro
        self.names = [plant.name for plant in plants]
        self.p_max, self.power_per_flow = column(plants, "p_max"), column(plants, "power_per_flow")
        spill, initial = column(plants, "max_spill"), column(plants, "initial_volume")
        self.min_volume, self.max_volume = column(plants, "min_volume"), column(plants, "max_volume")
        inflow = column(plants, "inflow") * np.ones(instance.periods)
        release = self.p_max / self.power_per_flow + spill + 0 * inflow
        # The water on hand in each period, before any is released.
        least, most = np.empty_like(inflow), np.empty_like(inflow)
        low = high = initial
        for t in range(instance.periods if plants else 0):
            least[:, [t]], most[:, [t]] = low + inflow[:, [t]], high + inflow[:, [t]]
            low = np.maximum(least[:, [t]] - release[:, [t]], self.min_volume)
            high = np.minimum(most[:, [t]], self.max_volume)
        # A huge volume is known only to its last digits.
        blur = 1e-12 * most
        self.highest_output = (self.power_per_flow * (most + blur - self.min_volume)).clip(0, self.p_max)
        self.lowest_output = (self.power_per_flow * (least - blur - self.max_volume - spill)).clip(
            0, self.p_max
        )
        self.overflow = least - release - self.max_volume


def other_plants(instance: Instance) -> tuple[Floats, Floats]:
    """The least and the most that storage, sources and the losses of links come to, in each period."""
    low, high = np.zeros((2, instance.periods))
    if storage := instance.storage:
        low -= column(storage, "charge_max").sum(axis=0)
        high += column(storage, "discharge_max").sum(axis=0)
    if sources := instance.sources:
        low += column(sources, "p_min").sum(axis=0)
        high += column(sources, "p_max").sum(axis=0)
    if links := instance.links:
        ends = [(column(links, "efficiency") - 1) * column(links, end) for end in ("p_min", "p_max")]
        low += np.minimum(*ends).sum(axis=0)
        high += np.maximum(*ends).sum(axis=0)
    return low, high
