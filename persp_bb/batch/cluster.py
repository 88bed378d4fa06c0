"""An executor on an existing Dask cluster. Dask itself runs a killed worker's task again elsewhere."""

import asyncio
import logging
import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from persp_bb.batch.executor import T, Task
from ucmodels import InputError

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 2
_LOST = "the scheduler has stopped, or the connection to it was lost"
# A task asks the scheduler whether to stop at most this often.
_ASK_SECONDS = 0.5


class DaskCluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: install persp-bb[cluster]", source=address) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers there ({error})", source=address) from None
        self._pool = self._client.get_executor(pure=False)
        self._stop_name = f"persp-bb-stop-{uuid.uuid4().hex}"
        self._threads: int | None = None
        self._pending: set[Future[Any]] = set()
        self._is_lost = False
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="batch", daemon=True).start()

    def slots(self) -> int:
        """One more than the cluster's threads, so that a worker that joins finds a task waiting."""
        if (threads := self._ask(lambda: self._client.scheduler.ncores())) is not None:
            before, self._threads = self._threads, sum(threads.values())
            if self._threads == 0 and before != 0:
                logger.warning("the cluster has no workers; waiting for one")
        return (self._threads or 0) + 1

    def submit(self, task: Task[T]) -> Future[T]:
        future: Future[T] = Future()
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        try:
            if not self._is_connected():
                raise ConnectionError(_LOST)
            # Wrapped, as Dask would search a plain argument for tasks of its own.
            remote = self._pool.submit(partial(_solve, task, self._stop_name))
            remote.add_done_callback(partial(_pass_on, future))
        except Exception as error:
            _fail(future, error)
        return future

    def interrupt(self) -> None:
        self._ask(lambda: self._client.scheduler.event_set(name=self._stop_name))

    def close(self) -> None:
        from distributed.utils import silence_logging_cmgr

        self._closing.set()
        # A client that is closed as it tries to reconnect logs a traceback.
        with suppress(OSError), silence_logging_cmgr(logging.CRITICAL):
            self._client.close(timeout=_ANSWER_SECONDS)

    def _is_connected(self) -> bool:
        """A scheduler that comes back has forgotten the tasks, so a loss is for good."""
        self._is_lost |= self._client.status != "running"
        return not self._is_lost

    def _watch(self) -> None:
        """Dask leaves its futures pending when the scheduler stops."""
        while not self._closing.wait(_ASK_SECONDS):
            if not self._is_connected():
                for future in list(self._pending):
                    _fail(future, ConnectionError(_LOST))

    def _ask(self, request: Callable[[], Any]) -> Any:
        """The scheduler's answer, or None. The client's own methods would wait for ever."""
        if self._is_connected():
            # How a request fails depends on how far the client has got with closing.
            with suppress(Exception, asyncio.CancelledError):
                return self._client.sync(request, callback_timeout=_ANSWER_SECONDS)
        return None


def _pass_on(future: Future[T], remote: Future[T]) -> None:
    try:
        value = remote.result()
    except Exception as error:
        return _fail(future, error)
    with suppress(InvalidStateError):
        future.set_result(value)


def _fail(future: Future[Any], error: Exception) -> None:
    with suppress(InvalidStateError):
        future.set_exception(error)


def _solve(task: Task[T], stop_name: str) -> T:
    from distributed import Event, get_client

    stop, asked_at, answer = Event(stop_name, get_client()), -math.inf, False

    def should_stop() -> bool:
        nonlocal asked_at, answer
        if not answer and time.monotonic() > asked_at + _ASK_SECONDS:
            asked_at, answer = time.monotonic(), stop.is_set()
        return answer

    return task(should_stop)
