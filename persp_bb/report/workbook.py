"""A result as a workbook: a summary, wide sheets to chart, and the schedule's table to read back."""

from collections.abc import Iterable, Sequence

import numpy as np

from persp_bb.core.result import Result
from persp_bb.report.accounts import cost_parts, schedule_of, unit_accounts
from ucmodels import Instance, check
from ucmodels.formats.solutions import schedule_table
from ucmodels.formats.solutions.schedule_table import as_moment, rounded_power, significant
from ucmodels.formats.text.workbook import dump_workbook

Rows = list[Sequence[object]]


def to_workbook(result: Result) -> bytes:
    summary: Rows = [
        ("item", "value"),
        *((key, getattr(result, key)) for key in ("status", "objective", "bound", "gap")),
    ]
    sheets = {"summary": summary}
    if result.values is not None:
        sheets["values"] = [("variable", "value"), *result.values.items()]
    elif result.schedule is not None:
        sheets |= _schedule_sheets(result, summary)
    summary += [("notice", text) for text in result.notices] + [("why", text) for text in result.diagnosis]
    return dump_workbook(sheets)


def _schedule_sheets(result: Result, summary: Rows) -> dict[str, Rows]:
    instance, schedule = schedule_of(result)
    report, prices = check(instance, schedule), result.prices
    summary += [(f"cost: {part}", _money(cost)) for part, cost in cost_parts(report).items()]
    lines = list(schedule_table.lines(instance, schedule))
    power = [("demand", np.array(instance.demand))]
    power += [
        (line.name, line.series["power"])
        for line in lines
        if line.kind not in ("reserve", "bus_shed", "link")
    ]
    flows = [(line.name, line.series["power"]) for line in lines if line.kind == "link"]
    flows += zip(
        (line.name for line in instance.lines), () if report.flows is None else report.flows, strict=False
    )
    sheets = {}
    for title, series in (
        ("power", power),
        ("stored energy", [(line.name, line.series["energy"]) for line in lines if line.kind == "storage"]),
        ("flows", flows),
    ):
        if series:
            sheets[title] = _wide(
                instance, ((name, rounded_power(instance, row).tolist()) for name, row in series)
            )
    names = [unit.name for unit in instance.units]
    sheets["on"] = _wide(instance, zip(names, schedule.on.astype(int).tolist(), strict=True))
    if prices is not None:
        series = [
            ("energy", prices.energy),
            *([("reserve", prices.reserve)] if len(instance.reserve) else []),
        ]
        series += prices.products.items()
        if prices.buses is not None:
            series += zip((f"bus {bus.name}" for bus in instance.buses), prices.buses, strict=True)
        sheets["prices"] = _wide(instance, ((name, significant(row)) for name, row in series))
        summary.append(("prices", "; ".join(filter(None, ("per MW and period", prices.caveat)))))
    sheets["units"] = _accounts(result)
    table = schedule_table.columns(instance, schedule, prices, rounds=True)
    if instance.times:
        table["time"] = list(map(as_moment, instance.times)) * len(lines)
    return sheets | {"schedule": [list(table), *zip(*table.values(), strict=True)]}


def _wide(instance: Instance, series: Iterable[tuple[str, Sequence[object]]]) -> Rows:
    times = [("time", list(map(as_moment, instance.times)))] if instance.times else []
    names, columns = zip(("period", range(1, instance.periods + 1)), *times, *series, strict=True)
    return [names, *zip(*columns, strict=True)]


def _accounts(result: Result) -> Rows:
    (instance, schedule), accounts = schedule_of(result), unit_accounts(result)
    energy = rounded_power(instance, (schedule.power * np.asarray(instance.period_hours)).sum(axis=1))
    money = (accounts.cost, accounts.revenue, accounts.make_whole)
    rows: Rows = [("name", "energy (MWh)", "cost", "revenue", "make_whole")]
    for row, unit in enumerate(instance.units):
        rows.append(
            (unit.name, float(energy[row]), *(None if part is None else _money(part[row]) for part in money))
        )
    return rows


def _money(amount: float) -> float:
    """To cents, unless the unit of money is so large that this would lose much."""
    return round(float(amount), 2) if abs(amount) >= 100 else float(f"{amount:.5g}")
