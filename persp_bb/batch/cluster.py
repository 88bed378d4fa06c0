"""An executor on an existing Dask cluster. Dask itself runs a killed worker's task again elsewhere."""

import logging
import math
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from persp_bb.batch.executor import T, Task
from ucmodels import InputError

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
# A task asks the scheduler whether to stop at most this often.
_ASK_SECONDS = 0.5


class DaskCluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, Event
        except ImportError:
            raise InputError("a scheduler needs Dask: install persp-bb[cluster]", source=address) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers there ({error})", source=address) from None
        self._pool = self._client.get_executor(pure=False)
        self._stop_name = f"persp-bb-stop-{uuid.uuid4().hex}"
        self._stop = Event(self._stop_name, self._client)
        self._threads: int | None = None

    def slots(self) -> int:
        """One more than the cluster's threads, so that a worker that joins finds a task waiting."""
        if self._client.status == "running":
            with suppress(OSError):
                before, self._threads = self._threads, sum(self._client.nthreads().values())
                if self._threads == 0 and before != 0:
                    logger.warning("the cluster has no workers; waiting for one")
        return (self._threads or 0) + 1

    def submit(self, task: Task[T]) -> Future[T]:
        try:
            # Wrapped, as Dask would search a plain argument for tasks of its own.
            return self._pool.submit(partial(_solve, task, self._stop_name))
        except Exception as error:
            # The scheduler has gone. That fails this task, as it does those that were running.
            future: Future[T] = Future()
            future.set_exception(error)
            return future

    def interrupt(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._stop.set()

    def close(self) -> None:
        self._client.close()


def _solve(task: Task[T], stop_name: str) -> T:
    from distributed import Event, get_client

    stop, asked_at, answer = Event(stop_name, get_client()), -math.inf, False

    def should_stop() -> bool:
        nonlocal asked_at, answer
        if not answer and time.monotonic() > asked_at + _ASK_SECONDS:
            asked_at, answer = time.monotonic(), stop.is_set()
        return answer

    return task(should_stop)
