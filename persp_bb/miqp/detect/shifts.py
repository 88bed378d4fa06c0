"""Sees through costs that are written about a working point, as a (p - m u)^2 for a switched p.

Projected reformulations (Frangioni, Furini and Gentile 2016) name q = p - m u and put the square on q.
Wherever u is whole, p u = p and u^2 = u, so that is a p^2 plus linear terms, and p is the block.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from persp_bb.miqp.detect.auxiliary import Definitions, substitute, substitution
from persp_bb.miqp.detect.switches import Switch, find_switches
from persp_bb.miqp.problem import Problem

# Terms that cancel to less than this share of their size leave only rounding.
_DUST = 1e-14


def undo_shifts(problem: Problem) -> tuple[Problem, Definitions]:
    """The same problem, in which each shifted copy is free and appears in its own equation alone."""
    shifts = _find_shifts(problem)
    if not shifts.variables.size:
        return problem, shifts
    transform, offset = substitution(problem, shifts)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    bounds = sparse.eye_array(lower.size, format="csr")[shifts.variables]
    rows = sparse.vstack([problem.rows, bounds], format="csr")
    lhs, rhs = (
        np.append(problem.lhs, lower[shifts.variables]),
        np.append(problem.rhs, upper[shifts.variables]),
    )
    lower[shifts.variables], upper[shifts.variables] = -np.inf, np.inf

    defining = np.isin(np.arange(lhs.size), shifts.rows).astype(float)
    others = sparse.diags_array(1 - defining) @ rows
    changed = others @ transform
    changed = changed * (abs(changed) > _DUST * (abs(others) @ abs(transform)))
    rows = sparse.csr_array(changed + sparse.diags_array(defining) @ rows)
    rows.eliminate_zeros()
    rows.sort_indices()
    moved = others @ offset
    freed = replace(problem, rows=rows, lhs=lhs - moved, rhs=rhs - moved, lower=lower, upper=upper)
    return substitute(freed, shifts), shifts


def _find_shifts(problem: Problem) -> Definitions:
    """Equations in a variable that has only a square, a switched variable, and that one's binary."""
    rows, quadratic = problem.rows, problem.quadratic
    numbers = np.flatnonzero((np.diff(rows.indptr) == 3) & (problem.lhs == problem.rhs))
    members = rows.indices[rows.indptr[numbers, None] + np.arange(3)]
    suits = (problem.integer[members].sum(axis=1) == 1) & problem.binary[members].any(axis=1)
    numbers, members = numbers[suits], members[suits]
    first, second, binaries = np.take_along_axis(
        members, problem.integer[members].argsort(kind="stable"), 1
    ).T
    only_square = (np.diff(quadratic.indptr) == 1) & (quadratic.diagonal() > 0)
    copies = np.where(only_square[first], first, second)
    originals = first + second - copies
    wanted = np.isin(np.arange(only_square.size), originals[only_square[copies]])
    switches = find_switches(problem, wanted) if wanted.any() else {}
    switch_of = np.full(wanted.size, -1)
    switch_of[list(switches)] = [switch.binary for switch in switches.values()]
    usable = only_square[copies] & ~wanted[copies] & (switch_of[originals] == binaries)
    variables, once = np.unique(copies[usable], return_index=True)
    return Definitions(variables.astype(np.int64), numbers[usable][once])


def without_own_products(problem: Problem, switches: dict[int, Switch]) -> Problem:
    """The same problem at whole binaries, with no product of a binary that meets only what it switches.

    Such a binary leaves the quadratic altogether, so what remains is convex if the whole was.
    """
    size, terms = problem.cost.size, problem.quadratic.tocoo()
    binary_of, survives = np.full(size, -1), np.zeros(size)
    binary_of[list(switches)] = [switch.binary for switch in switches.values()]
    survives[list(switches)] = [switch.on for switch in switches.values()]
    leaves = np.isin(np.arange(size), binary_of)
    leaves[terms.row[(terms.row != terms.col) & (binary_of[terms.col] != terms.row)]] = False
    own = leaves[terms.row]
    if not own.any():
        return problem
    # u^2 is u. The two entries of u p come to p if u = 1 switches it on, and to 0 if u = 0 does.
    factors = np.where(terms.row == terms.col, 1.0, 2 * survives[terms.col])
    cost = problem.cost + np.bincount(terms.col[own], (factors * terms.data)[own], size)
    kept = ~(own | leaves[terms.col])
    quadratic = sparse.csr_array((terms.data[kept], (terms.row[kept], terms.col[kept])), shape=terms.shape)
    return replace(problem, quadratic=quadratic, cost=cost)
