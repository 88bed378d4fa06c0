"""Reading and writing files. The format of an input is told from its content, of an output from its name."""

import os
from pathlib import Path

from msgspec.structs import replace

from ucmodels.errors import InputError, blaming
from ucmodels.formats.instances import native
from ucmodels.formats.instances.demand_table import read_demands
from ucmodels.formats.instances.detection import read_instance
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


def read(path: PathLike, demand: PathLike | None = None) -> Instance:
    """Read native or PGLib-UC JSON, OR-Library `.mod`, or a CSV table of units with its `demand` file."""
    with blaming(path):
        instance = read_instance(path, demand)
    return instance if instance.name else replace(instance, name=_stem(path))


def _stem(path: PathLike) -> str:
    name = os.fsencode(Path(path).name).decode(errors="replace")
    return Path(name.removesuffix(".gz")).stem


def write(instance: Instance, path: PathLike) -> None:
    """Write native `.json`, or the MIQP as `.lp` or `.mps`. With `.gz` after that, the file is compressed."""
    validate(instance)
    suffix = content_suffix(path)
    if suffix == ".json":
        write_atomically(path, native.to_text(instance))
    elif suffix in (".lp", ".mps"):
        from ucmodels.formulations import write_miqp

        write_miqp(instance, path)
    else:
        raise InputError(
            "the name of the output must end in .json, .lp or .mps, perhaps with .gz", source=path
        )
