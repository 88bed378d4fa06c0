"""An instance as the solver sees it: kinds of plant, and the coupling that joins their cells."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ucmodels.coupling.balance import Balance
from ucmodels.coupling.constraints import Constraints
from ucmodels.coupling.family import Family
from ucmodels.coupling.flows import Flows
from ucmodels.coupling.reserves import Reserves
from ucmodels.coupling.rows import WHOLE_HORIZON, Coupling, entries
from ucmodels.instance import Instance
from ucmodels.measures import Array, table
from ucmodels.plants import OTHER_KINDS
from ucmodels.plants.kind import POWER, Kind
from ucmodels.plants.slack import Slacks
from ucmodels.plants.thermal import ThermalUnits
from ucmodels.schedule import Schedule

if TYPE_CHECKING:
    from ucmodels.network import Grid

FAMILIES: tuple[type[Family], ...] = (Balance, Reserves, Constraints, Flows)
# A row is scaled so that its largest term can reach about the size of an ordinary unit's output.
_ORDINARY_TERM = 100.0


class System:
    """`extra` kinds are for a caller's own variables, which its own rows then refer to."""

    def __init__(self, instance: Instance, extra: Sequence[Kind] = ()) -> None:
        self.instance, self.periods = instance, instance.periods
        self.grid = _grid_of(instance)
        # [bus, t]; an instance with no network has one bus.
        self.demand = table([instance.demand]) if self.grid is None else self.grid.demand
        self.thermal, self.slacks = ThermalUnits(instance), Slacks(instance)
        others = [kind for kind in (*(make(instance) for make in OTHER_KINDS), *extra) if len(kind.names)]
        self.kinds: list[Kind] = [self.thermal, *others, self.slacks]
        for before, kind in zip(self.kinds, self.kinds[1:], strict=False):
            kind.first_cell = before.first_cell + before.cells.size
        self.injection = self._injection()
        self.coupling = Coupling()
        self.families = [family(self) for family in FAMILIES]
        # Whether slacks exist or can come. Otherwise the dual is spared their components.
        if not (self.is_lazy or self.slacks.high.any() or extra):
            self.kinds.pop()
            self.coupling.matrix.resize((len(self.coupling), self.cell_count))

    @property
    def cell_count(self) -> int:
        last = self.kinds[-1]
        return last.first_cell + len(last.names) * len(last.quantities) * self.periods

    @cached_property
    def members(self) -> int:
        return sum(kind.members for kind in self.kinds)

    def member_of_cells(self) -> Array:
        """For each cell, its component's place among those that have cells in its period."""
        firsts = np.cumsum([0, *(kind.members for kind in self.kinds)])
        return np.concatenate(
            [
                first
                + np.repeat(np.arange(len(kind.names)) % kind.members, len(kind.quantities) * self.periods)
                for first, kind in zip(firsts, self.kinds, strict=False)
            ]
        )

    @property
    def is_lazy(self) -> bool:
        return any(family.is_lazy for family in self.families)

    def separate(self, cells: Array, periods: range | None = None) -> bool:
        """Add lazy rows that these values of the cells break. If there are none, no missing row matters."""
        return sum(family.separate(cells, periods or range(self.periods)) for family in self.families) > 0

    def evened_out(self, schedule: Schedule) -> Schedule:
        """The schedule with its ties broken fairly, where no row tells one plant of a kind from another."""
        if self.grid is None and not self.instance.constraints:
            for kind in self.kinds:
                schedule = kind.evened_out(schedule)
        return schedule

    def cells_of(self, plant: str, quantity: str) -> Array | None:
        """A quantity's cell in each period; None if the plant cannot have any of it."""
        kind, number = self._places[plant]
        if quantity not in kind.quantities:
            return None
        line = number * len(kind.quantities) + kind.quantities.index(quantity)
        return kind.first_cell + line * self.periods + np.arange(self.periods)

    def add_ranges(
        self, body: sparse.csr_array, least: Array, most: Array, period: Array, penalty: float | None = None
    ) -> list[tuple[Array, Array]]:
        """Add `least <= body @ cells <= most`, in any unit of measure.

        Returns, for each side, the row of each range or -1, and the rate of that row's rhs in the limit.
        """
        size = np.abs(self.box).max(axis=0).clip(max=_ORDINARY_TERM)
        body = body[:, : size.size]
        largest = (abs(body) * size).max(axis=1).toarray().ravel()
        scale = 2.0 ** np.round(np.log2(_ORDINARY_TERM / np.where(largest > 0, largest, _ORDINARY_TERM)))
        is_equal, sides = (least == most) & (penalty is None), []
        for factor, limit in ((scale, least), (-scale, np.where(is_equal, np.inf, most))):
            chosen, rows = np.flatnonzero(np.isfinite(limit)), np.full(len(limit), -1)
            matrix, rhs = sparse.csr_array(body[chosen] * factor[chosen, None]), (factor * limit)[chosen]
            # A limit that is out of reach asks for nothing, and its size would swamp the others.
            binds = (rhs >= self._least(matrix)) | is_equal[chosen]
            chosen, matrix, rhs = chosen[binds], matrix[binds], rhs[binds]
            slacks = np.full(len(chosen), -1)
            if penalty is not None:
                home = np.where(period == WHOLE_HORIZON, self.periods - 1, period)
                slacks = self.slacks.add(home[chosen], penalty / scale[chosen])
            matrix = self.soften(matrix, rhs, slacks)
            rows[chosen] = self.coupling.append(matrix, rhs, period[chosen], is_equal=is_equal[chosen])
            sides.append((rows, factor))
        return sides

    def soften(self, matrix: sparse.csr_array, rhs: Array, slacks: Array) -> sparse.csr_array:
        """The rows `matrix >= rhs` with a slack's cell added to each, or none where it is -1."""
        soft, shape = np.flatnonzero(slacks >= 0), (len(rhs), self.cell_count)
        # A slack must never reach its own bound, or the row's price could pass its penalty.
        self.slacks.allow(slacks[soft], (rhs - self._least(matrix))[soft].clip(min=0) + 1.0)
        matrix.resize(shape)
        return matrix + entries(soft, slacks[soft], 1.0, shape)

    def _least(self, matrix: sparse.csr_array) -> Array:
        low, high = self.box[:, matrix.indices]
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.bincount(rows, np.minimum(matrix.data * low, matrix.data * high), matrix.shape[0])

    @cached_property
    def box(self) -> Array:
        """[end, cell]: the least and the most of every cell but the slacks."""
        return np.hstack([kind.box.reshape(2, -1) for kind in self.kinds if kind is not self.slacks])

    @cached_property
    def _places(self) -> dict[str, tuple[Kind, int]]:
        return {name: (kind, i) for kind in self.kinds if kind.is_named for i, name in enumerate(kind.names)}

    def _injection(self) -> sparse.csr_array:
        """Times the cells, what is supplied at each bus in each period, flattened."""
        bus_index = {} if self.grid is None else self.grid.bus_index
        parts = []
        for kind in self.kinds:
            for buses, weight in kind.injections():
                bus = np.array([bus_index.get(name or "", 0) for name in buses], dtype=np.int64)
                places = bus[:, None] * self.periods + np.arange(self.periods)
                parts.append(np.broadcast_arrays(places, kind.cells[:, POWER], weight))
        place, cell, weights = (np.vstack(part) for part in zip(*parts, strict=True))
        return entries(place, cell, weights, (self.demand.size, self.cell_count))


def _grid_of(instance: Instance) -> Grid | None:
    if not instance.buses:
        return None
    from ucmodels.network import Grid

    return Grid(instance)
