"""The formulation (12)-(17) of Frangioni and Gentile (2002): one binary per unit and period.

What the paper leaves out is added in the same plain style, and only for the units that have it.
"""

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.startups import add_switches
from ucmodels.formulations.thermal import Thermal
from ucmodels.units import UnitTable


def add_unit_rows(builder: Builder, fleet: UnitTable, thermal: Thermal, counts_starts: Array) -> Linear:
    """Returns the starts, which are there for the units that pay for them or `counts_starts`."""
    _add_output_rows(builder, fleet, thermal)
    for piece in thermal.segments:
        builder.at_most(f"{piece.name}_max", piece.output, piece.width * thermal.on, where=piece.width > 0)
    _add_minimum_times(builder, fleet, thermal)
    # Continuous indicators, which are whole wherever the commitment is.
    needed = fleet.steps.ever_paid | fleet.shutdown_cost.any(axis=1, keepdims=True) | counts_starts
    start, stop = add_switches(builder, fleet, thermal.on, integer=False, where=needed)
    builder.at_most("start_is_on", start, thermal.on, where=needed)
    builder.at_most("stop_is_off", stop, 1.0 - thermal.on, where=needed)
    return start


def add_dispatch_rows(builder: Builder, fleet: UnitTable, thermal: Thermal, counts_starts: Array) -> Linear:
    """The rows that are left once the commitment is fixed. The starts are to be fixed with it."""
    _add_output_rows(builder, fleet, thermal)
    if thermal.reach is not None:
        _add_ceilings(builder, fleet, thermal, thermal.reach, np.ones(1, dtype=bool), "reach_")
    return builder.variables("start", lambda s: fleet.starts(s.on), upper=1.0, where=counts_starts)


def _add_minimum_times(builder: Builder, fleet: UnitTable, thermal: Thermal) -> None:
    """(14) and (15). The paper lets r reach tau, which asks for runs of tau + 1; here it stops short."""
    on = thermal.on
    rise = on - on.earlier(initial=fleet.was_on)
    longest = max(fleet.min_up.max(initial=1), fleet.min_down.max(initial=1))
    for r in range(1, min(int(longest), fleet.periods)):
        inside = fleet.period + r < fleet.periods
        builder.at_least(f"min_up{r}", on.later(r), rise, where=inside & (r < fleet.min_up))
        builder.at_most(f"min_down{r}", on.later(r), 1.0 + rise, where=inside & (r < fleet.min_down))


def _add_output_rows(builder: Builder, fleet: UnitTable, thermal: Thermal) -> None:
    """Ramps with start-up and shut-down limits, as in Frangioni, Gentile and Lacalandra (2009)."""
    _add_ceilings(builder, fleet, thermal, thermal.power + thermal.reserve, thermal.holds_reserve)
    on, power, highest = thermal.on, thermal.power, fleet.p_max_before
    is_slow = (fleet.ramp_down < highest - fleet.p_min) | (fleet.shutdown_limit < highest)
    builder.at_most(
        "ramp_down",
        power.earlier(initial=fleet.initial_power) - power,
        fleet.ramp_down * on + fleet.shutdown_limit * (1.0 - on),
        where=is_slow & fleet.follows_known_power,
    )


def _add_ceilings(
    builder: Builder, fleet: UnitTable, thermal: Thermal, reach: Linear, has_reserve: Array, prefix: str = ""
) -> None:
    """The limits on output plus reserve."""
    on, power = thermal.on, thermal.power
    was_on = on.earlier(initial=fleet.was_on)
    builder.at_most(f"{prefix}p_max", reach, fleet.p_max * on)
    is_slow = (fleet.ramp_up < fleet.p_max - fleet.p_min_before) | (fleet.startup_limit < fleet.p_max)
    builder.at_most(
        f"{prefix}ramp_up",
        reach - power.earlier(initial=fleet.initial_power),
        fleet.ramp_up * was_on + fleet.startup_limit * (1.0 - was_on),
        where=is_slow & fleet.follows_known_power,
    )
    if not has_reserve.any():
        return
    limit, inside = fleet.shutdown_reserve_limit, has_reserve & (fleet.period + 1 < fleet.periods)
    ceiling = limit * on + (fleet.p_max - limit) * on.later()
    builder.at_most(f"{prefix}shutdown_reserve", reach, ceiling, where=inside & (limit < fleet.p_max))
    if fleet.reserve_rule == "two_way_ramp":
        fall = fleet.ramp_down * on.later() + limit * (1.0 - on.later())
        builder.at_most(f"{prefix}reserve_down", reach - power.later(), fall, where=inside)
