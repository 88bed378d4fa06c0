"""Which binary to branch on: pseudo-costs, pooled over an item's periods until a period has its own."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats


class Decision(NamedTuple):
    item: int
    period: int
    on: bool
    # How far that moves the binary from the parent's relaxed value.
    distance: float


class Pseudocosts:
    def __init__(self, size: Floats, periods: int) -> None:
        """An item that has not been tried is expected to gain in proportion to its `size`."""
        self._size = size + 1e-9
        self._gain, self._count = np.zeros((2, 2, len(size), periods))

    def learn(self, decision: Decision, gain: float) -> None:
        cell = int(decision.on), decision.item, decision.period
        self._gain[cell] += max(gain, 0.0) / max(decision.distance, 0.05)
        self._count[cell] += 1

    def choose(self, share: Floats, free: Bools) -> tuple[Decision, Decision]:
        """The two sides of the best free binary, the likelier one first."""
        gain, count = self._gain.sum(axis=2), self._count.sum(axis=2)
        per_size = (gain.sum(axis=1) + 1e-9) / ((count * self._size).sum(axis=1) + 1e-9)
        per_item = (gain + per_size[:, None] * self._size) / (count + 1)
        down, up = (self._gain + per_item[:, :, None]) / (self._count + 1)
        score = np.where(free, down * up * share * (1 - share), -1.0)
        item, period = map(int, np.unravel_index(score.argmax(), score.shape))
        value = float(share[item, period])
        off, on = Decision(item, period, False, value), Decision(item, period, True, 1 - value)
        return (on, off) if value > 0.4 else (off, on)
