"""Where the best prices can still be, given the evaluations so far (Harada 2023, section 2).

An evaluation gives the cut `L(y) <= cost + y . (rhs - usage)`, for any right-hand side. Prices are worth
trying only where every cut reaches its floor: the dual's value where the cut was made (central), the best
value up to then (deep), or the best value so far (the epigraph set, seen from the prices).
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.dual.boxstep import dual_value
from persp_bb.dual.oracle import Plans

Localisation = Literal["central", "deep", "epigraph"]


class Evaluation(NamedTuple):
    """The oracle's plans at some prices, added up over the components."""

    prices: Floats
    cost: float
    usage: Floats


class LocalisationSet:
    """The cuts `cost + slope . y >= floor` of one right-hand side."""

    def __init__(self, rhs: Floats, kind: Localisation) -> None:
        self.rhs, self.kind = rhs, kind
        self.evaluations: list[Evaluation] = []
        self.bound = -math.inf
        self.best_prices = np.zeros(len(rhs))
        # A line per cut: its cost, the dual's value where it was made, and its slope.
        self._table = np.empty((16, 2 + len(rhs)))

    def __len__(self) -> int:
        return len(self.evaluations)

    @property
    def costs(self) -> Floats:
        return self._table[: len(self), 0]

    @property
    def slopes(self) -> Floats:
        return self._table[: len(self), 2:]

    @property
    def floors(self) -> Floats:
        values = self._table[: len(self), 1]
        if self.kind == "central":
            return values
        return np.maximum.accumulate(values) if self.kind == "deep" else np.full(len(self), self.bound)

    def add(self, evaluation: Evaluation) -> None:
        if len(self) == len(self._table):
            self._table = np.vstack([self._table, self._table])
        line, slope = self._table[len(self)], self.rhs - evaluation.usage
        total = Plans(np.array([evaluation.cost]), evaluation.usage[None])
        value = dual_value(total, evaluation.prices, self.rhs)
        line[0], line[1], line[2:] = evaluation.cost, value, slope
        self.evaluations.append(evaluation)
        if value > self.bound:
            self.bound, self.best_prices = value, evaluation.prices

    def contains(self, prices: Floats) -> bool:
        """Whether no cut excludes the prices. A point on a cut is inside."""
        floors = self.floors
        return bool((self.costs + self.slopes @ prices >= floors - 1e-12 * (1 + np.abs(floors))).all())
