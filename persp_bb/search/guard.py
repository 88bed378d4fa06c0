"""Carries an exception out of a SCIP callback, which would otherwise swallow it."""

import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import FrameType
from typing import Any

from pyscipopt import SCIP_RESULT, SCIP_STAGE, Model, scip

_RUNNING = (SCIP_STAGE.PRESOLVING, SCIP_STAGE.EXITPRESOLVE, SCIP_STAGE.INITSOLVE, SCIP_STAGE.SOLVING)
# The guards that hold an exception.
_waiting: list["Guard"] = []


class Guard:
    """Stops the solve at a callback's first exception, and has `optimize` raise that exception.

    It holds its model weakly. A cycle through the plugins would keep SCIP's memory, which Python
    cannot see, until some later garbage collection.
    """

    def __init__(self, model: Model) -> None:
        self._model = weakref.ref(model)
        self._error: BaseException | None = None
        self._callers: list[FrameType] = []

    @property
    def model(self) -> Model:
        """The model, or None while it is being freed."""
        return self._model()

    def fail(self, error: BaseException, caller: FrameType | None) -> None:
        if self.model is not None and self.model.getStage() != SCIP_STAGE.PROBLEM:
            interrupt(self.model)
        if self._error is not None:
            return
        self._error = error
        while caller is not None:
            self._callers.append(caller)
            caller = caller.f_back
        _waiting.append(self)

    def reraise(self) -> None:
        """Raise the stored exception, if there is one."""
        error, self._error, self._callers = self._error, None, []
        if error is not None:
            _waiting.remove(self)
            raise error

    def has_returned_to(self, frame: FrameType) -> bool:
        """Whether SCIP has stopped and is back in the code that started it."""
        model = self.model
        if model is None or frame not in self._callers:
            return False
        return bool(model.getStage() not in _RUNNING or model.getStatus() != "unknown")


def _raising(check: Callable[[int], None], waiting: list[Guard]) -> Callable[[int], None]:
    okay = 1

    # A closure, since models are still being freed after Python has cleared this module at exit.
    def raise_or_check(code: int) -> None:
        if waiting:
            for guard in waiting.copy():
                if guard.has_returned_to(sys._getframe(1)):
                    guard.reraise()
        if code != okay:
            check(code)

    return raise_or_check


# A Model cannot be subclassed after the fact or given attributes, so `optimize` cannot be wrapped. But
# it hands SCIP's return code to this function, which it looks up before the solve. Our stand-in does
# nothing new unless a guard holds an exception for that very caller.
scip.PY_SCIP_CALL = _raising(scip.PY_SCIP_CALL, _waiting)


def interrupt(model: Model) -> None:
    """Ask SCIP to stop. In the stages where it refuses, the caller asks again later."""
    if model is not None and model.getStage() != SCIP_STAGE.INITSOLVE:
        with suppress(Exception):
            model.interruptSolve()


def guarded(fallback: Callable[[Model], int] = lambda _: SCIP_RESULT.DIDNOTRUN) -> Callable[..., Any]:
    """Decorate a callback of a plugin that has a `guard`. It returns a bare result code, if any."""

    def decorate(callback: Callable[..., int | None]) -> Callable[..., dict[str, int]]:
        @wraps(callback)
        def run(plugin: Any, *arguments: Any) -> dict[str, int]:
            try:
                result = callback(plugin, *arguments)
            except BaseException as error:
                plugin.guard.fail(error, sys._getframe(1))
                result = fallback(plugin.guard.model)
            return {} if result is None else {"result": result}

        return run

    return decorate
