"""Batteries and pumped plants. Pricing relaxes the choice between charging and discharging."""

from collections.abc import Sequence

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.reserves import add_held
from ucmodels.holdings import Holdings
from ucmodels.instance import Instance
from ucmodels.measures import Array, table
from ucmodels.plants.kind import Kind, ceiling_with_reserve
from ucmodels.schedule import Schedule

_FIRST_HELD = 3


class Stores(Kind):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._plants, self._hours = instance.storage, table([instance.period_hours])
        self.names, self.buses = [p.name for p in self._plants], [p.bus for p in self._plants]
        self._holdings = Holdings(instance, self.names)
        self.quantities = ("power", "charge", "discharge", *self._holdings.quantities)
        self._charge_max, self._discharge_max = self._each("charge_max"), self._each("discharge_max")

    def _each(self, field: str, missing: float = np.inf) -> Array:
        return table((getattr(plant, field) for plant in self._plants), missing)

    def bounds(self) -> Sequence[tuple[Array | float, Array]]:
        charge, discharge = self._charge_max, self._discharge_max
        held = [(0.0, np.minimum(most, charge + discharge)) for most in self._holdings.most]
        return [(-charge, discharge), (0.0, charge), (0.0, discharge), *held]

    def ceiling(self, weights: Array, t: int) -> Array:
        low, high = self.box[:, :, :1, t]
        rates = (weights * self.box[1, ..., t])[:, 1:_FIRST_HELD].clip(min=0).sum(axis=1, keepdims=True)
        held = weights[:, _FIRST_HELD:]
        return rates + ceiling_with_reserve(weights[:, :1], held, self._holdings.is_up, low, high, high)

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        def add(name: str, upper: Array, lower: Array | float = 0.0, cost: Array | float = 0.0) -> Linear:
            part = f"storage_{name}"
            columns = builder.variables(part, lambda s: getattr(s, part), lower=lower, upper=upper, cost=cost)
            return builder.reports(part, columns)

        each, hours = self._each, self._hours
        charge = add("charge", self._charge_max, cost=each("charge_cost"))
        discharge = add("discharge", self._discharge_max, cost=each("discharge_cost"))
        spill = add("spill", each("inflow"))
        energy = add("energy", each("energy_max"), each("energy_min"), each("holding_cost"))

        gain, drain = hours * each("charge_efficiency"), hours / each("discharge_efficiency")
        cyclic, is_last = each("cyclic"), np.arange(self.periods) == self.periods - 1
        before = energy.earlier(initial=each("initial_energy") * (1 - cyclic))
        before += cyclic * energy.later(self.periods - 1)
        change = gain * charge - drain * discharge + hours * (each("inflow") - spill)
        builder.equal("storage_level", energy, (1 - each("loss")) * before + change)
        least, most = each("final_energy", missing=-np.inf), each("final_energy_max")
        builder.at_least("storage_final_min", energy, least, where=is_last & np.isfinite(least))
        builder.at_most("storage_final_max", energy, most, where=is_last & np.isfinite(most))
        self._add_modes(builder, charge, discharge)

        power, up = discharge - charge, self._holdings.is_up
        held = add_held(builder, "storage_held", self._holdings, self._charge_max + self._discharge_max)
        held.limit(builder, "storage_headroom", up, self._discharge_max - power)
        held.limit(builder, "storage_backing", up, (energy - each("energy_min")) * (1 / drain))
        held.limit(builder, "storage_footroom", ~up, self._charge_max + power)
        held.limit(builder, "storage_space", ~up, (each("energy_max") - energy) * (1 / gain))
        return [power, charge, discharge, *held.products]

    def _add_modes(self, builder: Builder, charge: Linear, discharge: Linear) -> None:
        """A binary for each direction, where a least rate or a ban on doing both calls for them."""
        exclusive = self._each("simultaneous") == 0

        def add_mode(name: str, other: str, rate: Linear) -> Linear:
            least, most = self._each(f"{name}_min"), self._each(f"{name}_max")

            def is_active(schedule: Schedule) -> Array:
                ours, theirs = getattr(schedule, f"storage_{name}"), getattr(schedule, f"storage_{other}")
                wins = ours >= theirs if name == "charge" else ours > theirs
                return (ours >= least / 2) & (wins | ~exclusive)

            where = exclusive | (least > 0)
            mode = builder.variables(f"storage_{name}_mode", is_active, upper=1.0, integer=True, where=where)
            builder.at_most(f"storage_{name}_max", rate, most * mode, where)
            builder.at_least(f"storage_{name}_min", rate, least * mode, least > 0)
            return mode

        modes = add_mode("charge", "discharge", charge) + add_mode("discharge", "charge", discharge)
        builder.at_most("storage_one_mode", modes, 1.0, exclusive)
