"""The commands that write an instance: `convert` and `generate`."""

from pathlib import Path
from typing import Any

import click

from persp_bb.cli.options import PATH, count_option, locate, require_distinct
from persp_bb.cli.tables import files_in, table_options

_output_option = click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="OUT",
    help="A .json, .xlsx, .lp or .mps file, perhaps with .gz.",
)


@click.command(short_help="Write an instance as native JSON, a workbook, or a MIQP.")
@click.argument("file", type=PATH)
@_output_option
@table_options
def convert(file: Path, output: Path, reading: dict[str, Any]) -> None:
    """Write any unit commitment input as native JSON, as a workbook, or as a MIQP for other solvers."""
    import ucmodels

    require_distinct([output], [file, *files_in(reading)])
    ucmodels.write(ucmodels.read(locate(file), **reading), output)


@click.command(short_help="Write a feasible random instance.")
@count_option("--units", 1, "Number of units.", default=10)
@count_option("--periods", 1, "Number of periods.", default=24, metavar="T")
@count_option("--seed", 0, "The same seed gives the same instance.", default=0, metavar="S")
@_output_option
def generate(units: int, periods: int, seed: int, output: Path) -> None:
    """Write a feasible random fleet in the style of the OR-Library set."""
    import ucmodels

    ucmodels.write(ucmodels.generate(units, periods, seed), output)
