"""Units of measure in which an instance's numbers are of ordinary size, so that tolerances mean the same.

Every unit is a power of two, so changing to it and back rounds nothing.
"""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from ucmodels.curves import Curves
from ucmodels.instance import Constraint, Instance
from ucmodels.measures import Change, Measure, Series, table, transform
from ucmodels.schedule import Schedule
from ucmodels.tightening import tightened

_ORDINARY_POWER, _ORDINARY_PRICE = 100.0, 32.0
# Data within this factor of the ordinary size keeps its own unit.
_LEEWAY = 8.0


def unit_for(typical: float, ordinary: float) -> float:
    """The unit in which `typical` is about `ordinary`."""
    if not 0 < typical < math.inf or 1 / _LEEWAY <= typical / ordinary <= _LEEWAY:
        return 1.0
    return 2.0 ** round(math.log2(typical / ordinary))


def power_unit(instance: Instance) -> float:
    """1 for a fleet in MW. A plant that is larger than the demand counts as the demand."""
    sizes = np.concatenate(
        [table(plant.p_max for plant in kind).max(axis=1) for kind in (instance.units, instance.sources)]
    )
    peak = float(np.abs(instance.demand).max())
    typical = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else peak
    return unit_for(min(typical, peak) or typical, _ORDINARY_POWER)


def _typical_price(instance: Instance) -> float:
    """The median cost per MW among the plants that have one; failing that, the price of shedding."""
    p_max = table(unit.p_max for unit in instance.units)
    curves = Curves([unit.cost for unit in instance.units], 0 * p_max, p_max)
    size = np.where(p_max > 0, p_max, np.inf)
    fixed = np.abs(curves.no_load) + np.abs(curves.surcharge * curves.width).sum(axis=0)
    averages = curves.quadratic * p_max + np.abs(curves.linear) + fixed / size
    starts = table(max((np.abs(s.cost).max() for s in u.startup_cost), default=0.0) for u in instance.units)
    others = [source.cost for source in instance.sources] + [link.cost for link in instance.links]
    for candidates in ((averages, table(others)), (starts / size,), (table([instance.shed_cost], 0.0),)):
        prices = np.concatenate([np.abs(each).mean(axis=1) for each in candidates])
        if prices.any():
            return float(np.quantile(prices[prices > 0], 0.5, method="lower"))
    return 0.0


class Scale:
    """An instance in good units, and the way back. A number of `scaled` times its unit is the user's."""

    def __init__(self, instance: Instance, is_whole: bool = True) -> None:
        instance = tightened(instance, is_whole)
        self.power = power_unit(instance)
        self.money = unit_for(_typical_price(instance) * self.power, _ORDINARY_PRICE)
        # Each reservoir's, in which a unit of flow gives about a unit of power.
        self._water = [unit_for(self.power / plant.power_per_flow, 1.0) for plant in instance.hydro]
        self.scaled = instance
        if self.power != 1 or self.money != 1:
            self.scaled = replace(
                transform(instance, self._change(1.0)),
                constraints=tuple(map(self._constraint, instance.constraints)),
            )
        plants = zip(instance.hydro, self._water, strict=True)
        self.scaled = replace(self.scaled, hydro=tuple(transform(p, self._change(w)) for p, w in plants))

    def _change(self, water: float) -> Change:
        def change(value: Any, measure: Measure) -> Any:
            unit = self.power**measure.power * self.money**measure.money * water**measure.water
            return _times(value, 1 / unit)

        return change

    def _constraint(self, constraint: Constraint) -> Constraint:
        """It keeps the user's unit, so the weights on amounts of power make up for theirs."""
        terms = (
            term if term.of in ("on", "start") else replace(term, weight=_times(term.weight, self.power))
            for term in constraint.terms
        )
        return replace(transform(constraint, self._change(1.0)), terms=tuple(terms))

    def to_user(self, schedule: Schedule) -> Schedule:
        return self._multiplied(schedule, 1)

    def from_user(self, schedule: Schedule) -> Schedule:
        return self._multiplied(schedule, -1)

    def _multiplied(self, schedule: Schedule, exponent: int) -> Schedule:
        parts = {name: values * self.power**exponent for name, values in vars(schedule).items()}
        spill = schedule.hydro_spill * np.array(self._water)[:, None] ** exponent
        return Schedule(**parts | {"on": np.asarray(schedule.on, dtype=bool), "hydro_spill": spill})


def _times(value: Series, factor: float) -> Series:
    if factor == 1:
        return value
    return (
        value * factor if isinstance(value, float) or not np.ndim(value) else tuple(x * factor for x in value)
    )
