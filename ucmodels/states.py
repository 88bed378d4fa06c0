"""Where a unit stands in its run. Near a run's ends, ramps hold it below full output.

A state is OFF, or a head and a tail. The head says how lately the run began, the tail how soon it
stops; both are STEADY from REACH periods away. Cuts give each state a coefficient of its own.
"""

import numpy as np

from ucmodels.measures import Array
from ucmodels.units import UnitTable

REACH = 3
STEADY = 0
# Heads and tails 1 to REACH count periods from the run's first and last. This head marks the first
# REACH periods of the run that was under way before the horizon.
CONTINUED = REACH + 1
HEADS, TAILS = CONTINUED + 1, REACH + 1

OFF = 0
# The other states are FULL + head * TAILS + tail.
FULL = 1
STATES = FULL + HEADS * TAILS
IS_START = (np.arange(STATES) - FULL) // TAILS == 1


def states_of(fleet: UnitTable, on: Array) -> Array:
    """[unit, t]: the states under a commitment."""
    period = fleet.period
    began = np.maximum.accumulate(np.where(fleet.starts(on), period, -1), axis=1)
    head = np.where(began < 0, CONTINUED * (period < REACH), (period - began + 1) * (period - began < REACH))
    stops = np.minimum.accumulate(np.where(on, 2 * fleet.periods + REACH, period)[:, ::-1], axis=1)[:, ::-1]
    tail = (stops - period) * (stops - period <= REACH)
    return np.where(on, FULL + head * TAILS + tail, OFF)


def state_ceilings(fleet: UnitTable, period: int, with_reserve: bool) -> Array:
    """[unit, state - FULL]: the most that ramps allow, as output or as output plus the rule's reserve."""
    count, steps, ramp_limited = len(fleet.size), np.arange(REACH), fleet.reserve_rule != "headroom"
    heads, tails = np.full((count, HEADS), np.inf), np.full((count, TAILS), np.inf)
    if not with_reserve or ramp_limited:
        heads[:, 1:CONTINUED] = fleet.startup_limit + steps * fleet.ramp_up
        risen = fleet.initial_power + (period + 1) * fleet.ramp_up
        heads[:, CONTINUED:] = np.where(fleet.knows_power, risen, np.inf)
    if not with_reserve:
        tails[:, 1:] = fleet.shutdown_limit + steps * fleet.ramp_down
    elif ramp_limited:
        tails[:, 1:2] = fleet.shutdown_reserve_limit
    return np.minimum(heads[:, :, None], tails[:, None, :]).reshape(count, STATES - FULL)
