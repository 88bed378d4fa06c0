"""The best point of a general model, verified and kept in the user's own variables."""

import math
from typing import Any

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result
from persp_bb.core.settings import Settings
from persp_bb.miqp.detect.prepare import Measure
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.view import View
from persp_bb.search.incumbent import Incumbent
from persp_bb.search.witness import ProofError, Witness

# In the scaled problem, how far our own point may miss a constraint, and how far one of SCIP's may.
EXACT, LOOSE = 1e-7, 2e-5
_NOISE = 1e-10
# The absolute gap is the first share of the objective's terms at the point, and the second of a small term.
_CANCELLATION, _NEGLIGIBLE = 1e-12, 1e-9
# A cost between these shares of its terms has lost too many digits, and is not just a 0.
_CANCELLED = (1e-18, 1e-7)


class ModelIncumbent(Incumbent[Floats]):
    """Every view that it is given leads back to the problem as it was read."""

    def __init__(self, settings: Settings, monitor: Monitor) -> None:
        super().__init__(settings, monitor)
        self.stats["blocks"] = 0
        self.names: list[str] = []
        # 1 if the user minimises, and -1 if not; and the user's limit on the objective, times that.
        self.sense, self.limit = 1, math.inf
        self._measure, self._least_gap = Measure(), self.absolute_gap
        self._original: Problem
        self._debug: Floats | None = None
        # Whether the search is to stop because the objective's terms cancel at the best point.
        self.wants_centring = self._is_centred = False

    @property
    def is_open(self) -> bool:
        return super().is_open and not self.wants_centring

    def admit(self, read: View, scaled: View, measure: Measure) -> None:
        """`read` leads from the user's variables to the problem as read, and `scaled` on from there.

        It is called a second time, with the best point as the origin, if that `wants_centring`.
        """
        self._original, self._measure, problem = read.problem, measure, scaled.problem
        if (point := self.best[1]) is not None:
            self.best, self.bound = (measure.cost(read.problem.objective(point)), point), -math.inf
            self.wants_centring, self._is_centred = False, True
            self.stats.pop("root_bound", None)
        terms = np.abs(np.append(problem.cost, problem.quadratic.diagonal()))
        small = np.quantile(terms[terms > 0], 0.25) if terms.any() else 1.0
        self.absolute_gap = self._least_gap = _NEGLIGIBLE * min(float(small), 1.0)
        if self.settings.debug_solution is not None:
            self._debug = read.forward(self.debug_values())
            if not read.problem.is_feasible(self._debug, LOOSE):
                raise ValueError("debug_solution is not a feasible point of the model")
            self.witness = self.debug_point(scaled)

    def debug_values(self) -> Floats:
        known = self.settings.debug_solution
        if missing := [name for name in self.names if name not in known]:
            raise ValueError(f"debug_solution has no value for {missing[0]!r}")
        return np.array([known[name] for name in self.names], dtype=float)

    def debug_point(self, view: View) -> Witness | None:
        """The debug solution in this view; None if there is none, or it is no better than the incumbent."""
        if self._debug is None:
            return None
        problem, z = view.problem, view.forward(self._debug)
        z = np.where(problem.integer, z.round(), z)
        witness = Witness(problem.objective(z), z)
        if problem.is_feasible(z, 10 * LOOSE):
            return witness
        witness.check_bound(self.cost, what="a tightening's cutoff")
        if self.cost == math.inf:
            raise ProofError("a rewriting of the model has cut off the debug solution")
        return None

    def offer(self, view: View, z: Floats, tolerance: float = EXACT) -> bool:
        """Keep the point, with its integers rounded, if it is feasible and the best. Returns the former."""
        problem = view.problem
        z = np.clip(
            np.where(problem.integer | (np.abs(z) < _NOISE), z.round(), z), problem.lower, problem.upper
        )
        if not problem.is_feasible(z, tolerance):
            return False
        point = view.back(z)
        if self.keep_objective(self._original.objective(point), point):
            size = problem.objective_size(z)
            self.absolute_gap = self._least_gap + _CANCELLATION * size
            if problem.quadratic.nnz and not self._is_centred:
                self.wants_centring = _CANCELLED[0] * size < abs(self.cost) < _CANCELLED[1] * size
        return True

    def keep_objective(self, objective: float, point: Floats) -> bool:
        """Keep a verified point if it is the best, and return whether so. `objective` is times `sense`."""
        is_best = objective <= self.limit and self._measure.cost(objective) < self.cost
        if is_best:
            self.keep(self._measure.cost(objective), point)
        return is_best

    def begin_search(self) -> bool:
        """Count the root, and return whether there is anything to search, and leave to."""
        if (
            self.settings.node_limit is not None
            and not self.closed
            and self.nodes >= self.settings.node_limit
        ):
            self.stopped_by = "node_limit"
        self.nodes += self.stopped_by is None
        return self.is_open

    def cutoff_at(self, gap: float) -> float:
        if self.cost == math.inf:
            return self._measure.cost(self.limit)
        objective = self._measure.objective(self.cost)
        wanted = self._measure.cost(objective - gap * (1 - 1e-6) * abs(objective))
        return min(wanted, self.cost - self.absolute_gap)

    def objective(self, cost: float) -> float:
        return self.sense * self._measure.objective(cost)

    def summary(self) -> Result:
        (cost, point), fields = self.best, dict[str, Any]()
        if self.status in ("infeasible", "unbounded"):
            cost, fields = math.inf, {"bound": None}
        elif point is not None:
            fields["values"] = {
                name: float(value) + 0.0 for name, value in zip(self.names, point, strict=False)
            }
        if self.status == "infeasible" and self.limit < math.inf:
            fields["notices"] = (
                *self.notices,
                f"No point is as good as the objective limit, {self.sense * self.limit:g}.",
            )
        return self.result(cost, **fields)
