"""Cuts that say capacity comes in whole units: the coupling's rows of one period, rounded.

A relaxation may know the convex hull of every unit. What it misses is that a period, or a load pocket
behind a line, cannot be covered by half a unit. These cuts tell it.

A cut has a coefficient for each *member* of its period: each plant that is a component, and each kind
whose plants are one component a period.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.uc.cuts.rounding import CapacityRow, round_capacity
from ucmodels import Schedule
from ucmodels.pricing.usage import Cuts
from ucmodels.states import STATES, states_of
from ucmodels.system import System

_LEAST_SCORE = 0.005
_NUMBERS_CACHED = 10**7


class Cut(NamedTuple):
    """Over all members, `by_state[state] + by_usage * usage of row parent` adds up to at least `rhs`."""

    period: int
    parent: int
    by_state: Floats
    by_usage: Floats
    rhs: float


def stacked(cuts: Sequence[Cut], members: int) -> Cuts:
    """The cuts' left sides, as pricing takes them."""
    if cuts:
        return Cuts(*(np.array(part) for part in list(zip(*cuts, strict=True))[:-1]))
    no_rows = np.empty(0, np.int64)
    return Cuts(no_rows, no_rows, np.empty((0, members, STATES)), np.empty((0, members)))


class CapacityCuts:
    def __init__(self, system: System) -> None:
        self._system = system
        self._extent = lru_cache(_NUMBERS_CACHED // (2 * STATES * system.members))(self._find_extent)

    def in_period(self, t: int, share: Floats, usage: Callable[[int], Floats], is_tight: Bools) -> list[Cut]:
        """Cuts that a point violates, given each member's share of each state and its usage of any row."""
        cuts, scores, rhs = [], set(), self._system.coupling.rhs
        for rows in self._row_sums(t, is_tight):
            row = CapacityRow(*self._extent(rows, t), share, usage(rows[0]), sum(rhs[r] for r in rows))
            for prefer_ceilings in (False, True):
                by_state, by_usage = np.empty(share.shape), np.empty(len(share))
                least, score = round_capacity(row, prefer_ceilings, by_state, by_usage)
                if score > _LEAST_SCORE and score not in scores:
                    scores.add(score)
                    cuts.append(Cut(t, rows[0], by_state, by_usage, least))
        return cuts

    def _row_sums(self, t: int, is_tight: Bools) -> Iterator[tuple[int, ...]]:
        """The sums of rows that are worth rounding: balances, those with reserves, and other tight rows."""
        balances, reserves, others = self._system.coupling.rows_by_role(t)
        yield from ((row,) for row in balances)
        tight = [row for row in reserves + others if row < len(is_tight) and is_tight[row]]
        binding = [row for row in reserves if row in tight]
        for chosen in dict.fromkeys(map(tuple, (reserves[:1], binding, reserves))):
            if chosen:
                yield (*balances, *chosen)
        # Without products, a reserve row alone says nothing that its sum with the balance does not.
        yield from ((row,) for row in tight if row in others or self._system.instance.reserve_products)

    def _find_extent(self, rows: tuple[int, ...], t: int) -> tuple[Floats, Floats]:
        """[member, state]: the most and the least of a sum. Only a single row's usage can stand for it."""
        system, matrix = self._system, self._system.coupling.matrix
        weights = np.zeros(system.cell_count // system.periods)
        for row in rows:
            entries = slice(*matrix.indptr[row : row + 2])
            weights[matrix.indices[entries] // system.periods] += matrix.data[entries]

        def ceilings(sign: float) -> Floats:
            result, first = np.empty((system.members, STATES)), 0
            for kind in system.kinds:
                result[first : first + kind.members] = kind.ceiling(sign * kind.own(weights), t)
                first += kind.members
            return result

        ceiling = ceilings(1.0)
        return ceiling, -ceilings(-1.0) if len(rows) == 1 else np.full(ceiling.shape, np.nan)

    def sides(self, cuts: list[Cut], schedule: Schedule, cells: Floats) -> tuple[Floats, Floats]:
        """The cuts' left sides at a schedule whose cells have these values, and their right sides."""
        system, units = self._system, np.arange(len(schedule.on))
        states, member = states_of(system.thermal.table, schedule.on), system.member_of_cells()

        def left_side(cut: Cut) -> float:
            terms = system.coupling.matrix[[cut.parent]] @ (cells * cut.by_usage[member])
            return float(cut.by_state[units, states[:, cut.period]].sum() + terms[0])

        return np.array([left_side(cut) for cut in cuts]), np.array([cut.rhs for cut in cuts])
