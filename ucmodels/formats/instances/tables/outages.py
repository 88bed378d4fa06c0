"""A table of outages: in these periods a plant is out, or is derated, or a unit is held on."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucmodels.errors import quoted, suggestion
from ucmodels.formats.instances.records import StorageRecord, UnitRecord
from ucmodels.formats.instances.tables.entries import Columns, Entry, stated
from ucmodels.formats.instances.tables.reading import Sheet
from ucmodels.formats.instances.tables.series import Horizon, comparable
from ucmodels.formats.instances.tables.sheets import OUTAGES
from ucmodels.formats.text.stamps import NO_DATE, day_first_choices, has_clock, parse_stamp, stamp_of_number


def apply_outages(sheet: Sheet, horizon: Horizon, plants: Iterable[Any]) -> None:
    columns = Columns(sheet, OUTAGES)
    if not all([columns.require(field) for field in ("name", "from", "to")]):  # noqa: C419
        return
    by_name = {plant.name: plant for plant in reversed(list(plants)) if plant.name}
    entries = list(columns.entries(horizon))
    choices = day_first_choices([entry.cell(end) for entry in entries for end in ("from", "to")])
    for entry in entries:
        plant = by_name.get(name := entry.text("name"))
        if plant is None:
            entry.refuse("name", f"there is no plant {quoted(name)}{suggestion(name, by_name)}")
            continue
        readings = [_periods(entry, day_first) for day_first in choices]
        # Of two ways to read the dates, one that misses the horizon was not meant.
        spans = {span.tobytes(): span for span in readings if span is not None and span.any()}
        if all(span is None for span in readings):
            entry.refuse(
                None, "from and to must be periods, or dates where the demand has them, in that order"
            )
        elif len(spans) > 1:
            entry.refuse(None, "day and month cannot be told apart; write the dates as 2025-03-01")
        elif spans:
            _apply(entry, plant, *spans.values())
        else:
            sheet.reading.warn(f"{sheet.origin}some outages are outside the horizon")


def _end(entry: Entry, field: str) -> str:
    """The cell, with a spreadsheet's count of days spelt as a date."""
    cell, horizon = entry.text(field), entry.horizon
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell) and horizon.timeline.stamps:
        days = float(cell.replace(",", "."))
        if days > horizon.first_row + horizon.periods and (stamp := stamp_of_number(days)):
            return stamp.isoformat() if days % 1 else stamp.date().isoformat()
    return cell


def _periods(entry: Entry, day_first: bool) -> NDArray[np.bool_] | None:
    """Periods and whole days count to the end of the last. A time of day is when the plant is back."""
    horizon, first, last = entry.horizon, _end(entry, "from"), _end(entry, "to")
    if all(cell.isdecimal() for cell in (first, last or "0")):
        numbers = np.arange(horizon.periods) + horizon.first_row + 1
        end = float(last or "inf")
        return (numbers >= float(first)) & (numbers <= end) if 1 <= float(first) <= end else None
    stamps = horizon.timeline.stamps
    begins = parse_stamp(first, day_first)
    ends = parse_stamp(last, day_first) if last else stamps[-1] + timedelta(seconds=1) if stamps else None
    if not (stamps and begins and ends) or (begins.year == NO_DATE.year) != (stamps[0].year == NO_DATE.year):
        return None
    if last and not has_clock(last):
        ends += timedelta(days=1)
    if comparable(begins, ends) >= comparable(ends, begins):
        return None
    lengths = np.broadcast_to(horizon.hours, horizon.periods)
    return np.array(
        [
            comparable(stamp, begins) + timedelta(hours=length) > comparable(begins, stamp)
            and comparable(stamp, ends) < comparable(ends, stamp)
            for stamp, length in zip(stamps, lengths.tolist(), strict=True)
        ]
    )


def _apply(entry: Entry, plant: Any, span: NDArray[np.bool_]) -> None:
    limits = ("charge_max", "discharge_max") if isinstance(plant, StorageRecord) else ("p_max",)
    available = entry.number("available", np.max(getattr(plant, limits[-1])), 0.0)
    is_unit, is_on = isinstance(plant, UnitRecord), entry.flag("on")
    if is_on and not is_unit:
        entry.refuse("on", "only a thermal unit can be held on")
    if is_unit and (is_on or not available):
        _fix(plant, span, is_on)
    if available or not is_unit:
        for field in limits if is_unit or isinstance(plant, StorageRecord) else (*limits, "p_min"):
            if hasattr(plant, field):
                limit = np.broadcast_to(getattr(plant, field), span.shape)
                setattr(
                    plant, field, stated(np.where(span, np.clip(limit, -available, available) + 0.0, limit))
                )


def _fix(unit: UnitRecord, span: NDArray[np.bool_], is_on: bool) -> None:
    # A unit that must run does so whenever it is not out.
    free = 1 if unit.must_run and not is_on else None
    unit.must_run &= is_on
    before = unit.fixed_status or (None,) * len(span)
    unit.fixed_status = tuple(
        int(is_on) if within else free if status is None else status
        for within, status in zip(span.tolist(), before, strict=True)
    )
