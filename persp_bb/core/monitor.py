"""The clock of a solve: it reports progress, and stops the solve at a limit or on request."""

import contextvars
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

from persp_bb.core.result import Progress, Status
from persp_bb.core.threads import settle

logger = logging.getLogger(__name__)

T = TypeVar("T")
ProgressCallback = Callable[[Progress], bool | None]

_POLL_SECONDS = 0.05
_HEARTBEAT_SECONDS = 0.25
# How long a stopped solve may take to wind up before its incumbent is returned without it.
_GRACE_SECONDS = 0.5


class Monitor:
    """Shared by every phase of one solve. A progress callback that returns True stops it."""

    def __init__(self, time_limit: float | None = None, callback: ProgressCallback | None = None) -> None:
        self._start = time.perf_counter()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._callback = callback
        self._callback_error: Exception | None = None
        self._interrupted = False
        self._last = Progress(0.0, "", None, None, 0)
        self._stop_hooks: list[Callable[[], None]] = []
        self._hook_lock = threading.Lock()
        self.history: list[Progress] = []
        self.phase_seconds: dict[str, float] = {}

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self._time_limit - self.seconds)

    @property
    def stop_reason(self) -> Status | None:
        """Why the solve must stop now, or None if it may go on."""
        if self._interrupted:
            return "interrupted"
        return "time_limit" if self.seconds >= self._time_limit else None

    def interrupt(self) -> None:
        self._interrupted = True

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Name what the solve is doing, and time it."""
        outer, began = self._last.phase, self.seconds
        self._publish(self._last._replace(seconds=began, phase=name))
        try:
            yield
        finally:
            self.phase_seconds[name] = self.phase_seconds.get(name, 0.0) + self.seconds - began
            self._last = self._last._replace(phase=outer)

    def report(self, objective: float | None, bound: float | None, nodes: int = 0) -> None:
        """Note the incumbent's cost and the proven bound. Cheap enough to call at every node."""
        now = Progress(self.seconds, self._last.phase, finite(objective), finite(bound), nodes)
        waited = now.seconds - self._last.seconds
        bound_moved = now.bound != self._last.bound and (
            self._last.bound is None or waited > 0.02 * now.seconds
        )
        if now.objective != self._last.objective or bound_moved:
            self.history.append(now)
        elif waited < _HEARTBEAT_SECONDS:
            return
        self._publish(now)

    def _publish(self, progress: Progress) -> None:
        self._last = progress
        logger.debug("%s", progress)
        try:
            if self._callback is not None and self._callback(progress):
                self.interrupt()
        except Exception as error:
            # Raised here, it could be taken for a failed heuristic. `supervise` raises it instead.
            self._callback, self._callback_error = None, error
            self.interrupt()

    @contextmanager
    def on_stop(self, hook: Callable[[], None]) -> Iterator[None]:
        """Within this block, a supervised solve that must stop calls `hook`, from another thread."""
        self._stop_hooks.append(hook)
        try:
            yield
        finally:
            with self._hook_lock:
                self._stop_hooks.remove(hook)

    def supervise(self, work: Callable[[], T], salvage: Callable[[], T]) -> T:
        """Run `work` in a thread and return its value, keeping to the limit and answering Ctrl-C.

        Compiling, or one long LP, cannot look at the clock. If `work` is still busy a moment after
        it had to stop, it is left to end by itself and `salvage` supplies the value.
        """
        from persp_bb.core.compiling import announcing_compilation

        outcome: Future[T] = Future()
        with announcing_compilation(self):
            context = contextvars.copy_context()
        threading.Thread(
            target=context.run, args=(settle, outcome, work), name="persp_bb", daemon=True
        ).start()
        finished = self._await(outcome)
        if self._callback_error is not None:
            raise self._callback_error
        if finished:
            return outcome.result()
        self._callback = None
        return salvage()

    def _await(self, outcome: Future[T]) -> bool:
        give_up = math.inf
        while self.seconds < give_up:
            try:
                if wait([outcome], _POLL_SECONDS).done:
                    return True
                if self.stop_reason:
                    give_up = min(give_up, self.seconds + _GRACE_SECONDS)
                    with self._hook_lock:
                        for hook in self._stop_hooks:
                            hook()
            except KeyboardInterrupt:
                self.interrupt()
        return False


def finite(value: float | None) -> float | None:
    """The value as a plain float, or None if it is missing or infinite."""
    return float(value) if value is not None and math.isfinite(value) else None
