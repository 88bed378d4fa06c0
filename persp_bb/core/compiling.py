"""Tells the user when kernels are being compiled, which happens on first use only."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from persp_bb.core.monitor import Monitor
from ucmodels.compiled import Missing, on_missing


def announcing_compilation(monitor: Monitor) -> AbstractContextManager[None]:
    """In this block, a kernel that is not in the disk cache is compiled in the phase "compiling"."""

    def compile_aloud(missing: Missing) -> Callable[..., Any]:
        with monitor.phase("compiling"):
            return missing.compiled()

    return on_missing(compile_aloud)
