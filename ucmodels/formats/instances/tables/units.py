"""A row as a thermal unit."""

import math

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.records import UnitRecord
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.costs import COST_FIELDS, Costs
from ucmodels.formats.instances.tables.dialects import GENX, PYPSA, RTS_GMLC
from ucmodels.formats.instances.tables.entries import Entry, stated
from ucmodels.formats.instances.tables.fuels import Fuels

_LIMITS = ("startup_limit", "shutdown_limit", "shutdown_reserve_limit", "initial_power")
_COMMITMENT = (
    "startup_cost",
    "shutdown_cost",
    "no_load",
    "min_up",
    "min_down",
    "startup_limit",
    "shutdown_limit",
)


def unit_of(entry: Entry, fuels: Fuels, capacity: Value, p_max: Value) -> UnitRecord:
    """`capacity` is what shares refer to, and `p_max` what is available of it."""
    if not entry.has(*COST_FIELDS) and entry.dialect is not PYPSA:
        entry.refuse(None, "the unit's cost cells are all empty; give 0 if it is free")
    costs, ramp = Costs(entry, fuels, capacity), entry.number("ramp", capacity)
    min_down = entry.number("min_down", default=1)
    unit = UnitRecord(
        p_min=stated(entry.series("p_min", capacity, 0.0)),
        p_max=stated(p_max),
        cost=costs.running(),
        min_up=entry.number("min_up", default=1),
        min_down=min_down,
        ramp_up=entry.number("ramp_up", capacity, ramp),
        ramp_down=entry.number("ramp_down", capacity, ramp),
        startup_floor=entry.number("startup_floor", capacity, 0.0),
        shutdown_floor=entry.number("shutdown_floor", capacity, 0.0),
        startup_cost=costs.starting(min_down),
        shutdown_cost=stated(entry.series("shutdown_cost", capacity, 0.0)),
        initial_status=_whole_periods(entry, "initial_status"),
        must_run=entry.flag("must_run"),
        **{field: entry.number(field, capacity) for field in _LIMITS},
    )
    if entry.dialect is RTS_GMLC:
        _as_in_rts(unit)
    elif entry.dialect is GENX:
        _as_in_genx(unit)
    elif entry.dialect is PYPSA:
        _as_in_pypsa(unit, entry)
    return unit


def _whole_periods(entry: Entry, field: str) -> int | None:
    value = entry.number(field)
    if value is None or math.isnan(value):
        return None
    if value % 1 and not entry.columns.fields[field].conversion.hours:
        entry.refuse(field, f"{quoted(entry.cell(field))} is not a whole number")
    # Part of a period does not count towards a minimum time, but still tells on from off.
    return int(value) or int(np.sign(value))


def _as_in_rts(unit: UnitRecord) -> None:
    """What Egret and Prescient assume: a unit starts and stops at its minimum, where it also begins."""
    least = float(np.min(unit.p_min))
    unit.startup_limit = least if unit.startup_limit is None else unit.startup_limit
    unit.shutdown_limit = least if unit.shutdown_limit is None else unit.shutdown_limit
    if unit.initial_status is None and math.isfinite(unit.min_up):
        unit.initial_status, unit.initial_power = math.ceil(unit.min_up) + 1, least


def _as_in_genx(unit: UnitRecord) -> None:
    """A start or a stop may move a unit by its ramp, or by its minimum if that is more.

    GenX joins the last period to the first, and so has no initial state. A unit is on, and free to stop.
    """
    least = float(np.max(unit.p_min))
    unit.startup_limit = None if unit.ramp_up is None else max(least, unit.ramp_up)
    unit.shutdown_limit = None if unit.ramp_down is None else max(least, unit.ramp_down)
    if unit.initial_status is None and math.isfinite(unit.min_up):
        unit.initial_status = max(1, math.ceil(unit.min_up))


def _as_in_pypsa(unit: UnitRecord, entry: Entry) -> None:
    reading = entry.columns.sheet.reading
    is_implied = "committable" not in entry.columns.fields and entry.has(*_COMMITMENT)
    if is_implied:
        reading.warn(
            "there is no column 'committable'; the units with start-up data were read as committable"
        )
    up, down = _whole_periods(entry, "up_time_before"), _whole_periods(entry, "down_time_before")
    if unit.initial_status is None:
        unit.initial_status = -down if down else 1 if up is None else up or None
    if not entry.flag("committable", is_implied):
        unit.must_run, unit.initial_status, unit.min_up, unit.min_down = True, 1, 1, 1
        unit.startup_cost = unit.shutdown_cost = unit.cost.no_load = 0.0
