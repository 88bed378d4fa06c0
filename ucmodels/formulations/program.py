"""A solver-neutral program, and the builder that the parts of a formulation write into."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.schedule import Schedule

if TYPE_CHECKING:
    from scipy import sparse

ValueRule = Callable[[Schedule], ArrayLike]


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
    _value_rules: dict[str, ValueRule]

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

        def values(family: str) -> Array:
            return np.where(self.columns[family] >= 0, x[self.columns[family]], 0.0)

        on = values("on") > 0.5
        return Schedule(
            on=on,
            power=values("power") * on,
            renewable_power=values("renewable"),
            hydro_power=values("hydro"),
            hydro_spill=values("spill"),
            shed=values("shed")[0],
        )

    def point(self, schedule: Schedule) -> Array:
        """Every column's value under a schedule: feasible, at the same cost, if the schedule is."""
        x = np.zeros(self.cost.size)
        for family, numbers in self.columns.items():
            present = numbers >= 0
            x[numbers[present]] = np.broadcast_to(self._value_rules[family](schedule), numbers.shape)[present]
        return x


class _Columns(NamedTuple):
    cost: Array
    quadratic: Array
    lower: Array
    upper: Array
    integer: Array


class _Rows(NamedTuple):
    rows: Array
    columns: Array
    weights: Array
    lower: Array
    upper: Array


class Builder:
    """Collects families of columns and rows. A family has a member in each cell where `where` holds."""

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._columns: dict[str, Array] = {}
        self._rows: dict[str, Array] = {}
        self._value_rules: dict[str, ValueRule] = {}
        self._column_data: list[_Columns] = []
        self._row_data: list[_Rows] = []
        self._column_count = self._row_count = 0

    def variables(
        self,
        name: str,
        value: ValueRule,
        *,
        upper: Array,
        lower: ArrayLike = 0.0,
        cost: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
        integer: bool = False,
        where: ArrayLike = True,
    ) -> Linear:
        """Add columns, for as many owners as `upper` has rows. `value` reads them off a schedule."""
        present = np.broadcast_to(np.asarray(where, dtype=bool), (len(upper), self._periods))
        self._columns[name] = _number(present, self._column_count)
        self._column_count += int(present.sum())
        self._value_rules[name] = value
        fields = (cost, quadratic, lower, upper, integer)
        self._column_data.append(_Columns(*(np.broadcast_to(f, present.shape)[present] for f in fields)))
        return Linear.of(self._columns[name])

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
        self._rows[name] = _number(present, self._row_count)
        self._row_count += int(present.sum())
        rows = self._rows[name].ravel()[body.cells]
        kept, constant = rows >= 0, body.constant[present]
        terms = rows[kept], body.columns[kept], body.weights[kept]
        self._row_data.append(_Rows(*terms, low - constant, high - constant))

    def finish(self) -> Formulation:
        from scipy import sparse

        columns = _Columns(*map(np.concatenate, zip(*self._column_data, strict=True)))
        rows = _Rows(*map(np.concatenate, zip(*self._row_data, strict=True)))
        shape = (self._row_count, self._column_count)
        matrix = sparse.csr_array((rows.weights, (rows.rows, rows.columns)), shape=shape)
        # Terms that cancel leave rounding dust, which solvers would warn about and drop.
        matrix.data[np.abs(matrix.data) < 1e-11] = 0.0
        matrix.eliminate_zeros()
        return Formulation(
            *columns, matrix, rows.lower, rows.upper, self._columns, self._rows, self._value_rules
        )


def _number(present: Array, first: int) -> Array:
    numbers = np.full(present.shape, -1, dtype=np.int32)
    numbers[present] = np.arange(first, first + present.sum())
    return numbers
