"""The two decorators, and what a call of a kernel does."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from ucmodels.compiled import keys
from ucmodels.compiled.store import Entry

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)


def kernel(function: F) -> F:
    """Compile a function that Python calls, by position. It is cached on disk and releases the GIL."""
    return cast(F, _Kernel(function, allocates=True))


def inner(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and so counts no references."""
    return cast(F, _Compiled(function, allocates=False))


class _Compiled:
    def __init__(self, function: Function, allocates: bool) -> None:
        update_wrapper(self, function)
        self.function, self.allocates = function, allocates

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named)

    @cached_property
    def _numba_type_(self) -> Any:
        """What Numba asks of a name that it meets in the function that it is compiling."""
        from ucmodels.compiled.compiler import callee_type

        return callee_type(self.function, self.allocates)


class _Kernel(_Compiled):
    def __init__(self, function: Function, allocates: bool) -> None:
        super().__init__(function, allocates)
        self._linked: dict[keys.Kinds, Function] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = keys.kinds_of(arguments)
        return (self._linked.get(kinds) or self._find(kinds, arguments))(*arguments)

    def _find(self, kinds: keys.Kinds, arguments: tuple[Any, ...]) -> Function:
        if _interpreting.get() or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            return self.function
        entry = Entry(self.function, keys.cache_key(self.function, kinds))
        if code := entry.load():
            self._linked[kinds] = code
            return code
        return _on_missing.get()(Missing(self, kinds, arguments, entry))


class Missing:
    """A kernel that has been called, and is not in the cache."""

    def __init__(self, kernel: _Kernel, kinds: keys.Kinds, arguments: tuple[Any, ...], entry: Entry) -> None:
        self._kernel, self._kinds, self._arguments, self._entry = kernel, kinds, arguments, entry

    @property
    def can_be_cached(self) -> bool:
        return self._entry.writable_path is not None

    def compiled(self) -> Function:
        """Compile it and cache it, or wait for the process that is doing so."""
        with self._entry.claimed(wait=True):
            return self._compile()

    def compiled_unless_claimed(self) -> Function:
        """Compile it and cache it, or interpret it if another process is doing so."""
        with self._entry.claimed(wait=False) as is_ours:
            return self._compile() if is_ours else self._interpret

    def _compile(self) -> Function:
        if (code := self._entry.load()) is None:
            from ucmodels.compiled.compiler import compile_kernel

            code, machine_code = compile_kernel(self._kernel.function, self._arguments)
            self._entry.save(machine_code)
        self._kernel._linked[self._kinds] = code
        return code

    def _interpret(self, *arguments: Any) -> Any:
        with _setting(_interpreting, True), np.errstate(all="ignore"):
            return self._kernel.function(*arguments)


Handler = Callable[[Missing], Function]

_on_missing: ContextVar[Handler] = ContextVar("on_missing", default=Missing.compiled)
_interpreting = ContextVar("interpreting", default=False)


@contextmanager
def on_missing(handler: Handler) -> Iterator[None]:
    """In this block and thread, `handler` says what to call in place of a kernel that is not cached."""
    with _setting(_on_missing, handler):
        yield


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
