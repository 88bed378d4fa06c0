"""Cuts that say capacity comes in whole units: the coupling's rows of one period, rounded.

The Lagrangian dual already knows the convex hull of every unit. What it misses is that a period, or a
load pocket behind a line, cannot be covered by half a unit. These cuts, dualised like the rows, tell it.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from persp_bb.core.arrays import Floats, Ints, sum_by
from persp_bb.uc.cuts.rounding import CapacityRow, round_capacity
from persp_bb.uc.lagrangian.relaxation import Cut, Relaxation
from ucmodels import Schedule
from ucmodels.coupling.rows import Role
from ucmodels.states import STATES, states_of
from ucmodels.system import System

_LEAST_SCORE = 0.005
_NUMBERS_CACHED = 10**7


class CapacityCuts:
    def __init__(self, system: System) -> None:
        self._system = system
        size = _NUMBERS_CACHED // (2 * STATES * sum(len(kind.component_cells) for kind in system.kinds))
        self._extent = lru_cache(size)(self._find_extent)

    def against(self, relaxation: Relaxation) -> list[Cut]:
        """Cuts that the relaxation's latest mixture violates."""
        master, components = relaxation.master, relaxation.oracle.components
        used = np.flatnonzero(master.weights > 1e-9)
        owner, weights, states = master.owner[used], master.weights[used], relaxation.details.states[used]
        is_tight, cuts = ~master.loose_rows()[: relaxation.oracle.rows], []
        for t in range(states.shape[1]):
            share = sum_by(owner * STATES + states[:, t], weights, components * STATES).reshape(-1, STATES)
            if ((share > 0).sum(axis=1) > 1).any():
                sums = list(self.row_sums(t, np.flatnonzero(is_tight)))
                usage = [sum_by(owner, weights * master.usage[used, rows[0]], components) for rows in sums]
                cuts += self.round(t, sums, share, usage)
        return cuts

    def row_sums(self, t: int, tight: Ints) -> Iterator[tuple[int, ...]]:
        """The sums of rows that are worth rounding: balances, those with reserves, and other tight rows."""
        coupling = self._system.coupling
        here = np.flatnonzero((coupling.period == t) & ~coupling.is_idle)
        balances, reserves = (
            here[coupling.role[here] == role].tolist() for role in (Role.BALANCE, Role.UPWARD_RESERVE)
        )
        yield from ((row,) for row in balances)
        for count in sorted({1, len(reserves)} if reserves else ()):
            yield (*balances, *reserves[:count])
        for row in np.intersect1d(here, tight).tolist():
            if coupling.role[row] == Role.OTHER or (
                coupling.role[row] == Role.UPWARD_RESERVE and len(reserves) > 1
            ):
                yield (row,)

    def round(self, t: int, sums: list[tuple[int, ...]], share: Floats, usage: list[Floats]) -> list[Cut]:
        """Cuts from these sums, given each component's share of each state and usage of each first row."""
        cuts, scores = [], set()
        for rows, output in zip(sums, usage, strict=True):
            row = CapacityRow(
                *self._extent(rows, t), share, output, float(self._system.coupling.rhs[list(rows)].sum())
            )
            for prefer_ceilings in (False, True):
                by_state, by_usage = np.empty(share.shape), np.empty(len(share))
                rhs, score = round_capacity(row, prefer_ceilings, by_state, by_usage)
                if score > _LEAST_SCORE and score not in scores:
                    scores.add(score)
                    cuts.append(Cut(t, rows[0], by_state, by_usage, rhs))
        return cuts

    def _find_extent(self, rows: tuple[int, ...], t: int) -> tuple[Floats, Floats]:
        """[component, state]: the most and the least of a sum. Only a single row's usage can stand for it."""
        system = self._system
        weights = system.coupling.matrix[list(rows)].sum(axis=0)

        def ceilings(sign: float) -> Floats:
            parts = (kind.ceiling(sign * kind.of_period(weights, t), t) for kind in system.kinds)
            return np.vstack([np.broadcast_to(part, (len(part), STATES)) for part in parts])

        ceiling = ceilings(1.0)
        return ceiling, -ceilings(-1.0) if len(rows) == 1 else np.full(ceiling.shape, np.nan)

    def sides(self, cuts: list[Cut], schedule: Schedule, cells: Floats) -> tuple[Floats, Floats]:
        """The cuts' left sides at a schedule whose cells have these values, and their right sides."""
        system, units = self._system, np.arange(len(schedule.on))
        states, lines = (
            states_of(system.thermal.table, schedule.on),
            [kind.component_cells for kind in system.kinds],
        )

        def left_side(cut: Cut) -> float:
            terms = system.coupling.matrix[[cut.parent]].toarray().ravel() * cells
            usage = np.concatenate([terms[line].sum(axis=1) for line in lines])
            return float(cut.by_state[units, states[:, cut.period]].sum() + cut.by_usage @ usage)

        return np.array([left_side(cut) for cut in cuts]), np.array([cut.rhs for cut in cuts])
