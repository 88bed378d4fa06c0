"""What a kernel's machine code depends on: its arguments' types, the code it reaches, and the platform.

Files play no part. So a kernel follows a constant or a function from anywhere, and is not compiled again
for a new comment, a changed neighbour or a new time stamp.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from ucmodels.compiled.linker import numba_folder

Kinds = tuple[object, ...]

# The flags of an array that Numba tells apart. The first two say C order and Fortran order.
_ORDER, ALIGNED, WRITABLE = 0x3, 0x100, 0x400
_ACCESS = ALIGNED | WRITABLE
_LAYOUTS = "ACFC"
_SCALARS = {np.float64: float, np.int64: int, np.bool_: bool}
_LIBRARIES = ("numpy", "math", "numba")


def kinds_of(values: tuple[Any, ...]) -> Kinds:
    """Equal only for values that Numba types alike. Machine code checks nothing, so each call needs this."""
    return tuple(
        [
            (value.dtype, value.ndim, _LAYOUTS[(flags := value.flags.num) & _ORDER], flags & _ACCESS)
            if type(value) is np.ndarray
            else _kind_of_other(value)
            for value in values
        ]
    )


def _kind_of_other(value: Any) -> object:
    kind = type(value)
    if isinstance(value, tuple):
        return kind, kinds_of(value)
    if kind is np.void:
        return kind, value.dtype
    if isinstance(value, np.generic | float | int | None):
        return _SCALARS.get(kind, kind)
    raise TypeError(f"a kernel takes numbers, arrays, records and tuples of them, not {kind.__name__}")


def cache_key(function: Callable[..., Any], kinds: Kinds) -> str:
    parts = (_platform(), _digest(function), _spelt(kinds))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _digest(function: Callable[..., Any]) -> str:
    """Of a function's instructions, and of the values and functions that they name."""
    codes = list(_with_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    parts: list[object] = [_spelt(function.__defaults__)]
    parts += [_spelt(cell.cell_contents) for cell in function.__closure__ or ()]
    for code in codes:
        constants = [None if isinstance(value, CodeType) else value for value in code.co_consts]
        if function.__doc__ and constants[:1] == [function.__doc__]:
            constants[0] = None
        parts += [code.co_code, code.co_names, code.co_varnames, _spelt(tuple(constants))]
    parts += _named(function.__globals__, names, set())
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _named(namespace: dict[str, Any], names: list[str], seen: set[str]) -> Iterator[tuple[str, str]]:
    for name in filter(namespace.__contains__, names):
        value = namespace[name]
        if not isinstance(value, ModuleType):
            yield name, _spelt(value)
        elif value.__name__.partition(".")[0] in _LIBRARIES:
            yield name, value.__name__
        elif value.__name__ not in seen:
            yield from _named(vars(value), names, seen | {value.__name__})


def _spelt(value: Any) -> str:
    """Text that is the same in every process, and differs for values that compile differently."""
    if hasattr(value, "allocates"):
        return f"{value.allocates} {_digest(value.function)}"
    if isinstance(value, tuple):
        return f"{_spelt(type(value))}({', '.join(map(_spelt, value))})"
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    # The text of a function would hold its address.
    return getattr(value, "__qualname__", None) or repr(value)


@cache
def _platform() -> tuple[object, ...]:
    from llvmlite import binding

    settings = {name: text for name, text in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    settings.pop("NUMBA_NUM_THREADS", None)
    processor = settings.get("NUMBA_CPU_NAME") or (
        binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten(),
    )
    return (
        (sys.implementation.cache_tag, np.__version__, binding.get_process_triple(), processor),
        sorted(settings.items()),
        # Numba's version, and our options for it.
        (numba_folder() / "_version.py").read_bytes(),
        Path(__file__).with_name("compiler.py").read_bytes(),
    )
