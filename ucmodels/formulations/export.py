"""An instance as a MIQP file that other solvers read."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ucmodels.errors import InputError
from ucmodels.formats.text.files import PathLike, content_suffix, write_atomically
from ucmodels.formulations.algebra import Array
from ucmodels.formulations.assemble import formulate
from ucmodels.formulations.program import Formulation
from ucmodels.formulations.solvers import to_highs
from ucmodels.instance import Instance


def write_miqp(instance: Instance, path: PathLike) -> None:
    """Write the tight formulation to a `.lp` or `.mps` file, gzipped if the name ends in `.gz`.

    Variables are named like `power(coal,3)`, with periods counted from 1.
    """
    import highspy

    suffix = content_suffix(path)
    if suffix not in (".lp", ".mps"):
        raise InputError("the name of a MIQP file must end in .lp or .mps", source=path)
    formulation = formulate(instance)
    highs = to_highs(formulation)
    model = highs.getLp()
    model.col_names_ = names_of(formulation.columns, formulation)
    model.row_names_ = names_of(formulation.rows, formulation)
    highs.passModel(model)
    squared = np.flatnonzero(formulation.quadratic)
    if squared.size:
        size = formulation.cost.size
        starts = np.searchsorted(squared, np.arange(size + 1))
        triangular = int(highspy.HessianFormat.kTriangular)
        highs.passHessian(size, squared.size, triangular, starts, squared, 2 * formulation.quadratic[squared])
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, f"model{suffix}")
        if highs.writeModel(str(scratch)) == highspy.HighsStatus.kError:
            raise InputError("cannot be written: there is no room for a temporary copy", source=path)
        write_atomically(path, scratch.read_bytes())


def names_of(families: dict[str, Array], formulation: Formulation) -> list[str]:
    """The names of the columns or of the rows, in their order."""
    names = {}
    for family, numbers in families.items():
        labels = _labels(formulation.owners[family])
        places = np.argwhere(numbers >= 0).tolist()
        for number, (owner, period) in zip(numbers[numbers >= 0].tolist(), places, strict=True):
            names[number] = f"{family}({labels[owner]}{period + 1})"
    return [names[number] for number in range(len(names))]


def _labels(names: Sequence[str]) -> tuple[str, ...]:
    """The names in characters that both formats allow; positions from 1 if that makes two alike."""
    if not any(names) and len(names) == 1:
        return ("",)
    safe = [re.sub(r"[^A-Za-z0-9_]", "_", name)[:60] for name in names]
    distinct = len(set(safe)) == len(safe)
    return tuple(f"{name if distinct else position}," for position, name in enumerate(safe, start=1))
