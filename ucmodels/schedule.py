"""What a fleet does in each period."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row per unit, renewable or reservoir, in the instance's order, and a column per period."""

    on: NDArray[np.bool_]
    power: NDArray[np.float64]
    renewable_power: NDArray[np.float64]
    hydro_power: NDArray[np.float64]
    hydro_spill: NDArray[np.float64]
    # Demand left unserved, one value per period.
    shed: NDArray[np.float64]
