"""What makes a row soft: a priced amount that is added to it. Slacks come with their rows, lazy ones too."""

from collections.abc import Iterator, Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.instance import Instance
from ucmodels.measures import Array
from ucmodels.plants.kind import Injection
from ucmodels.plants.supply import Supply


class Slacks(Supply):
    """Its "plants" are slots: each period fills them in order, and one that it leaves empty is held at 0."""

    is_named = False

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.names = ["1"]
        self.low, self.high, self.cost = np.zeros((3, 1, self.periods))
        self._filled = np.zeros(self.periods, dtype=np.int64)

    def add(self, periods: Array, cost: Array) -> Array:
        """The cells of new slacks in these periods. They are held at 0 until `allow` says otherwise."""
        slots = np.empty(len(periods), dtype=np.int64)
        for k, t in enumerate(periods.tolist()):
            slots[k] = self._filled[t]
            self._filled[t] += 1
        more = ((0, max(self._filled.max() - len(self.names), 0)), (0, 0))
        self.low, self.high, self.cost = (np.pad(part, more) for part in (self.low, self.high, self.cost))
        self.names = [str(slot + 1) for slot in range(len(self.high))]
        self.cost[slots, periods] = cost
        return self.first_cell + slots * self.periods + periods

    def allow(self, cells: Array, most: Array) -> None:
        np.maximum.at(self.high.reshape(-1), cells - self.first_cell, most)

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        return [builder.variables("slack", None, upper=self.high, cost=self.cost, where=self.high > 0)]

    def injections(self) -> Iterator[Injection]:
        return iter(())
