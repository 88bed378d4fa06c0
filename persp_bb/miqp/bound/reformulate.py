"""Rewrites the SCIP model of a problem in terms of blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import Expr, Variable, quicksum
from pyscipopt.scip import Term
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.bound.hints import ConicRoot
from persp_bb.miqp.detect.split import dense_part, square_root
from persp_bb.miqp.detect.structure import Decomposition, Structure
from persp_bb.miqp.detect.switches import Switch, stated_bounds
from persp_bb.miqp.problem import Problem, cost_scale
from persp_bb.perspective import attach

_IN_USE = 1e-3
# A block in use gets cuts on both sides of its ratio too, which keep the LP's solution near it.
_AROUND = (0.8, 1.0, 1.25)


class Reformulation:
    """The model minimises `scale` times the problem's objective.

    With `whole_remainders`, each remainder R is one convex term. That keeps the model small, for a
    search that bounds nodes without the LP. Otherwise R is a sum of squares, which tangents fit sooner.
    """

    def __init__(
        self, structure: Structure, strategy: str, whole_remainders: bool, root: ConicRoot | None = None
    ) -> None:
        self.problem = problem = structure.problem
        self.model = model = problem.model
        self.plugin = attach(model, strategy)
        self._switches, self._whole_remainders = structure.switches, whole_remainders
        self._lower, self._upper = stated_bounds(problem)
        for p, switch in structure.switches.items():
            self._lower[p], self._upper[p] = min(switch.least, 0), max(switch.most, 0)
        # The variables we add, other than the plugin's, each with its value at a point of the problem.
        self._derived: list[tuple[Variable, Callable[[Floats], float]]] = []
        self._complements: dict[int, Variable] = {}
        self._linked: set[int] = set()
        self._root = root
        self._one: Variable | None = None

        for epigraph in problem.epigraphs:
            model.delCons(epigraph.constraint)
        self.scale = cost_scale(problem.quadratic, problem.cost)
        columns = np.flatnonzero(problem.cost)
        linear = self._linear(columns, self.scale * problem.cost[columns])
        objective = self._add_terms(structure.objective, self.scale) + linear
        model.setObjective(objective + self.scale * problem.offset, "minimize")
        # The user's own quadratic constraints stay, and decide what is feasible. These only add strength.
        for form, decomposition in structure.rows:
            scale = cost_scale(decomposition.matrix, form.coefficients)
            linear = self._linear(form.columns, scale * form.coefficients)
            model.addCons(self._add_terms(decomposition, scale) + linear <= -scale * form.constant)

    def solution(self, z: Floats, heuristic: Any = None) -> Any:
        """A SCIP solution for a point of the problem."""
        solution, z = self.model.createOrigSol(heuristic), self.problem.settled(z)
        for i in np.flatnonzero(z).tolist():
            solution[self.problem.variables[i]] = z[i]
        for variable, value in self._derived:
            solution[variable] = value(z)
        self.plugin.repair(solution)
        return solution

    def _add_terms(self, decomposition: Decomposition, scale: float) -> Expr:
        """A sum of new variables that is at least `scale` z'Qz."""
        matrix, switched, diagonal, groups = decomposition
        terms = [
            self._add_block(p, scale * d) for p, d in zip(switched.tolist(), diagonal.tolist(), strict=True)
        ]
        split_off = np.zeros(matrix.shape[0])
        split_off[switched] = diagonal
        untouched = split_off == 0
        for group in groups:
            untouched[group] = False
            dense = scale * dense_part(matrix, group)
            terms += self._add_remainder(group, dense - np.diag(scale * split_off[group]), dense.diagonal())
        rest = sparse.csr_array(sparse.diags_array(scale * untouched) @ matrix)
        rest.eliminate_zeros()
        if rest.nnz:
            terms.append(
                self._leave_to_scip(quadratic_expression(self.problem, rest), lambda z: z @ (rest @ z))
            )
        return quicksum(terms)

    def _add_block(self, index: int, a: float) -> Variable:
        switch, p = self._switches[index], self.problem.variables[index]
        u = self._binary(switch)
        if index not in self._linked:
            self._linked.add(index)
            if not switch.linked_below and np.isfinite(switch.least):
                self.model.addCons(p - switch.least * u >= 0)
            if not switch.linked_above and np.isfinite(switch.most):
                self.model.addCons(p - switch.most * u <= 0)
        points = self._first_points(index, a)
        return self.plugin.add_quadratic(p, u, a, 0, 0, switch.least, switch.most, link=False, points=points)

    def _first_points(self, index: int, a: float) -> list[float]:
        """Where a block gets its first cuts. One at 0 only says v >= 0, and a huge one unsettles the LP."""
        switch, root = self._switches[index], self._root
        if self._whole_remainders:
            return []
        points = {switch.least, switch.most}
        if root is not None and index in root.ratios:
            used = abs(root.point[switch.binary] - (1 - switch.on)) > _IN_USE
            factors = _AROUND if used else (1.0,)
            points = {min(max(k * root.ratios[index], switch.least), switch.most) for k in factors}
        return sorted(x for x in points if 1e-9 < a * x * x < 1e9)

    def _add_remainder(self, group: Ints, remainder: Floats, scale: Floats) -> list[Variable]:
        lower, upper = self._lower[group], self._upper[group]
        if self._whole_remainders:
            x = [self.problem.variables[i] for i in group]
            value, gradient = (lambda x: x @ remainder @ x), (lambda x: 2 * remainder @ x)
            return [self.plugin.add_convex(x, self._always_on(), value, gradient, lower, upper, link=False)]
        factors = square_root(remainder, scale)
        lengths = np.linalg.norm(factors, axis=1)
        directions = factors / lengths[:, None]
        ys = [self._add_direction(group, direction) for direction in directions]
        if not np.isfinite(upper - lower).all():
            squares = quicksum(length**2 * y * y for length, y in zip(lengths.tolist(), ys, strict=True))
            return [self._leave_to_scip(squares, lambda z: np.square(factors @ z[group]).sum())] if ys else []
        middle, reach = directions @ (lower + upper) / 2, np.abs(directions) @ (upper - lower) / 2
        return [
            self.plugin.add_quadratic(
                y, self._always_on(), length**2, 0, 0, least, most, link=False, points=()
            )
            for y, length, least, most in zip(ys, lengths, middle - reach, middle + reach, strict=True)
        ]

    def _add_direction(self, group: Ints, direction: Floats) -> Variable:
        y = self._derive(lambda z: float(direction @ z[group]), lb=None)
        self.model.addCons(self._linear(group, direction) - y == 0)
        self.model.markDoNotMultaggrVar(y)
        return y

    def _leave_to_scip(self, quadratic: Expr, value: Callable[[Floats], float]) -> Variable:
        t = self._derive(value, lb=0.0)
        self.model.addCons(quadratic - t <= 0)
        return t

    def _binary(self, switch: Switch) -> Variable:
        index = switch.binary
        if switch.on == 1 and self.problem.binary[index]:
            return self.problem.variables[index]
        # Also for an integer variable that only rows keep between 0 and 1.
        key = index if switch.on else ~index
        if key not in self._complements:
            u = self._complements[key] = self._derive(
                lambda z: float(round(z[index]) == switch.on), vtype="B"
            )
            original = self.problem.variables[index]
            self.model.addCons(u - original == 0 if switch.on else u + original == 1)
        return self._complements[key]

    def _always_on(self) -> Variable:
        if self._one is None:
            self._one = self._derive(lambda z: 1.0, vtype="B", lb=1.0)
        return self._one

    def _derive(self, value: Callable[[Floats], float], **options: Any) -> Variable:
        variable = self.model.addVar(f"perspective_y{len(self._derived)}", **options)
        self._derived.append((variable, value))
        return variable

    def _linear(self, columns: Ints, coefficients: Floats) -> Expr:
        terms: dict[Any, float] = {}
        for i, coefficient in zip(columns.tolist(), coefficients.tolist(), strict=True):
            term = Term(self.problem.variables[i])
            terms[term] = terms.get(term, 0.0) + coefficient
        return Expr(terms)


def quadratic_expression(problem: Problem, matrix: sparse.csr_array) -> Expr:
    upper, x = sparse.triu(matrix).tocoo(), problem.variables
    entries = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
    return Expr({Term(x[i], x[j]): weight if i == j else 2 * weight for i, j, weight in entries})
