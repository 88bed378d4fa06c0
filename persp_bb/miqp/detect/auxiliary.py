"""Sees through variables that only name a linear expression, as in t = Ax - b with t't in the objective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.problem import Problem


class Definitions(NamedTuple):
    """Free variables, and for each the equation that is its only constraint."""

    variables: Ints
    rows: Ints

    def joined(self, other: "Definitions") -> "Definitions":
        return Definitions(np.append(self.variables, other.variables), np.append(self.rows, other.rows))


def find_definitions(problem: Problem, longest: int) -> Definitions:
    """The variables of the quadratic objective that an equation in at most `longest` others defines."""
    columns = problem.rows.tocsc()
    free = np.isinf(problem.lower) & np.isinf(problem.upper) & ~problem.integer
    variables = np.flatnonzero(free & (np.diff(columns.indptr) == 1) & (problem.quadratic.diagonal() != 0))
    rows = columns.indices[columns.indptr[variables]]
    usable = (problem.lhs[rows] == problem.rhs[rows]) & (np.diff(problem.rows.indptr)[rows] <= longest + 1)
    rows, first = np.unique(rows[usable], return_index=True)
    return Definitions(variables[usable][first], rows.astype(np.int64))


def substitution(problem: Problem, definitions: Definitions) -> tuple[sparse.csr_array, Floats]:
    """T and s such that z = T z + s wherever the equations hold. T makes no use of the defined variables."""
    variables, rows = definitions
    size, equations = problem.cost.size, problem.rows[rows]
    pivots = equations[np.arange(rows.size), variables]
    place = sparse.csr_array((1 / pivots, (variables, np.arange(rows.size))), shape=(size, rows.size))
    kept = sparse.diags_array(np.isin(np.arange(size), variables, invert=True).astype(float))
    return sparse.csr_array((sparse.eye_array(size) - place @ equations) @ kept), place @ problem.rhs[rows]


def substitute(problem: Problem, definitions: Definitions) -> Problem:
    """The same problem, with an objective that does not mention the defined variables."""
    if not definitions.variables.size:
        return problem
    transform, shift = substitution(problem, definitions)
    quadratic = sparse.csr_array(transform.T @ problem.quadratic @ transform)
    quadratic = (quadratic + quadratic.T) / 2
    quadratic.eliminate_zeros()
    cost = transform.T @ (problem.cost + 2 * (problem.quadratic @ shift))
    return replace(problem, quadratic=quadratic, cost=cost, offset=problem.objective(shift))
