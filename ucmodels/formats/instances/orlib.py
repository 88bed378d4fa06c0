"""The OR-Library `.mod` format of Frangioni, Gentile and Lacalandra."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import cast

from ucmodels.errors import InputError, Problems, quoted, suggestion
from ucmodels.formats.instances.building import build
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.records import (
    CostRecord,
    InstanceRecord,
    ReservoirRecord,
    StepRecord,
    UnitRecord,
)
from ucmodels.instance import Instance
from ucmodels.limits import MOST_ITEMS, number_fault, require_at_most, require_size

logger = logging.getLogger(__name__)

_COUNTS = ("HorizonLen", "NumThermal", "NumHydro", "NumCascade")
_INFORMATIVE = ("ProblemNum", "LoadCurve", "MinSystemCapacity", "MaxSystemCapacity", "MaxThermalCapacity")
_SECTIONS = (
    "Loads",
    "SpinningReserve",
    "ThermalSection",
    "RampConstraints",
    "HydroSection",
    "HydroCascadeSection",
)
_KEYWORDS = {word.lower(): word for word in (*_COUNTS, *_INFORMATIVE, *_SECTIONS)}
_UNIT_FIELDS = 16
_RESERVOIR_FIELDS = 8


@dataclass
class _Block:
    """A keyword and the numbers that follow it, a list for each line."""

    keyword: str
    line: int
    rows: list[tuple[int, list[float]]] = field(default_factory=list)

    @property
    def numbers(self) -> list[float]:
        return [number for _, row in self.rows for number in row]


def read(file: InputFile) -> Instance:
    text, source = file.text, str(file.path)
    require_at_most(len(text.split(maxsplit=MOST_ITEMS)), MOST_ITEMS, "numbers in a .mod file")
    problems = Problems()
    blocks = _blocks(text, problems)
    named = _by_keyword(blocks, problems)
    periods, thermal, hydro, cascades = (_count(named, keyword, problems) for keyword in _COUNTS)
    if cascades:
        raise InputError(
            f"hydro cascades are not supported (NumCascade is {cascades}): the format gives no delays"
        )
    require_size(thermal + hydro, periods)
    for keyword in ("Loads", "ThermalSection", *(("HydroSection",) if hydro else ())):
        if keyword not in named:
            raise problems.fatal(f"{keyword} is missing; is the file truncated?")
    demand = _demand(named["Loads"], periods, problems)
    units = _units(blocks, periods, problems)
    if len(units) != thermal:
        problems.add(f"NumThermal is {thermal}, but ThermalSection has {len(units)} units")
    end_mark = "HydroCascadeSection" if hydro else "HydroSection"
    if end_mark not in named and _seems_cut_short(text, units):
        problems.add(f"{end_mark} is missing and the last record is in doubt; is the file truncated?")
    reservoirs = (
        _reservoirs(named["HydroSection"], hydro, periods, problems) if "HydroSection" in named else ()
    )
    _rename_repeats("unit", units, source)
    _rename_repeats("reservoir", reservoirs, source)
    reserve = named.get("SpinningReserve")
    record = InstanceRecord(
        demand=demand,
        reserve=None if reserve is None else _reserve(reserve, demand, source, problems),
        units=units,
        hydro=reservoirs,
    )
    return build(record, problems)


def _rename_repeats(kind: str, plants: Sequence[UnitRecord | ReservoirRecord], source: str) -> None:
    """A larger fleet is often made by pasting records, ids and all."""
    uses: Counter[str | None] = Counter()
    for plant in plants:
        uses[plant.name] += 1
        if uses[plant.name] > 1:
            plant.name = f"{plant.name}_{uses[plant.name]}"
    if repeated := [name for name, count in uses.items() if count > 1]:
        advice = f"the second {kind} {repeated[0]} is called {repeated[0]}_2, and so on"
        logger.warning("%s: %d %s id(s) are repeated; %s", source, len(repeated), kind, advice)


def _seems_cut_short(text: str, units: tuple[UnitRecord, ...]) -> bool:
    """Whether the text stops within a line, or before ramps that the other units have."""
    ramped = [unit.ramp_up is not None for unit in units]
    return not text.rstrip(" \t").endswith("\n") or (any(ramped) and not ramped[-1])


def _blocks(text: str, problems: Problems) -> list[_Block]:
    blocks: list[_Block] = []
    for line, content in enumerate(text.split("\n"), start=1):
        row: list[float] | None = None
        for word in content.partition("#")[0].split():
            if keyword := _KEYWORDS.get(word.lower()):
                blocks.append(_Block(keyword, line))
                row = None
            elif blocks:
                if row is None:
                    row = []
                    blocks[-1].rows.append((line, row))
                row.append(_number(word, line, problems))
    return blocks


def _number(word: str, line: int, problems: Problems) -> float:
    try:
        # The format has no thousands separators, so a comma can only be a decimal one.
        value = float(word.replace(",", ".").replace("_", "?"))
    except ValueError:
        problems.add(
            f"line {line}: {quoted(word)} is no number or keyword{suggestion(word, _KEYWORDS.values())}"
        )
        return math.nan
    if fault := number_fault(value):
        problems.add(f"line {line}: {quoted(word)} {fault}")
        return math.nan
    return value


def _by_keyword(blocks: list[_Block], problems: Problems) -> dict[str, _Block]:
    named: dict[str, _Block] = {}
    for block in blocks:
        if named.setdefault(block.keyword, block) is not block and block.keyword != "RampConstraints":
            problems.add(f"line {block.line}: {block.keyword} appears a second time")
    return named


def _count(named: dict[str, _Block], keyword: str, problems: Problems) -> int:
    least = 1 if keyword in ("HorizonLen", "NumThermal") else 0
    if keyword not in named:
        if least:
            raise problems.fatal(f"{keyword} is missing; is the file truncated?")
        return 0
    numbers = named[keyword].numbers
    if not numbers or not numbers[0].is_integer() or numbers[0] < least:
        raise problems.fatal(f"line {named[keyword].line}: {keyword} must be a whole number, {least} or more")
    return int(numbers[0])


def _demand(block: _Block, periods: int, problems: Problems) -> tuple[float, ...]:
    sizes, loads = block.numbers[:2], block.numbers[2:]
    if len(sizes) < 2 or math.prod(sizes) != len(loads):
        stated = " x ".join(f"{size:g}" for size in sizes)
        problems.add(f"line {block.line}: Loads announces {stated or 'no'} values, but {len(loads)} follow")
    elif len(loads) < periods:
        problems.add(f"line {block.line}: Loads has {len(loads)} values, but HorizonLen is {periods}")
    return tuple(loads[:periods])


def _reserve(block: _Block, demand: tuple[float, ...], source: str, problems: Problems) -> tuple[float, ...]:
    size, *values = block.numbers or [math.nan]
    if size != len(values):
        problems.add(
            f"line {block.line}: SpinningReserve announces {size:g} values, but {len(values)} follow"
        )
    if not any(values):
        return ()
    daily = tuple(islice(cycle(values), len(demand)))
    if any(value > 1 for value in values):
        logger.warning(
            "%s: SpinningReserve has values above 1, so it was read as MW, not as fractions of load", source
        )
        return daily
    return tuple(share * load for share, load in zip(daily, demand, strict=True))


def _records(rows: list[tuple[int, list[float]]], size: int) -> list[tuple[int, list[float]]]:
    """Records, with the line each starts on. One may wrap; the rest of its last line is extra."""
    records: list[tuple[int, list[float]]] = []
    for line, row in rows:
        if records and len(records[-1][1]) < size and len(row) < size:
            records[-1][1].extend(row)
        else:
            records.append((line, list(row)))
    return records


def _units(blocks: list[_Block], periods: int, problems: Problems) -> tuple[UnitRecord, ...]:
    units: list[UnitRecord] = []
    for block in blocks:
        rows = block.rows
        if block.keyword == "RampConstraints":
            ramps, rows = _split_ramps(rows)
            if len(ramps) < 2 or not units or units[-1].ramp_up is not None:
                problems.add(
                    f"line {block.line}: RampConstraints must follow a unit, once, and give two numbers"
                )
            else:
                unit = units[-1]
                unit.ramp_up, unit.ramp_down = ramps[:2]
                unit.startup_limit = unit.shutdown_limit = cast(float, unit.p_min)
        elif block.keyword != "ThermalSection":
            continue
        for line, values in _records(rows, _UNIT_FIELDS):
            if len(values) < _UNIT_FIELDS:
                problems.add(f"line {line}: a unit needs {_UNIT_FIELDS} values, but has {len(values)}")
                values = values[:1] + [math.nan] * (_UNIT_FIELDS - 1)
            units.append(_unit(values, periods, line, problems))
    return tuple(units)


def _split_ramps(rows: list[tuple[int, list[float]]]) -> tuple[list[float], list[tuple[int, list[float]]]]:
    """The numbers that belong to a RampConstraints keyword, and the rows of the units after it."""
    ramps: list[float] = []
    for index, (line, row) in enumerate(rows):
        ramps += row
        if len(ramps) >= 2 + _UNIT_FIELDS:
            return ramps[:2], [(line, ramps[2:]), *rows[index + 1 :]]
        if len(ramps) >= 2:
            return ramps, rows[index + 1 :]
    return ramps, []


def _unit(values: list[float], periods: int, line: int, problems: Problems) -> UnitRecord:
    name, quadratic, linear, no_load, p_min, p_max, status, min_up, min_down = values[:9]
    cool, hot, tau, _, fixed, _, initial_power = values[9:_UNIT_FIELDS]
    if status % 1 > 0:
        problems.add(f"line {line}: the initial status must be a whole number, not {status:g}")

    def start_after(off_for: int) -> float:
        cooled = cool * (1 - math.exp(-off_for / tau)) if tau > 0 else cool
        return fixed + min(cooled, hot * off_for)

    steps = [StepRecord(off_for=1, cost=start_after(1))]
    # The times off that can occur: between two runs, and counted on from the initial state.
    since = int(-status) if status < 0 else 0
    for off_for in (
        sorted({*range(2, periods), *range(max(since, 2), since + periods)}) if cool or hot else ()
    ):
        if start_after(off_for) != steps[-1].cost:
            steps.append(StepRecord(off_for=off_for, cost=start_after(off_for)))
    return UnitRecord(
        name=f"{name:.15g}",
        p_min=p_min,
        p_max=p_max,
        cost=CostRecord(quadratic=quadratic, linear=linear, no_load=no_load),
        min_up=min_up,
        min_down=min_down,
        startup_cost=tuple(steps) if len(steps) > 1 else steps[0].cost,
        initial_status=int(status) if status.is_integer() else cast(int, math.nan),
        initial_power=initial_power,
    )


def _reservoirs(block: _Block, count: int, periods: int, problems: Problems) -> tuple[ReservoirRecord, ...]:
    size, numbers = _RESERVOIR_FIELDS + periods, block.numbers
    if len(numbers) == count * size:
        records = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    else:
        # Extra columns: then only the lines tell a reservoir's own fields from its inflows.
        records = _padded_reservoirs(block, periods)
    if len(records) != count or any(len(record) != size for record in records):
        problems.add(
            f"line {block.line}: NumHydro is {count}, so HydroSection needs {count * size} values "
            f"({_RESERVOIR_FIELDS} and {periods} inflows for each reservoir), but it has {len(numbers)}"
        )
        return ()
    return tuple(
        ReservoirRecord(
            name=f"{name:.15g}",
            power_per_flow=power_per_flow,
            p_max=p_max,
            max_spill=max_spill,
            initial_volume=initial,
            min_volume=least,
            max_volume=most,
            inflow=tuple(inflow),
        )
        for name, power_per_flow, _, p_max, max_spill, initial, least, most, *inflow in records
    )


def _padded_reservoirs(block: _Block, periods: int) -> list[list[float]]:
    records: list[list[float]] = []
    for _, row in block.rows:
        if records and len(records[-1]) < _RESERVOIR_FIELDS + periods:
            records[-1] += row
        else:
            records.append(row[:_RESERVOIR_FIELDS])
    return records
