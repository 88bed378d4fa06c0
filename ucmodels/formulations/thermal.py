"""The variables of the thermal units, their running cost and their reserve, as every style has them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.reserves import Held, add_held
from ucmodels.holdings import Holdings
from ucmodels.schedule import Schedule
from ucmodels.units import UnitTable


class Segment(NamedTuple):
    """The output on one piece of each unit's cost curve. The width is zero for a unit without that piece."""

    name: str
    output: Linear
    begins: Array
    width: Array


@dataclass(frozen=True, eq=False)
class Thermal:
    on: Linear
    power: Linear
    # What a ramp-limited rule bounds: it has variables where `holds_reserve`, and is zero elsewhere.
    reserve: Linear
    holds_reserve: Array
    segments: tuple[Segment, ...]
    # What counts towards the instance's own reserve, and towards each product.
    spare: Linear
    held: list[Linear]
    # A dispatch has output plus all that reserve as a variable, where the instance has a reserve of its own.
    # Most of its limits are then bounds, and not rows.
    reach: Linear | None = None


def add_thermal(builder: Builder, fleet: UnitTable, holdings: Holdings, needs_reserve: Array) -> Thermal:
    """Commitment, output and reserve, with the lower half of (16) of Frangioni and Gentile (2002)."""
    curves, (may_stop, may_run) = fleet.curves, np.moveaxis(fleet.allowed(), -1, 0)
    on = builder.variables(
        "on", lambda s: s.on, lower=~may_stop & may_run, upper=may_run, cost=curves.no_load, integer=True
    )
    # Solvers reject crossed bounds as bad input, so a contradiction is stated as a row.
    builder.at_least("must_run", on, 1.0, where=~may_stop & ~may_run)
    power = builder.variables(
        "power", lambda s: s.power, upper=fleet.p_max, cost=curves.linear, quadratic=curves.quadratic
    )
    builder.reports("on", on)
    builder.reports("power", power)

    segments = tuple(_add_segment(builder, fleet, piece) for piece in range(len(curves.width)))
    curved, floor = (curves.width > 0).any(axis=0), fleet.p_min * on
    if segments:
        builder.equal("curve", power, Linear.sum([floor, *(piece.output for piece in segments)]), curved)
    builder.at_least("p_min", power, floor, where=~curved & (fleet.p_min > 0))
    if curves.not_convex.any():
        _fill_in_order(builder, curves.not_convex, on, segments)
    if fleet.startup_floor.any() or fleet.shutdown_floor.any():
        _add_floors(builder, fleet, on, power)

    held = add_held(builder, "held", holdings, fleet.p_max - fleet.p_min)
    none = Thermal(on, power, held.nothing, np.zeros(1, dtype=bool), segments, held.nothing, held.products)
    return _with_reserve(builder, fleet, held, none, needs_reserve)


def _add_segment(builder: Builder, fleet: UnitTable, piece: int) -> Segment:
    """Garver (1962): a variable per piece. Where the curve is convex, the cheap pieces fill first."""
    name, begins, width = f"segment{piece + 1}", fleet.curves.begins[piece], fleet.curves.width[piece]
    output = builder.variables(
        name,
        lambda s: (s.power - begins).clip(0, width) * s.on,
        upper=width,
        cost=fleet.curves.surcharge[piece],
        where=width > 0,
    )
    return Segment(name, output, begins, width)


def _fill_in_order(builder: Builder, where: Array, on: Linear, segments: tuple[Segment, ...]) -> None:
    """Markowitz and Manne (1957): a binary says that a piece is full, and only then may the next be used."""

    def add_gate(piece: Segment) -> Linear:
        def is_full(schedule: Schedule) -> Array:
            return schedule.on & (schedule.power >= piece.begins + piece.width)

        return builder.variables(f"{piece.name}_full", is_full, upper=1.0, integer=True, where=where)

    reached = on
    for piece, following in pairwise(segments):
        full = add_gate(piece)
        builder.at_most(f"{piece.name}_reached", full, reached, where)
        builder.at_least(f"{piece.name}_filled", piece.output, piece.width * full, where & (piece.width > 0))
        is_there = where & (following.width > 0)
        builder.at_most(f"{following.name}_open", following.output, following.width * full, is_there)
        reached = full


def _add_floors(builder: Builder, fleet: UnitTable, on: Linear, power: Linear) -> None:
    """The difference of two commitments is 1 at a start or a stop, and otherwise asks for nothing."""
    for name, floor, switch, inside in (
        ("startup_floor", fleet.startup_floor, on - on.earlier(initial=fleet.was_on), True),
        ("shutdown_floor", fleet.shutdown_floor, on - on.later(), fleet.period + 1 < fleet.periods),
    ):
        least = fleet.p_min * on + (floor - fleet.p_min) * switch
        builder.at_least(name, power, least, where=(floor > fleet.p_min) & inside)


def _with_reserve(builder: Builder, fleet: UnitTable, held: Held, thermal: Thermal, needed: Array) -> Thermal:
    """Limit what is held, and add the instance's own reserve in the periods where it is `needed`."""
    on, power = thermal.on, thermal.power
    holdings, headroom = held.holdings, fleet.p_max * on - power
    up, untimed = holdings.is_up, holdings.is_up & ~holdings.is_timed
    for k, (limit, members) in enumerate(
        zip(holdings.response(fleet.rate_up, fleet.rate_down)[..., None], holdings.sharing(), strict=True)
    ):
        binds = limit < fleet.p_max - fleet.p_min
        builder.at_most(f"response{k + 1}", held.total(members), np.where(binds, limit, 0.0) * on, binds)
    held.limit(builder, "footroom", ~up, power - fleet.p_min * on)
    if fleet.reserve_rule == "headroom":
        held.limit(builder, "headroom", up, headroom)
        return replace(thermal, spare=headroom - held.total(up))

    def amounts(schedule: Schedule) -> Array:
        return np.where(holdings.rows[..., None] >= 0, schedule.reserve_held[holdings.rows], 0.0)

    def most_spare(schedule: Schedule) -> Array:
        room = fleet.reserve_room(schedule.on, schedule.power) - amounts(schedule)[untimed].sum(axis=0)
        return np.minimum(room, fleet.p_max - schedule.power - amounts(schedule)[up].sum(axis=0)).clip(min=0)

    ramped, holds = held.total(untimed), held.by_anyone(untimed)
    if builder.style == "dispatch" and needed.any():

        def highest(schedule: Schedule) -> Array:
            return schedule.power + most_spare(schedule) + amounts(schedule)[untimed].sum(axis=0)

        reach = builder.variables("reach", highest, upper=fleet.p_max)
        thermal = replace(
            thermal, spare=reach - power - ramped, reserve=ramped, holds_reserve=holds, reach=reach
        )
        held.limit(builder, "own_headroom", up, headroom)
    else:
        spare = builder.variables("reserve", most_spare, upper=fleet.p_max - fleet.p_min, where=needed)
        thermal = replace(thermal, spare=spare, reserve=spare + ramped, holds_reserve=needed | holds)
    if (up & ~untimed).any():
        held.limit(builder, "headroom", up, headroom - thermal.spare)
    return thermal
