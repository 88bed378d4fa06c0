"""What a person sees of a solve: its progress, and a summary."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from persp_bb.core.result import Progress, Result

Show = Callable[["Progress"], None]

_COMPILING = "Compiling the kernels. This happens on first use only; later runs load them from a cache."
_HEADER = f"{'time':>8} {'incumbent':>17} {'bound':>17} {'gap':>9} {'nodes':>8}  phase"
# A log gets a line for each new incumbent, but otherwise only this often.
_LINE_SECONDS = 2.0
_MEANINGS = {
    "optimal": "within the gap asked for",
    "feasible": "a schedule with no proof of its gap",
    "time_limit": "stopped at the time limit",
    "node_limit": "stopped at the node limit",
    "numerical_trouble": "the gap could not be closed reliably; what is shown still holds",
    "interrupted": "stopped on request",
    "infeasible": "no solution exists",
    "unbounded": "the objective has no bound",
}


def progress_display(quiet: bool, clock: Callable[[], float]) -> AbstractContextManager[Show]:
    """A function that shows progress on standard error: live on a terminal, else as plain lines."""
    if quiet or sys.stderr is None:
        return nullcontext(lambda progress: None)
    return _live(clock) if sys.stderr.isatty() else nullcontext(_Lines(clock, _to_stderr))


def _to_stderr(line: str) -> None:
    # Losing the reader of the log is no reason to lose the solve.
    with suppress(OSError):
        click.echo(line, err=True)


class _Lines:
    """Prints the events that are worth keeping."""

    def __init__(self, clock: Callable[[], float], write: Callable[[str], None]) -> None:
        self._clock, self._write = clock, write
        self._lock = threading.Lock()
        self._printed: Progress | None = None
        self._told_of_compiling = False

    def __call__(self, progress: Progress) -> None:
        with self._lock:
            now, last = progress._replace(seconds=self._clock()), self._printed
            if now.phase == "compiling" and not self._told_of_compiling:
                self._told_of_compiling = True
                self._write(_COMPILING)
            if last is None:
                if now.objective is None and now.bound is None:
                    return
                self._write(_HEADER)
            elif now.objective == last.objective and now.seconds < last.seconds + _LINE_SECONDS:
                return
            self._printed = now
            self._write(_row(now))


@contextmanager
def _live(clock: Callable[[], float]) -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from persp_bb.core.result import Progress

    latest = Progress(0.0, "starting", None, None, 0)

    def render() -> Text:
        note = f"{_COMPILING}\n" if latest.phase == "compiling" else ""
        return Text.assemble(note, (_HEADER, "bold"), "\n", _row(latest._replace(seconds=clock())))

    def show(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    with Live(console=Console(stderr=True), get_renderable=render, transient=True, redirect_stdout=False):
        yield show


def _row(progress: Progress) -> str:
    costs = f"{_amount(progress.objective):>17} {_amount(progress.bound):>17}"
    return (
        f"{progress.seconds:7.1f}s {costs} {_percent(progress.gap):>9} {progress.nodes:8d}  {progress.phase}"
    )


def _amount(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if abs(value) >= 1e4 else f"{value:.7g}"


def _percent(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:.4%}" if gap < 10 else ">1000%"


def summary(result: Result, seconds: float) -> str:
    lines = {"Status": f"{result.status} ({_MEANINGS[result.status]})"}
    if instance := result.instance:
        counts = (
            (len(instance.units), "unit"),
            (len(instance.renewables), "renewable"),
            (len(instance.hydro), "reservoir"),
            (len(instance.storage), "storage plant"),
            (len(instance.sources), "source"),
            (len(instance.buses), "bus"),
            (len(instance.lines), "line"),
            (len(instance.links), "link"),
            (len(instance.reserve_products), "reserve product"),
            (len(instance.constraints), "constraint"),
            (instance.periods, "period"),
        )
        sizes = ", ".join(_counted(count, noun) for count, noun in counts if count)
        lines = {"Instance": f"{instance.name} ({sizes})"} | lines
    if result.status not in ("infeasible", "unbounded"):
        lines["Objective"] = "no solution found" if result.objective is None else _amount(result.objective)
        lines["Bound"] = "none proven" if result.bound is None else _amount(result.bound)
    if result.gap is not None:
        lines["Gap"] = _percent(result.gap)
    lines["Time"] = f"{seconds:.2f} s, {_counted(result.stats.get('nodes', 0), 'node')}"
    causes = [f"  - {cause}" for cause in result.diagnosis]
    return "\n".join(
        [*(f"{label:<10} {text}" for label, text in lines.items()), *(["Why:", *causes] if causes else [])]
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
