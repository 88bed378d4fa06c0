"""Short names for array types, and a sum by index."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_by(index: NDArray[np.integer], values: Floats, size: int) -> Floats:
    """For each index below `size`, the sum of its values."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)
