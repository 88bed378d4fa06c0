"""The first periods of an instance as a problem of their own: what they owe to the periods after them."""

import numpy as np
from msgspec.structs import replace

from ucmodels import Constraint, Instance, Storage
from ucmodels.horizon import cut_series
from ucmodels.measures import table


def windows(rest: Instance, count: int) -> list[Instance]:
    """The forms of the window, to be tried in turn. The last is a relaxation, if `is_relaxation`."""
    if count == rest.periods:
        return [rest]
    storage = tuple(_able_to_finish(plant, rest, count) for plant in rest.storage)
    window = replace(cut_series(rest, 0, count), storage=storage)
    by_period = tuple(row for row in window.constraints if row.over == "period")
    budgets = [row for row in window.constraints if row.over == "horizon"]
    if not budgets:
        return [window]
    load = np.maximum(rest.demand, 0.0)
    share = float(load[:count].sum() / load.sum()) if load.any() else count / rest.periods
    rationed = (_rationed(row, share) for row in budgets)
    growing = {row.name for row in rest.constraints if _only_grows(row, rest)}
    caps = (replace(row, min=None) for row in budgets if row.name in growing)
    return [replace(window, constraints=(*by_period, *rows)) for rows in (rationed, caps)]


def is_relaxation(rest: Instance, count: int) -> bool:
    """Cyclic storage makes a cycle of the first window, which the whole horizon need not contain."""
    return count == rest.periods or not any(plant.cyclic for plant in rest.storage)


def _rationed(row: Constraint, share: float) -> Constraint:
    low, high = (None if limit is None else share * limit for limit in (row.min, row.max))
    return replace(row, min=low, max=high)


def _only_grows(row: Constraint, instance: Instance) -> bool:
    """Whether it has a max, and later periods can only add to its sum."""
    signed = {plant.name for kind in (instance.storage, instance.sources, instance.links) for plant in kind}
    return row.max is not None and all(
        np.min(term.weight) >= 0 and (term.of != "power" or term.plant not in signed) for term in row.terms
    )


def _able_to_finish(plant: Storage, rest: Instance, count: int) -> Storage:
    """The plant in the window, left at a level from which its later limits can still be met."""
    series = table(
        (
            *(rest.period_hours, plant.loss, plant.inflow, plant.energy_min, plant.energy_max),
            *(plant.charge_max, plant.charge_efficiency, plant.discharge_max, plant.discharge_efficiency),
        )
    )
    hours, loss, inflow, bottom, top, charge, taking, discharge, giving = series * np.ones(rest.periods)
    low = plant.final_energy or 0.0
    high = np.inf if plant.final_energy_max is None else plant.final_energy_max
    if plant.cyclic:
        # The level of the window's own cycle is the one that the horizon will end at.
        low, high = max(low, float(bottom[-1])), min(high, float(top[-1]))
        return replace(cut_series(plant, 0, count), final_energy=low, final_energy_max=high)
    for t in range(rest.periods - 1, count - 1, -1):
        low = max(low, bottom[t]) - hours[t] * (taking[t] * charge[t] + inflow[t])
        high = min(high, top[t]) + hours[t] * discharge[t] / giving[t]
        low, high = (low / (1 - loss[t]), high / (1 - loss[t])) if loss[t] < 1 else (0.0, np.inf)
    low, high = np.clip([low, max(low, high)], bottom[count - 1], top[count - 1]).tolist()
    return replace(cut_series(plant, 0, count), final_energy=low, final_energy_max=high)
