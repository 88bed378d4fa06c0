"""Supply meets demand, in each period and island."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ucmodels.coupling.family import Family, Reading
from ucmodels.coupling.rows import Role, entries

if TYPE_CHECKING:
    from ucmodels.system import System


class Balance(Family):
    def __init__(self, system: System) -> None:
        island = np.zeros(1, dtype=np.int64) if system.grid is None else system.grid.island
        islands, periods = island.max() + 1, system.periods
        self._places = np.arange(system.demand.size).reshape(-1, periods)
        local = island[:, None] * periods + np.arange(periods)
        members = entries(local, self._places, 1.0, (islands * periods, system.demand.size))
        rows = system.coupling.append(
            members @ system.injection,
            members @ system.demand.ravel(),
            np.tile(np.arange(periods), islands),
            role=Role.BALANCE,
            is_equal=system.instance.balance == "equal",
        )
        self._rows = rows[local]
        owners = [""] if islands == 1 else [f"island{number + 1}" for number in range(islands)]
        system.coupling.families["balance"] = owners, rows.reshape(islands, periods)

    def readings(self) -> Iterator[Reading]:
        yield Reading("buses", None, self._places.size, self._places, self._rows)
