"""Compiles every kernel on first use, so that the wait comes once and the user is told of it."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from numba.core import event

from persp_bb.core.monitor import Monitor
from persp_bb.uc.cuts import CapacityCuts
from persp_bb.uc.oracle import FleetOracle
from persp_bb.uc.recombine import Recombination
from persp_bb.uc.relaxation import Relaxation
from ucmodels import Cost, Instance, Unit

# The smallest instance that reaches every kernel: its dual commits half a unit.
_SAMPLE = Instance(demand=(1.0,), units=(Unit(name="sample", p_max=2.0, cost=Cost(no_load=1.0)),))
_ready = False


class _Announcer(event.Listener):
    """Numba raises its event only when a kernel is not in the cache."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce

    def on_start(self, _: event.Event) -> None:
        announce, self._announce = self._announce, None
        if announce is not None:
            announce()

    def on_end(self, _: event.Event) -> None:
        pass


def compile_kernels(monitor: Monitor) -> None:
    """Load the kernels from the disk cache, or compile them in a phase named "compiling"."""
    global _ready
    if _ready:
        return
    with ExitStack() as stack:
        announcer = _Announcer(lambda: stack.enter_context(monitor.phase("compiling")))
        with event.install_listener("numba:compile", announcer):
            relaxation = Relaxation(_SAMPLE, FleetOracle(_SAMPLE))
            allowed = relaxation.oracle.allowed
            for _ in range(2):
                prices = relaxation.ascend(allowed, None, lambda ascent: ascent.ceiling < np.inf).centre
            CapacityCuts(relaxation).separate()
            Recombination(relaxation, prices, allowed).search(0, np.random.default_rng(0))
    _ready = True
