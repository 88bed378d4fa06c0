"""Priced sources and loads with no commitment. Only those with a ramp need to remember their output."""

from collections.abc import Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.instance import Instance, Source
from ucmodels.measures import Array, table
from ucmodels.plants.kind import Kind
from ucmodels.plants.supply import Supply


class Sources(Supply):
    family, part = "source", "source_power"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.rows, plants = _chosen(instance, ramped=False)
        self.names, self.buses = [plant.name for plant in plants], [plant.bus for plant in plants]
        self.low, self.high = table(plant.p_min for plant in plants), table(plant.p_max for plant in plants)
        self.cost = table(plant.cost for plant in plants)


class RampedSources(Kind):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._rows, self._plants = _chosen(instance, ramped=True)
        self.names, self.buses = [p.name for p in self._plants], [p.bus for p in self._plants]

    def bounds(self) -> Sequence[tuple[Array, Array]]:
        return [(table(plant.p_min for plant in self._plants), table(plant.p_max for plant in self._plants))]

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        plants, [(low, high)] = self._plants, self.bounds()
        cost = table(plant.cost for plant in plants)
        power = builder.variables(
            "ramped_source", lambda s: s.source_power[self._rows], lower=low, upper=high, cost=cost
        )
        initial = table((plant.initial_power for plant in plants), missing=np.nan)
        rise = power - power.earlier(initial=np.nan_to_num(initial))
        follows = ~np.isnan(initial) | (np.arange(self.periods) > 0)
        up, down = table(plant.ramp_up for plant in plants), table(plant.ramp_down for plant in plants)
        builder.at_most("source_ramp_up", rise, up, where=follows & np.isfinite(up))
        builder.at_least("source_ramp_down", rise, -down, where=follows & np.isfinite(down))
        return [builder.reports("source_power", power, self._rows)]


def _chosen(instance: Instance, ramped: bool) -> tuple[Array, list[Source]]:
    rows = [i for i, s in enumerate(instance.sources) if ((s.ramp_up, s.ramp_down) != (None, None)) == ramped]
    return np.array(rows, dtype=np.int64), [instance.sources[i] for i in rows]
