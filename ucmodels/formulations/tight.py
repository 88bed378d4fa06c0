"""A tight formulation with three binaries per unit and period: on, start and stop.

Its parts are those that Knueven, Ostrowski and Watson (2020) found strongest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.startups import add_switches
from ucmodels.formulations.thermal import Segment, Thermal
from ucmodels.units import UnitTable

# By how much a ceiling is lowered so many periods after a run's first, or before its last. Never rising.
Drop = Callable[[Array | int], Array]


class _States(NamedTuple):
    on: Linear
    start: Linear
    stop: Linear


def add_unit_rows(builder: Builder, fleet: UnitTable, thermal: Thermal, counts_starts: Array) -> Linear:
    """Returns the starts, which every unit has here."""
    states = _States(thermal.on, *add_switches(builder, fleet, thermal.on, integer=True))
    _add_minimum_times(builder, fleet, states)
    _add_output_limits(builder, fleet, thermal, states)
    _add_ramps(builder, fleet, thermal, states)
    for piece in thermal.segments:
        _add_segment_limit(builder, fleet, piece, states)
    return states.start


def _add_minimum_times(builder: Builder, fleet: UnitTable, states: _States) -> None:
    """Rajan and Takriti (2005): the convex hull of the minimum up and down times."""
    builder.at_most("min_up", states.start.recent(fleet.min_up), states.on)
    builder.at_most("min_down", states.stop.recent(fleet.min_down), 1.0 - states.on)


def _add_output_limits(builder: Builder, fleet: UnitTable, thermal: Thermal, states: _States) -> None:
    """Pan and Guan (2016): near either end of a run, output stays under the ramp that leads there."""

    def rising(periods: Array | int) -> Array:
        return (fleet.p_max - fleet.startup_limit - periods * fleet.ramp_up).clip(min=0)

    def falling(periods: Array | int) -> Array:
        return (fleet.p_max - fleet.shutdown_limit - periods * fleet.ramp_down).clip(min=0)

    def last_period(periods: Array | int) -> Array:
        return (fleet.p_max - fleet.shutdown_reserve_limit).clip(min=0) * (periods == 0)

    # Reserve is not bound by the ramp down. Where that makes no difference, its rows serve output too.
    differs = (falling(0) > last_period(0)) | ((falling(1) > 0) & (fleet.min_up > 1))
    limit = _Ceiling(builder, fleet, states, fleet.p_max)
    limit.add("p_max", thermal.power, rising, falling, where=differs | ~thermal.holds_reserve)
    limit.add("reserve_max", thermal.power + thermal.reserve, rising, last_period, thermal.holds_reserve)


def _add_segment_limit(builder: Builder, fleet: UnitTable, piece: Segment, states: _States) -> None:
    """Knueven, Ostrowski and Watson (2018): a piece above the start-up or shut-down limit is empty then."""

    def above(limit: Array) -> Drop:
        return lambda periods: (piece.begins + piece.width - limit).clip(0, piece.width) * (periods == 0)

    _Ceiling(builder, fleet, states, piece.width).add(
        f"{piece.name}_max",
        piece.output,
        above(fleet.startup_limit),
        above(fleet.shutdown_limit),
        piece.width > 0,
    )


def _add_ramps(builder: Builder, fleet: UnitTable, thermal: Thermal, states: _States) -> None:
    """Damci-Kurt, Kucukyavuz, Rajan and Atamturk (2016): two-period ramps, on the output above p_min."""
    on, start, stop = states
    above = thermal.power - fleet.p_min * on
    rise = above - above.earlier(initial=fleet.initial_power - fleet.p_min_before[:, :1] * fleet.was_on)
    stays_on, lift = on - start, fleet.p_min - fleet.p_min_before
    builder.at_most(
        "ramp_up",
        rise + thermal.reserve,
        (fleet.ramp_up - lift) * stays_on + (fleet.startup_limit - fleet.p_min) * start,
        where=(fleet.ramp_up < fleet.p_max - fleet.p_min_before) & fleet.follows_known_power,
    )

    def add_falls(name: str, fall: Linear, limit: Array, where: Array) -> None:
        most = (fleet.ramp_down + lift) * stays_on + (limit - fleet.p_min_before) * stop
        builder.at_most(name, fall, most, where & (fleet.ramp_down < fleet.p_max_before - fleet.p_min))

    add_falls("ramp_down", -1.0 * rise, fleet.shutdown_limit, fleet.follows_known_power)
    if fleet.reserve_rule == "two_way_ramp" and thermal.holds_reserve.any():
        fall = thermal.reserve.earlier() - rise
        add_falls("reserve_down", fall, fleet.shutdown_reserve_limit, fleet.period > 0)


class _Ceiling(NamedTuple):
    """Rows `quantity <= height * on`, lowered after a start and before a stop.

    A start i < min_up periods ago, or a last period j < min_up periods ahead, implies that the unit
    is on now. Both can hold only if i + j + 1 >= min_up, and then the larger drop applies, not their
    sum. So one row takes the drops after a start in full, and of those before a stop only what
    exceeds them; a second row does the reverse. With min_up = 1 these are the two rows of Gentile,
    Morales-Espana and Ramos (2017).
    """

    builder: Builder
    fleet: UnitTable
    states: _States
    height: Array

    def add(self, name: str, quantity: Linear, after_start: Drop, before_stop: Drop, where: Array) -> None:
        min_up, (on, start, stop) = self.fleet.min_up, self.states
        start_first, stop_first = [quantity], [quantity]
        overlap = np.zeros(min_up.shape, dtype=bool)
        for k in range(min(int(min_up.max(initial=1)), self.fleet.periods)):
            up, down = after_start(k) * (k < min_up), before_stop(k) * (k < min_up)
            if not (up.any() or down.any()):
                break
            opposite = (min_up - 1 - k).clip(min=0)
            lesser_up = (up - before_stop(opposite)).clip(min=0)
            lesser_down = (down - after_start(opposite)).clip(min=0)
            start_first += [up * start.earlier(k), lesser_down * stop.later(k + 1)]
            stop_first += [lesser_up * start.earlier(k), down * stop.later(k + 1)]
            overlap = overlap | (lesser_down < down)
        ceiling = self.height * on
        self.builder.at_most(name, Linear.sum(start_first), ceiling, where)
        self.builder.at_most(f"{name}_at_stop", Linear.sum(stop_first), ceiling, where & overlap)
