"""The instance's own reserve and each named product: what the plants hold meets the requirement."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ucmodels.coupling.family import Family, Reading
from ucmodels.coupling.rows import Role, entries
from ucmodels.holdings import held
from ucmodels.measures import Array, Series
from ucmodels.plants.thermal import SPARE

if TYPE_CHECKING:
    from ucmodels.system import System


class Reserves(Family):
    def __init__(self, system: System) -> None:
        self._system, instance = system, system.instance
        self._own = np.full(system.periods, -1)
        if system.thermal.has_spare:
            self._own = self._add(SPARE, instance.reserve, Role.UPWARD_RESERVE, None)
        self._products = {
            product.name: self._add(
                held(product.name),
                product.requirement,
                Role.UPWARD_RESERVE if product.direction == "up" else Role.OTHER,
                product.shortfall_cost,
            )
            for product in instance.reserve_products
        }
        families = system.coupling.families
        families["system_reserve"] = [""], self._own[None]
        if self._products:
            families["product"] = list(self._products), np.array(list(self._products.values()))

    def _add(self, quantity: str, requirement: Series, role: Role, penalty: float | None) -> Array:
        system = self._system
        period, need = np.arange(system.periods), np.broadcast_to(requirement, system.periods).astype(float)
        cells = [k.cells[:, k.quantities.index(quantity)] for k in system.kinds if quantity in k.quantities]
        holders = np.vstack([np.empty((0, system.periods), np.int64), *cells])
        matrix = entries(period, holders, 1.0, (system.periods, system.cell_count))
        if penalty is not None:
            matrix = system.soften(matrix, need, system.slacks.add(period, np.full(period.size, penalty)))
        return system.coupling.append(matrix, need, period, role=role, is_idle=need <= 0)

    def readings(self) -> Iterator[Reading]:
        periods, needed = self._system.periods, self._own >= 0
        yield Reading("reserve", None, periods, np.flatnonzero(needed), self._own[needed])
        for name, rows in self._products.items():
            yield Reading("products", name, periods, np.arange(periods), rows)
