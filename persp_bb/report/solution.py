"""The solution file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from persp_bb.core.result import Result
from persp_bb.report.accounts import schedule_of, unit_accounts
from ucmodels import InputError, Instance, check, end_state
from ucmodels.errors import blaming
from ucmodels.formats.solutions import schedule_table
from ucmodels.formats.solutions.records import VERSION
from ucmodels.formats.text import json_text
from ucmodels.formats.text.files import (
    PathLike,
    content_suffix,
    is_stream,
    require_writable,
    write_atomically,
)
from ucmodels.formats.text.table import as_text, dump_table

_VERSION_2_FIELDS = ("storage", "sources", "reserve_products", "constraints", "buses", "links")


def to_document(result: Result) -> dict[str, Any]:
    """The result as plain values that make strict JSON: a number that is not finite becomes None."""
    document: dict[str, Any] = {
        "version": 1,
        "status": result.status,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "strategy": result.strategy,
        "notices": result.notices,
    }
    if result.diagnosis:
        document["diagnosis"] = result.diagnosis
    if result.values is not None:
        document["values"] = result.values
    if result.schedule is not None:
        document |= _schedule_part(result)
    document |= _price_part(result)
    if result.instance is not None and (newer := _version_2_part(result, result.instance)):
        document |= {"version": VERSION} | newer
    # A solve that stopped before it began has counted nothing, but readers rely on these keys.
    document["stats"] = {
        "seconds": 0.0,
        "nodes": 0,
        "cuts": 0,
        "delinearized": 0,
        "root_bound": None,
    } | result.stats
    return _plain(document)


def _schedule_part(result: Result) -> dict[str, Any]:
    instance, schedule = schedule_of(result)
    accounts = unit_accounts(result)
    columns = {
        "on": schedule.on.astype(int),
        "power": schedule.power,
        "cost": accounts.cost,
        "revenue": accounts.revenue,
        "make_whole": accounts.make_whole,
    }
    part: dict[str, Any] = {
        "units": {
            unit.name: {key: None if column is None else column[row] for key, column in columns.items()}
            for row, unit in enumerate(instance.units)
        },
        "renewables": {
            plant.name: {"power": schedule.renewable_power[row]}
            for row, plant in enumerate(instance.renewables)
        },
        "hydro": {
            plant.name: {"power": schedule.hydro_power[row], "spill": schedule.hydro_spill[row]}
            for row, plant in enumerate(instance.hydro)
        },
        "end_state": msgspec.to_builtins(end_state(instance, schedule), enc_hook=_plain),
    }
    if instance.shed_cost is not None:
        part["shed"] = schedule.shed
    return part


def _price_part(result: Result) -> dict[str, Any]:
    part: dict[str, Any] = {}
    if prices := result.prices:
        part = {"prices": prices.energy, "reserve_prices": prices.reserve, "prices_caveat": prices.caveat}
    elif result.schedule is not None:
        part = {"prices": None}
    if hull := result.convex_hull_prices:
        buses = None if result.instance is None else _by_name(result.instance.buses, hull.buses)
        newer = {"reserve_products": hull.products, "constraints": hull.constraints, "buses": buses}
        part["convex_hull_prices"] = {"energy": hull.energy, "reserve": hull.reserve, "caveat": hull.caveat}
        part["convex_hull_prices"] |= _present(newer)
    return part


def _version_2_part(result: Result, instance: Instance) -> dict[str, Any]:
    """The keys that version 1 lacks, where the instance has something to put there."""
    schedule, prices = result.schedule, result.prices
    if schedule is None or not any(getattr(instance, name) for name in _VERSION_2_FIELDS):
        return {}
    report = check(instance, schedule)
    products: dict[str, dict[str, Any]] = {
        name: {"held": {}, "shortfall": lack, "prices": prices and prices.products.get(name)}
        for name, lack in report.shortfall.items()
    }
    for (product, plant), held in zip(instance.reserve_holders(), schedule.reserve_held, strict=True):
        products[product]["held"][plant] = held
    storage = ("charge", "discharge", "spill", "energy")
    part = {
        "storage": {
            plant.name: {key: getattr(schedule, f"storage_{key}")[row] for key in storage}
            for row, plant in enumerate(instance.storage)
        },
        "sources": _by_name(instance.sources, [{"power": power} for power in schedule.source_power]),
        "links": _by_name(instance.links, [{"power": power} for power in schedule.link_power]),
        "reserve_products": products,
        "constraints": {
            name: {
                "activity": activity,
                "violation": report.excess[name],
                "prices": prices and prices.constraints.get(name),
            }
            for name, activity in report.activity.items()
        },
        "bus_shed": {
            name: shed for name, shed in _by_name(instance.buses, schedule.bus_shed).items() if shed.any()
        },
        "flows": _by_name(instance.lines, report.flows),
        "bus_prices": prices and _by_name(instance.buses, prices.buses),
        "binding_limits": prices and [limit._asdict() for limit in prices.limits],
    }
    return _present(part)


def _by_name(owners: Sequence[Any], rows: Any) -> dict[str, Any]:
    return {} if rows is None else {owner.name: row for owner, row in zip(owners, rows, strict=False)}


def _present(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        # Adding 0 turns -0.0 into 0.0.
        return (value + 0).tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_solution_path(path: PathLike) -> None:
    """Raise an InputError if a solution could not be written to `path`."""
    require_writable(path)
    if content_suffix(path) not in (".json", ".csv", ".xlsx") and not is_stream(path):
        raise InputError(
            "the name of a solution file must end in .json, .csv or .xlsx, perhaps with .gz", source=path
        )


def write_solution(result: Result, path: PathLike) -> None:
    """Write everything as `.json`, or the schedule (for a general model, the values) as `.csv` or `.xlsx`."""
    require_solution_path(path)
    suffix = content_suffix(path)
    if suffix == ".xlsx":
        from persp_bb.report.workbook import to_workbook

        with blaming(path):
            write_atomically(path, to_workbook(result))
    else:
        write_atomically(path, _table(result) if suffix == ".csv" else json_text.dump(to_document(result)))


def _table(result: Result) -> str:
    if result.values is not None:
        return dump_table(
            ("variable", "value"), ((as_text(name), value) for name, value in result.values.items())
        )
    if result.schedule is None:
        # Still written, so that the schedule of an earlier run is not taken for this one's.
        return dump_table(schedule_table.HEADER, ())
    return schedule_table.to_text(*schedule_of(result), result.prices)
