"""The options that say how tables are read."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, cast

import click

from persp_bb.cli.options import PATH, Command, count_option


def _columns(
    _context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for pair in pairs:
        field, equals, heading = pair.partition("=")
        if not (equals and field.strip()):
            raise click.BadParameter(f"{pair!r} is not FIELD=HEADING")
        columns.setdefault(field.strip(), []).append(heading)
    return columns


def _fuel_prices(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    return {fuel.strip(): price for fuel, _, price in (pair.rpartition("=") for pair in pairs)}


# By their keywords in `ucmodels.read`.
_OPTIONS: dict[str, Callable[[Any], Any]] = {
    "demand": click.option(
        "--demand", type=PATH, metavar="FILE.csv", help="The demand, for a table of units."
    ),
    "tables": click.option(
        "--table",
        "tables",
        type=PATH,
        multiple=True,
        metavar="FILE",
        help="A further table: series, fuel prices, storage or outages. May be repeated.",
    ),
    "columns": click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_columns,
        metavar="FIELD=HEADING",
        help="Read this column of a table as that field. May be repeated.",
    ),
    "ignore_other_columns": click.option(
        "--ignore-other-columns", is_flag=True, help="Skip the columns that are not understood."
    ),
    "fuel_prices": click.option(
        "--fuel-price",
        "fuel_prices",
        multiple=True,
        callback=_fuel_prices,
        metavar="FUEL=PRICE",
        help="A fuel's price per MMBtu, for a table of heat rates. May be repeated.",
    ),
    "skip_incomplete": click.option(
        "--skip-incomplete",
        is_flag=True,
        help="Leave out renewables with no series, and storage with no size.",
    ),
    "first": click.option(
        "--from", "first", metavar="WHEN", help="Begin at this period or time of the tables."
    ),
    "periods": count_option("--periods", 1, "Read only so many periods of the tables."),
}


def table_options(command: Command) -> Command:
    """Give a command the argument `reading`: those keywords of `ucmodels.read` that the user has set."""

    @wraps(command)
    def gathered(*arguments: Any, **named: Any) -> Any:
        given = {name: named.pop(name) for name in _OPTIONS}
        return command(*arguments, reading={name: value for name, value in given.items() if value}, **named)

    for option in reversed(_OPTIONS.values()):
        gathered = option(gathered)
    return cast(Command, gathered)


def files_in(reading: dict[str, Any]) -> list[Path]:
    return list(filter(None, (reading.get("demand"), *reading.get("tables", ()))))
