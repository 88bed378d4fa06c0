"""The best use of a reservoir's water against prices: a dynamic program over what it has released."""

import numpy as np

from ucmodels.compiled import kernel
from ucmodels.pricing import curve as cv
from ucmodels.pricing.tables import Floats

# The last axis of `limits`.
_MOST_FLOW, _MOST_SPILL, _LEAST_RELEASED, _MOST_RELEASED = range(4)


@kernel
def best_releases(limits: Floats, value: Floats, prices: Floats, flow: Floats, released: Floats) -> None:
    """Write the flow [plant, t] that earns most at `prices`, if water that is kept is worth `value`.

    `released` becomes each plant's total of flow and spill, or NaN if no plan keeps its volume in range.
    """
    plants, periods = prices.shape
    curve = np.empty((4 * periods + 4, 2))
    flow_pivot, spill_pivot = np.empty(periods), np.empty(periods)
    for k in range(plants):
        cv.set_zero(curve, 0.0, 0.0)
        for t in range(periods):
            if cv.size(curve):
                flow_pivot[t] = cv.spread(curve, 0.0, limits[k, t, _MOST_FLOW], value[k] - prices[k, t])
                spill_pivot[t] = cv.spread(curve, 0.0, limits[k, t, _MOST_SPILL], value[k])
                cv.restrict(curve, limits[k, t, _LEAST_RELEASED], limits[k, t, _MOST_RELEASED])
        level = cv.minimum(curve, np.inf)[1]
        released[k] = level if cv.size(curve) else np.nan
        for t in range(periods - 1, -1, -1):
            before_spill = min(max(spill_pivot[t], level - limits[k, t, _MOST_SPILL]), level)
            level = min(max(flow_pivot[t], before_spill - limits[k, t, _MOST_FLOW]), before_spill)
            flow[k, t] = before_spill - level
