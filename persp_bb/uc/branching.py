"""Which commitment to branch on: pseudo-costs, pooled over a unit's periods until a period has its own."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats


class Decision(NamedTuple):
    unit: int
    period: int
    on: bool
    # How far that moves the commitment from the parent's mixture.
    distance: float


class Pseudocosts:
    def __init__(self, p_max: Floats, periods: int) -> None:
        self._size = p_max + 1e-9
        self._gain, self._count = np.zeros((2, 2, len(p_max), periods))

    def learn(self, decision: Decision, gain: float) -> None:
        cell = int(decision.on), decision.unit, decision.period
        self._gain[cell] += max(gain, 0.0) / max(decision.distance, 0.05)
        self._count[cell] += 1

    def choose(self, share: Floats, free: Bools) -> tuple[Decision, Decision]:
        """The two sides of the best free commitment, the likelier one first."""
        gain, count = self._gain.sum(axis=2), self._count.sum(axis=2)
        per_megawatt = (gain.sum(axis=1) + 1e-9) / ((count * self._size).sum(axis=1) + 1e-9)
        per_unit = (gain + per_megawatt[:, None] * self._size) / (count + 1)
        down, up = (self._gain + per_unit[:, :, None]) / (self._count + 1)
        score = np.where(free, down * up * share * (1 - share), -1.0)
        unit, period = map(int, np.unravel_index(score.argmax(), score.shape))
        value = float(share[unit, period])
        off, on = Decision(unit, period, False, value), Decision(unit, period, True, 1 - value)
        return (on, off) if value > 0.4 else (off, on)
