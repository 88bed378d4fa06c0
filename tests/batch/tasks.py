"""Tasks for the executors' tests. They are in a module so that workers can import them."""

import os
import signal
import time
from pathlib import Path


def square(number, should_stop):
    return number**2


def divide_by_zero(should_stop):
    return 1 / 0


def kill_worker(marker, should_stop):
    """Every time, or with a marker file only the first time."""
    if marker is None or not Path(marker).exists():
        if marker is not None:
            Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def wait_for_stop(marker, should_stop):
    Path(marker).touch()
    while not should_stop():
        time.sleep(0.02)
    return "incumbent"


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
