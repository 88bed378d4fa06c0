"""Tells the format of an instance from its content, and hands it to that format's reader.

To add a format, give it a line in `FORMATS` and a module with `read(file: InputFile) -> Instance`.
The tests are kept here, so that only the reader that is needed gets imported.
"""

import os
import re
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ucmodels.errors import InputError, Problems
from ucmodels.formats.instances.tables.options import TableOptions
from ucmodels.formats.text import json_text
from ucmodels.formats.text.files import PathLike, decode_text, is_workbook, read_bytes
from ucmodels.formats.text.miqp_text import miqp_format
from ucmodels.instance import Instance


class InputFile:
    """A file or a folder. Its content is read once, as a pipe demands, and parsed only on request."""

    def __init__(self, path: PathLike, demand: PathLike | None = None) -> None:
        self.path, self.demand = path, demand
        # The faults of the JSON so far, such as duplicate keys. The reader adds its own.
        self.problems = Problems()

    def holds(self, *names: str) -> bool:
        """Whether this is a folder with all these files in it."""
        return all(Path(self.path, name).is_file() for name in names)

    @cached_property
    def data(self) -> bytes:
        """The bytes, unpacked if they were gzipped. A folder is refused."""
        return read_bytes(self.path)

    @property
    def is_workbook(self) -> bool:
        return is_workbook(self.data)

    @cached_property
    def text(self) -> str:
        """The text, with plain line ends. A binary file is refused."""
        return decode_text(self.data, self.path)

    @cached_property
    def is_json(self) -> bool:
        return json_text.looks_like_json(self.text)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The JSON object; empty for other text."""
        return json_text.parse(self.text, self.problems) if self.is_json else {}

    def has_key(self, *keys: str) -> bool:
        """Whether this is JSON with any of these keys at its top level."""
        return any(key in self.document for key in keys)

    def has_line(self, pattern: str, within: int = 4096) -> bool:
        """Whether a line in the first `within` characters opens with `pattern`, in any case."""
        return (
            re.search(rf"^[ \t]*(?:{pattern})", self.text[:within], re.MULTILINE | re.IGNORECASE) is not None
        )


class Format(NamedTuple):
    # Its module, within this package.
    reader: str
    recognises: Callable[[InputFile], bool]
    takes_demand: bool = False


# The first match wins. So folders come first (`holds`), then binary files (`data`), then text.
FORMATS = (
    Format("grids.pypsa", lambda file: file.holds("buses.csv")),
    # The marks of netCDF 4, which is HDF5, and of the versions before it.
    Format(
        "grids.pypsa", lambda file: file.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))
    ),
    # Told without parsing, as Julia reads some files that are not quite JSON.
    Format(
        "grids.ucjl",
        lambda file: (
            file.is_json and all(re.search(rf'"{key}"\s*:', file.text) for key in ("Parameters", "Buses"))
        ),
    ),
    Format(
        "pglib", lambda file: file.has_key("thermal_generators", "time_periods") and not file.has_key("units")
    ),
    Format("grids.egret", lambda file: file.has_key("elements", "system") and not file.has_key("units")),
    Format("native", lambda file: file.is_json),
    Format("orlib", lambda file: file.has_line(r"(?:ProblemNum|HorizonLen)\s+\d")),
    Format(
        "grids.matpower",
        lambda file: file.has_line(r"\w+\.(?:baseMVA|bus)\s*=", within=2**16),
        takes_demand=True,
    ),
)


def read_instance(path: PathLike, options: TableOptions) -> Instance:
    file = InputFile(path, options.demand)
    if os.path.isdir(path) or not file.is_workbook:
        for reader, recognises, takes_demand in FORMATS:
            if recognises(file):
                _require_no_tables(options, takes_demand)
                return import_module(f"{__package__}.{reader}").read(file)
        if miqp_format(file.text):
            raise InputError(
                "this is a general model in LP, MPS or CIP format, not a unit commitment instance"
            )
    return import_module(f"{__package__}.tables.reader").read_tables(file, options)


def _require_no_tables(options: TableOptions, takes_demand: bool) -> None:
    if options.demand is not None and not takes_demand:
        raise InputError(
            "this file has its own demand; a demand file goes only with a table of units or a MATPOWER case"
        )
    if given := [name for name, value in options._asdict().items() if value and name != "demand"]:
        raise InputError(f"this is not a table, so the options for tables do not apply ({', '.join(given)})")
