"""The cost that every schedule has, as a plant that is always at 1 and supplies nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.plants.kind import Injection
from ucmodels.plants.supply import Supply


class FixedCost(Supply):
    is_named = False

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.cost = table([instance.fixed_cost])
        self.names = [""] if self.cost.any() else []
        self.low = self.high = np.ones((1, 1))

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        return [builder.variables("fixed_cost", lambda _: 1.0, lower=1.0, upper=1.0, cost=self.cost)]

    def injections(self) -> Iterator[Injection]:
        return iter(())
