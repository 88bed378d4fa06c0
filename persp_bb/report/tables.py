"""The tables of the report, as text."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.core.result import BindingLimit, Prices, Result
from persp_bb.report.accounts import cost_parts, held_by_product, schedule_of, unit_accounts
from ucmodels import CheckReport, Instance, Schedule, check
from ucmodels.measures import table

# A row that is this near its limit, as a share of its size, is at it.
_AT_LIMIT = 1e-5
_MOST_OUTAGES = 3


class Table(NamedTuple):
    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def schedule_tables(result: Result) -> list[Table]:
    """A table for each kind of plant and of row that the instance has."""
    instance, schedule = schedule_of(result)
    report, prices = check(instance, schedule), result.prices
    parts = cost_parts(report) | {"total": report.cost}
    tables = [
        _table("Costs", "Part", [part.capitalize() for part in parts], {"Cost": list(parts.values())}),
        _units(result, report),
        *_other_plants(instance, schedule, report),
        _products(instance, schedule, report, prices),
        _constraints(instance, report, prices),
        _congestion(instance, report, prices),
    ]
    return [each for each in tables if each.rows]


def _table(heading: str, title: str, names: Sequence[str], columns: Mapping[str, Any]) -> Table:
    """A column of None is left out."""
    known = {label: _cells(values) for label, values in columns.items() if values is not None}
    return Table(heading, (title, *known), list(zip(names, *known.values(), strict=True)))


def _cells(column: Any) -> list[str]:
    values = np.asarray(column)
    if values.dtype.kind == "U":
        return values.tolist()
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    digits = 0 if values.dtype.kind == "i" or size >= 1e4 else 4 if 1e-4 < size < 1 else 2
    return [
        f"{round(value, digits) + 0:,.{digits}f}" if np.isfinite(value) else "" for value in values.tolist()
    ]


def _names(owners: Sequence[Any]) -> list[str]:
    return [owner.name for owner in owners]


def _energy(instance: Instance, power: Floats) -> Floats:
    return (np.reshape(power, (-1, instance.periods)) * instance.period_hours).sum(axis=1)


def _units(result: Result, report: CheckReport) -> Table:
    instance, schedule = schedule_of(result)
    accounts = unit_accounts(result)
    columns = {
        "Periods on": schedule.on.sum(axis=1),
        "Energy": _energy(instance, schedule.power),
        "Running cost": accounts.running_cost,
        "Start-up cost": report.startup_cost.sum(axis=1),
        "Shut-down cost": report.shutdown_cost.sum(axis=1) if report.shutdown_cost.any() else None,
        "Revenue": accounts.revenue,
        "Make-whole": accounts.make_whole,
    }
    with_totals = {label: np.append(v, v.sum()) for label, v in columns.items() if v is not None}
    units = _table("Units", "Unit", [*_names(instance.units), "All units"], with_totals)
    return units if instance.units else units._replace(rows=[])


def _other_plants(instance: Instance, schedule: Schedule, report: CheckReport) -> Iterator[Table]:
    used = _energy(instance, schedule.renewable_power)
    available = _energy(instance, np.array([plant.p_max for plant in instance.renewables], dtype=float))
    share = np.divide(available - used, available, out=np.zeros_like(used), where=available > 0)
    columns = {
        "Available": available,
        "Used": used,
        "Curtailed": available - used,
        "Curtailed %": 100 * share,
    }
    yield _table("Renewables", "Plant", _names(instance.renewables), columns)
    columns = {
        "Charged": _energy(instance, schedule.storage_charge),
        "Discharged": _energy(instance, schedule.storage_discharge),
        "Most stored": schedule.storage_energy.max(axis=1),
        "Left at the end": schedule.storage_energy[:, -1],
        "Cost": report.storage_cost.sum(axis=1),
    }
    yield _table("Storage", "Plant", _names(instance.storage), columns)
    for heading, plants, power, cost, (forward, back) in (
        (
            "Sources and priced loads",
            instance.sources,
            schedule.source_power,
            report.source_cost,
            ("Given", "Taken"),
        ),
        ("Links", instance.links, schedule.link_power, report.link_cost, ("Sent", "Sent back")),
    ):
        columns = {forward: _energy(instance, power.clip(min=0)), back: _energy(instance, -power.clip(max=0))}
        yield _table(heading, "Name", _names(plants), columns | {"Cost": cost.sum(axis=1)})


def _products(instance: Instance, schedule: Schedule, report: CheckReport, prices: Prices | None) -> Table:
    products, names = instance.reserve_products, _names(instance.reserve_products)
    columns = {
        "Direction": [product.direction for product in products],
        "Mean requirement": [np.mean(product.requirement) for product in products],
        "Mean held": [held.mean() for held in held_by_product(instance, schedule).values()],
        "Worst shortfall": [report.shortfall[name].max() for name in names],
        "Mean price": prices and [np.mean(prices.products.get(name, np.nan)) for name in names],
    }
    return _table("Reserve products", "Product", names, columns)


def _constraints(instance: Instance, report: CheckReport, prices: Prices | None) -> Table:
    rows = []
    for constraint in instance.constraints:
        activity, excess = report.activity[constraint.name], report.excess[constraint.name]
        low, high = table([constraint.min], -np.inf)[0], table([constraint.max])[0]
        tight = np.minimum(activity - low, high - activity) <= _AT_LIMIT * np.abs(activity).max()
        shadow = prices.constraints.get(constraint.name) if prices else None
        rows.append(
            (
                constraint.name,
                constraint.over,
                *(_span(values) for values in (low, high, activity)),
                f"{tight.sum()} of {tight.size}",
                f"{excess.sum():,.6g}" if excess.sum() > _AT_LIMIT * np.abs(activity).max() else "0",
                "" if shadow is None else _span(shadow),
            )
        )
    header = ("Constraint", "Over", "Min", "Max", "Activity", "At a limit", "Violation", "Shadow price")
    return Table("Constraints", header, rows)


def _span(values: Floats) -> str:
    """One number, or the range of a series. Each constraint has a unit of its own, so no digits are fixed."""
    if not np.isfinite(values).all():
        return ""
    values = np.where(np.abs(values) > 1e-7 * np.abs(values).max(), values, 0.0)
    low, high = (f"{float(f'{value:.6g}'):,.12g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _congestion(instance: Instance, report: CheckReport, prices: Prices | None) -> Table:
    """The lines and interfaces that have a price or are at their limit, the dearest first."""
    binding: dict[str, list[BindingLimit]] = defaultdict(list)
    for limit in prices.limits if prices else ():
        binding[limit.name].append(limit)
    periods = defaultdict(set, {name: {limit.period for limit in limits} for name, limits in binding.items()})
    peak = {}
    if report.flows is not None and instance.lines:
        flows = np.abs(report.flows)
        peak = dict(zip(_names(instance.lines), flows.max(axis=1), strict=True))
        for row, t in np.argwhere(flows >= (1 - _AT_LIMIT) * table(line.limit for line in instance.lines)):
            periods[instance.lines[row].name].add(t + 1)
    rent = {name: sum(abs(limit.price * limit.limit) for limit in binding[name]) for name in periods}
    names = sorted(periods, key=lambda name: -rent[name])
    columns = {
        "Periods congested": [len(periods[name]) for name in names],
        "Peak flow": [peak.get(name, np.nan) for name in names],
        "Highest shadow price": [
            max((limit.price for limit in binding[name]), default=0.0) for name in names
        ],
        "Congestion rent": [float(rent[name]) for name in names],
        "After the outage of": [_outages(binding[name]) for name in names],
    }
    return _table("Congested lines", "Line or interface", names, columns)


def _outages(limits: Sequence[BindingLimit]) -> str:
    names = list(dict.fromkeys(limit.outage for limit in limits if limit.outage is not None))
    more = f" and {len(names) - _MOST_OUTAGES} more" if len(names) > _MOST_OUTAGES else ""
    return ", ".join(names[:_MOST_OUTAGES]) + more
