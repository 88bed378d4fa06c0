"""Reading and writing files. The format of an input is told from its content, of an output from its name."""

import os
from pathlib import Path

from msgspec.structs import replace

from ucmodels.errors import InputError, Problems, blaming
from ucmodels.formats import json_text, native, orlib, pglib, unit_table
from ucmodels.formats.demand_table import read_demands
from ucmodels.formats.files import PathLike, content_suffix, read_head, read_text, write_atomically
from ucmodels.formats.miqp_text import HEAD_LENGTH, miqp_format
from ucmodels.formats.solutions import read_commitment, read_schedule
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
        instance = _parse(read_text(path), path, demand)
    return instance if instance.name else replace(instance, name=_stem(path))


def _parse(text: str, path: PathLike, demand: PathLike | None) -> Instance:
    is_json = json_text.looks_like_json(text)
    if demand is not None and (is_json or orlib.is_orlib(text)):
        raise InputError("this file has its own demand; a demand file goes only with a CSV table of units")
    if is_json:
        problems = Problems()
        document = json_text.parse(text, problems)
        return (pglib if pglib.is_pglib(document) else native).from_document(document, problems)
    if orlib.is_orlib(text):
        return orlib.from_text(text, os.fspath(path))
    if miqp_format(text):
        raise InputError("this is a general model in LP, MPS or CIP format, not a unit commitment instance")
    return unit_table.from_text(text, path, demand)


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
