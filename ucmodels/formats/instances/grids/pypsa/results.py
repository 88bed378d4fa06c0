"""A schedule and its prices, written into a network's tables of results."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ucmodels.formats.instances.grids.pypsa.assets import SIZES
from ucmodels.formats.instances.grids.pypsa.conversion import Conversion
from ucmodels.instance import Plant
from ucmodels.network import Grid
from ucmodels.schedule import Schedule

Floats = NDArray[np.float64]
# By kind of component and attribute, and then by name.
Tables = dict[tuple[str, str], dict[str, Any]]


def write_results(
    conversion: Conversion,
    schedule: Schedule,
    cost: float,
    bus_prices: Floats | None,
    duals: dict[str, Floats],
) -> None:
    """`bus_prices` are per period, for [bus, t] or for all buses; `duals` are the constraints' by name."""
    assets, network = conversion.assets, conversion.assets.network
    tables: Tables = defaultdict(dict)
    injection = {str(bus): np.zeros(len(assets.positions)) for bus in network.buses.index}
    for load in assets.of("Load"):
        tables["Load", "p"][load.name] = load["p_set"]
        injection[load["bus"]] += load["sign"] * load["p_set"]
    _plants(conversion, schedule, tables, injection)
    _storage(conversion, schedule, tables, injection)
    tables["Bus", "p"] = injection
    _flows(conversion, np.array(list(injection.values())), tables)
    if bus_prices is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            prices = np.broadcast_to(bus_prices / assets.cost_weight, (len(injection), len(assets.positions)))
        tables["Bus", "marginal_price"] = dict(zip(injection, prices, strict=True))

    for (kind, attribute), columns in tables.items():
        component = network.c[kind]
        frame = component.dynamic[attribute].reindex(index=network.snapshots, columns=component.static.index)
        values = frame.to_numpy(float, copy=True, na_value=0.0)
        for column, name in enumerate(frame.columns):
            values[assets.positions, column] = columns.get(name, 0.0)
        component.dynamic[attribute] = pd.DataFrame(values, frame.index, frame.columns)
    for kind, size in SIZES.items():
        network.c[kind].static[f"{size}_opt"] = network.c[kind].static[size]
    for name, row in conversion.limits.items():
        if row in duals:
            network.global_constraints.loc[name, "mu"] = float(np.ravel(duals[row])[0])
    # PyPSA has no public way to set these.
    network._objective, network._objective_constant = cost, 0.0


def _plants(conversion: Conversion, schedule: Schedule, tables: Tables, injection: dict[str, Floats]) -> None:
    instance = conversion.instance
    plants: tuple[Plant, ...] = (*instance.units, *instance.renewables, *instance.sources, *instance.links)
    rows = np.vstack([schedule.power, schedule.renewable_power, schedule.source_power, schedule.link_power])
    power = {plant.name: row for plant, row in zip(plants, rows, strict=True)}
    units = {unit.name: (unit, on) for unit, on in zip(instance.units, schedule.on, strict=True)}
    for asset, plant, ports, scale, offset in conversion.plants:
        p = tables[asset.kind, "p"][asset.name] = (power[plant] + offset) / scale
        for port in ports:
            injection[port.bus] += port.rate * p
            if port.label:
                tables[asset.kind, f"p{port.label}"][asset.name] = -port.rate * p
        if asset["committable"]:
            unit, on = units[plant]
            change = np.diff(on.astype(float), prepend=float((unit.initial_status or 0) > 0))
            for attribute, values in (("status", on), ("start_up", change > 0), ("shut_down", change < 0)):
                tables[asset.kind, attribute][asset.name] = values


def _storage(
    conversion: Conversion, schedule: Schedule, tables: Tables, injection: dict[str, Floats]
) -> None:
    for row, place in enumerate(conversion.storage):
        asset, charge, discharge = place.asset, schedule.storage_charge[row], schedule.storage_discharge[row]
        energy = schedule.storage_energy[row] + place.offset
        results = {"e": energy}
        if asset.kind == "StorageUnit":
            results = {"p_store": charge, "p_dispatch": discharge, "state_of_charge": energy}
            results["spill"] = schedule.storage_spill[row]
        for attribute, values in (results | {"p": discharge - charge}).items():
            tables[asset.kind, attribute][asset.name] = values
        injection[asset["bus"]] += discharge - charge


def _flows(conversion: Conversion, injection: Floats, tables: Tables) -> None:
    """Flows, and angles that add up to 0 in each island, as PyPSA's do."""
    instance, angles = conversion.instance, np.zeros(injection.shape)
    if instance.lines:
        grid = Grid(instance)
        for asset, line, flow in zip(conversion.branches, instance.lines, grid.flows(injection), strict=True):
            tables[asset.kind, "p0"][asset.name], tables[asset.kind, "p1"][asset.name] = flow, -flow
            if asset.kind == "Transformer":
                tables[asset.kind, "phase_shift_opt"][asset.name] = np.degrees(line.shift)
        angles = grid.angles(injection)
        angles -= pd.DataFrame(angles).groupby(grid.island).transform("mean").to_numpy()
    tables["Bus", "v_ang"] = dict(zip(tables["Bus", "p"], angles, strict=True))
