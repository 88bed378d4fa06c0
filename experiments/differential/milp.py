"""A MILP over periods in HiGHS, with squares in its cost, solved by adding tangents until they are tight."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import highspy
import numpy as np

from ucmodels import Schedule

INF = highspy.kHighsInf
_GAP = 1e-8
_INFEASIBLE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)


class Optimum(NamedTuple):
    """The optimum is between `bound` and `cost`, which is that of `schedule`. Infinite means infeasible."""

    bound: float
    cost: float
    schedule: Schedule | None


def at(series: Any, t: int, missing: float = INF) -> float:
    return missing if series is None else float(series[t] if np.ndim(series) else series)


class Milp(ABC):
    def __init__(self, periods: int) -> None:
        self.periods = range(periods)
        self.highs = highs = highspy.Highs()
        highs.silent()
        for option, value in (("mip_rel_gap", _GAP), ("mip_feasibility_tolerance", 1e-8)):
            highs.setOptionValue(option, value)
        self.require, self.total = highs.addConstr, highs.qsum
        self.binaries: list[int] = []
        # The variable that stands for a * p^2, with a, p and the unit's switch.
        self.squares: list[tuple[Any, float, Any, Any]] = []

    @abstractmethod
    def schedule(self, x: np.ndarray) -> Schedule: ...

    def series(self, low: Any = 0.0, high: Any = None, cost: Any = 0.0, binary: bool = False) -> list[Any]:
        """A variable for each period."""
        add = self.highs.addVariable
        variables = [add(at(low, t, -INF), at(high, t), at(cost, t)) for t in self.periods]
        self.binaries += [variable.index for variable in variables] if binary else []
        return variables

    def tangent(self, square: tuple[Any, float, Any, Any], output: float) -> None:
        value, weight, power, on = square
        # Nearer to zero, HiGHS would drop the coefficient of the switch.
        if output > 1e-3:
            self.require(value >= 2 * weight * output * power - weight * output**2 * on)

    def solve(self, deadline: float) -> Optimum:
        """Tangents underestimate the squares, so each MILP gives a bound, and its commitment a schedule."""
        highs, best, binaries = (
            self.highs,
            Optimum(-math.inf, math.inf, None),
            np.array(self.binaries, dtype=np.int32),
        )
        seen = set()
        while (left := deadline - time.process_time()) > 0:
            highs.changeColsBounds(binaries.size, binaries, np.zeros(binaries.size), np.ones(binaries.size))
            highs.changeColsIntegrality(binaries.size, binaries, np.ones(binaries.size, dtype=np.uint8))
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            highs.run()
            if highs.getModelStatus() in _INFEASIBLE and best.schedule is None:
                return Optimum(math.inf, math.inf, None)
            if not highs.getSolution().value_valid or highs.getInfo().primal_solution_status != 2:
                break
            bound = highs.getInfo().mip_dual_bound if binaries.size else highs.getObjectiveValue()
            states = np.round(np.array(highs.getSolution().col_value)[binaries])
            highs.setOptionValue("time_limit", INF)
            highs.changeColsBounds(binaries.size, binaries, states, states)
            highs.changeColsIntegrality(binaries.size, binaries, np.zeros(binaries.size, dtype=np.uint8))
            found = min(best, self._dispatch(), key=lambda each: each.cost)
            best = found._replace(bound=min(max(best.bound, bound), found.cost))
            if best.cost - best.bound <= 10 * _GAP * (1 + abs(best.bound)) or states.tobytes() in seen:
                break
            seen.add(states.tobytes())
        return best

    def _dispatch(self) -> Optimum:
        """With the binaries fixed, add tangents until the squares are paid in full."""
        while True:
            self.highs.run()
            if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return Optimum(-math.inf, math.inf, None)
            x, cost = np.array(self.highs.getSolution().col_value), self.highs.getObjectiveValue()
            unpaid = [
                weight * x[power.index] ** 2 - x[value.index] for value, weight, power, _ in self.squares
            ]
            if max(unpaid, default=0.0) <= 1e-6:
                return Optimum(-math.inf, cost + sum(unpaid), self.schedule(x))
            for square, amount in zip(self.squares, unpaid, strict=True):
                if amount > 1e-6:
                    self.tangent(square, x[square[2].index])
