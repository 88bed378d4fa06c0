"""How kernels are compiled and cached, in one place."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities keep their meaning: they mark what is forbidden.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = _compile(function, _nrt=True)
    # Raised if neither the install folder nor the user's cache folder can be written to.
    with suppress(RuntimeError):
        dispatcher._cache = _KernelCache(function)
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and so counts no references."""
    return cast(
        F, _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
    )


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    return njit(**options, **_OPTIONS)(function)


class _KernelCache(FunctionCache):
    """Numba's cache, quicker to load and never stale."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it needs to compile, which takes longer than most solves.
        # Running cached code needs only its runtime.
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba looks only at the kernel's own file, but a kernel holds the code of its neighbours too.
        folder = Path(self._py_func.__code__.co_filename).parent
        return super()._index_key(signature, codegen), _checksum_of_kernels(folder)


@cache
def _checksum_of_kernels(folder: Path) -> int:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if __name__.encode() in source))
