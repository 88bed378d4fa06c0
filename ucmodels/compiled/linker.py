"""Makes cached machine code callable, with LLVM and Numba's C runtime but none of Numba's Python."""

import builtins
import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

_linking = threading.Lock()


class MachineCode(NamedTuple):
    object_file: bytes
    # The symbol that takes Python's arguments.
    entry: str
    # The Python objects that each function within needs, by the symbol through which it finds them.
    constants: dict[str, list[Any]]
    # The functions that it calls and does not hold.
    externals: list[str]


def link(code: MachineCode, function: Callable[..., Any]) -> Callable[..., Any]:
    """The compiled form of `function`. Each has an engine of its own, so that no two symbols clash."""
    from llvmlite import binding

    with _linking:
        runtime = _runtime()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        # Other systems need symbols that no declaration shows.
        if sys.platform != "linux" or not all(map(binding.address_of_symbol, code.externals)):
            from ucmodels.compiled.compiler import start_runtime

            start_runtime()
        engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        engine.finalize_object()
        environments = []
        for symbol, constants in code.constants.items():
            environment = runtime.Environment(function.__globals__)
            environment.consts[:] = constants
            ctypes.c_void_p.from_address(engine.get_global_value_address(symbol)).value = id(environment)
            environments.append(environment)
        address, kept = engine.get_function_address(code.entry), (engine, environments)
        return runtime.make_function(
            sys.modules[__name__], function.__name__, "", address, environments[0], kept
        )


@cache
def _runtime() -> Any:
    """Tell LLVM of Numba's C functions. Returns the module that makes a Python function of an address."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    helpers, functions, memory = map(_extension, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    symbols = {
        f"numba_{name}": address for name, address in (helpers.c_helpers | functions.c_helpers).items()
    }
    symbols |= {name if name[0] == "_" else f"NRT_{name}": at for name, at in memory.c_helpers.items()}
    # Numba's code takes these to be the objects, where Python's symbols of the same names point to them.
    symbols |= {
        f"PyExc_{kind.__name__}": id(kind)
        for kind in vars(builtins).values()
        if isinstance(kind, type) and issubclass(kind, BaseException)
    }
    for name, address in (symbols | {"_Py_NoneStruct": id(None)}).items():
        binding.add_symbol(name, address)
    return functions


def _extension(path: str) -> Any:
    """One of Numba's C modules, loaded without the packages above it."""
    name = f"numba.{path}"
    spec = PathFinder.find_spec(name, [str(numba_folder().joinpath(*path.split(".")[:-1]))])
    if "numba" in sys.modules or spec is None or spec.loader is None:
        return import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    # A later import of Numba must still bind the module to its package. It does not start it again.
    sys.modules.pop(name, None)
    return module


def numba_folder() -> Path:
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent
