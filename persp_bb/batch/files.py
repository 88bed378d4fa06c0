"""A batch of files. They are read here and sent to the workers, which need no shared file system."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import ucmodels
from persp_bb.api import solve
from persp_bb.batch.campaign import Campaign, complete_options
from persp_bb.batch.executor import Failure, ShouldStop, Task, failure_from
from persp_bb.batch.folder import ResultFolder, fingerprint
from persp_bb.batch.outcomes import OnOutcome, Summary
from persp_bb.core.result import Result
from ucmodels import InputError, Instance
from ucmodels.formats import is_miqp_file
from ucmodels.formats.text.files import PathLike


def run_batch(
    files: Iterable[PathLike],
    folder: PathLike,
    *,
    demand: PathLike | None = None,
    reading: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnOutcome = None,
    **options: Any,
) -> Summary:
    """Solve each file into `folder`/<stem>.json, skipping those already solved with these `options`.

    The solves run on `jobs` local processes, on the Dask cluster of `scheduler`, or else in this process.
    A file that fails, and Ctrl-C, show in the summary and raise nothing.
    `demand`, and the keywords in `reading`, go to `ucmodels.read` for every file.
    """
    options, paths = complete_options(options), _named(files)
    campaign = Campaign(paths, jobs, scheduler, progress)
    reading = {**({} if demand is None else {"demand": demand}), **(reading or {})}
    results = ResultFolder(
        folder, [*paths.values(), *filter(None, (reading.get("demand"), *reading.get("tables", ())))]
    )
    for name, path in paths.items():
        results.claim(name, _stem(path), results.source_of(path), is_file=True)
    fingerprints = dict.fromkeys(paths, "")

    def finish(name: str, value: Result | Failure) -> None:
        campaign.record(results.save(name, value, fingerprints[name]))

    def tasks() -> Iterator[tuple[str, Task[Result]]]:
        for name, path in paths.items():
            try:
                problem = _read(path, reading)
            except Exception as error:
                finish(name, failure_from(error))
                continue
            fingerprints[name] = fingerprint(problem, options)
            if outcome := results.finished(name, fingerprints[name]):
                campaign.record(outcome)
            else:
                yield name, partial(_solve, problem, str(path), options)

    summary = campaign.run(tasks(), finish)
    results.save_summary(summary)
    return summary


def _named(files: Iterable[PathLike]) -> dict[str, Path]:
    """Each distinct file under its stem or, where stems are equal, under its path."""
    if isinstance(files, str | os.PathLike):
        files = [files]
    distinct: dict[str, Path] = {}
    for file in files:
        distinct.setdefault(os.path.realpath(file), Path(file))
    paths = distinct.values()
    uses = Counter(
        [*map(_stem, paths), *(_printable(path) for path in paths if _printable(path) != _stem(path))]
    )
    return {_stem(path) if uses[_stem(path)] == 1 else _printable(path): path for path in paths}


def _stem(path: Path) -> str:
    return Path(_printable(path.name).removesuffix(".gz")).stem


def _printable(path: PathLike) -> str:
    return os.fsencode(path).decode(errors="replace")


def _read(path: Path, reading: Mapping[str, Any]) -> Instance | bytes:
    return path.read_bytes() if not reading and is_miqp_file(path) else ucmodels.read(path, **reading)


def _solve(
    problem: Instance | bytes, source: str, options: dict[str, Any], should_stop: ShouldStop
) -> Result:
    if isinstance(problem, Instance):
        return solve(problem, **options, progress=lambda _: should_stop())
    with tempfile.TemporaryDirectory(prefix="persp-bb-") as scratch:
        copy = Path(scratch, Path(source).name)
        copy.write_bytes(problem)
        try:
            return solve(copy, **options, progress=lambda _: should_stop())
        except ValueError as error:
            raise InputError(str(error).replace(str(copy), source)) from None
