"""A fleet's variables and rows in a SCIP model, with each quadratic cost as a perspective block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscipopt import Expr, Model, Variable, quicksum
from pyscipopt.scip import Term

from persp_bb.core.arrays import Floats, Ints
from persp_bb.perspective.blocks import QuadraticBlock
from persp_bb.perspective.plugin import PerspectivePlugin
from ucmodels import Schedule
from ucmodels.formulations import Formulation
from ucmodels.formulations.solvers import add_to_scip
from ucmodels.system import System


class Layout:
    """Everything is in the scaled instance's units. It does not hold the model, which holds it."""

    def __init__(
        self,
        blocks: PerspectivePlugin,
        system: System,
        formulation: Formulation,
        names: Sequence[str] | None = None,
        is_lean: bool = False,
    ) -> None:
        """A lean layout leaves the blocks' first cuts to `add_first_cuts`, since no LP may be needed."""
        self.system, self.formulation, model = system, formulation, blocks.model
        # The formulation's columns, then the squares' epigraphs, then whatever `variables_of` has added.
        self.variables = add_to_scip(model, formulation, np.zeros(formulation.cost.size), names)
        self.on = [self.variables[column] for column in formulation.on.ravel().tolist()]
        for variable in self.on:
            # The propagator could not fix it otherwise.
            model.markDoNotMultaggrVar(variable)
        units, weight = system.thermal.table, formulation.quadratic[formulation.power]
        self._squared = formulation.power[weight > 0]
        parts = np.broadcast_arrays(formulation.power, formulation.on, weight, units.p_min, units.p_max)
        ranges = list(zip(*(part[weight > 0].tolist() for part in parts), strict=True))
        self._uncut, points = (ranges, ()) if is_lean else ([], None)
        for p, u, a, low, high in ranges:
            power, on = self.variables[p], self.variables[u]
            epigraph = blocks.add_quadratic(power, on, a, p_min=low, p_max=high, link=False, points=points)
            self.variables.append(epigraph)
        # Of the columns and the epigraphs.
        self.cost = np.append(formulation.cost, np.ones(self._squared.size))
        self._aliases: list[tuple[int, float]] = []

    def add_first_cuts(self, model: Model, variables: Sequence[Variable]) -> None:
        """As constraints, so that SCIP's copies see a cost too. `variables` are ours, or a copy's."""
        for v, (p, u, a, low, high) in enumerate(self._uncut, start=self.formulation.cost.size):
            block = QuadraticBlock(variables[p], variables[u], variables[v], a, 0.0, 0.0, low, high)
            for x in filter(block.is_moderate, sorted({low, (low + high) / 2, high} - {0.0})):
                model.addCons(block.v >= quicksum(weight * each for each, weight in block.cut(x).terms))

    def objective(self, money: float = 1.0) -> Expr:
        """The fleet's cost, times `money`."""
        weights = zip(self.variables, (money * self.cost).tolist(), strict=False)
        return Expr({Term(variable): weight for variable, weight in weights if weight})

    def variables_of(self, model: Model, cells: Ints, unit: float, prefix: str) -> list[Variable]:
        """Variables that are `unit` times these cells: their columns, or failing that new ones."""
        rows = self.formulation.cells[cells]
        is_column = (np.diff(rows.indptr) == 1) & (rows.sum(axis=1) == 1) & (unit == 1)
        firsts = np.append(rows.indices, -1)[rows.indptr[:-1]].tolist()
        return [
            self.variables[column]
            if is_plain
            else self._add_alias(model, cell, unit, f"{prefix}output{cell}")
            for cell, column, is_plain in zip(cells.tolist(), firsts, is_column.tolist(), strict=True)
        ]

    def _add_alias(self, model: Model, cell: int, unit: float, name: str) -> Variable:
        cells = self.formulation.cells
        span = slice(*cells.indptr[cell : cell + 2])
        terms = zip(cells.indices[span].tolist(), cells.data[span].tolist(), strict=True)
        low, high = (unit * self.system.box[:, cell]).tolist()
        alias = model.addVar(name, lb=low, ub=high)
        model.addCons(sum((weight * self.variables[k] for k, weight in terms), alias * (-1 / unit)) == 0)
        self.variables.append(alias)
        self._aliases.append((cell, unit))
        return alias

    def values(self, schedule: Schedule) -> Floats:
        """Each variable's value under a schedule."""
        formulation = self.formulation
        x, (cell, unit) = formulation.point(schedule), np.reshape(self._aliases, (-1, 2)).T
        aliases = unit * (formulation.cells[cell.astype(int)] @ x)
        return self.with_true_squares(np.concatenate([x, np.zeros(self._squared.size), aliases]))

    def with_true_squares(self, values: Floats) -> Floats:
        """These values of the variables, with each epigraph on its square."""
        values, first = values.copy(), self.formulation.cost.size
        squares = self.formulation.quadratic[self._squared] * values[self._squared] ** 2
        values[first : first + squares.size] = squares
        return values

    def schedule(self, solution: Any) -> Schedule:
        count = self.formulation.cost.size
        return self.formulation.schedule(np.fromiter(map(solution.__getitem__, self.variables), float, count))
