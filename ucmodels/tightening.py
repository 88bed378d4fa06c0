"""Limits that stand for "none", such as a p_max of 1e9, replaced by ones that still cannot bind.

A solver's tolerance on a commitment is multiplied by the unit's p_max, and one on a price by the plant's
range. The new limits lose no schedule that could be optimal, and add none.
"""

import numpy as np
from msgspec.structs import replace

from ucmodels.instance import Instance, Link, Source, Storage, Unit
from ucmodels.measures import Series, table

# A limit is loose if it is this many times what could be used.
_LOOSE = 50.0


def tightened(instance: Instance) -> Instance:
    if _rewards_idle_capacity(instance):
        return instance
    peak = float(np.abs(instance.demand).max())
    reserve = max(instance.reserve, default=0.0) + sum(
        _most(p.requirement) for p in instance.reserve_products
    )
    sizes = table(unit.p_max for unit in instance.units), table(source.p_max for source in instance.sources)
    lows = table(source.p_min for source in instance.sources)
    if max(size.max(initial=0.0) for size in (*sizes, -lows)) <= _LOOSE * (peak + reserve):
        return instance

    links = sum(_size(k.p_min, k.p_max) * _size(np.subtract(k.efficiency, 1)) for k in instance.links)
    used = (
        peak + links + sum(_most(s.charge_max) for s in instance.storage) - lows.clip(max=0).min(axis=1).sum()
    )
    # Twice, so that one more MW can still be priced.
    most = 2 * (used + reserve)
    exact = instance.balance == "equal"
    if not exact and (instance.constraints or instance.reserve_rule != "headroom"):
        return instance
    units = tuple(_capped_unit(unit, most, exact) for unit in instance.units)
    supply = [p.p_max for p in replace(instance, units=units).plants() if not isinstance(p, Storage | Link)]
    given = 2 * (peak + links + sum(map(_most, [*supply, *(s.discharge_max for s in instance.storage)])))
    sources = tuple(_capped_source(source, most, given, exact) for source in instance.sources)
    return replace(instance, units=units, sources=sources)


def _rewards_idle_capacity(instance: Instance) -> bool:
    offers = (offer for product in instance.reserve_products for offer in product.offers)
    terms = (term for constraint in instance.constraints for term in constraint.terms)
    return any(np.min(offer.cost) < 0 for offer in offers) or any(term.of == "reserve" for term in terms)


def _capped_unit(unit: Unit, most: float, exact: bool) -> Unit:
    """Where a surplus is allowed, cutting output off at a level must keep the ramps and cost no more."""
    forced = max(_most(unit.p_min), unit.initial_power or 0.0, unit.startup_floor, unit.shutdown_floor)
    rises = not len(unit.cost.points) and np.min(unit.cost.linear) >= 0
    if not (exact or rises) or _most(unit.p_max) <= _LOOSE * (most + forced) or not most:
        return unit
    return replace(unit, p_max=_clipped(unit.p_max, -np.inf, most + forced))


def _capped_source(source: Source, most: float, given: float, exact: bool) -> Source:
    forced = max(_most(source.p_min), source.initial_power or 0.0)
    if most and _most(source.p_max) > _LOOSE * (most + forced) and (exact or np.min(source.cost) >= 0):
        source = replace(source, p_max=_clipped(source.p_max, -np.inf, most + forced))
    taken = given + _most(np.negative(source.p_max))
    if given and np.min(source.p_min) < -_LOOSE * taken:
        source = replace(source, p_min=_clipped(source.p_min, -taken, np.inf))
    return source


def _clipped(series: Series, low: float, high: float) -> Series:
    values = np.clip(series, low, high)
    return tuple(values.tolist()) if values.ndim else float(values)


def _most(series: Series) -> float:
    return max(float(np.max(series)), 0.0)


def _size(*series: Series) -> float:
    return max(float(np.abs(values).max()) for values in series)
