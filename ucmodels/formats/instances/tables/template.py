"""An instance as a workbook, which reads back unchanged and serves as a template."""

import json
import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from ucmodels.formats.instances import native
from ucmodels.formats.instances.tables import fields
from ucmodels.formats.instances.tables.native_sheets import NATIVE_SHEETS
from ucmodels.formats.text.workbook import dump_workbook
from ucmodels.instance import Instance

Rows = list[Sequence[object]]

# The columns that are there to be filled in, even if the instance has no use for them.
_OFFERED = {
    "units": "name p_min p_max quadratic linear no_load min_up min_down ramp_up ramp_down startup_cost "
    "initial_status initial_power must_run",
    "renewables": "name p_max",
    "storage": "name charge_max discharge_max energy_max initial_energy "
    "charge_efficiency discharge_efficiency",
}
_SETTINGS = ("name", "balance", "reserve_rule", "shed_cost", "fixed_cost", "contingency_penalty")
# Where a period is an hour, and otherwise.
_MEASURES = {
    fields.RAMP: ("MW/h", "MW/period"),
    fields.PERIODS: ("h", "periods"),
    fields.PRICE: ("$/MWh", "$/MW/period"),
    fields.ENERGY_PRICE: ("$/MWh", "$/MW/period"),
    fields.QUADRATIC: ("$/MW²h", "$/MW²/period"),
    fields.RUNNING_COST: ("$/h", "$/period"),
}


def to_workbook(instance: Instance) -> bytes:
    document = json.loads(native.to_text(instance))
    writer = _Writer(instance)
    outages: Rows = [("name", "from", "to", "available (MW)", "on")]
    for unit in document.get("units", ()):
        outages += _runs(unit["name"], unit.pop("fixed_status", ()))
        _flatten_costs(unit, writer)
    for plant, record in zip(instance.renewables, document.get("renewables", ()), strict=True):
        record["p_max"] = list(plant.p_max)
    sheets = {"units": writer.plants("units", document), "demand": _demand(instance)}
    sheets |= {kind: writer.plants(kind, document) for kind in ("renewables", "storage")}
    sheets["outages"] = outages
    sheets["settings"] = [("setting", "value")]
    sheets["settings"] += [
        (key, writer.cell(document.get(key), key)) for key in _SETTINGS[: 6 if instance.buses else 5]
    ]
    for title in filter(document.__contains__, NATIVE_SHEETS):
        records = (
            [{"line": name} for name in document[title]] if title == "contingencies" else document[title]
        )
        sheets[title] = writer.rows(records, [])
    if writer.series:
        sheets["series"] = _by_period(writer.series)
    return dump_workbook(sheets)


class _Writer:
    """Gathers the values that vary in time. A cell names the column that holds them."""

    def __init__(self, instance: Instance) -> None:
        self._is_hourly = instance.period_hours == 1
        self.series: dict[str, Sequence[object]] = {}

    def cell(self, value: Any, heading: str) -> object:
        if isinstance(value, list) and value and all(isinstance(item, int | float) for item in value):
            heading = re.sub(r"[^\w.]+", "_", heading) + ".series" * ("." not in heading)
            while heading.casefold() in map(str.casefold, self.series):
                heading += "2"
            self.series[heading] = value
            return heading
        return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value

    def rows(self, records: list[dict[str, Any]], offered: list[str]) -> Rows:
        keys = list(dict.fromkeys([*offered, *(key for record in records for key in record)]))
        return [
            keys,
            *([self.cell(each.get(key), f"{each.get('name')}.{key}") for key in keys] for each in records),
        ]

    def plants(self, kind: str, document: dict[str, Any]) -> Rows:
        keys, *rows = self.rows(document.get(kind, []), _OFFERED[kind].split())
        return [[self._heading(str(key)) for key in keys], *rows]

    def _heading(self, field: str) -> str:
        scale = fields.PLANT_FIELDS[field].scale
        if scale in (fields.TEXT, fields.FLAG):
            return field
        return (
            f"{field} ({_MEASURES[scale][not self._is_hourly] if scale in _MEASURES else scale.measures[0]})"
        )


def _flatten_costs(unit: dict[str, Any], writer: _Writer) -> None:
    def pairs(values: Sequence[Sequence[Any]], field: str) -> str:
        return " ".join(
            ":".join(
                str(writer.cell(part, f"{unit['name']}.{field}.{k}.{side}")) for side, part in enumerate(pair)
            )
            for k, pair in enumerate(values)
        )

    cost = unit.pop("cost")
    unit |= cost or {"linear": 0}
    if "points" in cost:
        unit["points"] = pairs(cost["points"], "points")
    steps = unit.get("startup_cost")
    if isinstance(steps, list) and isinstance(steps[0], dict):
        unit["startup_cost"] = pairs([(step["off_for"], step["cost"]) for step in steps], "startup_cost")


def _runs(name: str, statuses: Sequence[int | None]) -> Rows:
    rows: Rows = []
    for status, run in groupby(enumerate(statuses, start=1), key=lambda pair: pair[1]):
        periods = [period for period, _ in run]
        if status is not None:
            rows.append((name, periods[0], periods[-1], None, bool(status)))
    return rows


def _demand(instance: Instance) -> Rows:
    columns: dict[str, Sequence[object]] = {"time": instance.times} if instance.times else {}
    columns["net demand (MW)" if min(instance.demand) < 0 else "demand (MW)"] = list(
        map(float, instance.demand)
    )
    if len(instance.reserve):
        columns["reserve (MW)"] = list(map(float, instance.reserve))
    hours = instance.period_hours
    if instance.times or hours != 1:
        columns["period_hours"] = hours if isinstance(hours, tuple) else [hours] * instance.periods
    return _by_period(columns, numbered=not instance.times)


def _by_period(columns: dict[str, Sequence[object]], numbered: bool = True) -> Rows:
    rows = list(zip(*columns.values(), strict=True))
    if not numbered:
        return [list(columns), *rows]
    return [["period", *columns], *((period, *row) for period, row in enumerate(rows, start=1))]
