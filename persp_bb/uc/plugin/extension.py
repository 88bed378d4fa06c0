"""A fleet's system with the modeller's variables as one more kind of plant, and their rows as coupling."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.uc.incumbent import FleetIncumbent, Kept
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.plugin.ranges import Addition
from ucmodels import Instance, Schedule, check
from ucmodels.coupling.family import Family, Reading
from ucmodels.coupling.rows import WHOLE_HORIZON, entries
from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder, ValueRule
from ucmodels.formulations.solvers import load_highs
from ucmodels.plants.kind import Injection
from ucmodels.plants.supply import Supply
from ucmodels.plants.thermal import START
from ucmodels.scale import Scale
from ucmodels.system import System

_ORDINARY = 100.0
# Of a row whose largest term is ordinary.
_TOLERANCE = 2e-6
# The master's work grows with the cube of its rows. Inequalities beyond the longest few wait until broken.
_MOST_EAGER, _ADDED_AT_ONCE = 30, 100


class OwnVariables(Supply):
    """Priced within their bounds. Each has a slot in one period, and a slot left empty is held at 0."""

    is_named = False

    def __init__(self, instance: Instance, home: Ints, own: tuple[Floats, Floats, Bools], value: ValueRule):
        super().__init__(instance)
        order = np.argsort(home, kind="stable")
        slot = np.empty(home.size, np.int64)
        slot[order] = np.arange(home.size) - np.searchsorted(home[order], home[order])
        self.names = [str(k + 1) for k in range(slot.max() + 1)]
        self.places, self._value = slot * self.periods + home, value
        (low, high), cost, integer = own
        self.low, self.high, self.cost, self._integer = map(self._spread, (low, high, cost, integer))

    def _spread(self, values: Any) -> Any:
        grid = np.zeros(len(self.names) * self.periods, values.dtype)
        grid[self.places] = values
        return grid.reshape(-1, self.periods)

    def formulate(self, builder: Builder) -> Sequence[Linear]:
        fields = {"lower": self.low, "upper": self.high, "cost": self.cost, "integer": self._integer}
        is_filled = self._spread(np.ones(self.places.size, dtype=bool))
        return [builder.variables("own", lambda s: self._spread(self._value(s)), where=is_filled, **fields)]

    def injections(self) -> Iterator[Injection]:
        return iter(())


class OwnRows(Family):
    def __init__(self, system: System, matrix: sparse.csr_array, sides: Floats) -> None:
        self._system, self._matrix, self._sides = system, matrix, sides
        first, last = _period_span(matrix, system.periods)
        self._period = np.where(first == last, first, WHOLE_HORIZON)
        self._waits = sides[0] < sides[1]
        lengths = np.diff(matrix.indptr) * self._waits
        longest = np.sort(lengths)[::-1][_MOST_EAGER:].max(initial=0)
        self._waits &= lengths <= longest
        self._is_lazy = bool(self._waits.any())
        self._add(np.flatnonzero(~self._waits))

    def _add(self, rows: Ints) -> None:
        self._waits[rows] = False
        if rows.size:
            least, most = self._sides[:, rows]
            self._system.add_ranges(self._matrix[rows], least, most, self._period[rows])

    @property
    def is_lazy(self) -> bool:
        return self._is_lazy

    def waiting(self) -> Iterator[tuple[sparse.csr_array, Floats]]:
        for sign, side in zip((1, -1), self._sides, strict=True):
            rows = np.flatnonzero(self._waits & np.isfinite(side))
            yield sign * self._matrix[rows], sign * side[rows]

    def separate(self, cells: Floats, periods: range) -> bool:
        period, excess = self._period, _excess(self._matrix @ cells[: self._matrix.shape[1]], self._sides)
        is_seen = (period == WHOLE_HORIZON) | ((period >= periods.start) & (period < periods.stop))
        broken = np.flatnonzero(self._waits & is_seen & (excess > _TOLERANCE / 2))
        self._add(broken[np.argsort(-excess[broken], kind="stable")[:_ADDED_AT_ONCE]])
        return broken.size > 0

    def readings(self) -> Iterator[Reading]:
        return iter(())


class ExtendedIncumbent(FleetIncumbent):
    """A schedule costs what the checker says, plus the least that the modeller's variables then cost."""

    def __init__(
        self,
        instance: Instance,
        scale: Scale,
        layout: Layout,
        addition: Addition,
        limits: tuple[Settings, Monitor],
    ) -> None:
        """The addition is in the scaled instance's money, and all its bounds are finite."""
        cells, periods = layout.system.box.shape[1], instance.periods
        self._count = addition.cost.size - cells
        addition, self._units = _scaled(_with_costs_as_variables(addition, cells), cells)
        own = addition.bounds[:, cells:], addition.cost[cells:], addition.integer[cells:]
        on_cells, on_own = addition.matrix[:, :cells], addition.matrix[:, cells:]
        self._completion = completion = _Completion(layout, on_cells, on_own, addition.sides, own, limits[1])

        # A variable lives in the last period of the rows that it is in.
        home, terms = np.zeros(on_own.shape[1], np.int64), on_own.tocoo()
        np.maximum.at(home, terms.col, _period_span(on_cells, periods)[1][terms.row])
        kind = OwnVariables(scale.scaled, home, own, lambda schedule: completion(schedule)[1])
        system = System(scale.scaled, extra=[kind])
        starts = system.thermal.cells[:, START]
        system.thermal.counts_starts |= np.isin(starts, on_cells.indices).any(axis=1, keepdims=True)
        moved = entries(np.arange(home.size), kind.places, 1.0, (home.size, kind.cells.size))
        rows = sparse.hstack([on_cells, on_own @ moved], format="csr")
        system.families.append(OwnRows(system, rows, addition.sides))
        super().__init__(instance, *limits, (scale, system))

    def offer_schedule(self, schedule: Schedule, prices: Any = None) -> float:
        report, scaled = check(self.instance, schedule), self.scale.from_user(schedule)
        is_allowed = np.take_along_axis(self.system.thermal.table.allowed(), 1 * scaled.on[..., None], axis=2)
        if not (report.feasible and is_allowed.all()):
            return math.inf
        cost = report.cost / self.unit + self._completion(scaled)[0]
        self.keep(cost, Kept(schedule, None))
        return cost

    def own_values(self, schedule: Schedule) -> Floats:
        """The modeller's variables at their best beside a scaled schedule."""
        return (self._completion(schedule)[1] * self._units)[: self._count]


