"""A mixed-integer problem as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.forms import Forms

if TYPE_CHECKING:
    from persp_bb.miqp.read.host import Host

# Terms that cancel to less than this share of their size leave only rounding.
DUST = 1e-13


class Infeasible(Exception):
    """The bounds or a single row already show that there is no point."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Minimise z'Qz + cost . z + offset, within bounds on z and on `rows z`, and subject to the rest."""

    lower: Floats
    upper: Floats
    integer: Bools
    quadratic: sparse.csr_array
    cost: Floats
    offset: float
    rows: sparse.csr_array
    lhs: Floats
    rhs: Floats
    forms: Forms
    # Lines of (variable, binary, value): the variable is 0 while the binary has that value.
    indicators: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    # What only SCIP understands, and the place there of each variable that it involves; -1 for the others.
    host: "Host | None" = None
    hosted: Ints
    # The whole model as it was written, if it came from SCIP.
    source: "Host | None" = None
    # The user's SCIP parameters.
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.cost.size

    @property
    def is_understood(self) -> bool:
        """Whether the arrays hold every constraint."""
        return self.host is None or not self.host.constrains

    @cached_property
    def binary(self) -> Bools:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def in_products(self) -> Bools:
        found = np.diff(self.quadratic.indptr) > 0
        found[self.forms.first] = found[self.forms.second] = True
        return found

    @cached_property
    def replaceable(self) -> Bools:
        """The variables that an expression may stand in for."""
        found = self.hosted < 0
        found[self.indicators[:, :2]] = False
        return found

    @cached_property
    def inequalities(self) -> tuple[sparse.csr_array, Floats]:
        """The rows as A z <= b, with both directions of an equation."""
        above, below = np.isfinite(self.rhs), np.isfinite(self.lhs)
        matrix = sparse.vstack([self.rows[above], -self.rows[below]], format="csr")
        return matrix, np.append(self.rhs[above], -self.lhs[below])

    def objective(self, z: Floats) -> float:
        return float(z @ (self.quadratic @ z) + self.cost @ z + self.offset)

    def objective_size(self, z: Floats) -> float:
        """The sum of the sizes of the objective's terms."""
        z = np.abs(z)
        return float(z @ (abs(self.quadratic) @ z) + np.abs(self.cost) @ z + abs(self.offset))

    def is_feasible(self, z: Floats, tolerance: float) -> bool:
        """For a scaled problem and whole integers. A big M earns its row no tolerance."""
        sizes = abs(self.rows) @ (np.abs(z) * np.where(self.binary, DUST / tolerance, 1.0))
        activity, values = self.rows @ z, self.forms.values(z)
        variable, binary, value = self.indicators.T
        checks = (
            (np.maximum(self.lower - z, z - self.upper), np.abs(z)),
            (np.maximum(self.lhs - activity, activity - self.rhs), sizes),
            (np.where(self.forms.equal, np.abs(values), values), self.forms.sizes(z)),
            (np.abs(z[variable]) * (z[binary] == value), 0.0),
        )
        return all((excess <= tolerance * (0.1 + size)).all() for excess, size in checks)

    def with_rows(self, rows: Any, lhs: Floats | float, rhs: Floats | float) -> Self:
        lhs, rhs = np.broadcast_to(lhs, rows.shape[0]), np.broadcast_to(rhs, rows.shape[0])
        rows = sparse.vstack([self.rows, sparse.csr_array(rows)], format="csr")
        rows.eliminate_zeros()
        return replace(self, rows=rows, lhs=np.append(self.lhs, lhs), rhs=np.append(self.rhs, rhs))

    def without_rows(self, unwanted: Bools | Ints) -> Self:
        kept = np.ones(self.lhs.size, dtype=bool)
        kept[unwanted] = False
        return replace(self, rows=self.rows[kept], lhs=self.lhs[kept], rhs=self.rhs[kept])

    def with_indicators(self, variables: Ints, binaries: Ints) -> Self:
        """Each variable is 0 unless its binary is 1."""
        lines = np.column_stack([variables, binaries, np.zeros_like(variables)])
        return replace(self, indicators=np.vstack([self.indicators, lines]))

    def with_variables(self, lower: Floats, upper: Floats, integer: bool = False) -> Self:
        """New variables come last, and appear nowhere yet."""
        count = lower.size

        def widened(matrix: sparse.csr_array, extra_rows: int = 0) -> sparse.csr_array:
            matrix = matrix.copy()
            matrix.resize(matrix.shape[0] + extra_rows, self.size + count)
            return matrix

        return replace(
            self,
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.full(count, integer)),
            hosted=np.append(self.hosted, np.full(count, -1)),
            quadratic=widened(self.quadratic, count),
            cost=np.append(self.cost, np.zeros(count)),
            rows=widened(self.rows),
            forms=replace(self.forms, linear=widened(self.forms.linear)),
        )

    def terms(self, *columns: tuple[Ints, Floats | float]) -> sparse.csr_array:
        """A row for each entry of the arrays, with a term from each pair of variables and weights."""
        count = columns[0][0].size
        places = np.tile(np.arange(count), len(columns)), np.concatenate([place for place, _ in columns])
        weights = np.concatenate([np.broadcast_to(weight, count) for _, weight in columns])
        return sparse.csr_array((weights, places), shape=(count, self.size), dtype=float)


def row_numbers(matrix: sparse.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def short_rows(matrix: sparse.csr_array, length: int) -> tuple[Ints, Ints, Floats]:
    """The numbers of the rows with this many entries, and their columns and weights as `[row, entry]`."""
    numbers = np.flatnonzero(np.diff(matrix.indptr) == length)
    places = matrix.indptr[numbers, None] + np.arange(length)
    return numbers, matrix.indices[places].astype(np.int64), matrix.data[places]
