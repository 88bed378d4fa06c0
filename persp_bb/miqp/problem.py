"""A MIQP as arrays, beside the SCIP model that holds its constraints."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, Variable
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints

_TYPICAL_COEFFICIENT = (16.0, 1e6)
_FEASIBLE = 1e-6


class Quadratic(NamedTuple):
    """sum(weights * z[first] * z[second]) + coefficients . z[columns] + constant."""

    first: Ints
    second: Ints
    weights: Floats
    columns: Ints
    coefficients: Floats
    constant: float

    def value(self, z: Floats) -> float:
        linear = self.coefficients @ z[self.columns]
        return float(self.weights @ (z[self.first] * z[self.second]) + linear + self.constant)

    def times(self, factor: float) -> "Quadratic":
        weights, coefficients = factor * self.weights, factor * self.coefficients
        return self._replace(weights=weights, coefficients=coefficients, constant=factor * self.constant)


def symmetric_matrix(forms: list[Quadratic], size: int) -> sparse.csr_array:
    """The matrix Q for which z'Qz is the quadratic part of the forms' sum."""
    if not forms:
        return sparse.csr_array((size, size))
    first, second, weights = (np.concatenate([form[k] for form in forms]) for k in range(3))
    half = sparse.csr_array((weights / 2, (first, second)), shape=(size, size))
    matrix = half + half.T
    matrix.eliminate_zeros()
    return matrix


def cost_scale(quadratic: sparse.csr_array, linear: Floats) -> float:
    """A factor that suits a cost to the solvers' absolute tolerances: a power of two, to change no digit."""
    sizes = [np.median(np.abs(part[part != 0])) for part in (quadratic.diagonal(), linear) if part.any()]
    typical = max(sizes, default=1.0)
    return float(2.0 ** np.round(np.log2(np.clip(typical, *_TYPICAL_COEFFICIENT) / typical)))


class Indicator(NamedTuple):
    """While `binary` has `value`, the `slack` of linear row `row` is 0."""

    binary: int
    value: int
    slack: int
    row: int


class Epigraph(NamedTuple):
    """A variable that only carries `form` into the objective, by `constraint`."""

    variable: int
    form: Quadratic
    constraint: Any


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Minimise z'Qz + cost . z + offset, with lhs <= rows z <= rhs. The user's is `sense` times that."""

    model: Model
    variables: list[Variable]
    lower: Floats
    upper: Floats
    integer: Bools
    quadratic: sparse.csr_array
    cost: Floats
    offset: float
    sense: int
    rows: sparse.csr_array
    lhs: Floats
    rhs: Floats
    indicators: list[Indicator] = field(default_factory=list)
    # Already counted in the objective above.
    epigraphs: list[Epigraph] = field(default_factory=list)
    # Forms that the model holds to be at most 0.
    quadratic_rows: list[Quadratic] = field(default_factory=list)
    # Whether the linear rows and the indicators are all of the constraints.
    linear_only: bool = True

    @property
    def binary(self) -> Bools:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def objective(self, z: Floats) -> float:
        return float(z @ (self.quadratic @ z) + self.cost @ z + self.offset)

    def satisfies_rows(self, z: Floats) -> bool:
        activity = self.rows @ z
        allowance = _FEASIBLE * np.maximum(1.0, np.abs(activity))
        return bool(((self.lhs - allowance <= activity) & (activity <= self.rhs + allowance)).all())

    def settled(self, z: Floats) -> Floats:
        """The point with each epigraph variable at the value it stands for."""
        z = np.array(z)
        for variable, form, _ in self.epigraphs:
            z[variable] = form.value(z)
        return z
