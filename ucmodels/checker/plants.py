"""The rules and costs of renewables, reservoirs, sources and links."""

import numpy as np

from ucmodels.checker.audit import RELATIVE_TOLERANCE, Audit, Floats, Rules, column
from ucmodels.instance import Instance, Link, Renewable, Source
from ucmodels.schedule import Schedule


def check_renewables(instance: Instance, schedule: Schedule, audit: Audit) -> None:
    if instance.renewables:
        _check_range("renewable", instance.renewables, schedule.renewable_power, audit)


def check_sources(instance: Instance, schedule: Schedule, audit: Audit) -> Floats:
    """Returns each source's cost in each period."""
    if not (plants := instance.sources):
        return np.empty((0, instance.periods))
    power = schedule.source_power
    rules = _check_range("source", plants, power, audit)
    previous = np.hstack([column(plants, "initial_power", missing=np.nan), power[:, :-1]])
    known = ~np.isnan(previous)
    rules.at_most("ramp_up", "rise in output", power - previous, column(plants, "ramp_up"), known)
    rules.at_most("ramp_down", "fall in output", previous - power, column(plants, "ramp_down"), known)
    return column(plants, "cost") * power


def check_links(instance: Instance, schedule: Schedule, audit: Audit) -> Floats:
    """Returns each link's cost in each period."""
    if not instance.links:
        return np.empty((0, instance.periods))
    _check_range("link", instance.links, schedule.link_power, audit)
    return column(instance.links, "cost") * schedule.link_power


def _check_range(
    kind: str, plants: tuple[Renewable | Source | Link, ...], power: Floats, audit: Audit
) -> Rules:
    rules = audit.rules(kind, [plant.name for plant in plants])
    rules.at_least("p_min", "output", power, column(plants, "p_min"))
    rules.at_most("p_max", "output", power, column(plants, "p_max"))
    return rules


def volumes(instance: Instance, schedule: Schedule) -> Floats:
    """Each reservoir's volume at the end of each period."""
    plants = instance.hydro
    gain = column(plants, "inflow") - _release(instance, schedule)
    return column(plants, "initial_volume") + np.cumsum(gain, axis=1)


def _release(instance: Instance, schedule: Schedule) -> Floats:
    return schedule.hydro_power / column(instance.hydro, "power_per_flow") + schedule.hydro_spill


def volume_slack(instance: Instance, schedule: Schedule, audit: Audit) -> Floats:
    """A volume adds up the periods before it, and with them what each one's release may be off by."""
    each = audit.tolerance / column(instance.hydro, "power_per_flow")
    return np.cumsum(each + RELATIVE_TOLERANCE * np.abs(_release(instance, schedule)), axis=1)


def check_reservoirs(instance: Instance, schedule: Schedule, audit: Audit) -> float:
    """Returns the value of the water that is left."""
    if not (plants := instance.hydro):
        return 0.0
    names = [plant.name for plant in plants]
    rules = audit.rules("reservoir", names)
    rules.at_least("minimum", "output", schedule.hydro_power, 0.0)
    rules.at_most("p_max", "output", schedule.hydro_power, column(plants, "p_max"))
    rules = audit.rules("reservoir", names, audit.tolerance / column(plants, "power_per_flow"))
    rules.at_least("minimum", "spill", schedule.hydro_spill, 0.0)
    rules.at_most("max_spill", "spill", schedule.hydro_spill, column(plants, "max_spill"))
    rules = audit.rules("reservoir", names, volume_slack(instance, schedule, audit))
    volume = volumes(instance, schedule)
    rules.at_least("min_volume", "volume", volume, column(plants, "min_volume"))
    rules.at_most("max_volume", "volume", volume, column(plants, "max_volume"))
    return float(column(plants, "end_value")[:, 0] @ volume[:, -1])
