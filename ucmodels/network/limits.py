"""A set of limits on flows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

NO_OUTAGE = -1


class Limits(NamedTuple):
    """An entry for each one-sided limit `sign * flow <= bound + overload`."""

    # The index of the line, or the number of lines plus the index of the interface.
    element: Ints
    # The index of the line that is out, or NO_OUTAGE.
    outage: Ints
    period: Ints
    sign: Ints
    bound: Floats
    # Per MW of overload; infinite if the limit is hard.
    penalty: Floats
    # Limits with the same value here share one priced overload.
    overload: Ints
    # Identifies the limit.
    key: Ints

    @property
    def size(self) -> int:
        return len(self.key)

    def take(self, chosen: Ints | NDArray[np.bool_]) -> "Limits":
        return Limits._make(column[chosen] for column in self)

    def join(self, other: "Limits") -> "Limits":
        return Limits._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
