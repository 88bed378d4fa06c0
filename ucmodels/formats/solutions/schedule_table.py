"""A schedule as a CSV table, with a row for each plant and period."""

from collections.abc import Iterator

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.formats.solutions.records import RenewableResult, ReservoirResult, SolutionRecord, UnitResult
from ucmodels.formats.text.numerals import Numerals
from ucmodels.formats.text.table import as_text, column_key, dump_table, from_text_cell, parse_table
from ucmodels.instance import Instance
from ucmodels.limits import MOST_ITEMS
from ucmodels.schedule import Schedule

HEADER = ("name", "kind", "period", "on", "power")
_KINDS = ("unit", "renewable", "hydro", "shed")


def to_text(instance: Instance, schedule: Schedule) -> str:
    return dump_table(HEADER, _rows(instance, schedule))


def _rows(instance: Instance, schedule: Schedule) -> Iterator[tuple[str, str, int, int, float]]:
    groups = [
        ("unit", [unit.name for unit in instance.units], schedule.power),
        ("renewable", [plant.name for plant in instance.renewables], schedule.renewable_power),
        ("hydro", [plant.name for plant in instance.hydro], schedule.hydro_power),
        ("shed", [] if instance.shed_cost is None else ["shed"], schedule.shed[None]),
    ]
    for kind, names, power in groups:
        for row, name in enumerate(map(as_text, names)):
            on = schedule.on[row] if kind == "unit" else power[row] > 0
            for period, (state, output) in enumerate(
                zip(on.tolist(), power[row].tolist(), strict=True), start=1
            ):
                yield name, kind, period, int(state), output + 0.0


def from_text(text: str, problems: Problems) -> SolutionRecord:
    """The schedule in a table. Without `kind` every row is a unit's; without `power` it is a commitment."""
    table = parse_table(text, HEADER, problems, MOST_ITEMS)
    at = {column_key(heading): index for index, heading in enumerate(table.header.cells)}
    if not {"name", "period", "on"} <= at.keys():
        raise InputError(
            "expected a solution in JSON, or a CSV schedule with the columns name, period, on and power"
        )
    numeric = [at[key] for key in ("period", "on", "power") if key in at]
    numerals = Numerals(
        (cell for index in numeric for cell in table.column(index)), table.separator, problems
    )
    plants: dict[str, dict[str, list[list[float]]]] = {kind: {} for kind in _KINDS}
    for row in table.rows:
        kind = row.cells[at["kind"]].lower() if "kind" in at else "unit"
        if kind not in plants:
            problems.add(f"{table.place(row, at['kind'])}: {quoted(kind)} is not one of {', '.join(_KINDS)}")
            continue
        numbers = [numerals.read(row.cells[index], table.place(row, index)) for index in numeric]
        plants[kind].setdefault(from_text_cell(row.cells[at["name"]]), []).append(numbers)
    problems.raise_if_any()
    for kind, by_name in plants.items():
        for name, rows in by_name.items():
            rows.sort()
            if [numbers[0] for numbers in rows] != list(range(1, len(rows) + 1)):
                problems.add(f"{kind} {quoted(name)}: there must be one row for each period, counted from 1")
    power = {
        kind: {name: tuple(row[-1] for row in rows) for name, rows in plants[kind].items()} for kind in _KINDS
    }
    return SolutionRecord(
        units={
            name: UnitResult(
                on=tuple(row[1] for row in rows), power=power["unit"][name] if "power" in at else None
            )
            for name, rows in plants["unit"].items()
        },
        renewables={name: RenewableResult(power=series) for name, series in power["renewable"].items()},
        hydro={name: ReservoirResult(power=series) for name, series in power["hydro"].items()},
        shed=power["shed"].get("shed"),
    )
