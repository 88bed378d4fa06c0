"""The dispatch is the formulation with the commitment fixed: a convex QP, with lazy rows."""

import logging
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.qp_solvers import Program, QpError
from persp_bb.search.explorer import only
from persp_bb.uc.dispatch.program import Solved, solve
from persp_bb.uc.presolve import Reduced, reduce
from ucmodels.formulations import Formulation
from ucmodels.formulations.assemble import assemble
from ucmodels.schedule import Schedule
from ucmodels.system import System

logger = logging.getLogger(__name__)


class Optimum(NamedTuple):
    """One solved QP."""

    formulation: Formulation
    reduced: Reduced
    program: Program
    solved: Solved

    @property
    def point(self) -> Floats:
        return self.reduced.point(self.solved.x)

    @property
    def schedule(self) -> Schedule:
        return self.formulation.schedule(self.point)

    @property
    def bound(self) -> float:
        return self.formulation.objective(self.reduced.fixed) + self.solved.bound


class Dispatch(NamedTuple):
    # Proven for every schedule with this commitment: infinite if there is none, and -inf if nothing is known.
    bound: float
    optimum: Optimum | None = None


class Dispatcher:
    def __init__(self, system: System) -> None:
        self._system, self._units = system, system.thermal.table
        self._formulation: Formulation | None = None

    @property
    def formulation(self) -> Formulation:
        if self._formulation is None or self._formulation.coupling_rows.size != len(self._system.coupling):
            self._formulation = assemble(self._system, "dispatch")
        return self._formulation

    def dispatch(self, on: Bools, seconds: float = math.inf, pattern: Schedule | None = None) -> Dispatch:
        """Dispatch `on[unit, t]`.

        Other binaries, such as a storage's mode, are relaxed for the bound. For the schedule they are
        then fixed as they are in `pattern`, or failing that as the relaxation has them.
        """
        units = self._units
        if not (units.allowed()[only(on)].all() and units.keeps_minimum_times(on)):
            return Dispatch(math.inf)
        bound, optimum = -math.inf, None
        try:
            optimum = self._optimise(on, None, seconds)
            if optimum is None:
                return Dispatch(math.inf)
            bound = optimum.bound + units.switching_cost(on)
            if self.formulation.integer.sum() > on.size:
                optimum = self._optimise(on, pattern or optimum.schedule, seconds)
        except QpError as error:
            logger.debug("%s", error)
            optimum = None
        return Dispatch(bound, optimum)

    def _optimise(self, on: Bools, pattern: Schedule | None, seconds: float) -> Optimum | None:
        while True:
            optimum = _solve(self.formulation, self._bounds(on, pattern), seconds)
            if optimum is None or not self._system.is_lazy:
                return optimum
            if not self._system.separate(optimum.formulation.cells @ optimum.point):
                return optimum

    def _bounds(self, on: Bools, pattern: Schedule | None) -> tuple[Floats, Floats]:
        formulation, units = self.formulation, self._units
        low, high = formulation.lower.astype(float), formulation.upper.astype(float)
        if pattern is not None:
            low[formulation.integer] = high[formulation.integer] = formulation.point(pattern)[
                formulation.integer
            ]
        start = formulation.columns["start"]
        low[start[start >= 0]] = high[start[start >= 0]] = units.starts(on)[start >= 0]
        low[formulation.on] = high[formulation.on] = on
        low[formulation.power], high[formulation.power] = units.p_min * on, units.p_max * on
        return low, high


def _solve(formulation: Formulation, bounds: tuple[Floats, Floats], seconds: float) -> Optimum | None:
    is_shared = np.zeros(formulation.row_lower.size, dtype=bool)
    is_shared[formulation.coupling_rows[formulation.coupling_rows >= 0]] = True
    sides = formulation.row_lower, formulation.row_upper
    reduced = reduce(formulation.matrix, sides, bounds, is_shared, formulation.columns.get("reach"))
    if reduced is None:
        return None
    size, columns = reduced.columns.size, reduced.columns
    diagonal = np.arange(size + 1, dtype=np.int32)
    hessian = sparse.csc_array((2 * formulation.quadratic[columns], diagonal[:-1], diagonal), (size, size))
    program = Program(hessian, formulation.cost[columns], reduced.matrix, *reduced.sides, *reduced.bounds)
    solved = solve(program, seconds)
    return None if solved is None else Optimum(formulation, reduced, program, solved)
