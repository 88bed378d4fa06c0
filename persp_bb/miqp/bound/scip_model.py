"""A SCIP model with the variables and the constraints of a problem. The objective is the caller's to set."""

from dataclasses import replace

import numpy as np
from pyscipopt import Expr, Model, Variable
from pyscipopt.scip import ExprCons, Term
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.detect.big_m import wide_binaries
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.read.files import new_model

# With smaller tolerances than these, SCIP's LP solver writes complaints to standard error.
QUIET = {"constraints/nonlinear/tightenlpfeastol": False, "propagating/obbt/dualfeastol": 1e-7}


class ScipModel:
    def __init__(self, problem: Problem) -> None:
        self.model: Model
        self.model, hosted = (new_model(), []) if problem.host is None else problem.host.build()
        self.model.setParams(QUIET | problem.parameters)
        self.variables = [self._variable(problem, i, hosted) for i in range(problem.size)]
        self._terms = [Term(variable) for variable in self.variables]
        # The slack of each indicator constraint, with the row and the side whose excess it is.
        self._slacks: list[tuple[Variable, Ints, Floats, float]] = []
        self._add_rows(self._without_big_ms(problem))
        for variable, binary, value in problem.indicators.tolist():
            for sign, bound in ((1.0, problem.upper), (-1.0, problem.lower)):
                if sign * bound[variable] > 0:
                    self._add_indicator(binary, value, np.array([variable]), np.array([sign]), 0.0)
        self._add_forms(problem.forms)

    def linear(self, columns: Ints, weights: Floats) -> Expr:
        return Expr(
            {self._terms[i]: weight for i, weight in zip(columns.tolist(), weights.tolist(), strict=True)}
        )

    def row(self, matrix: sparse.csr_array, number: int) -> Expr:
        span = slice(matrix.indptr[number], matrix.indptr[number + 1])
        return self.linear(matrix.indices[span], matrix.data[span])

    def quadratic(self, matrix: sparse.csr_array) -> Expr:
        entries = matrix.tocoo()
        return self._products(entries.row, entries.col, entries.data)

    def fill(self, solution: object, z: Floats) -> None:
        """Write a point of the problem into a SCIP solution."""
        for i in np.flatnonzero(z).tolist():
            self.model.setSolVal(solution, self.variables[i], z[i])
        for slack, columns, weights, side in self._slacks:
            self.model.setSolVal(solution, slack, max(weights @ z[columns] - side, 0.0))

    def _products(self, first: Ints, second: Ints, weights: Floats) -> Expr:
        terms: dict[Term, float] = {}
        for i, j, weight in zip(first.tolist(), second.tolist(), weights.tolist(), strict=True):
            term = Term(self.variables[i], self.variables[j])
            terms[term] = terms.get(term, 0.0) + weight
        return Expr(terms)

    def _variable(self, problem: Problem, i: int, hosted: list[Variable]) -> Variable:
        lower, upper = _finite(problem.lower[i]), _finite(problem.upper[i])
        if problem.hosted[i] < 0:
            return self.model.addVar(
                f"z{i}", "B" if problem.binary[i] else "I" if problem.integer[i] else "C", lower, upper
            )
        variable = hosted[problem.hosted[i]]
        self.model.chgVarLb(variable, lower)
        self.model.chgVarUb(variable, upper)
        return variable

    def _add_rows(self, problem: Problem) -> None:
        for number, (lhs, rhs) in enumerate(zip(problem.lhs.tolist(), problem.rhs.tolist(), strict=True)):
            if lhs > -np.inf or rhs < np.inf:
                self.model.addCons(ExprCons(self.row(problem.rows, number), _finite(lhs), _finite(rhs)))

    def _add_forms(self, forms: Forms) -> None:
        order = np.argsort(forms.owner, kind="stable")
        starts = np.searchsorted(forms.owner[order], np.arange(len(forms) + 1))
        for number in range(len(forms)):
            own, side = order[starts[number] : starts[number + 1]], -forms.constant[number]
            body = self._products(forms.first[own], forms.second[own], forms.weights[own])
            body += self.row(forms.linear, number)
            self.model.addCons(ExprCons(body, side if forms.equal[number] else None, side))

    def _without_big_ms(self, problem: Problem) -> Problem:
        """Within its tolerance a binary could open such a row, so the strict state becomes an indicator."""
        places, rows = wide_binaries(problem), problem.rows.copy()
        lhs, rhs = problem.lhs.copy(), problem.rhs.copy()
        for place, number in zip(places.tolist(), row_numbers(rows)[places].tolist(), strict=True):
            sign, side = (1.0, rhs[number]) if rhs[number] < np.inf else (-1.0, -lhs[number])
            weight, rows.data[place] = sign * rows.data[place], 0.0
            span = slice(rows.indptr[number], rows.indptr[number + 1])
            strict = rows.indices[span].copy(), sign * rows.data[span], side - max(weight, 0.0)
            self._add_indicator(rows.indices[place], int(weight > 0), *strict)
            (rhs if sign > 0 else lhs)[number] = sign * (side - min(weight, 0.0))
        rows.eliminate_zeros()
        return replace(problem, rows=rows, lhs=lhs, rhs=rhs)

    def _add_indicator(self, binary: int, value: int, columns: Ints, weights: Floats, side: float) -> None:
        row = self.linear(columns[weights != 0], weights[weights != 0]) <= side
        constraint = self.model.addConsIndicator(row, self.variables[binary], activeone=bool(value))
        self._slacks.append((self.model.getSlackVarIndicator(constraint), columns, weights, side))


def _finite(value: float) -> float | None:
    return float(value) if abs(value) < np.inf else None
