"""Turns of the beam search: from varied prices, drawn towards the incumbent, and among what it has found."""

from collections import deque
from functools import cached_property

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.compiling import load_kernels
from persp_bb.uc.beam import Beam, Guide
from persp_bb.uc.first_use import call_beam_kernels
from persp_bb.uc.incumbent import FleetIncumbent

# A beam's first width falls with the size of the fleet, and then grows each turn up to so many unit states.
_FIRST_WIDTHS, _FIRST_FRONTIER, _GROWTH, _LARGEST_FRONTIER = (15, 100), 2500, 1.25, 60_000
# Prices with cuts make many choices look free, so the guide lies between them and those without.
_FIRST_BLEND, _BLENDS, _PERIODS_PER_BLEND = 0.65, (0.2, 1.0), 6
# How strongly the incumbent draws, turn by turn.
_PULLS = (0.0, 0.02, 0.0, 0.005)
_REMEMBERED, _TRIES = 5, 3
_EFFORT_OF_A_SEARCH, _EFFORT_OF_WORK = 8e-3, 6e-9


class Beams:
    def __init__(self, incumbent: FleetIncumbent) -> None:
        self._incumbent, system = incumbent, incumbent.system
        self._suits = Beam.suits(system)
        self._is_faithful = Beam.is_faithful(system)
        self._random = np.random.default_rng(incumbent.settings.seed)
        self._found: deque[Bools] = deque(maxlen=_REMEMBERED)
        self.turns = 0
        self.effort = 0.0
        # The least cost found with stores that give way, which suits small ones, and with stores held still.
        has_stores = any(kind.has_memory for kind in system.kinds)
        self._least_costs = dict.fromkeys((True, False) if has_stores else (False,), np.inf)

    @cached_property
    def _beam(self) -> Beam:
        return Beam(self._incumbent.system, lambda: self._incumbent.monitor.stop_reason)

    @property
    def has_succeeded(self) -> bool:
        """Whether any of its commitments could be dispatched."""
        return min(self._least_costs.values()) < np.inf

    @property
    def suffices(self) -> bool:
        """Whether dearer heuristics, which take any row, have little to add."""
        return self.has_succeeded and self._is_faithful

    @property
    def is_promising(self) -> bool:
        """False once it is plain that the beam's model of a period misses too much of this system."""
        return self._suits and (self._is_faithful or self.has_succeeded or self.turns < _TRIES)

    def is_due(self, share: float) -> bool:
        """Whether it has had less than this share of all the effort."""
        return self.is_promising and self.effort <= share * self._incumbent.effort

    def take_turn(self, guide: Guide, uncut_prices: Floats) -> None:
        """`uncut_prices` are those of the same rows before there were cuts."""
        incumbent, best = self._incumbent, self._incumbent.schedule
        # Where time is short, the solve goes on without the beam while that is compiled.
        self._suits = load_kernels(call_beam_kernels, incumbent.monitor, meanwhile=lambda _: False)
        if not self._suits:
            return
        guide, allowed = self._blended(guide, uncut_prices), incumbent.system.thermal.table.allowed()
        ways = list(self._least_costs)
        is_learning = self.turns < len(ways) or not self.has_succeeded
        way = ways[self.turns % len(ways)] if is_learning else min(ways, key=self._least_costs.__getitem__)
        guide = guide._replace(stores_give_way=way)
        if best is not None:
            self._remember(best.on)
        pull = 0.0 if best is None else _PULLS[self.turns % len(_PULLS)] * (2.0 * best.on - 1)
        is_new = self._search(guide._replace(pull=pull), allowed)
        if is_new and len(self._found) > 1 and incumbent.is_open:
            found = np.array(self._found)
            self._search(guide, np.stack([~found.all(axis=0), found.any(axis=0)], axis=-1))
        self.turns += 1

    def _blended(self, guide: Guide, uncut_prices: Floats) -> Guide:
        system = self._incumbent.system
        knots = np.arange(0, system.periods + _PERIODS_PER_BLEND, _PERIODS_PER_BLEND)
        blends = self._random.uniform(*_BLENDS, knots.size) if self.turns else 0 * knots + _FIRST_BLEND
        by_row = np.interp(system.coupling.period[: len(uncut_prices)], knots, blends)
        rise = by_row * (guide.prices - uncut_prices)
        cut_prices = np.interp(guide.cuts.period, knots, blends) * guide.cut_prices
        return guide._replace(prices=uncut_prices + rise, cut_prices=cut_prices)

    def _search(self, guide: Guide, allowed: Bools) -> bool:
        """Offer the beam's commitment. Returns whether it is a new one."""
        first = np.clip(_FIRST_FRONTIER / len(allowed), *_FIRST_WIDTHS)
        width = min(first * _GROWTH ** min(self.turns, 50), max(_LARGEST_FRONTIER / len(allowed), first))
        beam, before = self._beam, self._beam.work
        on = beam.search(guide, allowed, int(width))
        effort = _EFFORT_OF_A_SEARCH + _EFFORT_OF_WORK * (beam.work - before)
        self.effort, self._incumbent.effort = self.effort + effort, self._incumbent.effort + effort
        if on is None:
            return False
        cost, way = self._incumbent.offer_commitment(on).cost, guide.stores_give_way
        self._least_costs[way] = min(self._least_costs[way], cost)
        return self._remember(on)

    def _remember(self, on: Bools) -> bool:
        if is_new := not any((on == other).all() for other in self._found):
            self._found.append(on)
        return is_new
