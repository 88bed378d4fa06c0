"""The variables of the thermal units and their running cost, as both formulations have them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.fleet import Fleet, column
from ucmodels.formulations.program import Builder
from ucmodels.instance import Cost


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
    # Ramp-limited reserve: a variable in the periods where `holds_reserve`, and zero in the others.
    reserve: Linear
    holds_reserve: Array
    segments: tuple[Segment, ...]


def add_thermal(builder: Builder, fleet: Fleet, holds_reserve: Array) -> Thermal:
    """Commitment, output and reserve, with the lower half of (16) of Frangioni and Gentile (2002)."""
    quadratic, linear, no_load = np.reshape([_polynomial(unit.cost) for unit in fleet.units], (-1, 3)).T[
        ..., None
    ]
    forced_on, forced_off = fleet.must_run | fleet.owes_on | fleet.too_high_to_stop, fleet.owes_off
    on = builder.variables(
        "on", lambda s: s.on, lower=forced_on & ~forced_off, upper=~forced_off, cost=no_load, integer=True
    )
    # Solvers reject crossed bounds as bad input, so a contradiction is stated as a row.
    builder.at_least("must_run", on, 1.0, where=forced_on & forced_off)
    power = builder.variables("power", lambda s: s.power, upper=fleet.p_max, cost=linear, quadratic=quadratic)
    reserve = builder.variables("reserve", fleet.ramp_limited_reserve, upper=fleet.span, where=holds_reserve)

    segments = tuple(_add_segments(builder, fleet))
    curved = column(len(unit.cost.points) for unit in fleet.units) > 2
    floor = fleet.p_min * on
    builder.equal("curve", power, Linear.sum([floor, *(piece.output for piece in segments)]), where=curved)
    builder.at_least("p_min", power, floor, where=~curved & (fleet.p_min > 0))
    return Thermal(on, power, reserve, holds_reserve, segments)


def _polynomial(cost: Cost) -> tuple[float, float, float]:
    """The quadratic, linear and no-load terms; for a curve, those of the line through its first piece."""
    if not cost.points:
        return cost.quadratic, cost.linear, cost.no_load
    slope = _slope(cost, 0) if len(cost.points) > 1 else 0.0
    output, value = cost.points[0]
    return 0.0, slope, value - slope * output


def _slope(cost: Cost, piece: int) -> float:
    (left, low), (right, high) = cost.points[piece : piece + 2]
    return (high - low) / (right - left)


def _add_segments(builder: Builder, fleet: Fleet) -> Iterator[Segment]:
    """Garver (1962): a variable per piece. As the curve is convex, the cheap pieces fill first."""
    costs = [unit.cost for unit in fleet.units]
    most = max((len(cost.points) - 1 for cost in costs), default=0)
    for piece in range(most if most > 1 else 0):
        begins, ends, surcharge = np.array([_piece(cost, piece) for cost in costs]).T[..., None]
        yield _add_segment(builder, f"segment{piece + 1}", begins, ends - begins, surcharge)


def _piece(cost: Cost, piece: int) -> tuple[float, float, float]:
    """Where a piece begins and ends, and by how much it is steeper than the first."""
    if len(cost.points) <= max(2, piece + 1):
        return 0.0, 0.0, 0.0
    return cost.points[piece][0], cost.points[piece + 1][0], _slope(cost, piece) - _slope(cost, 0)


def _add_segment(builder: Builder, name: str, begins: Array, width: Array, surcharge: Array) -> Segment:
    output = builder.variables(
        name, lambda s: (s.power - begins).clip(0, width) * s.on, upper=width, cost=surcharge, where=width > 0
    )
    return Segment(name, output, begins, width)
