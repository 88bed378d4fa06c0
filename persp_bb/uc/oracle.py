"""A system as an oracle of the dual that relaxes its coupling. The units are the first components."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.oracle import DualProblem, Plans
from ucmodels.coupling.rows import Role
from ucmodels.instance import Instance
from ucmodels.measures import Array
from ucmodels.plants.kind import Priced
from ucmodels.plants.shedding import Shedding
from ucmodels.pricing.plans import best_plans
from ucmodels.pricing.usage import Columns, Cuts, States, add_usage, pull_back
from ucmodels.states import STATES
from ucmodels.system import System

_NO_REGRET = np.empty((0, 0, 2))
NO_CUTS = Cuts(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0, STATES)), np.empty((0, 0)))
# Below this many unit-periods a share, handing it to another thread takes longer than pricing it.
_SMALLEST_SHARE = 1000


class Details(NamedTuple):
    """What the master keeps beside each plan."""

    # [plan, t]; 0 for a component that is no unit.
    states: States
    # The values of each plan's cells, as an array of arrays. They are kept only while rows may be added.
    values: Array


class FleetOracle:
    def __init__(self, instance: Instance | System, pool: Executor | None = None, threads: int = 1) -> None:
        self.system = system = instance if isinstance(instance, System) else System(instance)
        self.periods, self.units = system.periods, len(system.thermal.names)
        # [unit, t, s]: whether the unit may be off (s = 0) and on (s = 1) in period t.
        self.allowed = system.thermal.table.allowed()
        self.evaluations = 0
        self._pool, self._threads = pool, threads if pool else 1
        self._keeps_values = system.is_lazy
        self.refresh()
        # The first component of each kind, and last their count.
        self.first = np.cumsum([0, *map(len, self.cells)])
        self.components = int(self.first[-1])
        places = system.member_of_cells()
        # Each component's place in a cut.
        self.member = np.concatenate([places[cells[:, 0]] for cells in self.cells])
        self.has_memory = np.repeat([kind.has_memory for kind in system.kinds], np.diff(self.first))
        self.is_shedding = np.repeat(
            [isinstance(kind, Shedding) for kind in system.kinds], np.diff(self.first)
        )

    def refresh(self) -> None:
        """Take in the rows that the coupling has gained."""
        system = self.system
        self.rows, by_cell = len(system.coupling), system.coupling.matrix.tocsc()
        self._columns = Columns(
            by_cell.indptr.astype(np.int32), by_cell.indices.astype(np.int32), by_cell.data
        )
        self.cells = [kind.component_cells for kind in system.kinds]
        # More than any schedule costs under these rows, so that a bound this high proves that there is none.
        self.worst_cost = 1.0 + 1.01 * sum(kind.worst_cost for kind in system.kinds)

    def problem(self, instance: Instance | None = None) -> DualProblem:
        """The dual for this fleet, under the demand and reserve of `instance` if one is given.

        With a `shed_cost`, the demand must be the one that the oracle was made for.
        """
        coupling = self._system_of(instance).coupling
        rhs, is_equal = coupling.rhs[: self.rows], coupling.is_equal[: self.rows]
        return DualProblem(self, rhs, np.where(is_equal, -np.inf, 0.0), np.full(self.rows, np.inf))

    def _system_of(self, instance: Instance | None) -> System:
        return self.system if instance is None or instance is self.system.instance else System(instance)

    def first_prices(self, instance: Instance | None = None) -> Floats:
        """A guess: the cost per MW, at full output, of the last unit needed in the merit order."""
        system, prices = self._system_of(instance), np.zeros(self.rows)
        shape, fleet = (self.units, self.periods), system.thermal.table
        size = np.broadcast_to(fleet.p_max * ~fleet.must_be_off, shape)
        if size.any():
            average = np.where(size > 0, system.thermal.average_costs(), -np.inf)
            order = np.argsort(average, axis=0)
            free = sum((np.array(plant.p_max) for plant in system.instance.renewables), 0.0)
            capacity = np.cumsum(np.take_along_axis(size, order, axis=0), axis=0)
            needed = (capacity < np.maximum(system.demand.sum(axis=0) - free, 1e-9)).sum(axis=0)
            marginal = np.sort(average, axis=0)[np.minimum(needed, self.units - 1), np.arange(self.periods)]
            balances = np.flatnonzero(system.coupling.role == Role.BALANCE)
            prices[balances] = np.nan_to_num(marginal, neginf=0.0)[system.coupling.period[balances]]
        return prices

    def evaluate(self, prices: Floats, components: Ints) -> Plans:
        components = np.array(components, dtype=np.int64)
        order = np.argsort(components, kind="stable")
        asked = components[order]
        plans = self.plans(np.array(prices, dtype=float), asked, self.allowed[asked[asked < self.units]])[0]
        back = np.argsort(order)
        return Plans(plans.cost[back], plans.usage[back])

    def plans(
        self,
        prices: Floats,
        components: Ints,
        allowed: Bools,
        cuts: Cuts = NO_CUTS,
        regret: Floats = _NO_REGRET,
    ) -> tuple[Plans, Details]:
        """The best plans of `components`, which come kind by kind. The rest is as for `best_plans`."""
        count = len(components)
        self.evaluations += count
        cost, usage = np.empty(count), np.zeros((count, len(prices)))
        details = Details(
            np.zeros((count, self.periods), np.int8), np.empty(count * self._keeps_values, object)
        )
        # Within a kind they may come in any order, which a binary search for its ends does not mind.
        ends = components.searchsorted(self.first).tolist()
        for kind, cells, first, begin, end in zip(
            self.system.kinds, self.cells, self.first.tolist(), ends, ends[1:], strict=False
        ):
            if begin == end:
                continue
            asked, states = components[begin:end] - first, details.states[begin:end]
            cell_prices = np.empty((end - begin, cells.shape[1]))
            member = self.member[first:]
            pull_back(self._columns, cuts, prices, cells, member, asked, cell_prices)
            if kind is self.system.thermal:
                found = self._price_units(
                    asked, cell_prices, allowed, cuts, prices[self.rows :], states, regret
                )
            else:
                found = kind.price(asked, cell_prices)
            cost[begin:end], values = found.cost, np.ascontiguousarray(found.values)
            add_usage(self._columns, cuts, values, states, cells, member, asked, usage[begin:end])
            if self._keeps_values:
                details.values[begin:end] = np.fromiter(values, object, end - begin)
        return Plans(cost, usage), details if self._keeps_values else details._replace(
            values=np.empty((count, 0))
        )

    def _price_units(
        self,
        units: Ints,
        prices: Floats,
        allowed: Bools,
        cuts: Cuts,
        cut_prices: Floats,
        states: States,
        regret: Floats,
    ) -> Priced:
        count, tables = len(units), self.system.thermal.pricing_tables
        prices = prices.reshape(count, -1, self.periods)
        cost, values = np.empty(count), np.zeros(prices.shape)
        shares = max(1, min(self._threads, count * self.periods // _SMALLEST_SHARE))

        def price(share: int) -> None:
            part = slice(count * share // shares, count * (share + 1) // shares)
            lines: list[Array] = [a[part] for a in (units, allowed, prices, cost, values, states, regret)]
            best_plans(tables, cuts, cut_prices, *lines)

        others = [self._pool.submit(price, share) for share in range(1, shares)] if self._pool else []
        price(0)
        for other in others:
            other.result()
        return Priced(cost, values.reshape(count, -1))
