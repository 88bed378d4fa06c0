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
    prices: Floats
    owner: Ints
    cost: Floats
    usage: Floats
    states: NDArray[Any]


class PlanMemory:
    """Seeds a solve's master with an earlier carry, and takes that solve's own."""

    def __init__(self, earlier: Carry | None) -> None:
        self._earlier = earlier
        self.prices = None if earlier is None else earlier.prices
        self.carry: Carry | None = None

    def seed(self, relaxation: Relaxation) -> None:
        if self._earlier is None:
            return
        oracle, prices = relaxation.oracle, self._earlier.prices
        supplies = relaxation.everyone[_first_supply(relaxation) :]
        plans, states = oracle.plans(prices, supplies, oracle.allowed)
        fresh: tuple[NDArray[Any], ...] = (supplies, plans.cost, plans.usage, states)
        owner, cost, usage, states = (
            np.concatenate(pair) for pair in zip(self._earlier[1:], fresh, strict=True)
        )
        # The master takes its first plans, one for each component, as its basis.
        order = np.argsort(cost - usage @ prices)
        best = order[np.unique(owner[order], return_index=True)[1]]
        for part in (best, np.setdiff1d(order, best)):
            relaxation.master.add(owner[part], Plans(cost[part], usage[part]), states[part])

    def keep(self, relaxation: Relaxation, prices: Floats) -> None:
        master = relaxation.master
        if master.count == 0:
            return
        value, least = master.cost - master.usage @ prices, np.full(master.components, np.inf)
        np.minimum.at(least, master.owner, value)
        order = np.argsort(value - least[master.owner], kind="stable")
        chosen = np.zeros(master.count, np.bool_)
        chosen[order[: _PLANS_KEPT * master.components + master.rows]] = True
        chosen = (chosen | (value == least[master.owner])) & (master.owner < _first_supply(relaxation))
        self.carry = Carry(
            prices, *(part[chosen] for part in (master.owner, master.cost, master.usage, master.tags))
        )


def _first_supply(relaxation: Relaxation) -> int:
    """The plans of supplies are not passed on, because no more than the demand can be shed."""
    return relaxation.oracle.components - len(relaxation.oracle.supplies.period)
