"""What a solve returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from pandas import DataFrame

    from persp_bb.core.arrays import Floats
    from ucmodels import Instance, Schedule

Status = Literal[
    "optimal",
    "time_limit",
    "node_limit",
    "interrupted",
    "feasible",
    "infeasible",
    "unbounded",
    "numerical_trouble",
]


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """`|objective - bound| / |objective|`, or None where that is not a finite number."""
    if objective is None or bound is None:
        return None
    if objective == bound:
        return 0.0
    gap = abs(objective - bound) / abs(objective) if objective else math.inf
    return gap if math.isfinite(gap) else None


class Progress(NamedTuple):
    """The state of a running solve."""

    seconds: float
    phase: str
    objective: float | None
    bound: float | None
    nodes: int

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


class BindingLimit(NamedTuple):
    """A limit of the network that has a price. Periods count from 1."""

    # The line or the interface.
    name: str
    period: int
    # The line that is out, or None in the base case.
    outage: str | None
    # Negative for a limit on the flow against the line's direction.
    limit: float
    # What one more MW of the limit would save.
    price: float


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices per MW and period."""

    # Where there are buses, the mean of their prices, weighted by demand.
    energy: Floats
    reserve: Floats
    # Why the prices are only approximate; None if they are exact.
    caveat: str | None = None
    # By name: each reserve product's price in each period.
    products: dict[str, Floats] = field(default_factory=dict)
    # By name: the change in cost as a constraint's limits rise by one; a value per period, or just one.
    constraints: dict[str, Floats] = field(default_factory=dict)
    # [bus, t]; None where there are no buses.
    buses: Floats | None = None
    limits: tuple[BindingLimit, ...] = ()

    @property
    def congestion(self) -> Floats | None:
        """[bus, t]: the part of each bus's price that is not the price of energy."""
        return None if self.buses is None else self.buses - self.energy


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The best point found, its true cost, and a proven bound on the optimum."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    strategy: str = "auto"
    stats: dict[str, Any] = field(default_factory=dict)
    # Things the user should read: load shed, an unusable start, why no block was found.
    notices: tuple[str, ...] = ()
    history: tuple[Progress, ...] = field(default=(), repr=False)

    # A general MIQP: the value of each variable, by name.
    values: dict[str, float] | None = field(default=None, repr=False)

    # Unit commitment.
    instance: Instance | None = field(default=None, repr=False)
    schedule: Schedule | None = field(default=None, repr=False)
    # From the dispatch with the commitments fixed.
    prices: Prices | None = field(default=None, repr=False)
    # From the Lagrangian dual.
    convex_hull_prices: Prices | None = field(default=None, repr=False)
    # Why the instance is infeasible, a sentence per cause.
    diagnosis: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

    def to_pandas(self) -> DataFrame:
        """The schedule, with a row for each plant and period; for a general model, the variables' values."""
        from ucmodels.formats.solutions.schedule_table import columns, to_frame

        if self.values is not None:
            return to_frame({"variable": list(self.values), "value": list(self.values.values())})
        if self.instance is None or self.schedule is None:
            raise ValueError(f"the result holds no solution (its status is {self.status})")
        return to_frame(columns(self.instance, self.schedule, self.prices, rounds=False))
