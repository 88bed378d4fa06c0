"""A solver-neutral program, and the builder that the parts of a formulation write into."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.schedule import Schedule

if TYPE_CHECKING:
    from scipy import sparse

    from ucmodels.coupling.rows import Coupling

ValueRule = Callable[[Schedule], ArrayLike]
# `dispatch` is for a fixed commitment: it leaves out minimum times and the costs of starts and stops.
Style = Literal["tight", "paper", "dispatch"]

_REQUIRED_PARTS = ("renewable_power", "hydro_power", "hydro_spill")


class _Part(NamedTuple):
    """Some rows of a part of the schedule. One that is -1 is left out."""

    name: str
    rows: Array
    values: Linear
    # The part has at least this many rows.
    size: int


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise `cost @ x + quadratic @ x**2` with `row_lower <= matrix @ x <= row_upper`.

    Only a unit's `power` has a quadratic term, and it is zero while the matching `on` is.
    """

    cost: Array
    quadratic: Array
    lower: Array
    upper: Array
    integer: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    # The numbers of each family of columns or rows, by owner and period; -1 where there is none.
    columns: dict[str, Array]
    rows: dict[str, Array]
    # The name of each owner, by family.
    owners: dict[str, Sequence[str]]
    # Times x, the value of every cell that the coupling's rows are written over.
    cells: sparse.csr_array
    # Where each of the coupling's rows is; -1 for one that asks for nothing.
    coupling_rows: Array
    _value_rules: dict[str, ValueRule | None]
    _parts: list[_Part]

    @property
    def on(self) -> Array:
        return self.columns["on"]

    @property
    def power(self) -> Array:
        return self.columns["power"]

    def objective(self, x: Array) -> float:
        return float(self.cost @ x + self.quadratic @ x**2)

    def schedule(self, x: Array) -> Schedule:
        """The schedule at a solver's point. Entries past the formulation's own columns are ignored."""
        periods = self.on.shape[1]
        sizes = dict.fromkeys(_REQUIRED_PARTS, 0) | {"shed": 1}
        for part in self._parts:
            sizes[part.name] = max(sizes.get(part.name, 0), part.rows.max(initial=-1) + 1, part.size)
        parts: dict[str, Array] = {name: np.zeros((size, periods)) for name, size in sizes.items()}
        for name, rows, values, _ in self._parts:
            parts[name][rows[rows >= 0]] = values.at(x)[rows >= 0]
        on = parts["on"] > 0.5
        return Schedule(**parts | {"on": on, "power": parts["power"] * on, "shed": parts["shed"][0]})

    def point(self, schedule: Schedule) -> Array:
        """Every column's value under a schedule: feasible, at the same cost, if the schedule is."""
        x, slacks = np.zeros(self.cost.size), np.empty(0, np.int32)
        for family, numbers in self.columns.items():
            present, rule = numbers >= 0, self._value_rules[family]
            if rule is None:
                slacks = np.append(slacks, numbers[present])
            elif present.any():
                x[numbers[present]] = np.broadcast_to(rule(schedule), numbers.shape)[present]
        if slacks.size:
            lacking, entries = self.row_lower - self.matrix @ x, self.matrix[:, slacks].tocoo()
            np.maximum.at(x, slacks[entries.col], lacking[entries.row] / entries.data)
        return x


class _Columns(NamedTuple):
    cost: Array
    quadratic: Array
    lower: Array
    upper: Array
    integer: Array


class _Entries(NamedTuple):
    rows: Array
    columns: Array
    weights: Array


