"""The SCIP model of a problem, with its quadratic terms as blocks and as sums of squares."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Expr, Variable, quicksum
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.bound.form import IN_USE
from persp_bb.miqp.bound.scip_model import ScipModel
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.split import LARGEST_GROUP, coupled_groups, dense_part, square_root
from persp_bb.miqp.detect.structure import Convex, Structure, norm_of
from persp_bb.perspective import attach

# A block in use gets cuts on both sides of its ratio too, which keep the LP's solution near it.
_AROUND = (0.8, 1.0, 1.25)
# A group of coupled variables with a smaller share of its products is handed to SCIP as it is.
_DENSE = 0.2
# What the terms of a quadratic constraint are multiplied by, to stand clear of the LP's tolerances.
_ROW_SCALE = 64.0


class Hints(NamedTuple):
    """The point of the perspective relaxation, and for each variable the ratio p / u at which to cut.

    Cutting planes need dozens of LPs to find these ratios. One cut at each gives the LP the same bound.
    """

    point: Floats
    ratios: Floats


class Reformulation:
    """The model minimises `scale` times the problem's objective."""

    def __init__(self, structure: Structure, strategy: str, scale: float, hints: Hints | None = None) -> None:
        self.structure, self.scale, self._hints = structure, scale, hints
        problem = structure.switches.relinked(structure.problem)
        # Unless points can be made exact, a quadratic constraint stays too, and decides what is feasible.
        restated = [row.number for row in structure.rows if structure.is_convex or row.head >= 0]
        kept = problem.forms.take(~np.isin(np.arange(len(problem.forms)), restated))
        self._scip = scip = ScipModel(replace(problem, forms=kept))
        self.model, self.variables = scip.model, scip.variables
        self.plugin = attach(self.model, strategy) if structure.blocks else None
        # The variables we add, other than the plugin's, each with its value at a point of the problem.
        self._derived: list[tuple[Variable, Callable[[Floats], float]]] = []
        self._one: Variable | None = None

        priced = np.flatnonzero(problem.cost)
        objective = scip.linear(priced, scale * problem.cost[priced]) + scale * problem.offset
        if structure.objective is not None:
            objective += self._add_terms(structure.objective, scale)
        else:
            objective += self._leave_to_scip(scale * problem.quadratic, None)
        self.model.setObjective(objective, "minimize")
        for row in structure.rows:
            if row.head >= 0:
                self._add_cone(*norm_of(problem, row), self.variables[row.head])
            elif structure.is_convex or structure.blocks_of(row.part).any():
                linear = scip.row(problem.forms.linear, row.number) + problem.forms.constant[row.number]
                self.model.addCons(self._add_terms(row.part, _ROW_SCALE) + _ROW_SCALE * linear <= 0)

    def solution(self, z: Floats, heuristic: Any = None) -> Any:
        """A SCIP solution for a point of the problem."""
        solution = self.model.createOrigSol(heuristic)
        self._scip.fill(solution, z)
        for variable, value in self._derived:
            solution[variable] = value(z)
        if self.plugin is not None:
            self.plugin.repair(solution)
        return solution

    def read(self, solution: Any) -> Floats:
        return np.fromiter(map(solution.__getitem__, self.variables), float, len(self.variables))

    def _add_terms(self, part: Convex, scale: float) -> Expr:
        """A sum of new variables that is at least `scale` times the function."""
        is_block, (remainder, diagonal) = self.structure.blocks_of(part), part
        terms = [self._add_block(p, scale * diagonal[p]) for p in np.flatnonzero(is_block).tolist()]
        untouched = np.ones(diagonal.size)
        for group in coupled_groups(remainder)[1]:
            is_dense = group.size <= LARGEST_GROUP and remainder[group].nnz >= _DENSE * group.size**2
            if is_dense or diagonal[group].any():
                untouched[group], dense = 0.0, scale * dense_part(remainder, group)
                terms += self._add_squares(
                    group, square_root(dense, dense.diagonal() + scale * diagonal[group])
                )
        rest = sparse.csr_array(
            scale * (sparse.diags_array(untouched) @ remainder + sparse.diags_array(diagonal * ~is_block))
        )
        rest.eliminate_zeros()
        return quicksum([*terms, self._leave_to_scip(rest, 0.0)] if rest.nnz else terms)

    def _add_block(self, p: int, a: float) -> Variable:
        assert self.plugin is not None
        binary, least, most = (field[p] for field in self.structure.switches)
        points = {least, most}
        if self._hints is not None:
            factors = _AROUND if self._hints.point[binary] > IN_USE else (1.0,)
            points = {min(max(k * self._hints.ratios[p], least), most) for k in factors}
        # A cut at 0 only says v >= 0, and a huge one unsettles the LP.
        points = {x for x in points if 1e-9 < a * x * x < 1e9 and abs(x) <= WIDE}
        block = self.variables[p], self.variables[binary], a, 0, 0, least, most
        return self.plugin.add_quadratic(*block, link=False, points=sorted(points))

    def _add_squares(self, group: Ints, factors: Floats) -> list[Variable]:
        """Tangents fit a sum of squares sooner than they fit the products that it multiplies out to."""
        switches, lengths = self.structure.switches, np.linalg.norm(factors, axis=1)
        directions = factors / lengths[:, None]
        ys = [self._add_direction(group, direction) for direction in directions]
        lower = np.where(switches.found, np.minimum(switches.least, 0), switches.least)[group]
        upper = np.where(switches.found, np.maximum(switches.most, 0), switches.most)[group]
        if self.plugin is None or np.maximum(-lower, upper).max() > WIDE:
            t = self._derive(lambda z: float(np.square(factors @ z[group]).sum()))
            self.model.addCons(
                quicksum(length**2 * y * y for length, y in zip(lengths.tolist(), ys, strict=True)) <= t
            )
            return [t]
        middle, reach = directions @ (lower + upper) / 2, np.abs(directions) @ (upper - lower) / 2
        return [
            self.plugin.add_quadratic(
                y, self._always_on(), length**2, 0, 0, least, most, link=False, points=()
            )
            for y, length, least, most in zip(ys, lengths, middle - reach, middle + reach, strict=True)
        ]

    def _add_cone(self, factor: sparse.csr_array, shift: Floats, head: Variable) -> None:
        rows = (factor[[number]] for number in range(shift.size))
        ys = [
            self._add_direction(row.indices, row.data, level) for row, level in zip(rows, shift, strict=True)
        ]
        self.model.addCons(_ROW_SCALE * (quicksum(y * y for y in ys) - head * head) <= 0)

    def _add_direction(self, group: Ints, direction: Floats, level: float = 0.0) -> Variable:
        y = self._derive(lambda z: float(direction @ z[group] + level), lb=None)
        self.model.addCons(self._scip.linear(group, direction) - y == -level)
        self.model.markDoNotMultaggrVar(y)
        return y

    def _leave_to_scip(self, matrix: sparse.csr_array, least: float | None) -> Variable:
        t = self._derive(lambda z: float(z @ (matrix @ z)), lb=least)
        self.model.addCons(self._scip.quadratic(matrix) - t <= 0)
        return t

    def _always_on(self) -> Variable:
        if self._one is None:
            self._one = self._derive(lambda z: 1.0, vtype="B", lb=1.0)
        return self._one

    def _derive(self, value: Callable[[Floats], float], **options: Any) -> Variable:
        variable = self.model.addVar(f"y{len(self._derived)}", **options)
        self._derived.append((variable, value))
        return variable
