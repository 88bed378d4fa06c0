"""A monitor that takes its limits from the SCIP solve that has called us."""

import ctypes
import math
from collections.abc import Callable
from functools import cache

from pyscipopt import SCIP_STAGE, Model, scip

from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Status
from persp_bb.search.guard import Guard

# SCIP takes a bound only at a node, so some of the time is left for it to get there.
_SHARE_BEFORE_THE_ROOT = 0.85


class ScipMonitor(Monitor):
    """It reads the limits each time, so a solve that is resumed with more time goes on."""

    def __init__(self, guard: Guard, on_report: Callable[[], None]) -> None:
        super().__init__()
        self._guard, self._on_report, self._is_stopped = guard, on_report, _stop_test(guard.model)

    @property
    def remaining(self) -> float:
        model = self._guard.model
        limit = model.getParam("limits/time")
        if model.isInfinity(limit):
            return math.inf
        share = _SHARE_BEFORE_THE_ROOT if model.getStage() == SCIP_STAGE.PRESOLVING else 1.0
        return max(0.0, float(share * limit - model.getSolvingTime()))

    @property
    def stop_reason(self) -> Status | None:
        if self.remaining <= 0:
            return "time_limit"
        return "interrupted" if self._is_stopped() else None

    def report(self, objective: float | None, bound: float | None, nodes: int = 0) -> None:
        self._on_report()


def _stop_test(model: Model) -> Callable[[], bool]:
    """`SCIPisStopped`, which alone knows of Ctrl-C and of `interruptSolve`, and which PySCIPOpt lacks."""
    functions = _functions()
    if functions is None:
        return lambda: False
    pointer = functions[0](model.to_ptr(give_ownership=False), b"scip")
    return lambda: bool(functions[1](pointer))


@cache
def _functions() -> tuple[Callable[..., int], Callable[[int], int]] | None:
    try:
        is_stopped = ctypes.PYFUNCTYPE(ctypes.c_uint, ctypes.c_void_p)(
            ("SCIPisStopped", ctypes.PyDLL(scip.__file__))
        )
    except (AttributeError, OSError):
        # Windows does not search a library's dependencies. There, only the time limit is seen at once.
        return None
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return signature(("PyCapsule_GetPointer", ctypes.pythonapi)), is_stopped
