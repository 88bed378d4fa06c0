"""What a fleet does in each period."""

from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import NDArray


def _no_rows() -> NDArray[np.float64]:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row per plant of each kind, in the instance's order, and a column per period."""

    on: NDArray[np.bool_]
    power: NDArray[np.float64]
    renewable_power: NDArray[np.float64]
    hydro_power: NDArray[np.float64]
    hydro_spill: NDArray[np.float64]
    # Demand left unserved, one value per period.
    shed: NDArray[np.float64]

    storage_charge: NDArray[np.float64] = field(default_factory=_no_rows)
    storage_discharge: NDArray[np.float64] = field(default_factory=_no_rows)
    storage_spill: NDArray[np.float64] = field(default_factory=_no_rows)
    # At the end of each period.
    storage_energy: NDArray[np.float64] = field(default_factory=_no_rows)
    source_power: NDArray[np.float64] = field(default_factory=_no_rows)
    link_power: NDArray[np.float64] = field(default_factory=_no_rows)
    # A row for each of the instance's `reserve_holders()`.
    reserve_held: NDArray[np.float64] = field(default_factory=_no_rows)
    # Where the instance has buses, a row for each; they add up to `shed`.
    bus_shed: NDArray[np.float64] = field(default_factory=_no_rows)

    def __post_init__(self) -> None:
        # A part that is left out still has a column per period, so that all parts slice and join alike.
        for part in fields(self):
            if np.shape(getattr(self, part.name)) == (0, 0):
                object.__setattr__(self, part.name, np.empty((0, np.size(self.shed))))
