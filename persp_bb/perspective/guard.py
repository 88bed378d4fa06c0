"""Carries an exception out of a SCIP callback, which would otherwise swallow it."""

import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import FrameType
from typing import Any

from pyscipopt import SCIP_RESULT, SCIP_STAGE, Model, scip

_RUNNING = (SCIP_STAGE.PRESOLVING, SCIP_STAGE.EXITPRESOLVE, SCIP_STAGE.INITSOLVE, SCIP_STAGE.SOLVING)
_check_return_code = scip.PY_SCIP_CALL
_waiting: list["Guard"] = []
_lock = threading.Lock()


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
        interrupt(self.model)
        if self._error is not None:
            return
        self._error = error
        while caller is not None:
            self._callers.append(caller)
            caller = caller.f_back
        # A Model cannot be subclassed after the fact or given attributes. But `optimize` ends by passing
        # SCIP's return code to this module-level function, which we stand in for until we have raised.
        with _lock:
            _waiting.append(self)
            scip.PY_SCIP_CALL = _raise_or_check

    def reraise(self) -> None:
        """Raise the stored exception, if there is one."""
        error, self._error, self._callers = self._error, None, []
        if error is None:
            return
        with _lock:
            _waiting.remove(self)
            if not _waiting:
                scip.PY_SCIP_CALL = _check_return_code
        raise error

    def has_returned_to(self, frame: FrameType) -> bool:
        """Whether SCIP has stopped and is back in the code that started it."""
        model = self.model
        if model is None or frame not in self._callers:
            return False
        return bool(model.getStage() not in _RUNNING or model.getStatus() != "unknown")


def _raise_or_check(code: int) -> None:
    for guard in _waiting.copy():
        if guard.has_returned_to(sys._getframe(1)):
            guard.reraise()
    _check_return_code(code)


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
