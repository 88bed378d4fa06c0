"""Which binary to branch on: pseudo-costs, pooled over an item's periods until a period has its own."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats

_FRACTIONAL = 1e-5
# What an item's average counts for in a stretch, beside one trial there.
_PRIOR = 0.3


class Decision(NamedTuple):
    item: int
    period: int
    on: bool
    # How far that moves the binary from the parent's relaxed value.
    distance: float


class Candidate(NamedTuple):
    """A binary that stands for the stretch of periods in which its item has one relaxed value."""

    # The product of the gains that are expected on its two sides.
    score: float
    is_tried: bool
    sides: tuple[Decision, Decision]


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
        down, up = (self._gain + self._per_item()[:, :, None]) / (self._count + 1)
        score = np.where(free, down * up * share * (1 - share), -1.0)
        item, period = map(int, np.unravel_index(score.argmax(), score.shape))
        return _sides(item, period, float(share[item, period]))

    def candidates(self, share: Floats, free: Bools, most: int) -> list[Candidate]:
        """The best fractional stretches, best first. Branching anywhere in one has much the same effect."""
        items, periods = np.nonzero(free & (share > _FRACTIONAL) & (share < 1 - _FRACTIONAL))
        if not items.size:
            return []
        values = share[items, periods]
        goes_on = (np.diff(items) == 0) & (np.diff(periods) == 1) & (np.abs(np.diff(values)) < _FRACTIONAL)
        firsts = np.flatnonzero(np.append(True, ~goes_on))
        middles = (firsts + np.append(firsts[1:], items.size)) // 2
        gain, count = (
            np.add.reduceat(own[:, items, periods], firsts, axis=1) for own in (self._gain, self._count)
        )
        down, up = (gain + _PRIOR * self._per_item()[:, items[firsts]]) / (count + _PRIOR)
        score = down * up * values[firsts] * (1 - values[firsts])
        return [
            Candidate(
                float(score[k]),
                bool(count[:, k].all()),
                _sides(int(items[m]), int(periods[m]), float(values[m])),
            )
            for k in np.argsort(-score, kind="stable")[:most]
            for m in [middles[k]]
        ]

    def _per_item(self) -> Floats:
        """[side, item]"""
        gain, count = self._gain.sum(axis=2), self._count.sum(axis=2)
        per_size = (gain.sum(axis=1) + 1e-9) / ((count * self._size).sum(axis=1) + 1e-9)
        return (gain + per_size[:, None] * self._size) / (count + 1)


def _sides(item: int, period: int, value: float) -> tuple[Decision, Decision]:
    off, on = Decision(item, period, False, value), Decision(item, period, True, 1 - value)
    return (on, off) if value > 0.4 else (off, on)
