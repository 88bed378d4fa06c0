"""Which series are the demand and the reserve; and a table of many demands, one for each scenario."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.fields import OUTPUT, POWER
from ucmodels.formats.instances.tables.headings import measure_in, readings
from ucmodels.formats.instances.tables.options import TableOptions
from ucmodels.formats.instances.tables.reading import Reading, listed
from ucmodels.formats.instances.tables.series import VOCABULARY, Horizon, Series
from ucmodels.formats.instances.tables.sheets import demand_sheet, series_sheet
from ucmodels.formats.instances.tables.technology import WEATHER
from ucmodels.formats.text.files import PathLike
from ucmodels.formats.text.numerals import is_numeral
from ucmodels.formats.text.quantities import parse_quantity, words_of
from ucmodels.formats.text.table import column_key

_ZONE = re.compile(
    r"(?:(?:zone|area|region|bus|node)\w*|z?\d+|(?:north|south|east|west|central|coast)\w*)(?:mw)?"
)
_ZONAL = re.compile(r"(?:load|demand)(?:mw)?(\w+)|(\w+)(?:load|demand)")
# The rest of GenX's table of demand, which is about its own segments and weights.
_GENX = re.compile(
    r"voll|demandsegment|costofdemandcurtail.*|maxdemandcurtailment|mwh|repperiods|timestepsperrep.*|subweights"
)
# Parts that were rounded one by one still add up to their total within this share.
_ROUNDING = 2e-3


def read_demand(horizon: Horizon, zones: Collection[str]) -> tuple[Value, Value]:
    """The demand, and the reserve or None. `zones` are the places that the plants are said to be in."""
    home = horizon.sheets[0]
    sheet, reading = home.sheet, home.sheet.reading
    if all(map(is_numeral, sheet.headings)) and not home.timeline.columns:
        raise reading.problems.fatal(f"{sheet.origin}a header row is needed, with a column called 'demand'")
    for each in home.columns:
        each.is_used |= _GENX.fullmatch(column_key(each.heading)) is not None
    totals = [each for each in home.columns if each.field in ("demand", "net_demand")]
    free = [each for each in home.columns if each.field is None and not each.is_used]
    parts = [each for each in free if _is_zone(each.heading, zones, bare_numbers=not totals)]
    if sum(field == "demand" for field, _ in reading.named) > 0:
        demand = sum(_load(each, each.measure, horizon) for each in totals)
    elif len(totals) > 1:
        sheet.refuse(
            f"columns {quoted(totals[0].heading)} and {quoted(totals[1].heading)} both give the demand"
        )
        demand = sum(_load(each, each.measure, horizon) for each in totals)
    elif totals or parts:
        demand = _total(totals, parts, horizon)
    else:
        demand = _only_column(free, horizon)
    reserves = [each for each in horizon.series if each.field == "reserve"]
    if len(reserves) > 1:
        sheet.refuse(f"the columns {listed([each.heading for each in reserves])} all give the reserve")
    # A reserve in per cent is of the demand.
    held = [each.values("reserve", OUTPUT, each.measure, horizon.hours, demand) for each in reserves]
    return demand + np.zeros(horizon.periods), held[0] if held else None


def _is_zone(heading: str, zones: Collection[str], bare_numbers: bool) -> bool:
    """Not `load_high` or `forecast load`, which must never be added up."""
    key = column_key(readings(heading)[-1][0])
    zonal = _ZONAL.fullmatch(key)
    name = (zonal[1] or zonal[2]) if zonal else key
    if WEATHER.search(heading) or (name.isdecimal() and (int(name) > 1900 or not (zonal or bare_numbers))):
        return False
    return name in zones or _ZONE.fullmatch(name) is not None


def _total(totals: list[Series], parts: list[Series], horizon: Horizon) -> Value:
    sheet = horizon.sheets[0].sheet
    names = listed([each.heading for each in parts])
    if not totals:
        if len(parts) > 1:
            sheet.warn(f"the columns {names} were read as the loads of zones, and added up")
        return sum(_load(each, measure_in(each.heading), horizon) for each in parts)
    demand = _load(totals[0], totals[0].measure, horizon)
    summed = sum(_load(each, measure_in(each.heading), horizon) for each in parts)
    if parts and not np.allclose(summed, demand, _ROUNDING, equal_nan=True):
        for each in parts:
            each.is_used = each.is_load = False
    return demand


def _only_column(free: list[Series], horizon: Horizon) -> Value:
    sheet = horizon.sheets[0].sheet
    loads = [
        each for each in free if not WEATHER.search(each.heading) and not VOCABULARY.misspelt(each.heading)
    ]
    if len(loads) == len(free) == 1:
        sheet.warn(f"the only column of values, {quoted(free[0].heading)}, was read as the demand")
        return _load(free[0], measure_in(free[0].heading), horizon)
    sheet.refuse("there is no column called 'demand'; name it, or each of several that add up to it")
    sheet.reading.advise("--column", f"demand={loads[0].heading if len(loads) == 1 else 'HEADING'}")
    return 0.0


def _load(series: Series, measure: str | None, horizon: Horizon) -> Value:
    values, home = series.values("demand", POWER, measure, horizon.hours), series.home
    series.is_load = True
    for row in np.flatnonzero(values < 0)[:1] if series.field != "net_demand" else ():
        place = home.sheet.place(home.rows[row], series.index)
        advice = "if that is meant, call the column 'net demand'"
        home.sheet.reading.problems.add(f"{place}: the value is negative ({values[row]:.10g}); {advice}")
    return values


def read_demand_file(path: PathLike) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The demand and the reserve (empty if there is none) of a file that holds nothing else."""
    reading = Reading(path, TableOptions())
    with reading.concluding():
        horizon = Horizon([demand_sheet(InputFile(path), "", reading, ",")])
        demand, reserve = read_demand(horizon, ())
        if np.any(horizon.hours != 1):
            reading.warn(f"its periods last {np.min(horizon.hours):g} h, but each was read as an hour")
        reading.pass_over(
            horizon.sheets[0].sheet, [each.heading for each in horizon.series if not each.is_used]
        )
        reading.problems.raise_if_any()
    return tuple(demand.tolist()), () if reserve is None else tuple(reserve.tolist())


def read_demands(path: PathLike) -> dict[str, tuple[float, ...]]:
    reading = Reading(path, TableOptions())
    with reading.concluding():
        sheet = series_sheet(InputFile(path), "", reading)
        horizon = Horizon([sheet])
        curves = [each for each in horizon.series if each.field != "period_hours"]
        for name, count in Counter(each.heading for each in curves).items():
            if not name:
                sheet.refuse(f"line {sheet.table.header.line}: a column has values but no name")
            elif count > 1:
                sheet.refuse(f"line {sheet.table.header.line}: duplicate column {quoted(name)}")
        if not curves:
            sheet.refuse("there is no column of demand, only of times")
        demands = {
            each.heading: tuple(
                each.values("demand", POWER, _scenario_measure(each.heading), horizon.hours).tolist()
            )
            for each in curves
        }
        reading.problems.raise_if_any()
    return demands


def _scenario_measure(heading: str) -> str | None:
    """`P90`, `(cold day)` and `+5%` are parts of a scenario's name."""
    measure = measure_in(heading) or ""
    quantity = parse_quantity(measure)
    is_bracketed_share = readings(heading)[0][1] is not None and words_of(measure) in (["%"], ["pu"])
    return measure if (quantity and quantity.power) or is_bracketed_share else None
