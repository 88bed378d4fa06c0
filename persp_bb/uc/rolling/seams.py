"""Where two windows meet. A unit's ramp-limited reserve depends on the period after, across the seam."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from persp_bb.core.arrays import Floats
from persp_bb.core.result import Prices, Result
from ucmodels import CheckReport, Instance, Schedule, Unit, check
from ucmodels.checker import power_tolerance
from ucmodels.horizon import cut_series, first_periods


class Piece(NamedTuple):
    """A solved window, of which periods `begin` to `end` of the whole horizon are kept."""

    begin: int
    end: int
    # The instance from `begin` to the end of the horizon.
    rest: Instance
    result: Result
    # The whole window's schedule.
    plan: Schedule

    @property
    def length(self) -> int:
        return self.end - self.begin

    @property
    def kept(self) -> Schedule:
        return first_periods(self.plan, self.length)


def joined(parts: Sequence[Schedule]) -> Schedule:
    return Schedule(**{name: np.hstack([getattr(part, name) for part in parts]) for name in vars(parts[0])})


def joined_prices(pieces: Sequence[Piece]) -> Prices | None:
    """A constraint over the horizon has another price in each window, and so none in the whole."""
    found = [(piece, prices) for piece in pieces if (prices := piece.result.prices) is not None]
    if len(found) < len(pieces) or len(pieces) == 1:
        return pieces[0].result.prices if len(pieces) == 1 else None

    def join(field: str, name: str | None = None) -> Floats:
        series = (getattr(p, field) if name is None else getattr(p, field)[name] for _, p in found)
        return np.hstack([values[..., : piece.length] for piece, values in zip(pieces, series, strict=True)])

    first = found[0][1]
    by_period = [row.name for row in pieces[0].rest.constraints if row.over == "period"]
    return Prices(
        join("energy"),
        join("reserve"),
        "each price comes from its own window, and ignores the periods outside it",
        {name: join("products", name) for name in first.products},
        {name: join("constraints", name) for name in by_period if name in first.constraints},
        None if first.buses is None else join("buses"),
        tuple(
            limit._replace(period=piece.begin + limit.period)
            for piece, prices in found
            for limit in prices.limits
            if limit.period <= piece.length
        ),
    )


def _across(last: Piece, following: Schedule) -> CheckReport:
    return check(cut_series(last.rest, 0, last.length + 1), joined([last.kept, first_periods(following, 1)]))


def fits(last: Piece, following: Schedule) -> bool:
    """Whether the reserve of the last kept period stands, with this schedule after it."""
    if last.rest.reserve_rule == "headroom":
        return True
    return not any(
        violation.rule in ("reserve", "ramp_room") for violation in _across(last, following).violations
    )


def holding_reserve(window: Instance, last: Piece, wanted: Schedule) -> Instance:
    """The window, without those stops and falls in its first period that the period before cannot afford."""
    held = check(cut_series(last.rest, 0, last.length), last.kept).reserve[:, -1]
    if_all_stop = _across(last, dataclasses.replace(wanted, on=np.zeros_like(wanted.on)))
    loss = held - if_all_stop.reserve[:, -2]
    overdrawn = {violation.name for violation in if_all_stop.violations if violation.rule == "ramp_room"}
    stays = np.array([unit.name in overdrawn for unit in window.units])

    # Stops that the last window foresaw are known to fit, so they come first; then those now wanted.
    foreseen = ~last.plan.on[:, last.length] if last.plan.shed.size > last.length else np.zeros_like(stays)
    order = np.lexsort((loss, wanted.on[:, 0], ~foreseen))
    required = last.rest.reserve[last.length - 1] if len(window.reserve) else 0.0
    spare = held.sum() - required + power_tolerance(window) / 10
    stays[order] |= (np.cumsum((loss * ~stays)[order]) > spare) & (loss[order] > 0)
    units = [
        _kept_on(unit, window.periods) if on else unit for unit, on in zip(window.units, stays, strict=True)
    ]

    if window.reserve_rule == "two_way_ramp":
        held = np.where(stays, held, held - loss)
        tops = last.kept.power[:, -1] + _untimed(last) + held * (required / held.sum() if held.any() else 0.0)
        units = [_within_a_ramp_of(unit, top, window.periods) for unit, top in zip(units, tops, strict=True)]
    return replace(window, units=tuple(units))


def _untimed(last: Piece) -> Floats:
    """What each unit holds, in the last kept period, of the products that the reserve rule limits."""
    rest = last.rest
    sharing = {p.name for p in rest.reserve_products if p.direction == "up" and p.response_time is None}
    totals = dict.fromkeys((unit.name for unit in rest.units), 0.0)
    for (product, plant), held in zip(rest.reserve_holders(), last.kept.reserve_held, strict=True):
        if product in sharing and plant in totals:
            totals[plant] += held[-1]
    return np.array(list(totals.values()))


def _kept_on(unit: Unit, periods: int) -> Unit:
    first, *later = unit.fixed_status if len(unit.fixed_status) else (None,) * periods
    return unit if first == 0 else replace(unit, fixed_status=(1, *later))


def _within_a_ramp_of(unit: Unit, top: float, periods: int) -> Unit:
    if unit.ramp_down is None:
        return unit
    first, *later = (unit.p_min * np.ones(periods)).tolist()
    return replace(unit, p_min=(max(first, top - unit.ramp_down), *later))
