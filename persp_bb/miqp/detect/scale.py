"""Brings a problem to a scale on which tolerances mean something, whatever its units of measure.

The terms of a row tend to be of one size. So the logarithm of each variable's size is fitted to make them
so (Curtis and Reid 1972), by least absolute deviations, which a big M or a stray limit does not move.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.miqp.detect.ranges import implied_bounds
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.view import View, rescaled

# How far each kind of evidence is trusted, beside a coefficient of a row.
_LIMIT, _BIG_M, _BOUND, _GUESS = 0.3, 0.03, 0.01, 1e-4
_REWEIGHTINGS = 5
# Factors that are this many doublings from 1, or fewer, are not worth changing the user's numbers for.
_NEAR_ENOUGH = 2
# Within this many, SCIP may be trusted with the numbers as they are.
_MODERATE = 10


class _Terms(NamedTuple):
    """Each term is `size` times the variables `first` and `second`. The variable after the last is 1."""

    row: Ints
    first: Ints
    second: Ints
    size: Floats
    trust: Floats


class Scaling(NamedTuple):
    view: View
    # The new unit of the objective.
    unit: float
    # Whether the problem was on a fair scale already.
    is_mild: bool


def scale(problem: Problem) -> Scaling:
    """The problem in other units. They are powers of two of its own, which changes no digit."""
    sizes = _typical_sizes(problem)
    factors = np.where(problem.integer | (problem.hosted >= 0), 1.0, _power_of_two(sizes))
    view = rescaled(problem, factors, np.zeros(problem.size))
    problem, sizes = view.problem, np.where(problem.integer, 1.0, sizes / factors)

    rows, forms = 1 / _power_of_two(_row_sizes(problem.rows, sizes, problem.binary)), problem.forms
    products = np.zeros(len(forms))
    np.maximum.at(products, forms.owner, np.abs(forms.weights) * sizes[forms.first] * sizes[forms.second])
    shrink = sparse.diags_array(1 / _power_of_two(products), format="csr", shape=(len(forms), len(forms)))
    parts = problem.quadratic.diagonal() * sizes**2, problem.cost * sizes
    terms = np.abs(np.concatenate(parts if any(map(np.any, parts)) else [problem.quadratic.data]))
    unit = float(_power_of_two(np.median(terms[terms > 0]) if terms.any() else np.ones(())))
    scaled = replace(
        problem,
        rows=sparse.csr_array(problem.rows * rows[:, None]),
        lhs=problem.lhs * rows,
        rhs=problem.rhs * rows,
        forms=replace(forms.combined(shrink), equal=forms.equal),
        quadratic=problem.quadratic / unit,
        cost=problem.cost / unit,
        offset=problem.offset / unit,
    )
    doublings = np.abs(np.log2(np.concatenate([factors, rows, shrink.diagonal(), [min(unit, 1.0)]])))
    return Scaling(view._replace(problem=scaled), unit, bool(doublings.max() <= _MODERATE))


def _power_of_two(sizes: Floats) -> Floats:
    exponents = np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))
    return np.asarray(2.0 ** np.where(np.abs(exponents) <= _NEAR_ENOUGH, 0, exponents))


def _row_sizes(matrix: sparse.csr_array, sizes: Floats, binary: Bools) -> Floats:
    """The largest term that is no binary's; in a row of binaries, the geometric mean."""
    rows, count = row_numbers(matrix), matrix.shape[0]
    terms, largest = np.abs(matrix.data) * sizes[matrix.indices], np.zeros(count)
    np.maximum.at(largest, rows, terms * ~binary[matrix.indices])
    mean = np.exp(sum_by(rows, np.log(terms), count) / np.maximum(np.diff(matrix.indptr), 1))
    return np.where(largest > 0, largest, mean)


def _typical_sizes(problem: Problem) -> Floats:
    lower, upper = implied_bounds(problem)
    reach = np.maximum(np.abs(lower), np.abs(upper))
    unknown = np.append(~problem.binary, False)
    sizes = _fit(_evidence(problem, reach), unknown)[:-1]
    return np.asarray(
        np.maximum(np.minimum(sizes, np.where(reach > 0, reach, np.inf)), np.maximum(lower, -upper))
    )


def _evidence(problem: Problem, reach: Floats) -> _Terms:
    one, count = problem.size, 0
    groups: list[tuple[np.ndarray, ...]] = []

    def add(
        rows: int, *terms: tuple[Ints | int, Ints | int, Ints | int, Floats | float, Floats | float]
    ) -> None:
        nonlocal count
        groups.extend(np.broadcast_arrays(*np.atleast_1d(count + row, *rest)) for row, *rest in terms)
        count += rows

    matrix, forms = problem.rows, problem.forms
    rows, is_binary = row_numbers(matrix), problem.binary[matrix.indices]
    # In an inequality, a binary's weight and the side that goes with it may be anything large enough.
    is_equation, gated = problem.lhs == problem.rhs, np.bincount(rows[is_binary], None, problem.lhs.size) > 0
    trust = np.where(is_binary & ~is_equation[rows], _BIG_M, 1.0)
    side_trust, each = np.select([is_equation, gated], [1.0, _BIG_M], _LIMIT), np.arange(gated.size)
    sides = [
        (each, one, one, side, side_trust) for side in (problem.lhs, np.where(is_equation, 0, problem.rhs))
    ]
    add(gated.size, (rows, matrix.indices, one, matrix.data, trust), *sides)

    squares = forms.with_terms(forms.first == forms.second)
    add(
        len(forms),
        (squares.owner, squares.first, squares.first, squares.weights, 1.0),
        (row_numbers(forms.linear), forms.linear.indices, one, forms.linear.data, _LIMIT),
        (np.arange(len(forms)), one, one, forms.constant, _LIMIT),
    )
    each = np.arange(one)
    add(1, (0, each, each, problem.quadratic.diagonal(), _LIMIT), (0, each, one, problem.cost, _LIMIT))
    known = np.isfinite(reach) & (reach > 0)
    trust = np.where(known, _BOUND, _GUESS)
    add(one, (each, each, one, 1.0, trust), (each, one, one, np.where(known, reach, 1.0), trust))

    row, first, second, size, trust = map(np.concatenate, zip(*groups, strict=True))
    used = np.isfinite(size) & (size != 0)
    return _Terms(row[used], first[used], second[used], np.abs(size[used]), trust[used])


def _fit(terms: _Terms, unknown: Bools) -> Floats:
    """The sizes of the variables at which the terms of each row come nearest to each other."""
    from scipy.sparse.linalg import cg

    count, lines = unknown.size, np.arange(terms.row.size)
    entries = np.concatenate([unknown[terms.first], unknown[terms.second], -np.ones(lines.size)])
    places = np.tile(lines, 3), np.concatenate([terms.first, terms.second, count + terms.row])
    design = sparse.csr_array((entries, places), shape=(lines.size, count + terms.row.max(initial=0) + 1))
    logarithms, weights, fitted = np.log2(terms.size), terms.trust, np.zeros(design.shape[1])
    for _ in range(_REWEIGHTINGS):
        weighted = sparse.csr_array(design.T * weights)
        normal = weighted @ design
        jacobi = sparse.diags_array(1 / (normal.diagonal() + 1e-12))
        before = fitted
        fitted = cg(normal, -weighted @ logarithms, fitted, rtol=1e-6, maxiter=300, M=jacobi)[0]
        if np.abs(fitted - before).max() < 0.5:
            break
        weights = terms.trust / np.maximum(np.abs(design @ fitted + logarithms), 1.0)
    return np.asarray(2.0 ** fitted[:count])
