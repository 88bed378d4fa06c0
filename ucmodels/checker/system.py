"""Supply against demand, over the whole system."""

import numpy as np

from ucmodels.checker.audit import Audit, Floats, column
from ucmodels.instance import Instance
from ucmodels.schedule import Schedule


def supply(instance: Instance, schedule: Schedule) -> Floats:
    """What all plants give in each period, less what storage takes and links lose."""
    parts = [schedule.power, schedule.renewable_power, schedule.hydro_power, schedule.source_power]
    if instance.storage:
        parts.append(schedule.storage_discharge - schedule.storage_charge)
    if instance.links:
        parts.append((column(instance.links, "efficiency") - 1) * schedule.link_power)
    total = np.zeros(instance.periods)
    for part in parts:
        if np.size(part):
            total += np.sum(part, axis=0)
    return total


def check_balance(instance: Instance, schedule: Schedule, audit: Audit) -> float:
    """Returns the cost of the load that is shed."""
    rules, demand = audit.rules("system", [None]), np.asarray(instance.demand, dtype=float)
    shed = np.asarray(schedule.shed, dtype=float)
    served = supply(instance, schedule) + shed
    rules.at_least("demand", "balance: supply", served, demand)
    if instance.balance == "equal":
        rules.at_most("demand", "balance: supply", served, demand)
    rules.at_least("minimum", "shed load", shed, 0.0)
    if instance.shed_cost is None:
        rules.at_most("maximum", "shed load", shed, 0.0)
        return 0.0
    loads = column(instance.buses, "demand") if instance.buses else demand[None]
    rules.at_most("maximum", "shed load", shed, np.maximum(loads, 0.0).sum(axis=0))
    # At a huge price, a negative amount within the tolerance would earn real money.
    return float(np.sum(np.maximum(shed, 0.0) * instance.shed_cost))
