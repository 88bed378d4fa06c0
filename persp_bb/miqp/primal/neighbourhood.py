"""A heuristic for large separable models: a MILP over the integers on which the LP and the incumbent differ.

This is RINS (Danna, Rothberg and Le Pape 2005). SCIP's own cannot see into the blocks, so here each
square becomes a few perspective cuts around its present value. Only points are taken, never a bound.
"""

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Heur, Variable
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.detect.switches import stated_bounds
from persp_bb.miqp.primal.rounding import RoundingHeuristic
from persp_bb.search.guard import Guard, guarded

# It first runs once SCIP has made this many LP iterations, and again whenever they have grown this much.
FIRST_ITERATIONS = 10_000
_GROWTH = 3
# With more of the integers free, the MILP is little easier than the model.
_MOST_FREE = 0.5
_NODES = 200
_SHARE_OF_TIME = 0.4
_SPREAD = (0.0, 1 / 3, 2 / 3, 1.0)


class Outer:
    """The problem with each square a z^2 replaced by a variable above its cuts."""

    def __init__(self, structure: Structure) -> None:
        self.problem = problem = structure.problem
        self._squared = np.flatnonzero(problem.quadratic.diagonal())
        self._curvature = problem.quadratic.diagonal()[self._squared]
        self._least, self._most = (bound[self._squared] for bound in stated_bounds(problem))
        # A variable's u is slope * z[binary] + level, which is 1 if it has no switch.
        self._binary, self._slope = np.zeros(self._squared.size, dtype=int), np.zeros(self._squared.size)
        for k, switch in enumerate(map(structure.switches.get, self._squared.tolist())):
            if switch is not None:
                self._binary[k], self._slope[k] = switch.binary, 2 * switch.on - 1
                self._least[k], self._most[k] = switch.least, switch.most
        self._level = (self._slope <= 0).astype(float)

    @property
    def is_faithful(self) -> bool:
        problem = self.problem
        separable = problem.quadratic.nnz == self._squared.size
        bounded = np.isfinite(self._most - self._least).all()
        return bool(problem.linear_only and not problem.indicators and separable and bounded)

    def improve(self, fixed: Floats, near: list[Floats], gap: float, monitor: Monitor) -> Floats | None:
        """The best point found with the integers at `fixed`, other than its NaNs. It starts at `near[-1]`."""
        import highspy

        problem, count = self.problem, self._squared.size
        places = [self._least + share * (self._most - self._least) for share in _SPREAD]
        cuts, sides = zip(*map(self._cuts, [*places, *map(self._ratios, near)]), strict=True)
        own = sparse.hstack([problem.rows, sparse.csr_array((problem.lhs.size, count))])
        rows, free = sparse.vstack([own, *cuts], format="csr"), np.isnan(fixed)
        highs = highspy.Highs()
        options = {
            "output_flag": False,
            "mip_rel_gap": gap,
            "mip_max_nodes": _NODES,
            "time_limit": _SHARE_OF_TIME * monitor.remaining,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *rows.shape[::-1],
            rows.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            problem.offset,
            np.append(problem.cost, np.ones(count)),
            np.append(np.where(free, problem.lower, fixed), np.zeros(count)),
            np.append(np.where(free, problem.upper, fixed), np.full(count, np.inf)),
            np.append(problem.lhs, np.full(count * len(cuts), -np.inf)),
            np.concatenate([problem.rhs, *sides]),
            rows.indptr.astype(np.int32),
            rows.indices.astype(np.int32),
            rows.data,
            np.append(problem.integer, np.zeros(count)).astype(np.int32),
        )
        if len(near) > 1:
            start, z = highspy.HighsSolution(), near[-1]
            start.col_value = np.append(z, self._curvature * z[self._squared] ** 2)
            highs.setSolution(start)
        highs.HandleUserInterrupt = True
        with monitor.on_stop(highs.cancelSolve):
            highs.run()
        solution = highs.getSolution()
        return np.array(solution.col_value[: fixed.size]) if solution.value_valid else None

    def _ratios(self, z: Floats) -> Floats:
        u = self._slope * z[self._binary] + self._level
        return np.asarray(np.clip(z[self._squared] / np.maximum(u, 1e-9), self._least, self._most))

    def _cuts(self, x: Floats) -> tuple[sparse.csr_array, Floats]:
        """a (2 x z - x^2 u) <= v for each square, as rows and their upper sides."""
        a, size, lines = self._curvature, self.problem.cost.size, np.arange(x.size)
        weights = np.concatenate([2 * a * x, -a * x * x * self._slope, -np.ones(x.size)])
        columns = np.concatenate([self._squared, self._binary, size + lines])
        rows = sparse.csr_array((weights, (np.tile(lines, 3), columns)), shape=(x.size, size + x.size))
        return rows, a * x * x * self._level


class NeighbourhoodHeuristic(Heur):
    """Without an incumbent, the integers that are fractional in the LP are the free ones."""

    def __init__(
        self, outer: Outer, rounding: RoundingHeuristic, settings: Settings, monitor: Monitor
    ) -> None:
        self.guard = Guard(outer.problem.model)
        self._outer, self._rounding, self._monitor = outer, rounding, monitor
        self._gap, self._due = settings.target_gap / 2, FIRST_ITERATIONS

    def include(self) -> None:
        model = self.guard.model
        # Once a node's cuts are in, and before the time that strong branching takes.
        timing = SCIP_HEURTIMING.AFTERLPLOOP
        model.includeHeur(self, "neighbourhood", "a MILP near the incumbent", "n", timingmask=timing)
        model.setParam("heuristics/rens/freq", -1)

    @guarded()
    def heurexec(self, timing: int, infeasible: bool) -> int:
        model, problem = self.guard.model, self._outer.problem
        if (
            infeasible
            or model.getNLPIterations() < self._due
            or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL
        ):
            return int(SCIP_RESULT.DIDNOTRUN)
        readers = [Variable.getLPSol, *([model.getBestSol().__getitem__] if model.getNSols() else [])]
        near = [np.fromiter(map(read, problem.variables), float) for read in readers]
        whole = np.round(near[-1])
        settled = problem.integer & (np.abs(near[0] - whole) < 1e-6)
        if settled.sum() < (1 - _MOST_FREE) * problem.integer.sum():
            return int(SCIP_RESULT.DIDNOTRUN)
        self._due = _GROWTH * model.getNLPIterations()
        z = self._outer.improve(np.where(settled, whole, np.nan), near, self._gap, self._monitor)
        found = z is not None and self._rounding.offer(np.round(z[problem.integer]))
        return int(SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTFIND)
