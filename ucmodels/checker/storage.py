"""The rules and costs of storage."""

import numpy as np

from ucmodels.checker.audit import RELATIVE_TOLERANCE, Audit, Floats, column
from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.schedule import Schedule


def check_storage(instance: Instance, schedule: Schedule, audit: Audit) -> Floats:
    """Returns each plant's cost in each period."""
    if not (plants := instance.storage):
        return np.empty((0, instance.periods))
    _check_rates(instance, schedule, audit)
    _check_energy(instance, schedule, audit)
    return (
        column(plants, "charge_cost") * schedule.storage_charge
        + column(plants, "discharge_cost") * schedule.storage_discharge
        + column(plants, "holding_cost") * schedule.storage_energy
    )


def _check_rates(instance: Instance, schedule: Schedule, audit: Audit) -> None:
    plants, charge, discharge = instance.storage, schedule.storage_charge, schedule.storage_discharge
    rules = audit.rules("storage", [plant.name for plant in plants])
    for what, rate in (("charge", charge), ("discharge", discharge)):
        rules.at_least("minimum", what, rate, 0.0)
        rules.at_most(f"{what}_max", what, rate, column(plants, f"{what}_max"))
        rules.at_least(f"{what}_min", what, rate, column(plants, f"{what}_min"), rate > audit.tolerance)
    both = (np.minimum(charge, discharge) > audit.tolerance) & (column(plants, "simultaneous") == 0)
    rules.each("simultaneous", "charges {:.10g} and discharges {:.10g} at once", charge, discharge, both)
    rules.at_least("minimum", "spill", schedule.storage_spill, 0.0)
    rules.at_most("inflow", "spill", schedule.storage_spill, column(plants, "inflow"))


def _check_energy(instance: Instance, schedule: Schedule, audit: Audit) -> None:
    plants, energy, hours = instance.storage, schedule.storage_energy, table([instance.period_hours])
    first = np.where(column(plants, "cyclic") > 0, energy[:, -1:], column(plants, "initial_energy"))
    kept = (1 - column(plants, "loss")) * np.hstack([first, energy[:, :-1]])
    gain = hours * (column(plants, "charge_efficiency") * schedule.storage_charge + column(plants, "inflow"))
    drain = hours * (
        schedule.storage_discharge / column(plants, "discharge_efficiency") + schedule.storage_spill
    )
    due = kept + gain - drain

    slack = audit.tolerance * np.maximum(hours, 1.0) + RELATIVE_TOLERANCE * (np.abs(gain) + np.abs(drain))
    rules = audit.rules("storage", [plant.name for plant in plants], slack)
    wrong = ~(np.abs(energy - due) <= rules.tolerance(due))
    rules.each("energy", "energy is {:.10g}, but its charge and discharge leave {:.10g}", energy, due, wrong)
    rules.at_least("energy_min", "energy", energy, column(plants, "energy_min"))
    rules.at_most("energy_max", "energy", energy, column(plants, "energy_max"))
    last = np.arange(instance.periods) == instance.periods - 1
    rules.at_least("final_energy", "energy", energy, column(plants, "final_energy", missing=-np.inf), last)
    rules.at_most("final_energy_max", "energy", energy, column(plants, "final_energy_max"), last)
