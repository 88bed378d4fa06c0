"""What a solve knows so far, in the user's terms. A result can be made from it at any moment."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result, Status, relative_gap
from persp_bb.core.settings import Settings

# An objective and a bound that are both this near 0 are equal; their relative gap would be noise.
_ZERO = 1e-9


def no_blocks(reason: str) -> str:
    return f"No on/off block was found, as {reason}. SCIP solved the model as it is."


@dataclass
class Record:
    settings: Settings
    monitor: Monitor
    # The user's name of each variable, by its place in the point.
    names: dict[int, str] = field(default_factory=dict)
    # 1 if the user minimises, and -1 if not.
    sense: int = 1
    incumbent: tuple[float, Floats] | None = None
    bound: float | None = None
    nodes: int = 0
    notices: list[str] = field(default_factory=list)
    stats: dict[str, Any] = field(default_factory=dict)

    def offer(self, objective: float, point: Floats) -> None:
        if self.incumbent is None or self.sense * (objective - self.incumbent[0]) < 0:
            self.incumbent = (objective, point)

    def report(self, bound: float | None, nodes: int) -> None:
        if bound is not None and (self.bound is None or self.sense * (bound - self.bound) > 0):
            self.bound = bound
        self.nodes = nodes
        objective = None if self.incumbent is None else self.incumbent[0]
        self.monitor.report(objective, self._bound_for(objective), nodes)

    def meets_gap(self, objective: float) -> bool:
        gap = relative_gap(objective, self._bound_for(objective))
        return gap is not None and gap <= self.settings.target_gap

    def supervise(self, work: Callable[[], Status]) -> Result:
        """Do the work under the monitor, and return what is known when it ends or must be given up."""
        monitor = self.monitor
        return monitor.supervise(
            lambda: self.result(work()), lambda: self.result(monitor.stop_reason or "interrupted")
        )

    def _bound_for(self, objective: float | None) -> float | None:
        if objective is None or self.bound is None:
            return self.bound
        passed = self.sense * (self.bound - objective) > 0
        return objective if passed or max(abs(objective), abs(self.bound)) < _ZERO else self.bound

    def result(self, status: Status) -> Result:
        objective, values, notices = None, None, self.notices.copy()
        solvable = status not in ("infeasible", "unbounded")
        if solvable and self.incumbent is not None:
            objective, point = self.incumbent
            values = {name: float(point[i]) + 0.0 for i, name in self.names.items()}
            if status == "optimal" and not self.meets_gap(objective):
                notices.append(
                    "The search is complete, but SCIP's tolerances leave a wider gap than was asked."
                )
        stats = {
            "seconds": self.monitor.seconds,
            "nodes": self.nodes,
            "blocks": 0,
            "cuts": 0,
            "delinearized": 0,
        }
        return Result(
            status=status,
            objective=objective,
            bound=self._bound_for(objective) if solvable else None,
            strategy=self.settings.strategy,
            stats=stats | {"root_bound": None} | self.stats,
            notices=tuple(notices),
            history=tuple(self.monitor.history),
            values=values,
        )
