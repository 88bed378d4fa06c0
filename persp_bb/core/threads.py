"""A pool of threads that also works after the main thread has ended, when the standard one refuses."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
# `map`, or an executor's.
Mapper = Callable[..., Iterator[Any]]


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Give the future the outcome of `work`, unless it has been cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


class ThreadPool(Executor):
    """Each of the first `threads` tasks starts a thread."""

    def __init__(self, threads: int, name: str = "persp_bb") -> None:
        self._most, self._name = threads, name
        self._threads: list[threading.Thread] = []
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._cancelling = False

    def submit(self, function: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((future, partial(function, *arguments, **named)))
        if len(self._threads) < self._most:
            thread = threading.Thread(target=self._serve, name=self._name, daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def _serve(self) -> None:
        for future, work in iter(self._tasks.get, None):
            if self._cancelling:
                future.cancel()
            settle(future, work)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._cancelling = cancel_futures
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads if wait else ():
            thread.join()
