"""Thermal units: the one kind with commitments. Their rows and their pricing have packages."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ucmodels.formulations import paper, tight
from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.formulations.thermal import add_thermal
from ucmodels.holdings import Holdings
from ucmodels.instance import Instance
from ucmodels.measures import Array, table
from ucmodels.plants.kind import POWER, Kind, ceiling_with_reserve
from ucmodels.states import FULL, IS_START, REACH, STATES, state_ceilings
from ucmodels.units import UnitTable

if TYPE_CHECKING:
    from ucmodels.pricing.tables import PricingTables

ON, START, FIRST_HELD = 1, 2, 3
# The quantity that counts towards the instance's own reserve.
SPARE = "spare"

_UNIT_ROWS = {"tight": tight.add_unit_rows, "paper": paper.add_unit_rows, "dispatch": paper.add_dispatch_rows}


class ThermalUnits(Kind):
    """The oracle prices these by `pricing.plans`, which also takes restrictions and prices on states."""

    has_memory = False

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.names, self.buses = [unit.name for unit in instance.units], [unit.bus for unit in instance.units]
        self.table = UnitTable(instance)
        self.holdings = Holdings(instance, self.names, are_units=True)
        self._needs_reserve = table([instance.reserve if len(instance.reserve) else 0.0]) > 0
        self.has_spare = bool(self._needs_reserve.any())
        self.quantities = ("power", "on", "start", *self.holdings.quantities, *[SPARE] * self.has_spare)
        counted = {term.plant for row in instance.constraints for term in row.terms if term.of == "start"}
        # The units whose starts are cells in every style of formulation.
        self.counts_starts = np.array([name in counted for name in self.names], dtype=bool)[:, None]
        # Only in the first periods do these depend on the period, through the initial output.
        self._state_ceilings = cache(partial(state_ceilings, self.table))
        # For each quantity of reserve.
        self.is_up = np.append(self.holdings.is_up, np.ones(int(self.has_spare), dtype=bool))
        self._is_timed = np.append(self.holdings.is_timed, np.zeros(int(self.has_spare), dtype=bool))

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        thermal = add_thermal(builder, self.table, self.holdings, self._needs_reserve)
        start = _UNIT_ROWS[builder.style](builder, self.table, thermal, self.counts_starts)
        return [thermal.power, thermal.on, start, *thermal.held, *[thermal.spare] * self.has_spare]

    def bounds(self) -> Sequence[tuple[float, Array | float]]:
        p_max = self.table.p_max
        held = [(0.0, np.minimum(most, p_max)) for most in self.holdings.most]
        return [(0.0, p_max), (0.0, 1.0), (0.0, 1.0), *held, *[(0.0, p_max)] * self.has_spare]

    @cached_property
    def pricing_tables(self) -> PricingTables:
        from ucmodels.pricing.tables import tabulate

        return tabulate(self.table, self.holdings, self.has_spare)

    @property
    def worst_cost(self) -> float:
        fleet, curves = self.table, self.table.curves
        slope = curves.quadratic * fleet.p_max + np.abs(curves.linear)
        running = (
            slope * fleet.p_max + np.abs(curves.no_load) + np.abs(curves.surcharge * curves.width).sum(0)
        )
        switching = np.abs(fleet.steps.costs).max(axis=1) + np.abs(fleet.shutdown_cost)
        holding = np.abs(self.holdings.cost).sum(axis=0) * fleet.p_max
        return float(np.broadcast_to(running + switching + holding, (len(self.names), self.periods)).sum())

    def ceiling(self, weights: Array, t: int) -> Array:
        fleet, held = self.table, weights[:, FIRST_HELD:]
        low, p_max = (limit[:, [min(t, limit.shape[1] - 1)]] for limit in (fleet.p_min, fleet.p_max))
        high = top = self._state_ceilings(min(t, REACH), False).clip(low, p_max)
        if (held > 0).any():
            # Timed products may use all the headroom, whatever the ramps.
            is_timed = (held[:, self.is_up & self._is_timed] > 0).any(axis=1, keepdims=True)
            top = np.where(is_timed, p_max, self._state_ceilings(min(t, REACH), True).clip(low, p_max))
        ceiling = np.zeros((len(weights), STATES))
        power = weights[:, [POWER]]
        ceiling[:, FULL:] = ceiling_with_reserve(power, held, self.is_up, low, high, top)
        if self.holdings.products and held.any():
            most_held = (held.clip(min=0) * np.minimum(self._most_held(t), p_max - low)).sum(
                axis=1, keepdims=True
            )
            ceiling[:, FULL:] = np.minimum(
                ceiling[:, FULL:], np.maximum(power * low, power * high) + most_held
            )
        ceiling[:, FULL:] += weights[:, [ON]] + weights[:, [START]] * IS_START[FULL:]
        return ceiling

    def _most_held(self, t: int) -> Array:
        """[unit, quantity of reserve]: what the offers and the response times allow."""
        most = self.holdings.most[..., min(t, self.holdings.most.shape[2] - 1)]
        most = np.minimum(most, self.holdings.response(self.table.rate_up, self.table.rate_down))
        return np.pad(most.T, ((0, 0), (0, int(self.has_spare))), constant_values=np.inf)

    def average_costs(self) -> Array:
        """[unit, t]: the cost per MW at full output, as a measure of the merit order."""
        curves, p_max = self.table.curves, np.maximum(self.table.p_max, 1e-9)
        fixed = curves.no_load + (curves.surcharge * curves.width).sum(axis=0)
        return curves.quadratic * p_max + curves.linear + fixed / p_max
