"""A separable problem with each square replaced by a variable above fixed perspective cuts, solved by HiGHS.

That MILP is a relaxation, so its bound is one for the problem. Where the squares are a small part of the
cost, as in unit commitment, a few cuts each are exact enough, and HiGHS's tree beats SCIP's with callbacks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.detect.big_m import WIDE, wide_binaries
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.miqp.primal.completion import Completion
from ucmodels.formulations.solvers import load_highs

# With fewer squares, SCIP's tree is as quick.
FEWEST_SQUARES = 200
_MOST_CUTS = 8
# With every square on and midway between two cuts, their error is this many gaps. Most are off or at an end.
_ERROR_SHARE = 4.0
_HIGHS_SHARE = 0.8


class Found(NamedTuple):
    point: Floats | None
    bound: float
    nodes: int


class Outer:
    @staticmethod
    def suits(structure: Structure) -> bool:
        problem = structure.problem
        return bool(
            structure.is_convex
            and not (len(problem.forms) or problem.indicators.size or structure.largest_group)
            and not (wide_binaries(problem).size or structure.parts[0].remainder.nnz)
            and structure.switches.reach[problem.in_products].max(initial=0) <= WIDE
        )

    def __init__(self, structure: Structure) -> None:
        problem, diagonal = structure.problem, structure.parts[0].diagonal
        self._squared = np.flatnonzero(diagonal)
        self._curvature = diagonal[self._squared]
        self._binary = structure.switches.binary[self._squared]
        self._least, self._most = (end[self._squared] for end in structure.switches[1:])
        self.problem = structure.switches.relinked(problem)

    def spread(self, count: int) -> list[Floats]:
        """Places for so many cuts, evenly over each range."""
        return [self._least + share * (self._most - self._least) for share in np.linspace(0, 1, count)]

    def ratios(self, z: Floats) -> Floats:
        u = np.where(self._binary < 0, 1.0, z[self._binary])
        return np.asarray(np.clip(z[self._squared] / np.maximum(u, 1e-9), self._least, self._most))

    def solve(
        self,
        places: list[Floats],
        monitor: Monitor,
        options: dict[str, Any],
        start: Floats | None = None,
        fixed: Floats | None = None,
        listen: Callable[[Found], bool] | None = None,
    ) -> Found:
        """With the variables at `fixed`, other than its NaNs. `listen` hears of progress, and may stop it."""
        import highspy

        size = self.problem.size
        highs = self._load(places, np.full(size, np.nan) if fixed is None else fixed)
        for name, value in ({"time_limit": monitor.remaining} | options).items():
            highs.setOptionValue(name, value)
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = np.append(start, start[self._squared] ** 2)
            highs.setSolution(solution)

        def hear(event: Any, point: Floats | None = None) -> None:
            found = Found(point, event.data_out.mip_dual_bound, event.data_out.mip_node_count)
            if (monitor.stop_reason or (listen is not None and listen(found))) and point is None:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(hear)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: hear(event, np.array(event.data_out.mip_solution[:size]))
        )
        failed = highs.run() == highspy.HighsStatus.kError
        solution, info, status = highs.getSolution(), highs.getInfo(), highs.getModelStatus()
        is_stopped = status.name in ("kOptimal", "kInterrupt", "kTimeLimit", "kSolutionLimit") and not failed
        point = np.array(solution.col_value[:size]) if solution.value_valid else None
        return Found(point, info.mip_dual_bound if is_stopped else -np.inf, max(info.mip_node_count, 0))

    def _load(self, places: list[Floats], fixed: Floats) -> Any:
        count = self._squared.size
        problem = self.problem.with_variables(np.zeros(count), np.full(count, np.inf))
        switched, seen = self._binary >= 0, np.full((1, count), np.inf)
        for x in places:
            # 2 x p - x^2 u <= v, unless there is a cut at about that place already.
            new = np.abs(seen - x).min(axis=0) > 1e-3 * (self._most - self._least) - 1e-12 * (len(seen) == 1)
            terms = (
                (self._squared, 2 * x),
                (np.maximum(self._binary, 0), -x * x * switched),
                (fixed.size + np.arange(count), -1.0),
            )
            problem = problem.with_rows(problem.terms(*terms)[new], -np.inf, (x * x * ~switched)[new])
            seen = np.vstack([seen, np.where(new, x, np.inf)])
        fixed = np.append(fixed, np.full(count, np.nan))
        lower, upper = (np.where(np.isnan(fixed), end, fixed) for end in (problem.lower, problem.upper))
        cost = np.append(self.problem.cost, self._curvature)
        highs = load_highs(cost, (lower, upper), problem.rows, (problem.lhs, problem.rhs), problem.integer)
        highs.changeObjectiveOffset(problem.offset)
        return highs


def error_share(structure: Structure, squares: Bools) -> float:
    """The most by which cuts at the ranges' ends can be wrong, as a share of the cost at full use."""
    switches, diagonal = structure.switches, structure.parts[0].diagonal[squares]
    reach, width = switches.reach[squares], (switches.most - switches.least)[squares]
    cost = diagonal * reach**2 + np.abs(structure.problem.cost[squares]) * reach
    return float(diagonal @ width**2 / 4 / (cost.sum() or 1.0))


def cuts_needed(structure: Structure, gap: float) -> int | None:
    """How many cuts to a square make the MILP about as exact as the gap; None if it does not suit."""
    problem = structure.problem
    if problem.in_products.sum() < FEWEST_SQUARES or not problem.integer.any() or not Outer.suits(structure):
        return None
    count = 1 + int(
        np.ceil(np.sqrt(error_share(structure, problem.in_products) / (_ERROR_SHARE * max(gap, 1e-4))))
    )
    return max(count, 2) if count <= _MOST_CUTS else None


def search_outer(structure: Structure, incumbent: ModelIncumbent, count: int) -> None:
    """Solve the MILP, add cuts at its points, and solve it again, until the gap is closed."""
    outer, complete, settings = Outer(structure), Completion(structure, incumbent), incumbent.settings
    places, earlier_nodes, gap = outer.spread(count), incumbent.nodes, _HIGHS_SHARE * settings.target_gap

    def listen(found: Found) -> bool:
        if found.point is not None:
            complete(found.point)
        incumbent.nodes = earlier_nodes + found.nodes
        incumbent.raise_bound(found.bound if found.bound < np.inf else -np.inf)
        if settings.node_limit is not None and incumbent.nodes >= settings.node_limit:
            incumbent.stopped_by = "node_limit"
        return not incumbent.is_open

    incumbent.stats["method"] = "outer"
    for _ in range(_MOST_CUTS):
        if not incumbent.is_open:
            return
        point, earlier_nodes = incumbent.best[1], incumbent.nodes
        start = None if point is None else structure.view.forward(point)
        options = {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "random_seed": settings.seed % 2**31}
        found = outer.solve(places, incumbent.monitor, options, start, listen=listen)
        listen(found)
        if found.point is None or (exact := complete.solve(found.point)[1]) is None:
            return
        places, gap = [*places, outer.ratios(found.point), outer.ratios(exact)], gap / 2
