"""Prices any kind of plant by the LP of its own rows. The plants share one LP, which stays warm."""

import dataclasses

import numpy as np

from ucmodels.formulations.duality import dual_terms, least_violation
from ucmodels.formulations.program import Formulation
from ucmodels.formulations.solvers import to_highs
from ucmodels.measures import Array

# Costs are scaled down to this size, which keeps HiGHS's tolerance on them meaningful at any prices.
_LARGEST_COST = 1e4
_ROUNDING = 1e-9


class LinearPricer:
    def __init__(self, program: Formulation, plants: int) -> None:
        self._program, self._plants = program, plants
        self._highs = to_highs(dataclasses.replace(program, integer=np.zeros_like(program.integer)))
        self._highs.setOptionValue("presolve", "off")
        self._sides, self._bounds = (program.row_lower, program.row_upper), (program.lower, program.upper)
        self._column_plant, self._row_plant = _owners(program.columns), _owners(program.rows)
        self._prices = np.zeros((plants, program.cells.shape[0] // plants))
        self.worst_cost = float(np.abs(program.cost) @ np.abs(self._bounds).max(axis=0))

    def best_plans(self, plants: Array, prices: Array) -> tuple[Array, Array]:
        """Each plan's cost and cells. The cost is lowered by whatever the LP's duals leave unproven."""
        program, highs = self._program, self._highs
        self._prices[plants] = prices
        net = program.cost - self._prices.ravel() @ program.cells
        scale = max(np.abs(net).max() / _LARGEST_COST, 1.0)
        highs.changeColsCost(net.size, np.arange(net.size, dtype=np.int32), net / scale)
        if not self._solve():
            return np.full(len(plants), np.inf), np.zeros(prices.shape)
        solution = highs.getSolution()
        x, duals = np.array(solution.col_value), scale * np.array(solution.row_dual)
        terms = dual_terms(net, 0.0, program.matrix, self._sides, self._bounds, duals)
        proven = np.bincount(self._column_plant, terms.columns, self._plants)
        proven += np.bincount(self._row_plant, terms.rows, self._plants)
        values = (program.cells @ x).reshape(self._prices.shape)
        return (proven + (self._prices * values).sum(axis=1))[plants], values[plants]

    def _solve(self) -> bool:
        """False if the LP is proven infeasible."""
        highs = self._highs
        for _ in range(2):
            highs.run()
            status = highs.getModelStatus().name
            if status == "kOptimal":
                return True
            ray = np.array(highs.getDualRay()[2]) if status == "kInfeasible" else np.zeros(0)
            matrix = self._program.matrix
            if any(least_violation(matrix, self._sides, self._bounds, s * ray) > _ROUNDING for s in (1, -1)):
                return False
            highs.clearSolver()
        raise ArithmeticError(f"the LP that prices a plant ended as {status}")


def _owners(families: dict[str, Array]) -> Array:
    """The plant of each member, in the order in which they are numbered."""
    return np.concatenate([np.empty(0, np.int64), *(np.nonzero(f >= 0)[0] for f in families.values())])
