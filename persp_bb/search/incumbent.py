"""The best point so far and the best proven bound, shared by every phase of a solve."""

import math
from typing import Any, Generic, TypeVar

from persp_bb.core.monitor import Monitor, finite
from persp_bb.core.result import Result, Status
from persp_bb.core.settings import Settings
from persp_bb.search.witness import Witness

Point = TypeVar("Point")

# A relative gap means nothing for a cost of about zero. This is in the scaled problem's units.
ABSOLUTE_GAP = 1e-7


class Incumbent(Generic[Point]):
    """Costs are those of the scaled minimisation; times `unit`, they are the user's objective.

    `result` may be called at any moment, from another thread.
    """

    def __init__(self, settings: Settings, monitor: Monitor, unit: float = 1.0) -> None:
        self.settings, self.monitor, self.unit = settings, monitor, unit
        # Replaced as a whole, so that a cost is never read beside another point.
        self.best: tuple[float, Point | None] = (math.inf, None)
        self.bound = -math.inf
        self.absolute_gap = ABSOLUTE_GAP
        self.nodes = 0
        self.stats: dict[str, Any] = {}
        self.notices: list[str] = []
        self.stopped_by: Status | None = None
        self.witness: Witness | None = None

    @property
    def cost(self) -> float:
        return self.best[0]

    def objective(self, cost: float) -> float:
        """A cost, or a bound on one, in the user's terms."""
        return self.unit * cost

    def cutoff_at(self, gap: float) -> float:
        """The bound that would prove `gap`."""
        if self.cost == math.inf:
            return math.inf
        return self.cost - max(gap * (1 - 1e-6) * abs(self.cost), self.absolute_gap)

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff_at(self.settings.target_gap)

    @property
    def is_open(self) -> bool:
        """Whether there is still something to prove, and leave to go on."""
        return not (self.closed or self.stopped_by or self.monitor.stop_reason)

    def keep(self, cost: float, point: Point) -> None:
        """Keep a verified point if it is the best so far."""
        if cost < self.cost:
            self.best = (cost, point)
            self.bound = min(self.bound, cost)
            self._report()

    def raise_bound(self, bound: float) -> None:
        """Note a proven bound; an infinite one proves that there is no point, or no better one."""
        bound = min(bound, self.cost)
        if self.witness is not None:
            self.witness.check_bound(bound)
        self.bound = max(self.bound, bound)
        self._report()

    def _report(self) -> None:
        self.monitor.report(self.objective(self.cost), self.objective(self.bound), self.nodes)

    @property
    def status(self) -> Status:
        """A search that ends of itself with the gap open has met numerical trouble."""
        if self.closed:
            return "infeasible" if self.cost == math.inf else "optimal"
        return self.stopped_by or self.monitor.stop_reason or "numerical_trouble"

    def result(self, cost: float, **fields: Any) -> Result:
        """The result for the point that has this cost. `fields` describe that point, or replace ours."""
        monitor, stats = self.monitor, self.stats.copy()
        if (root_bound := stats.get("root_bound")) is not None:
            stats["root_bound"] = finite(self.objective(min(root_bound, cost)))
        bound = cost if cost - self.bound <= self.absolute_gap else self.bound
        counts = {"nodes": self.nodes, "cuts": 0, "delinearized": 0, "root_bound": None}
        ours: dict[str, Any] = {
            "status": self.status,
            "objective": finite(self.objective(cost)),
            "bound": finite(self.objective(bound)),
            "strategy": self.settings.strategy,
            "stats": {"seconds": monitor.seconds, **counts, **stats, "phases": dict(monitor.phase_seconds)},
            "notices": tuple(self.notices),
            "history": tuple(monitor.history),
        }
        return Result(**ours | fields)
