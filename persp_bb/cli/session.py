"""One run of the program: its clock, its signals and its standard output."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from persp_bb.cli.status import INTERRUPTED

# A second signal this long after the first means that winding up is stuck, or not wanted.
_PATIENCE_SECONDS = 3.0


class Session:
    """Ctrl-C and SIGTERM are noted at any time, but raised only in an `interruptible` block, and only once.

    So a signal can break neither an import nor the writing of the incumbent.
    """

    def __init__(self, owns_process: bool = False) -> None:
        self.owns_process = owns_process
        self._start = time.perf_counter()
        self._signalled_at: float | None = None
        self._raises = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def interrupted(self) -> bool:
        return self._signalled_at is not None

    @contextmanager
    def handling_signals(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                # Once the work is done and written, a late signal has nothing left to stop.
                signal.signal(number, signal.SIG_IGN if self.owns_process else handler)

    def _on_signal(self, _number: int, _frame: object) -> None:
        if self._signalled_at is None:
            self._signalled_at = self.seconds
            if self._raises:
                raise KeyboardInterrupt
        elif self.owns_process and self.seconds > self._signalled_at + _PATIENCE_SECONDS:
            os._exit(INTERRUPTED)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        self._raises = True
        try:
            if self.interrupted:
                raise KeyboardInterrupt
            yield
        except Exception as error:
            # An extension module that is interrupted as it loads reports that as an error of its own.
            if self.interrupted and not isinstance(error, ValueError) and not hasattr(error, "exit_code"):
                raise KeyboardInterrupt from error
            raise
        finally:
            self._raises = False

    def reserve_stdout(self) -> None:
        """Send whatever native libraries print to standard error, so that standard output is ours alone."""
        if self.owns_process and sys.stdout is not None:
            sys.stdout.flush()
            sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
            os.dup2(2, 1)