class Builder:
    """Collects families of columns and rows. A family has a member in each cell where `where` holds."""

    def __init__(self, periods: int, style: Style) -> None:
        self.periods, self.style = periods, style
        self._names: Sequence[str] = ()
        self._owners: dict[str, Sequence[str]] = {}
        self._columns: dict[str, Array] = {}
        self._rows: dict[str, Array] = {}
        self._value_rules: dict[str, ValueRule | None] = {}
        self._parts: list[_Part] = []
        self._column_data: list[_Columns] = []
        self._sides = [np.empty((2, 0))]
        self._entries = [_Entries(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]
        self._cell_entries: list[_Entries] = []
        self._column_count = self._row_count = self._cell_count = 0

    def add_kind(self, names: Sequence[str], formulate: Callable[[Builder], Sequence[Linear]]) -> None:
        """Add the plants of one kind. `formulate` returns their quantities, in the order of their cells."""
        self._names = names
        quantities = formulate(self)
        for number, quantity in enumerate(quantities):
            plant, period = np.divmod(quantity.cells, self.periods)
            cells = self._cell_count + (plant * len(quantities) + number) * self.periods + period
            self._cell_entries.append(_Entries(cells, quantity.columns, quantity.weights))
        self._cell_count += len(names) * len(quantities) * self.periods

    def variables(
        self,
        name: str,
        value: ValueRule | None,
        *,
        upper: ArrayLike,
        lower: ArrayLike = 0.0,
        cost: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
        integer: ArrayLike = False,
        where: ArrayLike = True,
    ) -> Linear:
        """Add columns for the present kind. `value` reads them off a schedule; a slack has none."""
        present = np.broadcast_to(np.asarray(where, dtype=bool), (len(self._names), self.periods))
        self._columns[name], self._owners[name] = _number(present, self._column_count), self._names
        self._column_count += int(np.count_nonzero(present))
        self._value_rules[name] = value
        fields = (cost, quadratic, lower, upper, integer)
        self._column_data.append(_Columns(*(np.broadcast_to(f, present.shape)[present] for f in fields)))
        return Linear.of(self._columns[name])

    def reports(self, part: str, values: Linear, rows: Array | None = None, size: int = 0) -> Linear:
        """Say that `values` are this part of the schedule, or those rows of it, and return them."""
        self._parts.append(
            _Part(part, np.arange(len(values.constant)) if rows is None else rows, values, size)
        )
        return values

    def at_most(
        self, name: str, left: Linear, right: Linear | Array | float, where: ArrayLike = True
    ) -> None:
        self._add_rows(name, left - right, -np.inf, 0.0, where)

    def at_least(
        self, name: str, left: Linear, right: Linear | Array | float, where: ArrayLike = True
    ) -> None:
        self._add_rows(name, left - right, 0.0, np.inf, where)

    def equal(self, name: str, left: Linear, right: Linear | Array | float, where: ArrayLike = True) -> None:
        self._add_rows(name, left - right, 0.0, 0.0, where)

    def _add_rows(self, name: str, body: Linear, low: float, high: float, where: ArrayLike) -> None:
        present = np.broadcast_to(np.asarray(where, dtype=bool), body.constant.shape)
        self._rows[name], self._owners[name] = _number(present, self._row_count), self._names
        rows = self._rows[name].ravel()[body.cells]
        kept, constant = rows >= 0, body.constant[present]
        self._row_count += constant.size
        self._entries.append(_Entries(rows[kept], body.columns[kept], body.weights[kept]))
        self._sides.append(np.array([low - constant, high - constant]))

    def finish(self, coupling: Coupling | None = None) -> Formulation:
        from scipy import sparse

        columns = _Columns(*map(np.concatenate, zip(*self._column_data, strict=True)))
        matrix = self._matrix(self._entries, self._row_count)
        cells = self._matrix(self._cell_entries, self._cell_count)
        places = np.empty(0, np.int32)
        if coupling is not None:
            stated = ~coupling.is_idle
            places = _number(stated, self._row_count)
            matrix = sparse.vstack([matrix, coupling.matrix[stated] @ cells], format="csr")
            matrix.sort_indices()
            self._sides.append(
                np.array([coupling.rhs, np.where(coupling.is_equal, coupling.rhs, np.inf)])[:, stated]
            )
            for name, (owners, rows) in coupling.families.items():
                self._rows[name], self._owners[name] = np.append(places, -1)[rows], owners
        # Terms that cancel leave rounding dust, which solvers would warn about and drop.
        matrix.data[np.abs(matrix.data) < 1e-11] = 0.0
        matrix.eliminate_zeros()
        families, (lower, upper) = (self._columns, self._rows, self._owners), np.hstack(self._sides)
        return Formulation(
            *columns,
            matrix,
            lower,
            upper,
            *families,
            cells,
            places,
            self._value_rules,
            self._parts,
        )

    def _matrix(self, blocks: list[_Entries], rows: int) -> sparse.csr_array:
        from scipy import sparse

        row, column, weight = map(np.concatenate, zip(*blocks, strict=True))
        places = row.astype(np.int32), column.astype(np.int32)
        return sparse.csr_array((weight, places), shape=(rows, self._column_count))


def _number(present: Array, first: int) -> Array:
    numbers = np.full(present.shape, -1, dtype=np.int32)
    numbers[present] = np.arange(first, first + np.count_nonzero(present))
    return numbers
