"""The two decorators, and what a call of a kernel does."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from typing import Any, NamedTuple, TypeVar, cast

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

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        kinds = keys.kinds_of(arguments)
        return (self._linked.get(kinds) or self._find(kinds))(*arguments)

    def _find(self, kinds: keys.Kinds) -> Function:
        if _interpreting.get():
            return self.function
        if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            return self._interpret
        wanted = Missing(self, kinds)
        if code := wanted.loaded():
            return code
        if (gathered := _gathered.get()) is None:
            return _on_missing.get()(wanted)
        gathered[wanted] = None
        return self._interpret

    def _interpret(self, *arguments: Any) -> Any:
        with _setting(_interpreting, True), np.errstate(all="ignore"):
            return self.function(*map(_with_attributes, arguments))


def _with_attributes(value: Any) -> Any:
    """Compiled code reads a record's fields as attributes."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_attributes, value))
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value


class Missing(NamedTuple):
    """A kernel and the kinds of its arguments, which the cache lacked. It can be sent to another process."""

    kernel: _Kernel
    kinds: keys.Kinds

    @property
    def entry(self) -> Entry:
        return Entry(self.kernel.function, keys.cache_key(self.kernel.function, self.kinds))

    def loaded(self) -> Function | None:
        if code := self.kernel._linked.get(self.kinds) or self.entry.load():
            self.kernel._linked[self.kinds] = code
        return code

    def compiled(self) -> Function:
        """Compile it and cache it, or wait for the process that is doing so."""
        with self.entry.claimed(wait=True):
            return self._compile()

    def compile_unless_claimed(self) -> None:
        with self.entry.claimed(wait=False) as is_ours:
            if is_ours:
                self._compile()

    def _compile(self) -> Function:
        if (code := self.loaded()) is None:
            from ucmodels.compiled.compiler import compile_kernel

            code, machine_code = compile_kernel(self.kernel.function, self.kinds)
            self.entry.save(machine_code)
            self.kernel._linked[self.kinds] = code
        return code


Handler = Callable[[Missing], Function]

_on_missing: ContextVar[Handler] = ContextVar("on_missing", default=Missing.compiled)
_gathered: ContextVar[dict[Missing, None] | None] = ContextVar("gathered", default=None)
_interpreting = ContextVar("interpreting", default=False)


def on_missing(handler: Handler) -> AbstractContextManager[None]:
    """In this block and thread, `handler` supplies any kernel that is not cached."""
    return _setting(_on_missing, handler)


def missing_in(sample: Callable[[], object]) -> list[Missing]:
    """Run a small sample, with plain Python for the kernels that are not cached, and return those.

    Within another sample there is nothing to return: they are that one's.
    """
    if _gathered.get() is not None:
        sample()
        return []
    gathered: dict[Missing, None] = {}
    try:
        with _setting(_gathered, gathered):
            sample()
    except Exception:
        # Plain Python is stricter than Numba in places. The remaining kernels are compiled when called.
        if not gathered:
            raise
    return list(gathered)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
