"""The formulation (12)-(17) of Frangioni and Gentile (2002): one binary per unit and period.

What the paper leaves out is added in the same plain style, and only for the units that have it.
"""

from ucmodels.formulations.fleet import Fleet
from ucmodels.formulations.program import Builder
from ucmodels.formulations.startups import Steps, add_switches
from ucmodels.formulations.thermal import Thermal


def add_unit_rows(builder: Builder, fleet: Fleet, thermal: Thermal) -> None:
    builder.at_most("p_max", thermal.power + thermal.reserve, fleet.p_max * thermal.on)
    for piece in thermal.segments:
        builder.at_most(f"{piece.name}_max", piece.output, piece.width * thermal.on, where=piece.width > 0)
    _add_minimum_times(builder, fleet, thermal)
    _add_ramps(builder, fleet, thermal)
    _add_startup_costs(builder, fleet, thermal)


def _add_minimum_times(builder: Builder, fleet: Fleet, thermal: Thermal) -> None:
    """(14) and (15). The paper lets r reach tau, which asks for runs of tau + 1; here it stops short."""
    on = thermal.on
    rise = on - on.earlier(initial=fleet.was_on)
    longest = max(fleet.min_up.max(initial=1), fleet.min_down.max(initial=1))
    for r in range(1, min(int(longest), fleet.periods)):
        inside = fleet.period + r < fleet.periods
        builder.at_least(f"min_up{r}", on.later(r), rise, where=inside & (r < fleet.min_up))
        builder.at_most(f"min_down{r}", on.later(r), 1.0 + rise, where=inside & (r < fleet.min_down))


def _add_ramps(builder: Builder, fleet: Fleet, thermal: Thermal) -> None:
    """Ramps with start-up and shut-down limits, as in Frangioni, Gentile and Lacalandra (2009)."""
    on, power = thermal.on, thermal.power
    was_on, before = on.earlier(initial=fleet.was_on), power.earlier(initial=fleet.initial_power)
    slow_up = (fleet.ramp_up < fleet.span) | (fleet.startup_limit < fleet.p_max)
    slow_down = (fleet.ramp_down < fleet.span) | (fleet.shutdown_limit < fleet.p_max)
    builder.at_most(
        "ramp_up",
        power + thermal.reserve - before,
        fleet.ramp_up * was_on + fleet.startup_limit * (1.0 - was_on),
        where=slow_up & fleet.follows_known_power,
    )
    builder.at_most(
        "ramp_down",
        before - power,
        fleet.ramp_down * on + fleet.shutdown_limit * (1.0 - on),
        where=slow_down & fleet.follows_known_power,
    )
    limit = fleet.shutdown_reserve_limit
    builder.at_most(
        "shutdown_reserve",
        power + thermal.reserve,
        limit * on + (fleet.p_max - limit) * on.later(),
        where=thermal.holds_reserve & (limit < fleet.p_max) & (fleet.period + 1 < fleet.periods),
    )


def _add_startup_costs(builder: Builder, fleet: Fleet, thermal: Thermal) -> None:
    """Continuous start and stop indicators, which are whole wherever the commitment is."""
    paid = Steps(fleet).ever_paid
    start, stop = add_switches(builder, fleet, thermal.on, integer=False, where=paid)
    builder.at_most("start_is_on", start, thermal.on, where=paid)
    builder.at_most("stop_is_off", stop, 1.0 - thermal.on, where=paid)
