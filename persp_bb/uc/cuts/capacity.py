"""Cuts that say capacity comes in whole units: each period's capacity rows, rounded.

The Lagrangian dual already knows the convex hull of every unit. What it misses is that a period
cannot be covered by half a unit, and these cuts, dualised like the demand, tell it.
"""

from collections.abc import Iterator

import numpy as np

from persp_bb.core.arrays import Floats, sum_by
from persp_bb.uc.cuts.rounding import CapacityRow, round_capacity
from persp_bb.uc.lagrangian.relaxation import Cut, Relaxation
from ucmodels.pricing.states import FULL, REACH, STATES, state_ceilings

_LEAST_SCORE = 0.005


class CapacityCuts:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        fleet = relaxation.oracle.fleet
        # Only in the first periods do ceilings depend on the period, through the initial output.
        self._output_ceilings = [state_ceilings(fleet, t, with_reserve=False) for t in range(REACH + 1)]
        self._reserve_ceilings = [state_ceilings(fleet, t, with_reserve=True) for t in range(REACH + 1)]
        self._unit_floors = np.zeros((len(fleet.units), STATES))
        self._unit_floors[:, FULL:] = fleet.units["p_min"][:, None]
        self._hydro_ceilings = fleet.reservoirs["max_flow"] * fleet.reservoirs["power_per_flow"]

    def separate(self) -> list[Cut]:
        """Cuts that the latest mixture violates."""
        master, components = self._relaxation.master, self._relaxation.oracle.components
        used = np.flatnonzero(master.weights > 1e-9)
        owner, weights, states, usage = (
            master.owner[used],
            master.weights[used],
            master.tags[used],
            master.usage[used],
        )
        cuts = []
        for t in range(states.shape[1]):
            share = sum_by(owner * STATES + states[:, t], weights, components * STATES).reshape(-1, STATES)
            if ((share > 0).sum(axis=1) == 1).all():
                continue
            output = sum_by(owner, weights * usage[:, t], components)
            scores = set()
            for ceiling, floor, need in self._rows(t):
                for prefer_ceilings in (False, True):
                    by_state, by_output = np.empty(share.shape), np.empty(components)
                    row = CapacityRow(ceiling, floor, share, output, need)
                    rhs, score = round_capacity(row, prefer_ceilings, by_state, by_output)
                    if score > _LEAST_SCORE and score not in scores:
                        scores.add(score)
                        cuts.append(Cut(t, by_state, by_output, rhs))
        return cuts

    def _rows(self, t: int) -> Iterator[tuple[Floats, Floats, float]]:
        """Ceilings, floors and need: of output, and of output plus reserve."""
        oracle, rhs = self._relaxation.oracle, self._relaxation.rhs
        units, supplies, here = slice(oracle.units), oracle.supplies, oracle.supplies.period == t
        ceiling, floor = np.zeros((2, oracle.components, STATES))
        ceiling[units], floor[units] = self._output_ceilings[min(t, REACH)], self._unit_floors
        ceiling[oracle.units :] = np.append(self._hydro_ceilings, supplies.high * here)[:, None]
        floor[oracle.components - len(here) :] = (supplies.low * here)[:, None]
        yield ceiling, floor, rhs[t]

        reserve = rhs[oracle.periods + t] if oracle.has_reserve else 0.0
        if reserve > 0:
            ceiling[units], floor[units] = self._reserve_ceilings[min(t, REACH)], np.nan
            yield ceiling, floor, rhs[t] + reserve
