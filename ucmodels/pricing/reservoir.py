"""The best use of one reservoir's water against prices: a dynamic program over its volume."""

import numpy as np

from ucmodels.compiled import kernel
from ucmodels.pricing import curve as cv
from ucmodels.pricing.fleet import Floats, Record


@kernel
def price_reservoir(plant: Record, inflow: Floats, energy: Floats, power: Floats) -> bool:
    """Write the output that earns most at the `energy` prices. False if no plan keeps the volume in range."""
    periods = len(energy)
    curve = np.empty((4 * periods + 4, 2))
    flow_pivot, spill_pivot = np.empty(periods), np.empty(periods)
    # The state is the volume less all inflow so far, so that only releases move it.
    received = np.cumsum(inflow)
    cv.set_zero(curve, plant.initial_volume, plant.initial_volume)
    for t in range(periods):
        flow_pivot[t] = cv.spread(curve, plant.max_flow, 0.0, energy[t] * plant.power_per_flow)
        spill_pivot[t] = cv.spread(curve, plant.max_spill, 0.0, 0.0)
        cv.restrict(curve, plant.min_volume - received[t], plant.max_volume - received[t])
        if cv.size(curve) == 0:
            return False
    level = cv.minimum(curve, np.inf)[1]
    for t in range(periods - 1, -1, -1):
        before_spill = min(max(spill_pivot[t], level), level + plant.max_spill)
        level = min(max(flow_pivot[t], before_spill), before_spill + plant.max_flow)
        power[t] = (level - before_spill) * plant.power_per_flow
    return True
