"""Shortens the start of the program. It changes the whole process, so a library must not use it."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# SciPy asks NumPy for every name that it has, and these take longer to import than all the rest of it.
_SELDOM_USED = ("f2py", "testing", "ma", "polynomial", "fft", "char", "strings", "ctypeslib", "rec", "core")
# Imports make many objects and no garbage, and Python would search them again and again.
_OBJECTS_OF_IMPORTS = 100_000


class _Deferred(ModuleType):
    """Stands in for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def tune_process() -> None:
    # The solver's matrices are small, and `--threads` should be the only thing that takes more cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    usual = gc.get_threshold()

    def collect_as_usual(_phase: str, _counts: object) -> None:
        gc.callbacks.remove(collect_as_usual)
        gc.freeze()
        gc.set_threshold(*usual)

    gc.callbacks.append(collect_as_usual)
    gc.set_threshold(_OBJECTS_OF_IMPORTS)


def defer_seldom_used() -> None:
    import numpy

    for name in _SELDOM_USED:
        if name not in vars(numpy) and f"numpy.{name}" not in sys.modules:
            setattr(numpy, name, _Deferred(f"numpy.{name}"))
