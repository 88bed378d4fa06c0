"""Hydro plants. Those that hold no reserve are priced by a dynamic program, which is faster than an LP."""

from collections.abc import Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.reserves import add_held
from ucmodels.holdings import Holdings
from ucmodels.instance import Instance
from ucmodels.measures import Array, table
from ucmodels.plants.kind import Kind, Priced, ceiling_with_reserve
from ucmodels.schedule import Schedule

# Sums of volumes are this inexact. Pricing widens the range by as much, so that an exact fit is feasible.
_ROUNDING = 1e-14


class Reservoirs(Kind):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        plants = instance.hydro
        self.names, self.buses = [plant.name for plant in plants], [plant.bus for plant in plants]
        self._holdings = Holdings(instance, self.names)
        self.quantities = ("power", *self._holdings.quantities)

        def each(field: str) -> Array:
            return table(getattr(plant, field) for plant in plants)

        self._p_max, self._power_per_flow, self._inflow = (
            each("p_max"),
            each("power_per_flow"),
            each("inflow"),
        )
        self._initial, self._lowest, self._value = (
            each("initial_volume"),
            each("min_volume"),
            each("end_value"),
        )
        # The volume if nothing were released, which also stands in for a limit that is absent or loose.
        self._untouched = self._initial + np.cumsum(self._inflow, axis=1)
        self._highest = np.minimum(each("max_volume"), self._untouched)
        self._max_spill = np.minimum(each("max_spill"), self._untouched[:, -1:] - self._lowest)
        self._releases = self._tabulate_releases()

    def bounds(self) -> Sequence[tuple[float, Array]]:
        return [(0.0, self._p_max), *((0.0, np.minimum(most, self._p_max)) for most in self._holdings.most)]

    def ceiling(self, weights: Array, t: int) -> Array:
        low, high = self.box[:, :, :1, t]
        return ceiling_with_reserve(weights[:, :1], weights[:, 1:], self._holdings.is_up, low, high, high)

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        def volumes(schedule: Schedule) -> Array:
            released = schedule.hydro_power / self._power_per_flow + schedule.hydro_spill
            return self._untouched - np.cumsum(released, axis=1)

        power = builder.variables("hydro", lambda s: s.hydro_power, upper=self._p_max)
        spill = builder.variables("spill", lambda s: s.hydro_spill, upper=self._max_spill)
        worth = self._value * (np.arange(self.periods) == self.periods - 1)
        volume = builder.variables("volume", volumes, lower=self._lowest, upper=self._highest, cost=-worth)
        fall = volume.earlier(initial=self._initial) - volume
        builder.equal("water", power * (1 / self._power_per_flow) + spill - fall, self._inflow)
        builder.reports("hydro_spill", spill)

        held, up = add_held(builder, "hydro_held", self._holdings, self._p_max), self._holdings.is_up
        held.limit(builder, "hydro_headroom", up, self._p_max - power)
        held.limit(builder, "hydro_backing", up, (volume - self._lowest) * self._power_per_flow)
        held.limit(builder, "hydro_footroom", ~up, power)
        return [builder.reports("hydro_power", power), *held.products]

    @property
    def worst_cost(self) -> float:
        if self._holdings.products:
            return super().worst_cost
        return float((np.abs(self._value) * self._highest[:, -1:]).sum())

    def price(self, components: Array, prices: Array) -> Priced:
        if self._holdings.products:
            return super().price(components, prices)
        from ucmodels.pricing.reservoir import best_releases

        per_flow, value = self._power_per_flow[components], self._value[components, 0]
        flow, released = np.empty(prices.shape), np.empty(len(components))
        best_releases(self._releases[components], value, prices * per_flow, flow, released)
        found = ~np.isnan(released)
        cost = np.where(found, value * (released - self._untouched[components, -1]), np.inf)
        return Priced(cost, np.where(found[:, None], flow * per_flow, 0.0))

    def _tabulate_releases(self) -> Array:
        """[plant, t]: the most flow, the most spill, and the least and most that may have been released."""
        pad = _ROUNDING * np.sqrt(self.periods) * self._untouched[:, -1:]
        ends = self._untouched - self._highest - pad, self._untouched - self._lowest + pad
        most_flow = np.minimum(self._p_max / self._power_per_flow, ends[1])
        return np.stack(np.broadcast_arrays(most_flow, self._max_spill, *ends), axis=-1)
