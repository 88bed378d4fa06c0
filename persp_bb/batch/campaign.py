"""One run over many inputs: where the solves go, and what has become of each so far."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import fields
from typing import Any

from persp_bb.api import make_settings, solve
from persp_bb.batch.executor import Executor, Failure, T, Task, ThisProcess, run_tasks
from persp_bb.batch.outcomes import OnOutcome, Outcome, Summary
from persp_bb.batch.processes import LocalProcesses, end_if_worker
from persp_bb.core.settings import Settings

# The keywords of `solve` that a worker can be sent, with their defaults.
_DEFAULTS = {
    name: value for name, value in (solve.__kwdefaults__ or {}).items() if name not in ("start", "progress")
}


def complete_options(options: dict[str, Any]) -> dict[str, Any]:
    """Every option, given or not. They are checked here, so that a bad one does not fail every solve."""
    for name in options.keys() - _DEFAULTS.keys():
        raise TypeError(f"unknown option {name!r}; the options are {', '.join(_DEFAULTS)}")
    options = _DEFAULTS | options
    settings_from(options)
    if options["step"] is not None and options["window"] is None:
        raise ValueError("step needs a window")
    return options


def settings_from(options: dict[str, Any]) -> Settings:
    """The settings of a unit commitment solve."""
    return make_settings(**{field.name: options[field.name] for field in fields(Settings)})


class Campaign:
    def __init__(
        self, names: Iterable[str], jobs: int | None, scheduler: str | None, progress: OnOutcome
    ) -> None:
        if jobs is not None and scheduler is not None:
            raise ValueError("give jobs or a scheduler, not both")
        if jobs is not None and jobs < 1:
            raise ValueError(f"jobs must be 1 or more, not {jobs!r}")
        if jobs is not None:
            end_if_worker()
        self._jobs, self._scheduler, self._progress = jobs, scheduler, progress
        self._outcomes = {name: Outcome(name=name, status="not_solved") for name in names}
        self._interrupted = False

    def record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.name] = outcome
        # A solve in this process catches Ctrl-C itself, and tells of it only by its status.
        self._interrupted |= outcome.status == "interrupted"
        if self._progress is not None:
            self._progress(outcome)

    def run(
        self, tasks: Iterator[tuple[str, Task[T]]], finish: Callable[[str, T | Failure], None]
    ) -> Summary:
        try:
            with closing(self._open_executor()) as executor:
                run_tasks(self._until_interrupted(tasks), executor, finish)
        except KeyboardInterrupt:
            self._interrupted = True
        return Summary(tuple(self._outcomes.values()), self._interrupted)

    def _until_interrupted(self, tasks: Iterator[tuple[str, Task[T]]]) -> Iterator[tuple[str, Task[T]]]:
        while not self._interrupted and (task := next(tasks, None)):
            yield task

    def _open_executor(self) -> Executor:
        if self._scheduler is not None:
            from persp_bb.batch.cluster import DaskCluster

            return DaskCluster(self._scheduler)
        if self._jobs is not None:
            return LocalProcesses(self._jobs)
        return ThisProcess()
