"""How high the dual could still go, which is what the stopping rules ask.

A component's priced cost is at most that of any mixture of its plans. So a mixture with some cost and
shortfall proves `L(y) <= cost + y . shortfall` for all y, whichever way its weights were found.
"""

import math

import numpy as np

from persp_bb.core.arrays import Floats

# A shortfall this small, relative to its right-hand side, is rounding.
_NEGLIGIBLE = 1e-10


def ceiling(cost: float, shortfall: Floats, rhs: Floats, lower: Floats, upper: Floats) -> float:
    """The highest value of `cost + y . shortfall` between the limits on y."""
    worth = np.where(shortfall > 0, upper, lower)
    counted = np.isfinite(worth) | (np.abs(shortfall) > _NEGLIGIBLE * (1 + np.abs(rhs)))
    return cost + float(worth[counted] @ shortfall[counted])


def close_enough(bound: float, ceiling: float, tolerance: float) -> bool:
    """Harada's rule (4.2) or (4.4), by where the ceiling comes from. An infinite bound cannot rise."""
    if bound == math.inf:
        return True
    return ceiling < math.inf and ceiling - bound <= tolerance * (1 + abs(ceiling))


def rounding_margin(costs: Floats, components: int) -> float:
    """The least gain, for one component, that a master should act on."""
    return 1e-11 * (1 / components + float(np.abs(costs).mean()))
