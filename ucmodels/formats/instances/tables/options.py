"""What the user says of the tables, and the error that tells them what more to say."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ucmodels.errors import InputError
from ucmodels.formats.text.files import PathLike

_MOST_SHOWN = 6


class TableOptions(NamedTuple):
    """`ucmodels.read` describes these."""

    demand: PathLike | None = None
    tables: Sequence[PathLike] = ()
    columns: Mapping[str, str | Sequence[str]] | None = None
    ignore_other_columns: bool = False
    fuel_prices: Mapping[str, float | str] | None = None
    skip_incomplete: bool = False
    first: int | str | None = None
    periods: int | None = None


class TableError(InputError):
    """Tables that cannot be read. `flags` are the options of the command line that may get further."""

    flags: Sequence[str] = ()

    def __str__(self) -> str:
        return self.message(None)

    def message(self, command: Sequence[str] | None) -> str:
        """The first problems, and then what to add to the `command` that was run."""
        shown, hidden = list(self.problems[:_MOST_SHOWN]), len(self.problems) - _MOST_SHOWN
        text = str(InputError(*shown, source=self.source))
        if hidden > 0:
            text = text.replace(f"{_MOST_SHOWN} problems:", f"the first {_MOST_SHOWN} problems of many:", 1)
        if not self.flags:
            return text
        lead = "Try adding" if command is None else "Try"
        return f"{text}\n{lead}: {shlex.join([*(command or ()), *self.flags])}"
