"""Finds the two sides of a position among the variables, so that they can share its diagonal."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.problem import Problem, short_rows

_SAME = 1e-12


class Pairs(NamedTuple):
    """Every quadratic sees only `long - ratio * short`, and at some optimum one of the two is 0."""

    long: Ints
    short: Ints
    ratio: Floats
    # Whether a row forbids both to be switched on.
    exclusive: Bools


def find_pairs(problem: Problem, binary: Ints, least: Floats) -> Pairs:
    """Among the variables with these switches and lower ends. Every quadratic must be convex in them."""
    total = sparse.csr_array(problem.quadratic + problem.forms.matrix())
    entries, diagonal = sparse.triu(total, 1).tocoo(), total.diagonal()
    suits = (binary >= 0) & (problem.hosted < 0) & ~problem.integer
    p, q = entries.row.astype(np.int64), entries.col.astype(np.int64)
    # In a convex sum, a correlation of -1 makes two columns parallel in every part.
    opposed = (entries.data < 0) & (entries.data**2 >= (1 - _SAME) * diagonal[p] * diagonal[q])
    p, q = p[opposed & suits[p] & suits[q]], q[opposed & suits[p] & suits[q]]
    once = np.bincount(np.append(p, q), None, problem.size) == 1
    p, q = p[once[p] & once[q]], q[once[p] & once[q]]
    ratio = np.sqrt(diagonal[q] / diagonal[p])
    if not p.size:
        return Pairs(p, q, ratio, np.empty(0, dtype=bool))
    exclusive = _exclusive(problem, binary[p], binary[q])
    usable = exclusive | ((least[p] == 0) & (least[q] == 0) & _can_be_netted(problem, p, q, ratio, binary))
    return Pairs(p[usable], q[usable], ratio[usable], exclusive[usable])


def _exclusive(problem: Problem, first: Ints, second: Ints) -> Bools:
    matrix, sides = problem.inequalities
    numbers, columns, weights = short_rows(matrix, 2)
    forbidden = columns[weights.sum(axis=1) > sides[numbers] + 1e-6]
    keys = np.append(forbidden @ [problem.size, 1], forbidden @ [1, problem.size])
    return np.isin(first * problem.size + second, keys)


def _can_be_netted(problem: Problem, p: Ints, q: Ints, ratio: Floats, binary: Ints) -> Bools:
    """Whether both sides can fall together at no cost. A side's own link allows it any amount down to 0."""
    matrix, _ = problem.inequalities
    numbers, columns, _ = short_rows(matrix, 2)
    links = numbers[(binary[columns] == columns[:, ::-1]).any(axis=1)]
    linear, equal = problem.forms.linear, problem.forms.equal
    parts = matrix[~np.isin(np.arange(matrix.shape[0]), links)], linear, -linear[equal], problem.cost[None, :]
    limits = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    together = problem.terms((p, ratio), (q, 1.0)).T
    harm = (limits @ together + 1e-9 * (abs(limits) @ together)).tocoo()
    return ~np.isin(np.arange(p.size), harm.col[harm.data < 0])


def pair_ranges(
    problem: Problem, pairs: Pairs, binary: Ints, ends: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The ranges of the sides, each as far as the rows within its pair confine it while the other is 0."""
    least, most = ends[0].copy(), ends[1].copy()
    if not pairs.long.size:
        return least, most
    matrix, sides = problem.inequalities
    own, other = np.append(pairs.long, pairs.short), np.append(pairs.short, pairs.long)
    entries = sparse.coo_array(matrix[:, own])
    row, side, weight = entries.row, entries.col, entries.data
    mates = np.array([matrix[row, columns[side]] for columns in (other, binary[own], binary[other])])
    local = (np.diff(matrix.indptr)[row] == 1 + np.count_nonzero(mates, axis=0)) & (
        binary[own] != binary[other]
    )[side]
    exclusive = np.tile(pairs.exclusive, 2)[side]
    end = (sides[row] - mates[1] - np.where(exclusive, 0.0, np.minimum(mates[2], 0.0))) / weight
    rising, falling = local & (weight > 0), local & (weight < 0) & exclusive
    np.minimum.at(most, own[side[rising]], np.where(exclusive, end, np.maximum(end, 0.0))[rising])
    np.maximum.at(least, own[side[falling]], end[falling])
    # A side that has no room stays as it was, and its rows keep it off.
    empty = least > most
    return np.where(empty, ends[0], least), np.where(empty, ends[1], most)


def without_short_sides(matrix: sparse.csr_array, pairs: Pairs) -> sparse.csr_array:
    """The matrix with no row or column for a short side."""
    if not pairs.short.size:
        return matrix
    kept = sparse.diags_array(1.0 * ~np.isin(np.arange(matrix.shape[0]), pairs.short))
    return sparse.csr_array(kept @ matrix @ kept)
