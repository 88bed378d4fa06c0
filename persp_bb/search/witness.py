"""The debug mode: a known feasible point, against which every bound, cut and fixing is checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from persp_bb.core.arrays import Floats

# The point itself is feasible only within tolerances.
_TOLERANCE = 1e-6


class ProofError(AssertionError):
    """A step of the search has cut off the debug solution."""


@dataclass(frozen=True, eq=False)
class Witness:
    """A feasible point's cost, and its binaries or all its values, as the search scales and shapes them."""

    cost: float
    on: NDArray[Any]

    def is_within(self, allowed: NDArray[Any]) -> bool:
        return bool(np.where(self.on, allowed[..., 1], allowed[..., 0]).all())

    def check_bound(self, bound: float, allowed: NDArray[Any] | None = None, what: str = "a bound") -> None:
        """`bound` is claimed for all points, or for those within `allowed`."""
        too_high = bound > self.cost + _TOLERANCE * (1 + abs(self.cost))
        if too_high and (allowed is None or self.is_within(allowed)):
            raise ProofError(f"{what} of {bound!r} is above the debug solution's cost, {self.cost!r}")

    def check_fixing(self, before: NDArray[Any], after: NDArray[Any], cutoff: float) -> None:
        """Whatever was in `before` and is not in `after` is claimed to cost `cutoff` at least."""
        if not self.is_within(after):
            self.check_bound(cutoff, before, "a fixing's cutoff")

    def check_cuts(self, activity: Floats, least: Floats) -> None:
        """The cuts claim `activity >= least`, and `activity` is their value at the point."""
        shortfall = least - activity
        if (shortfall > 100 * _TOLERANCE * (1 + np.abs(least))).any():
            raise ProofError(f"a cut is violated by {shortfall.max()!r} at the debug solution")
