"""Numba's part: from a Python function to machine code. Any edit of this file compiles every kernel anew."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from ucmodels.compiled.keys import ALIGNED, WRITABLE, Kinds
from ucmodels.compiled.linker import MachineCode

# Sums may be reordered, so that they vectorise. Infinities keep their meaning: they mark what is forbidden.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# Numba's types refer to their functions weakly.
_dispatchers: list[Any] = []


def callee_type(function: Callable[..., Any], allocates: bool) -> Any:
    """The type of a function that compiled code calls."""
    return numba.typeof(
        _dispatcher(function, _nrt=allocates, forceinline=not allocates, no_cpython_wrapper=True)
    )


def compile_kernel(function: Callable[..., Any], kinds: Kinds) -> tuple[Callable[..., Any], MachineCode]:
    """The function compiled for these kinds of argument: to call now, and to link in another process."""
    dispatcher, signature = _dispatcher(function, _nrt=True), tuple(map(type_of, kinds))
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    if result.library.has_dynamic_globals:
        raise TypeError(
            f"{function.__name__} holds an address, such as a large global array's; pass it instead"
        )
    _, _, (object_file, _) = result.library.serialize_using_object_code()
    declared = (each.name for each in result.library._final_module.functions if each.is_declaration)
    return result.entry_point, MachineCode(
        object_file=object_file,
        entry=result.fndesc.llvm_cpython_wrapper_name,
        constants={each.env_name: list(each.consts) for each in result._find_referenced_environments()},
        externals=[name for name in declared if not name.startswith("llvm.")],
    )


def type_of(kind: Any) -> Any:
    """Numba's type for one of `kinds_of`."""
    match kind:
        case (np.dtype() as dtype, dimensions, layout, flags):
            access = {"readonly": not flags & WRITABLE, "aligned": bool(flags & ALIGNED)}
            return numba.types.Array(numba.from_dtype(dtype), dimensions, layout, **access)
        case (_, np.dtype() as dtype):
            return numba.from_dtype(dtype)
        case (tuple_class, members):
            return numba.types.BaseTuple.from_types(list(map(type_of, members)), tuple_class)
    return numba.typeof(kind())


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    _dispatchers.append(numba.njit(**options, **_OPTIONS)(function))
    return _dispatchers[-1]


def start_runtime() -> None:
    """Have Numba tell LLVM of every function that compiled code may call."""
    rtsys.initialize(cpu_target.target_context)
