"""What a solve does about kernels that are not compiled yet, which happens on first use only."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any

from ucmodels.compiled import Missing, background, missing_in, on_missing

if TYPE_CHECKING:
    from persp_bb.core.monitor import Monitor

# Works without the kernels, until the function that it is given says that they have come.
# Returns whether they are still wanted.
Meanwhile = Callable[[Callable[[], bool]], bool]

WENT_WITHOUT = (
    "the kernels were not compiled in time, so this solve went without them. Compiling goes on in the "
    "background; `persp-bb compile` does it beforehand"
)

# With more time left than this, a solve waits for its kernels, and so gives what a later run will.
AMPLE_SECONDS = 30.0
_POLL_SECONDS = 0.05

_loaded: set[Callable[[], object]] = set()


def load_kernels(sample: Callable[[], object], monitor: Monitor, meanwhile: Meanwhile | None = None) -> bool:
    """Load the kernels that `sample` calls, compiling them on all cores if need be. False if time ran out.

    It is also False if `meanwhile`, which is called when time is short, has no more use for them.
    """
    if sample in _loaded:
        return True
    if missing := missing_in(sample):
        with monitor.phase("compiling"):
            background.start(missing, gives_way=meanwhile is not None and monitor.remaining <= AMPLE_SECONDS)
            _wait(missing, monitor, until=0.0 if meanwhile is None else AMPLE_SECONDS)
        # With nowhere to cache them, they are compiled here, and nothing else can be done in that time.
        is_hopeless = monitor.remaining <= AMPLE_SECONDS and not missing[0].entry.writable_path
        is_late = is_hopeless or background.is_busy(missing)
        if meanwhile and is_late and not meanwhile(lambda: not (is_hopeless or background.is_busy(missing))):
            return False
        with monitor.phase("compiling"):
            _wait(missing, monitor)
            if monitor.stop_reason:
                return False
            for each in missing:
                each.compiled()
    _loaded.add(sample)
    return True


def compile_apart(missing: Sequence[Missing]) -> None:
    """Compile these on all cores, outside any solve."""
    background.start(missing)
    try:
        while background.is_busy(missing):
            time.sleep(_POLL_SECONDS)
    finally:
        background.stop(missing)
    for each in missing:
        each.compiled()


def _wait(missing: Sequence[Missing], monitor: Monitor, until: float = 0.0) -> None:
    """For the workers, until so many seconds are left. They outlast a solve that has a time limit."""
    while background.is_busy(missing) and monitor.remaining > until and not monitor.stop_reason:
        time.sleep(_POLL_SECONDS)
    if monitor.stop_reason and monitor.remaining == math.inf:
        background.stop(missing)


def announcing_compilation(monitor: Monitor) -> AbstractContextManager[None]:
    """In this block, any kernel that is not in the disk cache is compiled in the phase "compiling"."""
    return on_missing(partial(_compile_aloud, monitor))


def _compile_aloud(monitor: Monitor, missing: Missing) -> Callable[..., Any]:
    with monitor.phase("compiling"):
        # The work would be lost if this process ended at its limit.
        if monitor.remaining < math.inf:
            background.start([missing])
            _wait([missing], monitor)
        return missing.compiled()
