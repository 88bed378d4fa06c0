"""Where a unit stands in its run. Near a run's ends, ramps hold it below full output.

A state is OFF, or a head and a tail. The head says how lately the run began, the tail how soon it
stops; both are STEADY from REACH periods away. Cuts give each state a coefficient of its own.
"""

import numpy as np

from ucmodels.compiled import inner
from ucmodels.pricing.fleet import Fleet, Floats

REACH = 3
STEADY = 0
# Heads and tails 1 to REACH count periods from the run's first and last. This head marks the first
# REACH periods of the run that was under way before the horizon.
CONTINUED = REACH + 1
_TAILS = REACH + 1

OFF = 0
FULL = 1
STATES = 1 + (CONTINUED + 1) * _TAILS


@inner
def state_in_run(first: int, last: int, t: int, periods: int) -> int:
    """The state in period t of a run over `first..last`; `first` is -1 if it began before the horizon."""
    if first < 0:
        head = CONTINUED if t < REACH else STEADY
    else:
        head = t - first + 1 if t - first < REACH else STEADY
    tail = last - t + 1 if last - t < REACH and last < periods - 1 else STEADY
    return FULL + head * _TAILS + tail


def state_ceilings(fleet: Fleet, period: int, with_reserve: bool) -> Floats:
    """[unit, state]: the most a unit can give in the period, as output or as output plus reserve."""
    units = fleet.units
    steps = np.arange(REACH)
    heads = np.full((len(units), CONTINUED + 1), np.inf)
    tails = np.full((len(units), _TAILS), np.inf)
    if not with_reserve or fleet.ramp_limited:
        heads[:, 1:CONTINUED] = units["startup_limit"][:, None] + steps * units["ramp_up"][:, None]
        heads[:, CONTINUED] = units["initial_power"] + (period + 1) * units["ramp_up"]
    if not with_reserve:
        tails[:, 1:] = units["shutdown_limit"][:, None] + steps * units["ramp_down"][:, None]
    elif fleet.ramp_limited:
        tails[:, 1] = units["shutdown_reserve_limit"]
    ceilings = np.zeros((len(units), STATES))
    reach = np.minimum(heads[:, :, None], tails[:, None, :]).reshape(len(units), STATES - 1)
    ceilings[:, FULL:] = np.fmin(reach, units["p_max"][:, None])
    return ceilings
