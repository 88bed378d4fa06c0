"""The commands that write an instance: `convert` and `generate`."""

from pathlib import Path

import click

from persp_bb.cli.options import PATH, count_option, demand_option, locate, require_distinct

_output_option = click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="OUT",
    help="A .json, .lp or .mps file, perhaps with .gz.",
)


@click.command(short_help="Write an instance as native JSON, or as a MIQP for other solvers.")
@click.argument("file", type=PATH)
@_output_option
@demand_option
def convert(file: Path, output: Path, demand: Path | None) -> None:
    """Write any unit commitment input as native JSON, or as a MIQP for other solvers."""
    import ucmodels

    require_distinct([output], [file, demand])
    ucmodels.write(ucmodels.read(locate(file), demand), output)


@click.command(short_help="Write a feasible random instance.")
@count_option("--units", 1, "Number of units.", default=10)
@count_option("--periods", 1, "Number of periods.", default=24, metavar="T")
@count_option("--seed", 0, "The same seed gives the same instance.", default=0, metavar="S")
@_output_option
def generate(units: int, periods: int, seed: int, output: Path) -> None:
    """Write a feasible random fleet in the style of the OR-Library set."""
    import ucmodels

    ucmodels.write(ucmodels.generate(units, periods, seed), output)
