"""The one interface to wherever solves run, and the loop that keeps it busy."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from ucmodels import InputError

logger = logging.getLogger(__name__)

T = TypeVar("T")
# A task asks this, now and then, whether it should return what it has.
ShouldStop = Callable[[], bool]
Task = Callable[[ShouldStop], T]

_POLL_SECONDS = 0.25
# How long running tasks get, after Ctrl-C, to hand in their incumbents.
_GRACE_SECONDS = 1.5


class BatchError(RuntimeError):
    """A fault that would fail every task alike, and so ends the batch."""


class Failure(NamedTuple):
    """What a task gives in place of its value."""

    message: str
    bad_input: bool = False


class Executor(Protocol):
    def slots(self) -> int:
        """How many tasks it should be given at a time."""

    def submit(self, task: Task[T]) -> Future[T]:
        """Start a task, which must be fit to pickle. The future fails only if its worker is lost."""

    def interrupt(self) -> None:
        """Ask the running tasks to stop."""

    def close(self) -> None:
        """Let go of the workers, and of any task that is still running."""


class ThisProcess:
    """Runs each task as it is submitted. Ctrl-C reaches the task directly."""

    def slots(self) -> int:
        return 1

    def submit(self, task: Task[T]) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(task(lambda: False))
        return future

    def interrupt(self) -> None:
        pass

    def close(self) -> None:
        pass


def run_tasks(
    tasks: Iterator[tuple[str, Task[T]]], executor: Executor, finish: Callable[[str, T | Failure], None]
) -> None:
    """Call `finish` with each task's name and value as it ends. A task is drawn only when it can start.

    After a KeyboardInterrupt, also one from `finish`, the running tasks are wound up and it is raised again.
    """
    running: dict[Future[T | Failure], str] = {}

    def collect(seconds: float) -> None:
        for future in wait(running, seconds, FIRST_COMPLETED).done:
            finish(running[future], _value(future))
            del running[future]

    try:
        for name, task in tasks:
            running[executor.submit(partial(_attempt, task))] = name
            while len(running) >= executor.slots():
                collect(_POLL_SECONDS)
        while running:
            collect(_POLL_SECONDS)
    except KeyboardInterrupt:
        executor.interrupt()
        deadline = time.monotonic() + _GRACE_SECONDS
        while running and time.monotonic() < deadline:
            collect(deadline - time.monotonic())
        raise


def _attempt(task: Task[T], should_stop: ShouldStop) -> T | Failure:
    try:
        return task(should_stop)
    except Exception as error:
        return failure_from(error)


def failure_from(error: Exception) -> Failure:
    if isinstance(error, InputError):
        return Failure(str(error), bad_input=True)
    logger.debug("a task failed", exc_info=error)
    return Failure(f"{type(error).__name__}: {error}".removesuffix(": "))


def _value(future: Future[T | Failure]) -> T | Failure:
    try:
        return future.result()
    except BatchError:
        raise
    except CancelledError:
        return Failure("the cluster dropped the task, or the connection to it was lost")
    except Exception as error:
        return failure_from(error)
