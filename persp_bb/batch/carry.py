"""What one scenario passes on to another: the prices and the plans that solved its dual.

A unit's plan is feasible, and has the same cost, whatever the demand. So every plan priced for one
scenario is a valid cut for the next (Harada 2023), which then has only the missing ones to find.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual.oracle import Plans

if TYPE_CHECKING:
    from persp_bb.uc.lagrangian.relaxation import Relaxation

# Plans kept for each component, on average. The cheapest at the final prices are kept.
_PLANS_KEPT = 4


class Carry(NamedTuple):
    # The units of measure and the rows that the rest is in terms of.
    layout: tuple[float, ...]
    prices: Floats
    owner: Ints
    cost: Floats
    usage: Floats
    states: NDArray[Any]


class PlanMemory:
    """Seeds a solve's master with an earlier carry, and takes that solve's own.

    Only the units' plans are passed on, since what can be shed depends on the demand. Nothing is where
    rows are lazy, since each scenario then finds its own.
    """

    def __init__(self, earlier: Carry | None) -> None:
        self._earlier = earlier
        self._layout: tuple[float, ...] = ()
        self.carry: Carry | None = None

    def seed(self, relaxation: Relaxation, units: tuple[float, float]) -> Floats | None:
        oracle, earlier = relaxation.oracle, self._earlier
        self._layout = (*units, oracle.rows, float(relaxation.system.thermal.table.size.sum()))
        if earlier is None or earlier.layout != self._layout:
            return None
        others = relaxation.everyone[oracle.units :]
        plans, details = oracle.plans(earlier.prices, others, oracle.allowed)
        fresh: tuple[NDArray[Any], ...] = (others, plans.cost, plans.usage, details.states)
        owner, cost, usage, states = (np.concatenate(pair) for pair in zip(earlier[2:], fresh, strict=True))
        if not np.isfinite(cost).all():
            return None
        # The master takes its first plans, one for each component, as its basis.
        order = np.argsort(cost - usage @ earlier.prices)
        best = order[np.unique(owner[order], return_index=True)[1]]
        for part in (best, np.setdiff1d(order, best)):
            tags = states[part], np.empty((len(part), 0))
            relaxation.master.add(owner[part], Plans(cost[part], usage[part]), tags)
        return earlier.prices

    def keep(self, relaxation: Relaxation, prices: Floats) -> None:
        master = relaxation.master
        if master.count == 0 or relaxation.system.is_lazy:
            return
        value, least = master.cost - master.usage @ prices, np.full(master.components, np.inf)
        np.minimum.at(least, master.owner, value)
        order = np.argsort(value - least[master.owner], kind="stable")
        chosen = np.zeros(master.count, np.bool_)
        chosen[order[: _PLANS_KEPT * master.components + master.rows]] = True
        chosen = (chosen | (value == least[master.owner])) & (master.owner < relaxation.oracle.units)
        parts = master.owner, master.cost, master.usage, relaxation.details.states
        self.carry = Carry(self._layout, prices, *(part[chosen] for part in parts))
