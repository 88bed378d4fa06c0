"""How kernels are compiled, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities keep their meaning: they mark what is forbidden.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def _compile(function: F, **options: bool) -> F:
    try:
        return cast(F, njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache folder can be written to.
        return cast(F, njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compile(function, _nrt=True)


def inner(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and so counts no references."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
