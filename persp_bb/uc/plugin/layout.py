"""A fleet's variables and rows in a SCIP model, with each quadratic cost as a perspective block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscipopt import Expr, Model, Variable
from pyscipopt.scip import Term

from persp_bb.core.arrays import Floats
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
    ) -> None:
        self.system, self.formulation, model = system, formulation, blocks.model
        # The formulation's columns, then the squares' epigraphs, then whatever `variable_of` has added.
        self.variables = add_to_scip(model, formulation, np.zeros(formulation.cost.size), names)
        self.on = [self.variables[column] for column in formulation.on.ravel().tolist()]
        for variable in self.on:
            # The propagator could not fix it otherwise.
            model.markDoNotMultaggrVar(variable)
        units, weight = system.thermal.table, formulation.quadratic[formulation.power]
        self._squared = formulation.power[weight > 0]
        parts = np.broadcast_arrays(formulation.power, formulation.on, weight, units.p_min, units.p_max)
        for p, u, a, low, high in zip(*(part[weight > 0].tolist() for part in parts), strict=True):
            power, on = self.variables[p], self.variables[u]
            self.variables.append(blocks.add_quadratic(power, on, a, p_min=low, p_max=high, link=False))
        # Of the columns and the epigraphs.
        self.cost = np.append(formulation.cost, np.ones(self._squared.size))
        self._aliases: list[tuple[int, float]] = []

    def objective(self, money: float = 1.0) -> Expr:
        """The fleet's cost, times `money`."""
        weights = zip(self.variables, (money * self.cost).tolist(), strict=False)
        return Expr({Term(variable): weight for variable, weight in weights if weight})

    def variable_of(self, model: Model, cell: int, unit: float, name: str) -> Variable:
        """A variable that is `unit` times a cell: its column, or failing that a new one."""
        cells = self.formulation.cells
        span = slice(*cells.indptr[cell : cell + 2])
        terms = list(zip(cells.indices[span].tolist(), cells.data[span].tolist(), strict=True))
        if len(terms) == 1 and terms[0][1] * unit == 1:
            return self.variables[terms[0][0]]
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
