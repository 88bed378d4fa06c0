"""A heuristic for large separable models: a MILP over the integers on which the LP and the incumbent differ.

This is RINS (Danna, Rothberg and Le Pape 2005). SCIP's own cannot see into the blocks, so here each
square becomes a few perspective cuts around its present value. Only points are taken, never a bound.
"""

import numpy as np
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT, Heur, Variable

from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.miqp.bound.outer import Outer
from persp_bb.miqp.primal.rounding import RoundingHeuristic
from persp_bb.search.guard import Guard, guarded

# It first runs once SCIP has made this many LP iterations, and again whenever they have grown this much.
FIRST_ITERATIONS = 10_000
_GROWTH = 3
# With more of the integers free, the MILP is little easier than the model.
_MOST_FREE = 0.5
_NODES = 200
_SHARE_OF_TIME = 0.4
_SPREAD_CUTS = 4


class NeighbourhoodHeuristic(Heur):
    """Without an incumbent, the integers that are fractional in the LP are the free ones."""

    def __init__(
        self, outer: Outer, rounding: RoundingHeuristic, settings: Settings, monitor: Monitor
    ) -> None:
        self.guard = Guard(rounding.scip.model)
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
        model, outer, integer = self.guard.model, self._outer, self._outer.problem.integer
        if (
            infeasible
            or model.getNLPIterations() < self._due
            or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL
        ):
            return int(SCIP_RESULT.DIDNOTRUN)
        readers = [Variable.getLPSol, *([model.getBestSol().__getitem__] if model.getNSols() else [])]
        near = [np.fromiter(map(read, self._rounding.scip.variables), float) for read in readers]
        whole = np.round(near[-1])
        settled = integer & (np.abs(near[0] - whole) < 1e-6)
        if settled.sum() < (1 - _MOST_FREE) * integer.sum():
            return int(SCIP_RESULT.DIDNOTRUN)
        self._due = _GROWTH * model.getNLPIterations()
        places = [*outer.spread(_SPREAD_CUTS), *map(outer.ratios, near)]
        seconds = _SHARE_OF_TIME * self._monitor.remaining
        options = {"mip_rel_gap": self._gap, "mip_max_nodes": _NODES, "time_limit": seconds}
        start, fixed = near[1] if len(near) > 1 else None, np.where(settled, whole, np.nan)
        z = outer.solve(places, self._monitor, options, start, fixed).point
        return int(
            SCIP_RESULT.FOUNDSOL if z is not None and self._rounding.offer(z) else SCIP_RESULT.DIDNOTFIND
        )
