"""Tells the user when kernels are being compiled, which happens on first use only."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core import event

from persp_bb.core.monitor import Monitor


@contextmanager
def announcing_compilation(monitor: Monitor) -> Iterator[None]:
    """From the first kernel that is not in the disk cache, the rest of the block is the phase "compiling"."""
    with ExitStack() as stack, event.install_listener("numba:compile", _Announcer(monitor, stack)):
        yield


class _Announcer(event.Listener):
    def __init__(self, monitor: Monitor, stack: ExitStack) -> None:
        self._monitor, self._stack, self._announced = monitor, stack, False

    def on_start(self, _: event.Event) -> None:
        if not self._announced:
            self._announced = True
            self._stack.enter_context(self._monitor.phase("compiling"))

    def on_end(self, _: event.Event) -> None:
        """The phase ends with the block."""
