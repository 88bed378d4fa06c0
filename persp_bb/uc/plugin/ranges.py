"""The modeller's linear program beside a fleet, and finite ranges for its variables, which pricing needs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from ucmodels.formulations.solvers import load_highs

# A bound beyond this is taken for a big M, and an LP looks for a better one.
_LOOSE = 1e6
# Beyond this many bounds, one LP over their sum stands for an LP each.
_MOST_LPS = 100
_MARGIN = 1e-6


class Addition(NamedTuple):
    """Rows and costs over a fleet's cells, which come first, and the modeller's own variables."""

    matrix: sparse.csr_array
    # [end, row] and [end, column]
    sides: Floats
    bounds: Floats
    cost: Floats
    integer: Bools
    constant: float


def bounded(addition: Addition, fleet_cost: float) -> tuple[Addition, float]:
    """The same with narrower bounds, and a floor under the total cost of any point outside them.

    `fleet_cost` is at least the size of the fleet's own cost. A variable with no bound, such as permits
    bought, is held to what keeps the added cost under a ceiling. Any other point costs more than that
    ceiling less `fleet_cost`. A bound that neither the rows nor the ceiling imply stays infinite.
    """
    matrix, sides, bounds, cost, integer, constant = addition
    is_loose = np.abs(bounds) > _LOOSE
    is_loose &= np.bincount(matrix.indices, minlength=cost.size) > 0
    if not is_loose.any():
        return addition, math.inf
    firm = np.where(np.abs(bounds) > _LOOSE, np.clip(0.0, *bounds), bounds)
    ceiling = 2 * fleet_cost + np.abs(cost) @ np.abs(firm).max(axis=0)
    rows = sparse.vstack([matrix, sparse.csr_array(cost[None])], format="csr")
    highs = load_highs(0 * cost, tuple(bounds), rows, tuple(np.column_stack([sides, [-np.inf, ceiling]])))
    highs.setOptionValue("presolve", "off")

    def most(direction: Floats) -> float:
        highs.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), -direction)
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            return math.inf
        value = -float(highs.getObjectiveValue())
        return value + _MARGIN * (1 + abs(value))

    narrow = bounds.copy()
    if is_loose.sum() > _MOST_LPS:
        # Each of these has a firm lower bound, so none can rise by more than all together.
        rises = is_loose[1] & ~is_loose[0] & (cost > 0)
        low, high = bounds[:, rises]
        room = most(1.0 * rises) - low.sum()
        narrow[1, rises] = np.minimum(high, low + room)
        is_loose[1, rises] = room == math.inf
    for end, column in np.argwhere(is_loose)[: 20 * _MOST_LPS].tolist():
        sign, direction = 2 * end - 1, np.zeros(cost.size)
        direction[column] = sign
        narrow[end, column] = sign * min(most(direction), sign * bounds[end, column])
    narrow[:, integer] = np.ceil(narrow[0, integer]), np.floor(narrow[1, integer])
    return addition._replace(bounds=narrow), constant + ceiling - fleet_cost
