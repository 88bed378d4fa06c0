"""The dispatch is the formulation with the commitment fixed: a convex QP, with lazy rows."""

import logging
import math
from typing import NamedTuple

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.qp_solvers import QpError
from persp_bb.search.explorer import only
from persp_bb.uc.dispatch.presolve import Reduced, reduce
from persp_bb.uc.dispatch.program import Solved, solve
from ucmodels.formulations import Formulation
from ucmodels.formulations.assemble import assemble
from ucmodels.schedule import Schedule
from ucmodels.system import System

logger = logging.getLogger(__name__)


class Optimum(NamedTuple):
    """One solved QP."""

    formulation: Formulation
    reduced: Reduced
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
            formulation = self.formulation
            reduced = reduce(formulation, *self._bounds(on, pattern))
            solved = None if reduced is None else solve(reduced.program, seconds)
            if reduced is None or solved is None:
                return None
            optimum = Optimum(formulation, reduced, solved)
            if not (self._system.is_lazy and self._system.separate(formulation.cells @ optimum.point)):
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
