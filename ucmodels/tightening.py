"""Limits that stand for "none", such as a p_max of 1e9, replaced by ones that still cannot bind.

A solver's tolerance on a commitment is multiplied by the unit's p_max, and one on a price by the plant's
range. The new limits lose no schedule that could be optimal, and add none.
"""

import numpy as np
from msgspec.structs import replace

from ucmodels.instance import Cost, Instance, Offer, Source, Unit
from ucmodels.measures import Series, table

# A limit is loose if it is this many times what could be used.
_LOOSE = 50.0


def tightened(instance: Instance, is_whole: bool = True) -> Instance:
    """Unless the instance `is_whole`, rows and costs that it does not show may want any plant's power."""
    peak = float(np.abs(instance.demand).max())
    sizes = (table(plant.p_max for plant in kind) for kind in (instance.units, instance.sources))
    lows = table(source.p_min for source in instance.sources)
    if max(size.max(initial=0.0) for size in (*sizes, -lows)) <= _LOOSE * peak:
        return instance
    ceilings = _Ceilings(instance, peak, is_whole)
    instance = replace(
        instance,
        units=tuple(map(ceilings.unit, instance.units)),
        sources=tuple(map(ceilings.source, instance.sources)),
    )
    supply = [
        p.p_max
        for kind in (instance.units, instance.renewables, instance.hydro, instance.sources)
        for p in kind
    ]
    given = 2 * (
        peak + ceilings.links + sum(map(_most, [*supply, *(s.discharge_max for s in instance.storage)]))
    )
    return replace(instance, sources=tuple(_capped_load(source, given) for source in instance.sources))


class _Ceilings:
    """Output above what the loads can use goes to waste: as a surplus, or into a load that has no real limit.

    If the waste earns no more than the output costs, and no constraint wants it, some optimum has none.
    """

    def __init__(self, instance: Instance, peak: float, is_whole: bool) -> None:
        self._instance = instance
        self.links = sum(
            _size(k.p_min, k.p_max) * _size(np.subtract(k.efficiency, 1)) for k in instance.links
        )
        terms = [(row, term) for row in instance.constraints for term in row.terms]
        self._wanted = {
            (term.plant, term.product or term.of)
            for row, term in terms
            if (row.min is not None and np.max(term.weight) > 0)
            or (row.max is not None and np.min(term.weight) < 0)
        }
        named = {term.plant for _, term in terms}
        if not is_whole:
            named = {unit.name for unit in instance.units} | {source.name for source in instance.sources}
            self._wanted |= {(name, "power") for name in named}
        # What a MW of waste earns at most, by period.
        self._earning: Series = 0.0 if instance.balance == "at_least" else -np.inf
        self._used = peak + self.links + sum(_most(plant.charge_max) for plant in instance.storage)
        for source in instance.sources:
            is_free = source.name not in named and not instance.buses and _has_no_ramps(source)
            is_sink = is_free and np.min(source.p_min) < -_LOOSE * peak
            self._used += _most(np.negative(source.p_max if is_sink else source.p_min))
            if is_sink:
                self._earning = np.maximum(self._earning, source.cost)

    def _may_cut(self, name: str, marginal_cost: Series) -> bool:
        if np.max(self._earning) == -np.inf:
            return True
        return (name, "power") not in self._wanted and bool(np.all(marginal_cost >= self._earning))

    def _reserve(self, unit: Unit) -> float:
        """The most that the unit has a reason to hold."""
        total = _most(self._instance.reserve) if len(self._instance.reserve) else 0.0
        for product in self._instance.reserve_products:
            offer = next(
                (offer for offer in product.offers if offer.plant == unit.name), Offer(plant=unit.name)
            )
            gains = np.min(offer.cost) < 0 or (unit.name, product.name) in self._wanted
            total += _most((np.inf if offer.max is None else offer.max) if gains else product.requirement)
        return total

    def unit(self, unit: Unit) -> Unit:
        if _most(unit.p_max) <= _LOOSE * self._used:
            return unit
        forced = max(_most(unit.p_min), unit.initial_power or 0.0, unit.startup_floor, unit.shutdown_floor)
        reserve = self._reserve(unit)
        # Twice, so that one more MW can still be priced.
        most = 2 * (self._used + reserve) + forced
        if self._instance.reserve_rule != "headroom":
            # Ramp-limited reserve may ask each period for that much more output than its neighbour's.
            most += self._instance.periods * reserve
        if not (0 < most < _most(unit.p_max) / 2 and self._may_cut(unit.name, _least_slope(unit.cost))):
            return unit
        return replace(unit, p_max=_clipped(unit.p_max, -np.inf, most))

    def source(self, source: Source) -> Source:
        most = 2 * self._used + max(_most(source.p_min), source.initial_power or 0.0)
        if 0 < _LOOSE * most < _most(source.p_max) and self._may_cut(source.name, np.array(source.cost)):
            return replace(source, p_max=_clipped(source.p_max, -np.inf, most))
        return source


def _has_no_ramps(source: Source) -> bool:
    span = _most(source.p_max) + _size(source.p_min, source.initial_power or 0.0)
    return all(ramp is None or ramp >= span for ramp in (source.ramp_up, source.ramp_down))


def _least_slope(cost: Cost) -> Series:
    if not len(cost.points):
        return np.array(cost.linear)
    outputs, values = (np.diff(table(numbers), axis=0) for numbers in zip(*cost.points, strict=True))
    return np.where(outputs > 0, values / np.where(outputs > 0, outputs, 1.0), np.inf).min(
        axis=0, initial=np.inf
    )


def _capped_load(source: Source, given: float) -> Source:
    """No load can take more than all plants give."""
    taken = given + _most(np.negative(source.p_max))
    if given and np.min(source.p_min) < -_LOOSE * taken:
        return replace(source, p_min=_clipped(source.p_min, -taken, np.inf))
    return source


def _clipped(series: Series, low: float, high: float) -> Series:
    values = np.clip(series, low, high)
    return tuple(values.tolist()) if values.ndim else float(values)


def _most(series: Series) -> float:
    return max(float(np.max(series)), 0.0)


def _size(*series: Series) -> float:
    return max(float(np.abs(values).max()) for values in series)
