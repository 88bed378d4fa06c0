"""Compiles every kernel on first use, so that the wait comes once and the user is told of it."""

import numpy as np

from persp_bb.core.compiling import announcing_compilation
from persp_bb.core.monitor import Monitor
from persp_bb.uc.cuts.capacity import CapacityCuts
from persp_bb.uc.heuristics.recombine import Recombination
from persp_bb.uc.lagrangian.relaxation import Relaxation
from persp_bb.uc.oracle import FleetOracle
from ucmodels import Cost, Instance, Unit

# The smallest instance that reaches every kernel: its dual commits half a unit.
_SAMPLE = Instance(demand=(1.0,), units=(Unit(name="sample", p_max=2.0, cost=Cost(no_load=1.0)),))
_ready = False


def compile_kernels(monitor: Monitor) -> None:
    """Load the kernels from the disk cache, or compile them in a phase named "compiling"."""
    global _ready
    if _ready:
        return
    with announcing_compilation(monitor):
        relaxation = Relaxation(FleetOracle(_SAMPLE))
        allowed = relaxation.oracle.allowed
        # Only an ascent that finds plans in the pool has to restrict them.
        for _ in range(2):
            prices = relaxation.ascend(allowed, None, lambda ascent: ascent.ceiling < np.inf).centre
        CapacityCuts(relaxation.system).against(relaxation)
        Recombination(relaxation, relaxation.point(prices), allowed).search(0, np.random.default_rng(0))
    _ready = True
