"""The limits on lines and interfaces, as rows of shift factors that are added when they are broken."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ucmodels.coupling.family import Family, Reading
from ucmodels.coupling.rows import entries
from ucmodels.measures import Array

if TYPE_CHECKING:
    from ucmodels.network import Limits
    from ucmodels.system import System

# In the scaled instance's power. It is well inside the checker's tolerance.
_TOLERANCE = 1e-6
_ADDED_PER_PERIOD = 5
_DUST = 1e-10


class Flows(Family):
    def __init__(self, system: System) -> None:
        self._system, self._grid = system, system.grid
        self.limits: Limits | None = None
        self._rows = np.empty(0, dtype=np.int64)
        self._demand_readings: list[Reading] = []
        self._slack_of: dict[int, int] = {}
        self._is_lazy = self._grid is not None and self._grid.count_limits() > 0

    @property
    def is_lazy(self) -> bool:
        return self._is_lazy

    def separate(self, cells: Array, periods: range) -> bool:
        if self._grid is None or not self._is_lazy:
            return False
        system = self._system
        supplied = (system.injection @ cells[: system.injection.shape[1]]).reshape(system.demand.shape)
        broken = self._grid.violated(supplied - system.demand, _TOLERANCE, _ADDED_PER_PERIOD, self.limits)
        broken = broken.take((broken.period >= periods.start) & (broken.period < periods.stop))
        if broken.size:
            self._add(broken)
        return broken.size > 0

    def _add(self, limits: Limits) -> None:
        """`sign * flow <= bound` becomes `relief @ supply >= relief @ demand + offset - bound`."""
        system, grid = self._system, self._grid
        assert grid is not None
        factors, offset = grid.factors(limits)
        relief = self._centred(-factors, grid.island)
        places = np.arange(relief.shape[1]) * system.periods + limits.period[:, None]
        by_place = entries(np.arange(limits.size)[:, None], places, relief, (limits.size, system.demand.size))
        rhs = by_place @ system.demand.ravel() + offset - limits.bound
        matrix = system.soften(by_place @ system.injection, rhs, self._slacks(limits))
        rows = system.coupling.append(matrix, rhs, limits.period)

        sparse = by_place.tocoo()
        reading = Reading("buses", None, system.demand.size, sparse.col, rows[sparse.row], sparse.data)
        self._demand_readings.append(reading)
        self._rows = np.append(self._rows, rows)
        self.limits = limits if self.limits is None else self.limits.join(limits)
        numbers = np.full((len(self._rows), system.periods), -1)
        numbers[np.arange(len(self._rows)), self.limits.period] = self._rows
        system.coupling.families["flow_limit"] = [str(k + 1) for k in range(len(numbers))], numbers

    @staticmethod
    def _centred(factors: Array, island: Array) -> Array:
        """Adding a multiple of an island's balance changes nothing. This one leaves most near 0."""
        for number in np.unique(island[factors.any(axis=0)]):
            inside = factors[:, island == number]
            factors[:, island == number] -= np.quantile(inside, 0.5, axis=1, method="lower", keepdims=True)
        return np.where(np.abs(factors) < _DUST, 0.0, factors)

    def _slacks(self, limits: Limits) -> Array:
        """The cell of each limit's overload, or -1 if it is hard."""
        keys, first = np.unique(limits.overload, return_index=True)
        new = first[np.isfinite(limits.penalty[first]) & ~np.isin(keys, list(self._slack_of))]
        cells = self._system.slacks.add(limits.period[new], limits.penalty[new])
        self._slack_of.update(zip(limits.overload[new].tolist(), cells.tolist(), strict=True))
        return np.array([self._slack_of.get(key, -1) for key in limits.overload.tolist()], dtype=np.int64)

    def readings(self) -> Iterator[Reading]:
        yield from self._demand_readings
        yield Reading("limits", None, len(self._rows), np.arange(len(self._rows)), self._rows, -1.0)
