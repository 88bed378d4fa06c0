"""The kernels that a fleet needs, and what is done without them while they are compiled."""

from collections.abc import Callable
from functools import partial

import numpy as np

from persp_bb.core.compiling import AMPLE_SECONDS, WENT_WITHOUT, load_kernels
from persp_bb.core.monitor import Monitor
from persp_bb.uc.beam import Beam, Guide
from persp_bb.uc.cuts.capacity import CapacityCuts, stacked
from persp_bb.uc.heuristics.recombine import Recombination
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import Relaxation
from persp_bb.uc.oracle import FleetOracle
from ucmodels import Cost, Instance, Unit
from ucmodels.system import System

# Annealing alone seldom proves a fleet with fewer units than this.
_SMALL_FLEET = 40
# The smallest instance that reaches the kernels of every fleet: its dual commits half a unit.
_SAMPLE = Instance(demand=(1.0,), units=(Unit(name="sample", p_max=2.0, cost=Cost(no_load=1.0)),))


def _call_kernels() -> None:
    relaxation = Relaxation(FleetOracle(_SAMPLE))
    allowed = relaxation.oracle.allowed
    # Only an ascent that finds plans in the pool has to restrict them.
    for _ in range(2):
        prices = relaxation.ascend(allowed, None, lambda ascent: ascent.ceiling < np.inf).centre
    point = relaxation.point(prices)
    Recombination(relaxation, point, allowed, point.stored).search(0, np.random.default_rng(0))
    relaxation.violated_cuts(CapacityCuts(relaxation.system))


def call_beam_kernels() -> None:
    """Most large fleets are proven before they need these."""
    system, prices = System(_SAMPLE), np.zeros(1)
    guide = Guide(prices, stacked([], system.members), np.empty(0), prices)
    Beam(system, lambda: False).search(guide, system.thermal.table.allowed(), 1)


def _call_kernels_and_beam() -> None:
    # The largest kernels come first, so that the workers finish together.
    call_beam_kernels()
    _call_kernels()


def compile_kernels(monitor: Monitor) -> None:
    """Wait for the kernels while there is ample time. Those for reservoirs and grids come when called."""
    load_kernels(_call_kernels, monitor, meanwhile=lambda _: False)


def has_kernels(incumbent: FleetIncumbent) -> bool:
    """Whether the solve can go on with its kernels. Where time is short, it searches without them first."""
    units, monitor = len(incumbent.instance.units), incumbent.monitor
    # A solve that will wait for the beam in any case had better have it compiled beside the rest.
    wants_beam = units < _SMALL_FLEET and monitor.remaining > AMPLE_SECONDS
    sample = _call_kernels_and_beam if wants_beam else _call_kernels
    is_loaded = load_kernels(sample, monitor, partial(_search_without, incumbent))
    if WENT_WITHOUT in incumbent.notices and (is_loaded or incumbent.monitor.stop_reason != "time_limit"):
        incumbent.notices.remove(WENT_WITHOUT)
    return is_loaded


def _search_without(incumbent: FleetIncumbent, have_come: Callable[[], bool]) -> bool:
    from persp_bb.uc.heuristics.merit_order import offer_merit_order
    from persp_bb.uc.lp.milp import MilpSearch
    from persp_bb.uc.lp.model import LinearModel

    # Noted first, since the limit may take the result from under a running search.
    incumbent.notices.append(WENT_WITHOUT)
    with incumbent.monitor.phase("without kernels"):
        offer_merit_order(incumbent)
        MilpSearch(LinearModel(incumbent), must_stop=have_come).run()
    return incumbent.is_open
