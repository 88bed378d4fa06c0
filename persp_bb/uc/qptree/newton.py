"""The barrier method's linear system: N dx - A' dy = r and A dx = e, where A is the balance.

Eliminating v and p leaves each unit a band matrix in its u, as wide as its minimum times. The units
then meet only in a dense system of one row per period. N is held as `(entry, period, unit)`, so that
the innermost loops run over the units and vectorise.
"""

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.uc.qptree.program import PP, PV, UP, UU, UV, VV, P, Program, U, V
from ucmodels.compiled import inner, kernel

# A pivot that cancels to less than this share of what it was is rounding noise.
_NOISE = 1e-14


@kernel
def factorise(program: Program, matrix: Floats) -> Floats:
    """Overwrite N with L D L' and return the factor of A N^-1 A'. Pivots are held as their reciprocals."""
    periods, units = matrix.shape[1:]
    noise, scaled = np.empty(units), np.empty((len(matrix), units))
    for t in range(periods):
        _eliminate_outputs(matrix, t, noise)
        _eliminate_commitments(matrix, t, noise, scaled)
    schur, inverse = np.zeros((periods, periods)), program.inverse
    for t in range(periods - 1, -1, -1):
        _invert_row(matrix, t, inverse)
        for later in range(t, periods):
            total = 0.0
            for i in range(units):
                through_u = matrix[UP, t, i] * inverse[t, later, i] * matrix[UP, later, i]
                total += program.capacity[i] ** 2 * (through_u + matrix[PP, t, i] * (later == t))
            schur[later, t] = total
    _factorise_dense(schur)
    return schur


@inner
def _eliminate_outputs(matrix: Floats, t: int, noise: Floats) -> None:
    """The v and then the p of one period. A variable that is in no row gets a step of 0."""
    for i in range(noise.size):
        pp, pv, uv = matrix[PP, t, i], matrix[PV, t, i], matrix[UV, t, i]
        by_v = _reciprocal(matrix[VV, t, i], 0.0)
        by_p, up = _reciprocal(pp - pv * pv * by_v, _NOISE * pp), matrix[UP, t, i] - uv * pv * by_v
        noise[i] = _NOISE * matrix[UU, t, i]
        matrix[UU, t, i] -= uv * uv * by_v + up * up * by_p
        matrix[VV, t, i], matrix[UV, t, i], matrix[PV, t, i] = by_v, uv * by_v, pv * by_v
        matrix[PP, t, i], matrix[UP, t, i] = by_p, up * by_p


@inner
def _eliminate_commitments(matrix: Floats, t: int, noise: Floats, scaled: Floats) -> None:
    """Row t of each unit's L. `scaled` holds that row of L D."""
    for k in range(min(t, len(matrix) - UU - 1), 0, -1):
        for i in range(noise.size):
            scaled[k, i] = matrix[UU + k, t, i]
        for further in range(k + 1, min(t + 1, len(matrix) - UU)):
            _subtract_product(scaled[k], scaled[further], matrix[UU + further - k, t - k])
        for i in range(noise.size):
            matrix[UU + k, t, i] = scaled[k, i] * matrix[UU, t - k, i]
        _subtract_product(matrix[UU, t], scaled[k], matrix[UU + k, t])
    for i in range(noise.size):
        matrix[UU, t, i] = _reciprocal(matrix[UU, t, i], noise[i])


@inner
def _invert_row(matrix: Floats, t: int, inverse: Floats) -> None:
    """Row t of each unit's inverse, from the rows after it (Takahashi, Fagan and Chin 1973)."""
    periods, units = matrix.shape[1:]
    for later in range(periods - 1, t - 1, -1):
        entry = inverse[t, later]
        for i in range(units):
            entry[i] = matrix[UU, t, i] * (later == t)
        for k in range(1, min(periods - t, len(matrix) - UU)):
            _subtract_product(entry, matrix[UU + k, t + k], inverse[min(t + k, later), max(t + k, later)])


@inner
def _factorise_dense(matrix: Floats) -> None:
    """Cholesky, on the lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest * matrix[j, j] if j < i else np.sqrt(_reciprocal(rest, _NOISE * matrix[i, i]))


@kernel
def solve(program: Program, matrix: Floats, schur: Floats, dx: Floats, dy: Floats) -> None:
    """Overwrite the right-hand sides r and e with the steps."""
    periods, units = matrix.shape[1:]
    step = dx.reshape(3, periods, units)
    trial = step.copy()
    _solve_units(matrix, trial)
    for t in range(periods):
        rest = dy[t]
        for i in range(units):
            rest -= program.capacity[i] * trial[P, t, i]
        for earlier in range(t):
            rest -= schur[t, earlier] * dy[earlier]
        dy[t] = rest * schur[t, t]
    for t in range(periods - 1, -1, -1):
        dy[t] *= schur[t, t]
        for earlier in range(t):
            dy[earlier] -= schur[t, earlier] * dy[t]
        for i in range(units):
            step[P, t, i] += program.capacity[i] * dy[t]
    _solve_units(matrix, step)


@inner
def _solve_units(matrix: Floats, x: Floats) -> None:
    """Apply N^-1."""
    periods, units = matrix.shape[1:]
    for t in range(periods):
        _subtract_product(x[P, t], matrix[PV, t], x[V, t])
        _subtract_product(x[U, t], matrix[UV, t], x[V, t])
        _subtract_product(x[U, t], matrix[UP, t], x[P, t])
        for k in range(1, min(t + 1, len(matrix) - UU)):
            _subtract_product(x[U, t], matrix[UU + k, t], x[U, t - k])
    for t in range(periods - 1, -1, -1):
        for variable, pivot in ((U, UU), (P, PP), (V, VV)):
            for i in range(units):
                x[variable, t, i] *= matrix[pivot, t, i]
        for k in range(1, min(periods - t, len(matrix) - UU)):
            _subtract_product(x[U, t], matrix[UU + k, t + k], x[U, t + k])
        _subtract_product(x[P, t], matrix[UP, t], x[U, t])
        _subtract_product(x[V, t], matrix[UV, t], x[U, t])
        _subtract_product(x[V, t], matrix[PV, t], x[P, t])


@inner
def _subtract_product(values: Floats, first: Floats, second: Floats) -> None:
    for i in range(values.size):
        values[i] -= first[i] * second[i]


@inner
def _reciprocal(pivot: float, noise: float) -> float:
    pivot = max(pivot, noise)
    return 1 / pivot if pivot > 0 else 0.0
