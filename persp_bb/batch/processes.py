"""An executor on local processes.

The standard process pool fails every task when one worker dies. Here a worker has a pipe of its own, so
its death touches only the task that it held, and that task gets one more try.
"""

import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any

from persp_bb.batch.executor import BatchError, T, Task
from persp_bb.core.threads import ThreadPool

logger = logging.getLogger(__name__)

# A fork would copy the locks of the solvers' threads.
_CONTEXT = multiprocessing.get_context("spawn")
_WORKER_NAME = "persp-bb worker"
# The exit status of a worker that was made to start a batch of its own, by importing the user's script.
_UNGUARDED = 86


class WorkerLost(RuntimeError):
    """A worker process ended without an answer."""


def end_if_worker() -> None:
    """End a worker that has come to a call with `jobs=`, before it repeats the rest of the user's script."""
    if multiprocessing.current_process().name == _WORKER_NAME:
        os._exit(_UNGUARDED)


class LocalProcesses:
    """Up to `jobs` workers, each started when it is first needed and tended by a thread."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._threads = ThreadPool(jobs, "batch")
        self._workers: dict[int, _Worker] = {}
        self._starting = threading.Lock()
        # A bare flag: a worker that is killed while it holds an event's lock would block the rest.
        self._stopping = _CONTEXT.RawValue("b", 0)

    def slots(self) -> int:
        return self._jobs

    def submit(self, task: Task[T]) -> Future[T]:
        return self._threads.submit(self._run, task)

    def interrupt(self) -> None:
        self._stopping.value = 1

    def close(self) -> None:
        with self._starting:
            self.interrupt()
            for worker in self._workers.values():
                worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.bury()

    def _run(self, task: Task[T]) -> T:
        try:
            return self._worker().run(task)
        except WorkerLost as error:
            if self._stopping.value:
                raise
            logger.warning("%s; its task starts again", error)
            return self._worker().run(task)

    def _worker(self) -> "_Worker":
        thread = threading.get_ident()
        with self._starting:
            if self._stopping.value:
                raise WorkerLost("the batch stopped before the task began")
            if thread not in self._workers or self._workers[thread].pipe.closed:
                self._workers[thread] = _Worker(self._stopping)
            return self._workers[thread]


class _Worker:
    def __init__(self, stopping: Any) -> None:
        self.pipe, far_end = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(
            target=_serve, name=_WORKER_NAME, args=(far_end, stopping), daemon=True
        )
        if hasattr(signal, "pthread_sigmask"):
            # The worker inherits the mask, and so is deaf to Ctrl-C during its imports too. Starting the
            # tracker would lift the mask, so that comes first.
            resource_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self.process.start()
        far_end.close()

    def run(self, task: Task[T]) -> T:
        try:
            self.pipe.send(task)
            return self.pipe.recv()
        except (EOFError, OSError):
            code = self.bury()
        if code == _UNGUARDED:
            guard = 'if __name__ == "__main__":'
            raise BatchError(f"with jobs=, each worker imports the script; put the call under `{guard}`")
        cause = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        raise WorkerLost(f"a worker process {cause}")

    def bury(self) -> int:
        self.pipe.close()
        self.process.join()
        return self.process.exitcode or 0


def _serve(pipe: Connection, stopping: Any) -> None:
    # Ctrl-C goes to the whole process group, but it is for the parent to decide what happens.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        while True:
            pipe.send(pipe.recv()(lambda: bool(stopping.value)))
    except (EOFError, BrokenPipeError):
        os._exit(0)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
