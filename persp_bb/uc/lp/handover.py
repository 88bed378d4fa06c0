"""No cliff: when the Lagrangian search stalls, the LP-based methods take a turn with what it has learnt.

Turns come by the effort spent, which is counted and never timed, so that a seed decides the outcome.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

from persp_bb.core.arrays import Floats
from persp_bb.uc.heuristics.beams import Beams
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lp.core import Core
from persp_bb.uc.lp.long import LongStage
from persp_bb.uc.lp.milp import MilpSearch
from persp_bb.uc.lp.model import LinearModel

# What the first turn costs, in the units of `incumbent.effort`.
_FIRST_TURN, _CORE_PER_CELL = 0.3, 4e-4
_NEAR = 0.1
# Where the beam supplies the schedules, the LP has only a bound to offer, and HiGHS's root alone costs this
# much. Past so many periods a tree for each stretch beats one for the whole, so the wait grows no longer.
_BOUND_PER_CELL, _LONGEST_FOR_ONE_TREE = 8e-3, 48
# With fewer units than these, a window's LP is quicker than its master.
_VERY_FEW_UNITS, _FEW_WITHOUT_RAMPS = 6, 12
# The search has stalled if doubling its effort leaves more than this share of the gap.
_STALLED = 0.55
# After a turn, the tree gets this share of the effort that the turn took.
_TREES_SHARE = 0.5
# A MIP's pivots are a sixth of its work. Where the tree is the better method, it gets twice that work.
_TREES_SHARE_BESIDE_MIP = 12
# HiGHS is asked early if at most this many commitments are left.
_FEW_LEFT = 600
# Commitments of least regret that the core's MIPs free, for each period.
_WIDENINGS = (0, 12)
_FIRST_NODES, _MORE_NODES = 1000, 10


class Handover:
    def __init__(self, incumbent: FleetIncumbent, beams: Beams) -> None:
        self._incumbent, self._beams = incumbent, beams
        self._cells = int(incumbent.system.thermal.table.allowed().all(axis=2).sum())
        self._next: float | None = None
        self._checked, self._left, self._trees_share = self._due / 2, math.inf, _TREES_SHARE
        self._core: Core | None = None
        self._turns: Iterator[None] | None = None

    @property
    def _due(self) -> float:
        if self._next is not None:
            return self._next
        if not self._beams.suffices:
            return _FIRST_TURN + _CORE_PER_CELL * self._cells
        share = min(_LONGEST_FOR_ONE_TREE / self._incumbent.system.periods, 1)
        return _FIRST_TURN + _BOUND_PER_CELL * self._cells * share

    @property
    def comes_first(self) -> bool:
        """Whether the search by windows should be tried before any cut in the dual."""
        fleet = self._incumbent.system.thermal.table
        few = _VERY_FEW_UNITS if fleet.has_ramps else _FEW_WITHOUT_RAMPS
        return self._beams.suffices and len(fleet.size) < few

    @property
    def is_due(self) -> bool:
        """Whether the effort so far would have paid for a turn."""
        return self._incumbent.effort >= self._due

    @property
    def is_near(self) -> bool:
        return self._incumbent.effort >= _NEAR * self._due

    def has_stalled(self) -> bool:
        """Call at every node. It looks back each time that the effort has doubled, or a turn is due."""
        incumbent = self._incumbent
        if incumbent.effort < self._checked:
            return False
        before, self._left = self._left, incumbent.cutoff_at(incumbent.settings.target_gap) - incumbent.bound
        self._checked = 2 * incumbent.effort
        return self.is_due and not self._left < _STALLED * before < math.inf

    def take_turns(self, prices: Floats, share: Floats, count: int) -> None:
        """The first turn of all begins at these prices and commitments of the root."""
        incumbent, before = self._incumbent, self._incumbent.effort
        if self._turns is None:
            is_long = incumbent.system.periods > _LONGEST_FOR_ONE_TREE and not incumbent.system.is_lazy
            needs_core = not (self._beams.suffices or (is_long and self._beams.has_succeeded))
            self._turns = self._all_turns(prices, share) if needs_core else self._bounding_turns()
        with incumbent.monitor.phase("linear"):
            for _ in range(count):
                if incumbent.is_open:
                    next(self._turns)
        self._next = self._checked = incumbent.effort + self._trees_share * (incumbent.effort - before)
        self._left = incumbent.cutoff_at(incumbent.settings.target_gap) - incumbent.bound

    def _all_turns(self, prices: Floats, share: Floats) -> Iterator[None]:
        """The core's LP and a dive; MIPs within the core; and HiGHS on all that is left, for ever longer."""
        core = self._core = Core(self._model, prices, share)
        has_prices = core.ascend()
        if has_prices and self._incumbent.is_open:
            core.dive()
        yield
        for count in _WIDENINGS if has_prices else ():
            if self._restrict() > _FEW_LEFT:
                core.round(count * share.shape[1])
                yield
        for turn in itertools.count():
            self._restrict()
            self._search.run(_FIRST_NODES * _MORE_NODES ** min(turn, 6))
            yield

    def _bounding_turns(self) -> Iterator[None]:
        """The steps of the search by windows, on a long horizon; and HiGHS for ever longer."""
        if self.comes_first or self._incumbent.system.periods > _LONGEST_FOR_ONE_TREE:
            stage = LongStage(self._incumbent, beams=self._beams)
            stage.run(None)
            for step in stage.steps():
                step()
                if not self.comes_first:
                    yield
            yield
        self._trees_share = _TREES_SHARE_BESIDE_MIP
        for turn in itertools.count(1):
            self._search.run(_MORE_NODES ** min(turn, 9))
            yield

    def finish(self) -> None:
        """HiGHS to the end."""
        self._restrict()
        self._search.run()

    @cached_property
    def _model(self) -> LinearModel:
        return LinearModel(self._incumbent)

    @cached_property
    def _search(self) -> MilpSearch:
        return MilpSearch(self._model)

    def _restrict(self) -> float:
        """Fix what the core's prices rule out. Returns how many commitments are left."""
        if self._core is None:
            return math.inf
        cutoff = self._incumbent.cutoff_at(self._incumbent.settings.target_gap)
        allowed = self._core.allowed(cutoff)
        self._search.restrict(allowed, cutoff)
        return int(allowed.all(axis=2).sum())
