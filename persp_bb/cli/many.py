"""The `batch` and `scenarios` commands."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from persp_bb.cli import options, status
from persp_bb.cli.tables import files_in, table_options

if TYPE_CHECKING:
    from persp_bb.batch import Outcome, Summary

# Of the statuses that the inputs would have had alone, the command takes the first in this order.
_SEVERITY = (status.INTERRUPTED, status.BAD_INPUT, status.NO_SOLUTION, status.INFEASIBLE, status.SOLVED)


def _campaign_options(command: options.Command) -> options.Command:
    for option in (
        options.quiet_option,
        options.solve_options,
        table_options,
        click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster of this scheduler."),
        options.count_option("--jobs", 1, "Local processes.  [default: the cores, divided by --threads]"),
        click.option(
            "-o",
            "--output",
            "folder",
            type=options.PATH,
            required=True,
            metavar="DIR",
            help="Results folder.",
        ),
    ):
        command = option(command)
    return command


@click.command(short_help="Solve many files.")
@click.argument("files", type=options.PATH, nargs=-1, required=True, metavar="FILE...")
@_campaign_options
def batch(files: tuple[Path, ...], folder: Path, quiet: bool, **settings: Any) -> None:
    """Solve each FILE into DIR/<stem>.json, and list the outcomes in DIR/summary.csv.

    A rerun skips the files that are done, unless they or the options have changed.
    """
    from persp_bb.batch import run_batch
    from ucmodels import InputError

    paths = list(files)
    for index, file in enumerate(files):
        # A file that is missing is reported with the rest, and does not stop them.
        with suppress(InputError):
            paths[index] = options.locate(file)
    settings = _with_default_jobs(settings)
    with _progress(len(set(map(os.path.realpath, paths))), quiet) as show:
        summary = run_batch(paths, folder, progress=show, **settings)
    _conclude(summary)


@click.command(short_help="Solve one fleet under many demand curves.")
@click.argument("instance", type=options.PATH)
@click.argument("demands", type=options.PATH, metavar="DEMANDS.csv")
@click.option(
    "--reuse/--no-reuse", default=True, help="Start from the plans of a similar scenario.  [default: reuse]"
)
@_campaign_options
def scenarios(
    instance: Path, demands: Path, folder: Path, reading: dict[str, Any], quiet: bool, **settings: Any
) -> None:
    """Solve INSTANCE under each column of DEMANDS.csv, into DIR/<name>.json and DIR/summary.csv.

    The header row names the scenarios. A rerun skips those that are done, unless their demand, the fleet
    or the options have changed.
    """
    from persp_bb.batch import run_scenarios
    from ucmodels.errors import blaming
    from ucmodels.formats import read, read_demands

    settings = _with_default_jobs(settings)
    fleet, curves = read(options.locate(instance), **reading), read_demands(demands)
    with _progress(len(curves), quiet) as show, blaming(demands):
        inputs = (instance, demands, *files_in(reading))
        summary = run_scenarios(fleet, curves, folder, protect=inputs, progress=show, **settings)
    _conclude(summary)


def _with_default_jobs(settings: dict[str, Any]) -> dict[str, Any]:
    options.require_valid_window(settings["window"], settings["step"])
    if settings["scheduler"] is not None:
        if settings["jobs"] is not None:
            raise click.UsageError("give --jobs or --scheduler, not both")
        return settings
    from ucmodels.compiled.background import usable_cores

    return settings | {"jobs": settings["jobs"] or max(1, usable_cores() // settings["threads"])}


def _conclude(summary: Summary) -> None:
    click.echo(str(summary))
    if summary.interrupted:
        click.echo("Interrupted. The same command goes on from here.", err=True)
        click.get_current_context().exit(status.INTERRUPTED)
    click.get_current_context().exit(min(map(_exit_status, summary.outcomes), key=_SEVERITY.index))


def _exit_status(outcome: Outcome) -> int:
    if outcome.status == "bad_input":
        return status.BAD_INPUT
    return status.exit_status(outcome.status, outcome.objective is not None)


@contextmanager
def _progress(total: int, quiet: bool) -> Iterator[Callable[[Outcome], None]]:
    """Shows each outcome on standard error. Errors and warnings are shown even when `quiet`."""
    with _counter(total, quiet) as advance, _showing_warnings():

        def show(outcome: Outcome) -> None:
            advance(f"{outcome.name}: {'already done' if outcome.skipped else outcome.status}")
            if outcome.error:
                _say(
                    f"Error: {outcome.error}"
                    if outcome.status == "bad_input"
                    else f"Error: {outcome.name}: {outcome.error}"
                )
            for notice in outcome.notices:
                _say(f"Warning: {outcome.name}: {notice}")

        yield show


@contextmanager
def _counter(total: int, quiet: bool) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, else a line for each step."""
    if quiet or not sys.stderr.isatty():
        done = count(1)
        yield lambda text: None if quiet else _say(f"[{next(done)}/{total}] {text}")
        return
    from rich import progress
    from rich.console import Console

    latest = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn(), latest
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda text: bar.update(task, advance=1, description=text)


@contextmanager
def _showing_warnings() -> Iterator[None]:
    handler, logger = logging.StreamHandler(), logging.getLogger("persp_bb.batch")
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _say(line: str) -> None:
    # Losing the reader of the log is no reason to lose the batch.
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)
