"""The basic model as arrays, scaled so that outputs run up to 1 and a typical block costs about 1.

A block is one unit in one period, numbered `period * units + unit`. Its variables are u, p and v,
and its cost is `no_load u + linear p + curvature p^2`, with v for p^2 while it is linearized.
"""

import copy
from string import digits
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.formulations.assemble import assemble
from ucmodels.formulations.program import Formulation
from ucmodels.system import System

U, P, V = 0, 1, 2
# How many cuts a block can hold.
SLOTS = 8
# Its entries of the Newton matrix. Entry UU + k joins its u to that of k periods earlier.
UP, PP, UV, PV, VV, UU = range(6)
_BASIC_FAMILIES = ("on", "power", "p_min", "p_max", "balance", "min_up", "min_down")
# A barrier method needs some room between the ends of a range. The bound uses the true one.
_NARROWEST = 1e-6
# The most numbers that the units' inverses may hold.
_LARGEST = 10**7

# Unsigned, which spares the kernels a test for negative indices.
Indices = NDArray[np.uint32]


class Rows(NamedTuple):
    """Inequalities `sum(weights * x[columns]) <= sides` of three terms each, where x is `(3, blocks)`."""

    columns: Indices
    weights: Floats
    sides: Floats
    # Where the products of terms 00, 11, 22, 01, 02 and 12 go in the Newton matrix.
    places: Indices


class Program(NamedTuple):
    """Arrays have an entry per block. `rows` are the cuts, the ranges of u and p, and then (14) and (15)."""

    no_load: Floats
    linear: Floats
    curvature: Floats
    least: Floats
    # What p = 1 adds to its period's balance.
    capacity: Floats
    demand: Floats
    # Where each block's cuts are taken; NaN in a slot that is empty.
    points: Floats
    rows: Rows
    first_time_row: int
    # Which rows a QP includes. One of (14) and (15) is left out until it is first violated.
    needed: Bools
    # The Newton matrix's entries per block, and room for its units' inverses and for one node's rows.
    entries: int
    inverse: Floats
    scratch: Rows


class BasicModel(NamedTuple):
    program: Program
    # What a cost of 1 in the program is in the instance.
    unit_cost: float
    allowed: Bools
    p_max: Floats


def basic_model(system: System) -> BasicModel | None:
    """None if the instance needs any row or column beyond those of (12)-(17), or is too large."""
    units, periods = len(system.thermal.names), system.periods
    if system.grid is not None or not 0 < units * periods**2 <= _LARGEST:
        return None
    formulation = assemble(system, "paper")
    families = (*formulation.columns.items(), *formulation.rows.items())
    if any((numbers >= 0).any() and name.rstrip(digits) not in _BASIC_FAMILIES for name, numbers in families):
        return None
    on, power, balance = formulation.on.T.ravel(), formulation.power.T.ravel(), formulation.rows["balance"][0]
    p_max, demand = formulation.upper[power], formulation.row_lower[balance]
    if not ((p_max > 0).all() and (demand == formulation.row_upper[balance]).all()):
        return None
    costs = formulation.cost[on], formulation.cost[power] * p_max, formulation.quadratic[power] * p_max**2
    unit_cost = float(np.abs(costs).sum(axis=0).mean()) or 1.0
    no_load, linear, curvature = (cost / unit_cost for cost in costs)
    floors = formulation.rows["p_min"].T.ravel()
    least = np.where(floors >= 0, -formulation.matrix[floors, on], 0.0) / p_max
    own, times = _block_rows(least), _time_rows(formulation)
    columns, weights, sides = (np.concatenate(parts) for parts in zip(own, times, strict=True))
    rows = Rows(columns.astype(np.uint32), weights, sides, _places(columns, on.size, units))
    program = Program(
        no_load=no_load,
        linear=linear,
        curvature=curvature,
        least=least,
        capacity=p_max / p_max.mean(),
        demand=demand / p_max.mean(),
        points=np.full((on.size, SLOTS), np.nan),
        rows=rows,
        first_time_row=own[2].size,
        needed=np.arange(sides.size) < own[2].size,
        entries=int(rows.places.max()) // on.size + 1,
        inverse=np.empty((periods, periods, units)),
        scratch=copy.deepcopy(rows),
    )
    allowed = np.stack([formulation.lower[formulation.on] == 0, formulation.upper[formulation.on] == 1], 2)
    return BasicModel(program, unit_cost, allowed, p_max[:units])


def _block_rows(least: Floats) -> tuple[Ints, Floats, Floats]:
    """Empty slots for cuts, then u <= 1 and least u <= p <= u, from which u >= 0 follows."""
    count = least.size
    variables = np.arange(3 * count).reshape(3, count).T
    ranges = np.tile([[1.0, 0, 0], [0, -1, 0], [-1, 1, 0]], (count, 1, 1))
    ranges[:, 1, U] = np.minimum(least, 1 - _NARROWEST)
    columns = np.vstack([variables.repeat(SLOTS, axis=0), variables.repeat(3, axis=0)])
    weights = np.vstack([np.zeros((count * SLOTS, 3)), ranges.reshape(-1, 3)])
    return columns, weights, np.append(np.zeros(count * SLOTS), np.tile([1.0, 0, 0], count))


def _time_rows(formulation: Formulation) -> tuple[Ints, Floats, Floats]:
    """The rows of the minimum times. One with two terms is padded with a weight of 0."""
    families = [rows[rows >= 0] for name, rows in formulation.rows.items() if name.startswith("min_")]
    numbers = np.concatenate([np.empty(0, dtype=np.int64), *families])
    matrix = formulation.matrix[numbers][:, formulation.on.T.ravel()]
    sign = np.where(np.isfinite(formulation.row_upper[numbers]), 1.0, -1.0)
    sides = np.where(sign > 0, formulation.row_upper[numbers], -formulation.row_lower[numbers])
    terms, ends = matrix.indptr[:-1, None] + np.arange(3), matrix.indptr[1:, None]
    present, terms = terms < ends, np.minimum(terms, ends - 1)
    return matrix.indices[terms].astype(np.int64), sign[:, None] * matrix.data[terms] * present, sides


def _places(columns: Ints, blocks: int, units: int) -> Indices:
    kind, block = np.divmod(columns, blocks)
    first, second = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
    entry = np.array([[UU, UP, UV], [UP, PP, PV], [UV, PV, VV]])[kind[:, first], kind[:, second]]
    entry += np.abs(block[:, first] - block[:, second]) // units
    return np.ascontiguousarray(entry * blocks + np.maximum(block[:, first], block[:, second]), np.uint32)
