"""The `solve` command."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import persp_bb
from persp_bb.cli import options
from persp_bb.cli.display import Show, progress_display, summary
from persp_bb.cli.session import Session
from persp_bb.cli.startup import defer_seldom_used
from persp_bb.cli.status import exit_status
from persp_bb.cli.tables import files_in, table_options
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Progress, Result

if TYPE_CHECKING:
    from ucmodels import Instance


@click.command(short_help="Solve a unit commitment instance or a MIQP.")
@click.argument("file", type=options.PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="Write the solution (.json) or the schedule (.csv, .xlsx). May be repeated.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print the solution JSON, and nothing else, on standard output."
)
@click.option(
    "--report", type=options.PATH, metavar="FILE.html", help="Write one self-contained page of plots."
)
@click.option(
    "--start", type=options.PATH, metavar="FILE", help="Start from a solution, or a commitment alone."
)
@table_options
@options.solve_options
@click.option(
    "--split",
    type=click.Choice(("auto", "eigenvalue", "trace")),
    default="auto",
    metavar="NAME",
    help="How a general model's dense quadratic is split: auto, eigenvalue, trace.  [default: auto]",
)
@click.option(
    "--debug-solution",
    type=options.PATH,
    metavar="FILE",
    help="Check every bound, cut and fixing against this feasible solution.",
)
@options.quiet_option
@click.pass_context
def solve(
    context: click.Context,
    file: Path,
    outputs: tuple[Path, ...],
    as_json: bool,
    report: Path | None,
    reading: dict[str, Any],
    quiet: bool,
    **settings: Any,
) -> None:
    """Solve FILE: a unit commitment instance (a workbook, a CSV table of units, native or PGLib-UC JSON,
    OR-Library .mod, or a case of UnitCommitment.jl, Egret, MATPOWER or PyPSA) or a MIQP (.lp, .mps, .cip).

    FILE may also name a shipped example: small, kazarlis10, fleet100 or mixed.
    """
    session = context.ensure_object(Session)
    if session.owns_process:
        defer_seldom_used()
    options.require_valid_window(settings["window"], settings["step"])
    options.require_distinct([*outputs, report], [file, settings["debug_solution"], *files_in(reading)])
    _require_writable(outputs, report)
    if as_json:
        session.reserve_stdout()
    with _reader_warnings() as warnings, progress_display(quiet, lambda: session.seconds) as show:
        result = _read_and_solve(options.locate(file), reading, settings, session, show)
    complete, seconds = replace(result, notices=(*warnings, *result.notices)), session.seconds
    try:
        if outputs or report:
            _write(complete, outputs, report, settings["start"])
    finally:
        # Even if the disk has filled up in the meantime, the answer is shown.
        _print(complete, result.notices, seconds, as_json, quiet)
    context.exit(exit_status(result.status, result.objective is not None))


def _require_writable(outputs: tuple[Path, ...], report: Path | None) -> None:
    from ucmodels.formats.text.files import require_writable

    for path in outputs:
        from persp_bb.report.solution import require_solution_path

        require_solution_path(path)
    if report:
        require_writable(report)


def _read_and_solve(
    file: Path, reading: dict[str, Any], settings: dict[str, Any], session: Session, show: Show
) -> Result:
    """The result, also where a signal or the time limit comes before the solver has begun."""

    def time_left() -> float | None:
        return None if settings["time_limit"] is None else max(0.0, settings["time_limit"] - session.seconds)

    def on_progress(progress: Progress) -> bool:
        show(progress)
        return session.interrupted

    try:
        with session.interruptible():
            monitor = Monitor(time_left())
            inputs = monitor.supervise(lambda: _read(file, reading, settings), salvage=lambda: None)
            if inputs is not None and not session.interrupted:
                problem, known = inputs
                rest: dict[str, Any] = settings | {"time_limit": time_left(), "debug_solution": known}
                return persp_bb.solve(problem, **rest, progress=on_progress)
            status = monitor.stop_reason or "interrupted"
    except KeyboardInterrupt:
        status = "interrupted"
    return Result(status=status, strategy=settings["strategy"], stats={"seconds": session.seconds})


def _read(file: Path, reading: dict[str, Any], settings: dict[str, Any]) -> tuple[Instance | Path, object]:
    """The instance, or the path of a general model, which the solver reads itself; and any debug solution."""
    from ucmodels.formats import is_miqp_file, read, read_schedule
    from ucmodels.formats.solutions.reading import read_values

    known = settings["debug_solution"]
    if not is_miqp_file(file):
        instance = read(file, **reading)
        return instance, known and read_schedule(known, instance)
    for option in solve.params:
        if option.name in reading or (
            option.name in ("start", "window") and settings[option.name] is not None
        ):
            raise click.UsageError(
                f"{option.opts[0]} applies to unit commitment, but {file} is a general model"
            )
    return file, known and read_values(known)


@contextmanager
def _reader_warnings() -> Iterator[list[str]]:
    """Collect what the readers had to assume, for the solution file."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, collector = logging.getLogger("ucmodels"), Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield messages
    finally:
        logger.removeHandler(collector)


def _write(result: Result, outputs: tuple[Path, ...], report: Path | None, start: Path | None) -> None:
    from persp_bb.report import write_report, write_solution

    for path in outputs:
        if result.objective is None and start and path.resolve() == start.resolve():
            click.echo(f"Warning: there is no solution, so the start in {path} was left as it is", err=True)
        else:
            write_solution(result, path)
    if report:
        write_report(result, report)


def _print(
    result: Result, unseen_notices: tuple[str, ...], seconds: float, as_json: bool, quiet: bool
) -> None:
    if as_json:
        from persp_bb.report import to_document
        from ucmodels.formats.text.json_text import dump

        click.echo(dump(to_document(result), ascii_only=True), nl=False)
    if not (as_json and quiet):
        click.echo(summary(result, seconds), err=as_json)
    for notice in unseen_notices:
        click.echo(f"Warning: {notice}", err=True)
