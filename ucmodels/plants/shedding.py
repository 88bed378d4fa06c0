"""Demand left unserved, as a source at each bus that has any."""

from collections.abc import Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.plants.supply import Supply


class Shedding(Supply):
    is_named = False

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._count = len(instance.buses)
        demand = table(bus.demand for bus in instance.buses) if self._count else table([instance.demand])
        self._at = np.flatnonzero((demand > 0).any(axis=1) & (instance.shed_cost is not None))
        self.buses = [instance.buses[bus].name if self._count else None for bus in self._at]
        self.names = [bus or "" for bus in self.buses]
        self.high = demand[self._at].clip(min=0)
        self.low, self.cost = np.zeros((len(self._at), 1)), table([instance.shed_cost], missing=0.0)

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        shed = builder.variables(
            "shed", lambda s: s.bus_shed[self._at] if self._count else s.shed, upper=self.high, cost=self.cost
        )
        builder.reports("shed", shed.total())
        return [builder.reports("bus_shed", shed, self._at, self._count) if self._count else shed]
