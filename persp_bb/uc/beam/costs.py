"""The beam's model of each period: output and one sum of reserve are met, and other rows are priced."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.coupling.rows import Role
from ucmodels.measures import Array
from ucmodels.plants.kind import POWER
from ucmodels.plants.supply import Supply
from ucmodels.plants.thermal import FIRST_HELD, ON, START
from ucmodels.pricing.usage import Cuts
from ucmodels.states import FULL, STATES
from ucmodels.system import System

# Costs are tabulated at the ends of this many equal pieces of each unit's range.
PIECES = 6
# What passing a ramp costs, in typical prices. In the first period it cannot be made up for.
_HINDSIGHT, _NO_HINDSIGHT = 0.1, 1e3
_STORES_MARGIN = 0.1


class Guide(NamedTuple):
    """What a relaxation has learnt."""

    # Of the coupling's first rows.
    prices: Floats
    cuts: Cuts
    cut_prices: Floats
    # What the plants with memory give to each of those rows.
    stored: Floats
    # [unit, t]: a further reward for being on, in typical prices per MW of the unit's size.
    pull: Floats | float = 0.0
    # Whether those plants may leave `stored`, at a margin over the price and whatever their levels allow.
    stores_give_way: bool = False


class Costs(NamedTuple):
    """Each array is by period, and then by unit."""

    allowed: Bools
    p_min: Floats
    p_max: Floats
    # [t, unit, point] and [t, unit, switch].
    running: Floats
    switching: Floats
    # What the guide pays for output, for reserve, and for being in each of `ucmodels.states`.
    price: Floats
    reserve_price: Floats
    state_price: Floats
    # [t]: a price at which each dispatch begins; and what is needed, beyond what is stored.
    common_price: Floats
    demand: Floats
    reserve: Floats
    # [t, k]: the other supply as a convex curve, by the ends and the slopes of its pieces.
    supply: Floats
    supply_slope: Floats
    # [t]: how many of those pieces are worth using at the common price.
    supply_used: Ints
    # [t]: what it costs to pass a ramp by a MW, which a better dispatch of the period before could avoid.
    hindsight: Floats


class CostModel:
    def __init__(self, system: System, guide: Guide, allowed: Bools) -> None:
        self._system, self._guide, coupling, rows = system, guide, system.coupling, len(guide.prices)
        self._matrix, role = coupling.matrix[:rows], coupling.role[:rows]
        self._others_price = (guide.prices * (role == Role.OTHER)) @ self._matrix
        self._price = (guide.prices * (role != Role.OTHER)) @ self._matrix
        self._weight = (role == Role.BALANCE).astype(float) @ self._matrix
        self._may_spill = not coupling.is_equal[:rows][role == Role.BALANCE].all()
        self._demand, self._reserve = (
            np.bincount(
                coupling.period[:rows][role == own],
                (coupling.rhs[:rows] - guide.stored)[role == own].clip(min=least),
                system.periods,
            ).astype(float)
            for own, least in ((Role.BALANCE, -np.inf), (Role.UPWARD_RESERVE, 0.0))
        )
        self._allowed = allowed
        # Prices are no measure of money where wind sets them to 0.
        by_cost, by_price = (
            np.abs(system.thermal.average_costs()),
            np.abs(self._price[system.thermal.cells[:, POWER]]),
        )
        self.typical_price = max(float(np.median(by_cost)), float(by_price.mean())) or 1.0

    def of(self, periods: range) -> Costs:
        thermal, span = self._system.thermal, slice(periods.start, periods.stop)
        fleet, curves = thermal.table, thermal.table.curves

        def cut(table: Array) -> Array:
            return np.broadcast_to(table, (*table.shape[:-1], fleet.periods))[..., span]

        cells = thermal.cells[..., span]
        others, (price, state_price) = self._others_price[cells], self._prices_with_cuts(periods)
        power = np.linspace(cut(fleet.p_min), cut(fleet.p_max), PIECES + 1)
        running = (cut(curves.quadratic) * power + cut(curves.linear) - others[:, POWER]) * power
        running += cut(curves.no_load) - others[:, ON]
        for begins, width, surcharge in zip(curves.begins, curves.width, curves.surcharge, strict=True):
            running += cut(surcharge) * (power - cut(begins)).clip(0, cut(width))
        starts = cut(fleet.steps.costs).swapaxes(0, 1) - others[:, START]
        switching = np.stack([0 * starts[0], cut(fleet.shutdown_cost), *starts])
        # Room that is not needed is worth what the cheapest reserve is.
        reserves = price[:, FIRST_HELD:][:, thermal.is_up]
        reserve_price = reserves.min(axis=1) if reserves.size else 0 * price[:, POWER]
        supply, supply_slope = self._supply(span, np.median(price[:, POWER], axis=0))
        common_price = np.median(price[:, POWER] - reserve_price, axis=0)
        return Costs(
            allowed=self._allowed[:, span].swapaxes(0, 1).copy(),
            p_min=power[0].T.copy(),
            p_max=power[-1].T.copy(),
            running=running.T.copy(),
            switching=switching.T.copy(),
            price=price[:, POWER].T.copy(),
            reserve_price=reserve_price.T.copy(),
            state_price=state_price,
            common_price=common_price,
            demand=self._demand[span].copy(),
            reserve=self._reserve[span].copy(),
            supply=supply,
            supply_slope=supply_slope,
            supply_used=(supply_slope < common_price[:, None]).sum(axis=1),
            hindsight=np.where(np.array(periods) > 0, _HINDSIGHT, _NO_HINDSIGHT) * self.typical_price,
        )

    def _prices_with_cuts(self, periods: range) -> tuple[Floats, Floats]:
        """[unit, quantity, t] and [t, unit, state]."""
        thermal, guide = self._system.thermal, self._guide
        units, cuts = len(thermal.names), guide.cuts
        price = self._price[thermal.cells[..., periods.start : periods.stop]]
        state_price = np.zeros((len(periods), units, STATES))
        pull = np.broadcast_to(guide.pull, (units, thermal.periods))[:, periods.start : periods.stop]
        state_price[..., FULL:] = (self.typical_price * thermal.table.size * pull).T[..., None]
        chosen = np.flatnonzero((cuts.period >= periods.start) & (cuts.period < periods.stop))
        if chosen.size:
            t, worth = cuts.period[chosen] - periods.start, guide.cut_prices[chosen]
            np.add.at(state_price, t, worth[:, None, None] * cuts.by_state[chosen, :units])
            terms = self._matrix[cuts.parent[chosen]][:, : thermal.cells.size].tocoo()
            unit, quantity = np.divmod(terms.col // thermal.periods, len(thermal.quantities))
            amounts = terms.data * worth[terms.row] * cuts.by_usage[chosen[terms.row], unit]
            np.add.at(price, (unit, quantity, t[terms.row]), amounts)
        return price, state_price

    def _supply(self, span: slice, price: Floats) -> tuple[Floats, Floats]:
        system = self._system
        spill = 0 * self._demand[None, span]
        everything = system.thermal.table.size.sum() + np.abs(self._demand[span])
        plants = [(spill - everything * self._may_spill, spill, spill)]
        if self._guide.stores_give_way:
            (down, up), margin = self._stores_room(span), _STORES_MARGIN * self.typical_price
            plants += [
                (spill + down, spill, spill + price - margin),
                (spill, spill + up, spill + price + margin),
            ]
        for kind in system.kinds:
            if isinstance(kind, Supply):
                cells = kind.cells[:, POWER]
                cells = cells[cells[:, -1] < self._weight.size]
                low, high, cost = (
                    np.broadcast_to(table, kind.cells[:, POWER].shape)[: len(cells), span]
                    for table in (kind.low, kind.high, kind.cost)
                )
                weight, cost = self._weight[cells[:, span]], cost - self._others_price[cells[:, span]]
                ends = np.sort(np.where(weight != 0, [low, high], 0.0) * weight, axis=0)
                plants.append((*ends, cost / np.where(weight != 0, weight, 1.0)))
        low, high, slope = (np.vstack(part).T for part in zip(*plants, strict=True))
        order = np.argsort(slope, axis=1, kind="stable")
        widths = np.take_along_axis(high - low, order, axis=1)
        ends = np.cumsum(np.column_stack([low.sum(axis=1), widths]), axis=1)
        return np.ascontiguousarray(ends), np.ascontiguousarray(np.take_along_axis(slope, order, axis=1))

    def _stores_room(self, span: slice) -> tuple[Floats, Floats]:
        """[t]: by how much the plants with memory could give less, as a negative, and more."""
        system = self._system
        balances = np.flatnonzero(system.coupling.role == Role.BALANCE).reshape(-1, system.periods)
        room = -np.array([self._guide.stored[balances[:, span]].sum(axis=0)] * 2)
        for kind in system.kinds:
            if kind.has_memory:
                ends = kind.box[:, :, POWER, span] * self._weight[kind.cells[:, POWER, span]]
                room += np.sort(ends, axis=0).sum(axis=1)
        return room[0].clip(max=0), room[1].clip(min=0)
