"""The command line. Nothing slow is imported until signals are handled and a command needs it."""

import gc
import os
import sys
import threading
from collections.abc import Sequence

from persp_bb.cli.session import Session
from persp_bb.cli.startup import tune_process

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `arguments`, this is the whole process."""
    session = Session(owns_process=arguments is None)
    if session.owns_process:
        tune_process()
    with session.handling_signals():
        from persp_bb.cli.program import run

        status = run(sys.argv[1:] if arguments is None else arguments, session)
    if session.owns_process:
        _prepare_exit(status)
    return status


def _prepare_exit(status: int) -> None:
    # A solve that was left behind is still in native code, and could crash while Python shuts down.
    if any(thread.name.startswith("persp_bb") for thread in threading.enumerate()):
        sys.stderr.flush()
        os._exit(status)
    # Collecting the compiler's objects one by one would be a visible share of a short solve.
    gc.freeze()
