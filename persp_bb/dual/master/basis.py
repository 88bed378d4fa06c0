"""The basis of a master with one convexity row per component (Dantzig and Van Slyke 1967).

Each component keeps one basic column, its key, outside the basis matrix, and its other columns count
as differences from the key. So the matrix has only as many lines as there are shared rows, however
many components there are, and its inverse is kept dense.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.compiled import inner, kernel

PIVOT_TOLERANCE = 1e-7


class Columns(NamedTuple):
    """`usage` may have spare lines and spare columns."""

    cost: Floats
    usage: Floats
    owner: Ints
    # A column that is not usable never enters; a high cost drives it out if it is basic.
    usable: Bools


class Basis(NamedTuple):
    # A column's index, or -1 - 2*row for the slack that supplies a row and -2 - 2*row for its surplus.
    basic: Ints
    key: Ints
    values: Floats
    inverse: Floats
    prices: Floats
    # Pivots since the inverse was computed afresh; negative if it is out of date.
    age: Ints


@inner
def dot(one: Floats, other: Floats, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += one[k] * other[k]
    return total


@inner
def subtract(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


@inner
def solve_for(columns: Columns, basis: Basis, j: int, difference: Floats, direction: Floats) -> None:
    """Write the rate at which each basic value falls as column j enters."""
    rows = len(direction)
    if j < 0:
        row, is_surplus = divmod(-1 - j, 2)
        for line in range(rows):
            direction[line] = -basis.inverse[line, row] if is_surplus else basis.inverse[line, row]
        return
    key = basis.key[columns.owner[j]]
    for row in range(rows):
        difference[row] = columns.usage[j, row] - columns.usage[key, row]
    for line in range(rows):
        direction[line] = dot(basis.inverse[line], difference, rows)


@inner
def eliminate(inverse: Floats, line: int, direction: Floats) -> None:
    scale = 1.0 / direction[line]
    for row in range(len(direction)):
        inverse[line, row] *= scale
    for other in range(len(direction)):
        if other != line and direction[other] != 0:
            subtract(inverse[other], direction[other], inverse[line])


@kernel
def factorise(columns: Columns, basis: Basis, rhs: Floats, difference: Floats, direction: Floats) -> None:
    """Invert the basis afresh. If rounding has made it infeasible, start again from the slacks."""
    rows = len(rhs)
    wanted, residual = np.empty(rows, np.int64), np.empty(rows)
    key_weight, is_free = np.empty(len(basis.key)), np.empty(rows, np.bool_)
    for row in range(rows):
        wanted[row], residual[row] = basis.basic[row], rhs[row]
    for j in basis.key:
        for row in range(rows):
            residual[row] -= columns.usage[j, row]
    for keep_columns in (True, False):
        _invert(columns, basis, wanted[: rows if keep_columns else 0], is_free, difference, direction)
        for owner in range(len(key_weight)):
            key_weight[owner] = 1.0
        feasible = True
        for line in range(rows):
            j, value = basis.basic[line], dot(basis.inverse[line], residual, rows)
            if j >= 0:
                key_weight[columns.owner[j]] -= value
                feasible &= min(value, key_weight[columns.owner[j]]) > -1e-6
            elif value < 0:
                basis.basic[line], value = j - 1, -value
                for row in range(rows):
                    basis.inverse[line, row] = -basis.inverse[line, row]
            basis.values[line] = value
        if feasible:
            break
    basis.age[0] = 0


@inner
def _invert(
    columns: Columns, basis: Basis, wanted: Ints, is_free: Bools, difference: Floats, direction: Floats
) -> None:
    """Pivot the wanted columns into a basis of supplying slacks, in place of the slacks not wanted."""
    rows = len(direction)
    for line in range(rows):
        basis.basic[line], is_free[line] = -1 - 2 * line, True
        for row in range(rows):
            basis.inverse[line, row] = 1.0 if row == line else 0.0
    for j in wanted:
        if j < 0:
            is_free[(-1 - j) // 2] = False
    for j in wanted:
        if j < 0:
            continue
        solve_for(columns, basis, j, difference, direction)
        line, largest = -1, PIVOT_TOLERANCE
        for other in range(rows):
            if is_free[other] and abs(direction[other]) > largest:
                line, largest = other, abs(direction[other])
        if line >= 0:
            eliminate(basis.inverse, line, direction)
            basis.basic[line], is_free[line] = j, False
