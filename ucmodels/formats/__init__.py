"""Reading and writing files. The format of an input is told from its content, of an output from its name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from ucmodels.errors import InputError, blaming
from ucmodels.formats.instances import native
from ucmodels.formats.instances.detection import read_instance
from ucmodels.formats.instances.tables.options import TableOptions
from ucmodels.formats.solutions.reading import read_commitment, read_schedule
from ucmodels.formats.text.files import PathLike, content_suffix, read_head, write_atomically
from ucmodels.formats.text.miqp_text import HEAD_LENGTH, miqp_format
from ucmodels.instance import Instance
from ucmodels.validate import validate

__all__ = ["is_miqp_file", "read", "read_commitment", "read_demands", "read_schedule", "write"]


def is_miqp_file(path: PathLike) -> bool:
    """Whether the file holds a model in LP, MPS or CIP format, and not a unit commitment instance."""
    # A pipe can be read only once, and the solver needs a file it can open itself.
    return os.path.isfile(path) and miqp_format(read_head(path, HEAD_LENGTH)) is not None


def read(
    path: PathLike,
    demand: PathLike | None = None,
    *,
    tables: Sequence[PathLike] = (),
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore_other_columns: bool = False,
    fuel_prices: Mapping[str, float | str] | None = None,
    skip_incomplete: bool = False,
    first: int | str | None = None,
    periods: int | None = None,
) -> Instance:
    """Read an instance in any format. All but `path` are for a CSV table of units or a workbook.

    Args:
        demand: A table with a row for each period. A MATPOWER case takes one too.
        tables: Further tables: series, fuel prices, more plants or outages.
        columns: For a field, the heading that holds it. `"p_max [kW]"` also states its unit of measure.
        ignore_other_columns: Skip the columns that are not understood, with a warning.
        fuel_prices: By fuel, a price per MMBtu or such as `"8 $/GJ"`. The fuel `""` stands for all others.
        skip_incomplete: Leave out renewables with no series and storage with no size, with a warning.
        first: The period, counted from 1, or the time stamp at which to begin.
        periods: How many periods to read.
    """
    tables = [tables] if isinstance(tables, str | os.PathLike) else tables
    options = TableOptions(
        demand, tables, columns, ignore_other_columns, fuel_prices, skip_incomplete, first, periods
    )
    with blaming(path):
        instance = read_instance(path, options)
    return instance if instance.name else replace(instance, name=_stem(path))


def read_demands(path: PathLike) -> dict[str, tuple[float, ...]]:
    """The demand curves of a table with a header row of names and a column for each."""
    from ucmodels.formats.instances.tables import demand

    return demand.read_demands(path)


def _stem(path: PathLike) -> str:
    name = os.fsencode(Path(path).name).decode(errors="replace")
    return Path(name.removesuffix(".gz")).stem


def write(instance: Instance, path: PathLike) -> None:
    """Write native `.json`, an `.xlsx` workbook, or the MIQP as `.lp` or `.mps`, perhaps with `.gz`."""
    validate(instance)
    suffix = content_suffix(path)
    if suffix == ".json":
        write_atomically(path, native.to_text(instance))
    elif suffix == ".xlsx":
        from ucmodels.formats.instances.tables.template import to_workbook

        with blaming(path):
            write_atomically(path, to_workbook(instance))
    elif suffix in (".lp", ".mps"):
        from ucmodels.formulations import write_miqp

        write_miqp(instance, path)
    else:
        raise InputError(
            "the name of the output must end in .json, .xlsx, .lp or .mps, perhaps with .gz", source=path
        )
