"""Prices for the few rows that span a long horizon, which no single window can set."""

from collections.abc import Callable

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.dual.boxstep import Ascent
from persp_bb.dual.master.pool import Master, Tags
from persp_bb.dual.oracle import Plans

_MOST_PASSES = 25


def find_prices(
    solve_at: Callable[[Floats], tuple[float, Floats]],
    sides: tuple[Floats, Floats],
    start: Floats,
    radius: float,
    gap: float,
) -> Floats:
    """The box-step method, for which the whole horizon is one component and a pass is one evaluation.

    `solve_at` returns the cost and the rows' activities of the best point at some prices. They are only
    nearly the best, so this proves nothing: it finds prices for a pass that does.
    """

    def evaluate(prices: Floats) -> tuple[Plans, Tags]:
        cost, activity = solve_at(prices)
        return Plans(np.array([cost]), activity[None]), ()

    rhs, upper = sides
    limits = np.where(np.isfinite(upper), -np.inf, 0.0), np.full(rhs.size, np.inf)
    ascent = Ascent(Master(1, rhs.size), evaluate, rhs, limits, start, radius)
    while not ascent.finished and ascent.evaluations < _MOST_PASSES:
        if ascent.ceiling - ascent.bound <= gap * abs(ascent.bound):
            break
        ascent.step()
    return ascent.centre
