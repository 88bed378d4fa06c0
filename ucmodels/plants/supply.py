"""Plants with no memory: in each period, any power within a range at one price."""

from collections.abc import Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.measures import Array
from ucmodels.plants.kind import Kind, Priced


class Supply(Kind):
    """A period of all the plants is one component, so the dual grows with the horizon and not with them."""

    has_memory = False
    # By plant and period.
    low: Array
    high: Array
    cost: Array
    # The name of the columns, the part of a schedule that they are, and the plants' rows in that part.
    family: str
    part: str
    rows: Array | None = None

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        rows = np.arange(len(self.names)) if self.rows is None else self.rows
        power = builder.variables(
            self.family,
            lambda s: getattr(s, self.part)[rows],
            lower=self.low,
            upper=self.high,
            cost=self.cost,
        )
        return [builder.reports(self.part, power, rows)]

    def bounds(self) -> Sequence[tuple[Array, Array]]:
        return [(self.low, self.high)]

    @property
    def component_cells(self) -> Array:
        return np.ascontiguousarray(self.cells[:, 0].T)

    @property
    def members(self) -> int:
        return 1

    def price(self, components: Array, prices: Array) -> Priced:
        low, high, cost = (self._in_periods(table, components) for table in (self.low, self.high, self.cost))
        power = np.where(prices > cost, high, low)
        return Priced((cost * power).sum(axis=1), power)

    @property
    def worst_cost(self) -> float:
        most = np.abs(self.cost) * np.maximum(np.abs(self.low), np.abs(self.high))
        return float(np.broadcast_to(most, (len(self.names), self.periods)).sum())

    def ceiling(self, weights: Array, t: int) -> Array:
        low, high = (self._in_periods(table, t) for table in (self.low, self.high))
        return np.maximum(weights[:, 0] * low, weights[:, 0] * high).sum().reshape(1, 1)

    @staticmethod
    def _in_periods(table: Array, periods: Array | int) -> Array:
        return table.T[periods] if table.shape[1] > 1 else table[:, 0]
