"""A row as a storage plant."""

import numpy as np

from ucmodels.formats.instances.records import StorageRecord
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.dialects import GENX, PLAIN, PYPSA
from ucmodels.formats.instances.tables.entries import Entry, stated


def energy_of(entry: Entry, power: Value) -> Value:
    """What it can store; None if the row does not say."""
    energy, hours = (
        entry.series("energy_max"),
        entry.number("duration", default=1.0 if entry.dialect is PYPSA else None),
    )
    if entry.dialect is GENX and not np.any(energy) and (ratio := entry.number("power_to_energy")):
        return power / ratio
    if energy is None and hours is not None and power is not None:
        return hours * power
    return energy if entry.dialect is PLAIN or np.any(energy) else None


def storage_of(entry: Entry, power: Value, energy: Value, variable_cost: Value) -> StorageRecord:
    discharge = entry.series("discharge_max", default=power)
    charge = entry.series("charge_max", default=power)
    if entry.dialect is PYPSA:
        discharge = power * entry.series("availability", default=1.0)
        charge = -entry.series("p_min", power, -power)
    elif entry.dialect is GENX and not np.any(charge):
        charge = power
    if charge is None or discharge is None:
        entry.refuse(None, "a storage plant needs p_max, or both charge_max and discharge_max")
        charge = discharge = 0.0
    # A round trip loses as much on the way in as on the way out.
    each_way = np.sqrt(
        np.abs(entry.series("round_trip_efficiency", default=entry.series("efficiency", default=1.0)))
    )
    values = {
        "charge_max": charge,
        "discharge_max": discharge,
        "charge_min": entry.series("charge_min", charge, 0.0),
        "discharge_min": entry.series("discharge_min", discharge, 0.0),
        "energy_max": energy,
        "energy_min": entry.series("energy_min", energy, 0.0),
        "initial_energy": entry.number("initial_energy", energy, 0.0),
        "final_energy": entry.number("final_energy", energy),
        "final_energy_max": entry.number("final_energy_max", energy),
        "charge_efficiency": entry.series("charge_efficiency", default=each_way),
        "discharge_efficiency": entry.series("discharge_efficiency", default=each_way),
        "discharge_cost": entry.series("discharge_cost", default=0.0) + variable_cost,
        **{
            field: entry.series(field, default=0.0)
            for field in ("loss", "inflow", "charge_cost", "holding_cost")
        },
    }
    return StorageRecord(
        cyclic=entry.flag("cyclic", entry.dialect is GENX),
        simultaneous=entry.flag("simultaneous", True),
        **{field: stated(value) for field, value in values.items()},
    )
