"""The disk cache: a file for each kernel and key, which is whole or else is not used."""

import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ucmodels.compiled.linker import MachineCode, link
from ucmodels.errors import InputError
from ucmodels.formats.text.files import write_atomically

_CHECKSUM_BYTES = 4


class Entry:
    """It is read from any folder that has it, so a read-only install can come with its kernels."""

    def __init__(self, function: Callable[..., Any], key: str) -> None:
        self._function = function
        self._paths = [folder / f"{function.__name__}-{key}.kernel" for folder in _folders(function)]

    def load(self) -> Callable[..., Any] | None:
        for path in self._paths:
            with suppress(OSError):
                data = path.read_bytes()
                checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if content and checksum == _checksum(content):
                    return link(MachineCode(*pickle.loads(content)), self._function)
        return None

    def save(self, code: MachineCode) -> None:
        content = pickle.dumps(tuple(code))
        if self.writable_path:
            with suppress(InputError):
                write_atomically(self.writable_path, _checksum(content) + content)

    @cached_property
    def writable_path(self) -> Path | None:
        for path in self._paths:
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                if os.access(path.parent, os.W_OK):
                    return path
        return None

    @contextmanager
    def claimed(self, wait: bool) -> Iterator[bool]:
        """Keep others from compiling the same. False if one already is. A claim ends with its process."""
        from filelock import FileLock, Timeout

        with ExitStack() as stack:
            is_ours = True
            try:
                if self.writable_path:
                    stack.enter_context(FileLock(self.writable_path.with_suffix(".lock"), -1 if wait else 0))
            except Timeout:
                is_ours = False
            except (OSError, NotImplementedError):
                # Without locks, the worst is that a kernel is compiled twice.
                pass
            yield is_ours


def _folders(function: Callable[..., Any]) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "persp-bb")]
    users = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    return [Path(function.__code__.co_filename).parent / "__pycache__", Path(users, "persp-bb")]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
