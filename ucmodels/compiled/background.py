"""Compiles kernels in other processes: on several cores, and on to the end if this process ends first."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress

from ucmodels.compiled.functions import Missing

# Each pays for Numba's own start, and the largest kernel takes a third of the time.
_MOST_WORKERS = 4
_PROGRAM = (
    f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as m; m.work()"
)

# The workers that have been given each kernel.
_workers: dict[Missing, list[subprocess.Popen[bytes]]] = {}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start(kernels: Sequence[Missing], gives_way: bool = False) -> None:
    """Start on those that have not been started. With `gives_way`, other work comes first.

    Whatever goes wrong, a kernel is merely still missing when `is_busy` turns false.
    """
    new = [each for each in kernels if each not in _workers and each.entry.writable_path]
    if not new or not sys.executable or getattr(sys, "frozen", False):
        return
    started: list[subprocess.Popen[bytes]] = []
    _workers.update(dict.fromkeys(new, started))
    with suppress(OSError, pickle.PicklingError):
        orders = pickle.dumps(sys.path) + pickle.dumps((new, gives_way))
        for _ in range(min(usable_cores(), len(new), _MOST_WORKERS)):
            started.append(_worker(orders))


def _worker(orders: bytes) -> subprocess.Popen[bytes]:
    # It holds none of our streams, or a shell that reads them would wait for it.
    with tempfile.TemporaryFile() as file:
        file.write(orders)
        file.seek(0)
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-c", _PROGRAM]
        return subprocess.Popen(command, stdin=file, stdout=quiet, stderr=quiet, start_new_session=True)


def is_busy(kernels: Sequence[Missing]) -> bool:
    return any(worker.poll() is None for each in kernels for worker in _workers.get(each, ()))


def stop(kernels: Sequence[Missing]) -> None:
    """The kernels that are finished stay in the cache."""
    for each in kernels:
        for worker in _workers.pop(each, ()):
            worker.kill()
            worker.wait()


def work() -> None:
    kernels, gives_way = pickle.load(sys.stdin.buffer)
    if gives_way and hasattr(os, "nice"):
        os.nice(5)
    for each in kernels:
        each.compile_unless_claimed()
    # Another's claim may have ended with nothing to show.
    for each in kernels:
        each.compiled()
    # Collecting the compiler's objects would take a further half second.
    os._exit(0)
