"""Sees through variables that only name a linear expression, as in t = Ax - b with t't in the objective."""

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Ints
from persp_bb.miqp.detect.implications import implications
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.view import View, eliminated

# Multiplied out, definitions give a dense matrix over at most this many variables.
_MOST_COUPLED = 4000
# In a scaled row, a term that is this much smaller than another is not solved for.
_SMALLEST_PIVOT = 1e-4


def drop_totals(problem: Problem) -> View:
    """Variables that only add up a cost, or name another. The scale of the data does not matter."""
    suits = _suitable(problem) & ~problem.in_products & (_row_uses(problem) == 1)
    suits[problem.forms.linear.indices] = False
    free = np.isinf(problem.lower) & np.isinf(problem.upper)
    # A bounded total is worth its row only where the parts are epigraph variables.
    carries = np.isin(np.arange(problem.size), problem.forms.linear.indices) & ~problem.in_products
    rows, columns = row_numbers(problem.rows), problem.rows.indices
    has_carrier = (abs(problem.rows) @ carries > 0)[rows] & (problem.cost != 0)[columns]
    is_alias = (np.diff(problem.rows.indptr) == 2)[rows] & (abs(problem.rows) @ problem.integer == 0)[rows]
    return _solved_for(problem, suits[columns] & (free[columns] | has_carrier | is_alias))


def drop_copies(problem: Problem) -> View:
    """Squared variables that are another in disguise: a p + b, p - m u, or a long side less a short one.

    The second is the working point of a projected reformulation (Frangioni, Furini and Gentile 2016).
    """
    matrix = problem.rows
    rows, columns, lengths = row_numbers(matrix), matrix.indices, np.diff(matrix.indptr)
    entries = (_suitable(problem) & problem.in_products)[columns] & _are_pivots(problem)
    entries &= ((lengths <= 3) & (problem.lhs == problem.rhs))[rows]
    if not entries.any():
        return View(problem)
    table = implications(problem, np.isin(np.arange(problem.size), columns[np.isin(rows, rows[entries])]))
    is_switched = table.first_of_each((table.pinned_at == 0).any(axis=1), problem.size) >= 0
    is_alone = (_row_uses(problem) == 1) & np.isinf(problem.lower) & np.isinf(problem.upper)

    def others(kind: Bools) -> Ints:
        return np.asarray(np.bincount(rows[kind[columns]], None, lengths.size)[rows] - kind[columns])

    switched, binaries, rest = others(is_switched), others(problem.binary), lengths[rows] - 1
    copy = is_alone[columns] & (rest - binaries <= 1)
    shifted = (switched == 1) & (binaries == 1) & (np.diff(problem.quadratic.indptr) == 1)[columns]
    difference = ~is_switched[columns] & (switched == rest) & (others(problem.in_products) < rest)
    return _solved_for(problem, entries & (copy | shifted | difference))


def multiply_out(problem: Problem) -> View:
    """Free variables with an equation as their only row, however long it is."""
    matrix = problem.rows
    suits = _suitable(problem) & (_row_uses(problem) == 1) & np.isinf(problem.lower) & np.isinf(problem.upper)
    entries = suits[matrix.indices] & (problem.lhs == problem.rhs)[row_numbers(matrix)] & _are_pivots(problem)
    coupled = np.unique(matrix[np.unique(row_numbers(matrix)[entries])].indices).size - entries.sum()
    return _solved_for(problem, entries) if coupled <= _MOST_COUPLED else View(problem)


def _suitable(problem: Problem) -> Bools:
    return problem.replaceable & ~problem.integer


def _row_uses(problem: Problem) -> Ints:
    return np.bincount(problem.rows.indices, None, problem.size)


def _are_pivots(problem: Problem) -> Bools:
    rows, sizes = row_numbers(problem.rows), np.abs(problem.rows.data)
    largest = np.zeros(problem.lhs.size)
    np.maximum.at(largest, rows, sizes)
    return np.asarray(sizes >= _SMALLEST_PIVOT * largest[rows])


def _solved_for(problem: Problem, entries: Bools) -> View:
    """Eliminate by equations, among the entries given, as many variables as do not depend on each other."""
    matrix, rows = problem.rows, row_numbers(problem.rows)
    places = np.flatnonzero(entries & (problem.lhs == problem.rhs)[rows])
    places = places[np.argsort(_row_uses(problem)[matrix.indices[places]], kind="stable")]
    places = places[np.unique(rows[places], return_index=True)[1]]
    places = places[np.unique(matrix.indices[places], return_index=True)[1]]
    if places.size:
        # An equation that mentions an earlier pivot waits for another round.
        crossing = matrix[rows[places]][:, matrix.indices[places]].tocoo()
        places = np.delete(places, np.maximum(crossing.row, crossing.col)[crossing.row != crossing.col])
    if not places.size:
        return View(problem)
    variables, numbers, pivots = matrix.indices[places].astype(np.int64), rows[places], matrix.data[places]
    expressions = sparse.csr_array(sparse.diags_array(-1 / pivots) @ matrix[numbers])
    bounded = variables[np.isfinite(problem.lower[variables]) | np.isfinite(problem.upper[variables])]
    bounds = problem.terms((bounded, 1.0)), problem.lower[bounded], problem.upper[bounded]
    rest = problem.without_rows(numbers).with_rows(*bounds)
    return eliminated(rest, variables, expressions, problem.rhs[numbers] / pivots)
