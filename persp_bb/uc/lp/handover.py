"""No cliff: when the Lagrangian search stalls, the LP-based methods take a turn with what it has learnt.

Turns come by the effort spent, which is counted and never timed, so that a seed decides the outcome.
"""

import math
from functools import cached_property

from persp_bb.core.arrays import Floats
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.core import Core
from persp_bb.uc.lp.milp import MilpSearch
from persp_bb.uc.lp.model import LinearModel

# What a turn costs, in the units of `incumbent.effort`: for the core's LP and MIPs, and for HiGHS's root.
_FIRST_TURN, _CORE_PER_CELL, _MILP_PER_CELL = 0.3, 4e-4, 2e-3
# The search has stalled if doubling its effort leaves more than this share of the gap.
_STALLED = 0.55
_NEAR = 0.1
# Commitments of least regret that the core's MIPs free in turn, for each period.
_WIDENINGS = (0, 5, 15)
_FIRST_NODES, _MORE_NODES = 1000, 10


class Handover:
    def __init__(self, incumbent: FleetIncumbent) -> None:
        self._incumbent = incumbent
        self._cells = int(incumbent.system.thermal.table.allowed().all(axis=2).sum())
        self._due = _FIRST_TURN + _CORE_PER_CELL * self._cells
        self._checked, self._left = self._due / 2, math.inf
        self._nodes = _FIRST_NODES
        self._has_core = False

    @property
    def is_due(self) -> bool:
        """Whether the effort so far would have paid for a turn."""
        return self._incumbent.effort >= self._due

    @property
    def is_near(self) -> bool:
        return self._incumbent.effort >= _NEAR * self._due

    def has_stalled(self) -> bool:
        """Call at every node. It looks back each time that the effort has doubled."""
        incumbent = self._incumbent
        if incumbent.effort < self._checked:
            return False
        before, self._left = self._left, incumbent.cutoff_at(incumbent.settings.target_gap) - incumbent.bound
        self._checked = 2 * incumbent.effort
        return self.is_due and (
            self._left == math.inf or self._left > _STALLED * before or before == math.inf
        )

    def take_turn(self, prices: Floats, share: Floats) -> None:
        """First the core, from the root's prices and commitments; later, HiGHS on all that is left."""
        incumbent, effort = self._incumbent, self._incumbent.effort
        with incumbent.monitor.phase("linear"):
            if not self._has_core:
                self._work_core(prices, share)
            if incumbent.is_open:
                self._due = max(self._due, _MILP_PER_CELL * self._restrict())
            if incumbent.is_open and effort >= self._due:
                self._search.run(self._nodes)
                self._due, self._nodes = 4 * effort, _MORE_NODES * self._nodes
        incumbent.effort = effort

    def finish(self) -> None:
        """HiGHS to the end."""
        if self._has_core:
            self._restrict()
        self._search.run()

    @cached_property
    def _model(self) -> LinearModel:
        return LinearModel(self._incumbent)

    @cached_property
    def _search(self) -> MilpSearch:
        return MilpSearch(self._model)

    def _work_core(self, prices: Floats, share: Floats) -> None:
        self._core, self._has_core = Core(self._model, prices, share), True
        if self._core.ascend():
            if self._incumbent.is_open:
                self._core.dive()
            for count in _WIDENINGS:
                if self._incumbent.is_open:
                    self._core.round(count * share.shape[1])

    def _restrict(self) -> int:
        """Fix what the core's prices rule out. Returns how many commitments are left."""
        incumbent = self._incumbent
        cutoff = incumbent.cutoff_at(incumbent.settings.target_gap)
        allowed = self._core.allowed(cutoff)
        self._search.restrict(allowed, cutoff)
        return int(allowed.all(axis=2).sum())
