"""The folder of results. Each file records its source and a fingerprint of its input and options.

That record is part of the file, so a result and the claim that it is up to date are written in one step.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from persp_bb.batch.executor import Failure
from persp_bb.batch.outcomes import Outcome, Summary, outcome_of
from persp_bb.core.result import Result, Status
from persp_bb.report.solution import to_document
from ucmodels import InputError
from ucmodels.formats.text import json_text
from ucmodels.formats.text.files import PathLike, require_writable, write_atomically

_SUMMARY = "summary.csv"
_UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|]')
# File systems allow 255 bytes.
_LONGEST_STEM = 200


class _Stored(msgspec.Struct):
    """What a rerun needs of a solution file."""

    status: Status
    objective: float | None
    bound: float | None
    stats: dict[str, Any]


def fingerprint(problem: object, options: dict[str, Any]) -> str:
    """Changes with an instance or a file's bytes, and with any option."""
    content = msgspec.msgpack.encode(problem, enc_hook=lambda value: value.tolist())
    return hashlib.sha256(content + json.dumps(options, sort_keys=True, default=float).encode()).hexdigest()


class ResultFolder:
    """Holds a file for each name that `claim` has been given."""

    def __init__(self, path: PathLike, inputs: Iterable[PathLike]) -> None:
        self._path = Path(path)
        self._inputs = {os.path.realpath(source) for source in inputs}
        self._claims: dict[str, tuple[Path, str]] = {}
        self._taken: set[str] = set()
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be made a folder: {error.strerror}", source=path) from None
        if os.path.realpath(self._path / _SUMMARY) in self._inputs:
            raise InputError("is an input, and would be overwritten", source=self._path / _SUMMARY)
        require_writable(self._path / _SUMMARY)

    def source_of(self, path: PathLike) -> str:
        """A file's path as seen from the folder, which stays true if the two are moved together."""
        source = os.path.realpath(path)
        with suppress(ValueError):
            source = os.path.relpath(source, os.path.realpath(self._path))
        return os.fsencode(source).decode(errors="replace")

    def claim(self, name: str, stem: str, source: str, *, is_file: bool) -> None:
        """Give the name `stem`.json or, if that is another's, the stem with a code for the source."""
        stem = _UNSAFE.sub("_", stem).encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
        path = self._path / f"{stem}.json"
        coded = path.with_stem(f"{stem}-{hashlib.sha256(source.encode()).hexdigest()[:8]}")
        if (
            coded.exists()
            or path.name.casefold() in self._taken
            or (is_file and self._is_anothers(path, source))
        ):
            path = coded
        if os.path.realpath(path) in self._inputs:
            raise InputError("is an input, and would be overwritten; choose another folder", source=path)
        self._taken.add(path.name.casefold())
        self._claims[name] = path, source

    def finished(self, name: str, fingerprint: str) -> Outcome | None:
        """The outcome of an earlier run, if that had the same input and options and was not interrupted."""
        path, source = self._claims[name]
        stored = _read(path)
        if stored is None or stored.stats.get("fingerprint") != fingerprint or stored.status == "interrupted":
            return None
        result = Result(**msgspec.structs.asdict(stored))
        return replace(outcome_of(name, result), path=path, source=source, skipped=True)

    def save(self, name: str, value: Result | Failure, fingerprint: str) -> Outcome:
        path, source = self._claims[name]
        if isinstance(value, Failure):
            return replace(outcome_of(name, value), source=source)
        stamped = replace(value, stats=value.stats | {"source": source, "fingerprint": fingerprint})
        try:
            write_atomically(path, json_text.dump(to_document(stamped)))
        except InputError as error:
            return self.save(name, Failure(str(error)), fingerprint)
        return replace(outcome_of(name, value), path=path, source=source)

    def save_summary(self, summary: Summary) -> None:
        write_atomically(self._path / _SUMMARY, summary.to_csv())

    def _is_anothers(self, path: Path, source: str) -> bool:
        """Whether an earlier run left the result of a different file there, and that file still exists."""
        stored = _read(path)
        owner = str(stored.stats.get("source", source)) if stored else source
        return owner != source and os.path.exists(self._path / owner)


def _read(path: Path) -> _Stored | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Stored)
    except (OSError, msgspec.DecodeError):
        return None