class _Completion:
    """The cheapest values of the modeller's variables, given a schedule."""

    def __init__(
        self,
        layout: Layout,
        on_cells: sparse.csr_array,
        on_own: sparse.csr_array,
        sides: Floats,
        own: tuple[Floats, Floats, Bools],
        monitor: Monitor,
    ) -> None:
        self._formulation, self._on_own, self._sides, self._monitor = (
            layout.formulation,
            on_own,
            sides,
            monitor,
        )
        self._on_columns = on_cells @ layout.formulation.cells[: on_cells.shape[1]]
        self._bounds, self._cost, self._integer = own
        self._is_joint = np.diff(on_own.indptr) > 0
        self._cheapest = np.where(self._cost == 0, np.clip(0.0, *self._bounds), self._bounds[0])
        self._cheapest = np.where(self._cost < 0, self._bounds[1], self._cheapest)
        self._latest = (b"?", math.inf, self._cheapest)

    def __call__(self, schedule: Schedule) -> tuple[float, Floats]:
        """Their cost and their values. The cost is infinite if no values meet the rows."""
        room = self._sides - self._on_columns @ self._formulation.point(schedule)
        if room.tobytes() != self._latest[0]:
            values = self._solve(room[:, self._is_joint]) if self._is_joint.any() else self._cheapest
            if values is None or (_excess(0.0, room[:, ~self._is_joint]) > _TOLERANCE).any():
                self._latest = room.tobytes(), math.inf, self._cheapest if values is None else values
            else:
                self._latest = room.tobytes(), float(self._cost @ values), values
        return self._latest[1:]

    def _solve(self, room: Floats) -> Floats | None:
        highs, count = self._highs, room.shape[1]
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self._monitor.remaining, 1.0))
        for slack in (0.0, _TOLERANCE):
            highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), room[0] - slack, room[1] + slack)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                values = np.clip(highs.getSolution().col_value, *self._bounds)
                return np.where(self._integer, values.round(), values)
        return None

    @cached_property
    def _highs(self) -> Any:
        rows, sides = self._on_own[self._is_joint], self._sides[:, self._is_joint]
        highs = load_highs(self._cost, tuple(self._bounds), rows, tuple(sides), self._integer)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        return highs


def _with_costs_as_variables(addition: Addition, cells: int) -> Addition:
    """Two more variables: one that is at least the costs on cells, and one that is 1, for the constant."""
    matrix, sides, bounds, cost, integer, constant = addition
    on_cells = np.where(np.arange(cost.size) < cells, cost, 0.0)
    least, most = np.sort(on_cells * bounds, axis=0).sum(axis=1)
    matrix = sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 2))], format="csr")
    if on_cells.any():
        matrix = sparse.vstack([matrix, sparse.csr_array([np.append(-on_cells, [1.0, 0.0])])], format="csr")
        sides = np.column_stack([sides, [0.0, np.inf]])
    bounds = np.column_stack([bounds, [least, most], [1.0, 1.0]])
    cost = np.append(cost - on_cells, [1.0, constant])
    return Addition(matrix, sides, bounds, cost, np.append(integer, [False, False]), 0.0)


def _scaled(addition: Addition, cells: int) -> tuple[Addition, Floats]:
    """With variables and rows in units that make them of ordinary size. Also returns the variables' units."""
    matrix, sides, bounds, cost, integer, _ = addition
    size, terms = np.abs(bounds).max(axis=0).clip(max=_ORDINARY), abs(matrix).tocoo()
    is_cell, largest = terms.col < cells, np.zeros(matrix.shape[0])
    np.maximum.at(largest, terms.row[is_cell], (terms.data * size[terms.col])[is_cell])
    # One unit of a variable then counts in its rows about as much as a MW does.
    units = np.zeros(cost.size)
    np.maximum.at(units, terms.col, largest[terms.row] / _ORDINARY / terms.data)
    units = np.where(integer | (np.arange(cost.size) < cells), 1.0, _power_of_two(units))
    size = np.abs(bounds / units).max(axis=0).clip(max=_ORDINARY)
    np.maximum.at(largest, terms.row, terms.data * (units * size)[terms.col])
    factor = 1 / _power_of_two(largest / _ORDINARY)
    matrix = sparse.csr_array(matrix * units * factor[:, None])
    return Addition(matrix, sides * factor, bounds / units, cost * units, integer, 0.0), units[cells:]


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _period_span(matrix: sparse.csr_array, periods: int) -> tuple[Ints, Ints]:
    """The first and the last period of each row over cells."""
    terms, (first, last) = matrix.tocoo(), np.zeros((2, matrix.shape[0]), np.int64)
    first += periods
    np.minimum.at(first, terms.row, terms.col % periods)
    np.maximum.at(last, terms.row, terms.col % periods)
    return first, last


def _excess(activity: Floats | float, sides: Floats) -> Floats:
    return np.maximum(sides[0] - activity, activity - sides[1])
