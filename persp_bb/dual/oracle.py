"""The protocol between a decomposable problem and the dual methods.

The problem is to minimise the sum of its components' costs, where each component chooses a plan
and the plans' usage of some shared rows must add up to a right-hand side. For prices y on the rows,

    L(y) = rhs . y + sum over components of min over plans (cost - y . usage)

is a lower bound on the optimum. Every method maximises L between bounds on the prices: a row
`usage >= rhs` has a price of at least 0, a row `usage <= rhs` of at most 0, an equation a free one.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from persp_bb.core.arrays import Floats, Ints


class Plans(NamedTuple):
    """One plan for each of the components asked for."""

    cost: Floats
    # One line per component, one column per row.
    usage: Floats


class Oracle(Protocol):
    """The part of a problem that does not depend on the right-hand side."""

    @property
    def components(self) -> int:
        """How many components there are."""

    def evaluate(self, prices: Floats, components: Ints) -> Plans:
        """For each of `components`, a plan that minimises `cost - prices . usage`."""


@dataclass(frozen=True, eq=False)
class DualProblem:
    """Maximise L(y) over `lower <= y <= upper`."""

    oracle: Oracle
    rhs: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class DualSolution:
    """The best prices at which every component was evaluated, and so a proven bound."""

    prices: Floats
    bound: float
    # Whether the method met its stopping rule, as opposed to a limit.
    converged: bool
    iterations: int
    component_evaluations: int
