"""The entry point for a MIQP given as a PySCIPOpt model or as a file."""

import os
from collections.abc import Iterable

from pyscipopt import SCIP_STAGE, Model

from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result, Status
from persp_bb.core.settings import Settings
from persp_bb.miqp.read.files import copy_model, read_model
from persp_bb.miqp.record import Record, no_blocks
from persp_bb.miqp.run import run_as_it_is

SPLITS = ("auto", "eigenvalue", "trace")


def solve_miqp(
    source: Model | str | os.PathLike[str], settings: Settings, monitor: Monitor, split: str = "auto"
) -> Result:
    """Solve a model, which is left as it was, or an LP, MPS or CIP file. `split` is for a dense Q."""
    require_split(split)
    record = Record(settings, monitor)
    if not isinstance(source, Model):
        return record.supervise(lambda: _solve_file(source, record, split))
    # The user's model is only touched from the user's thread, and never after we have returned.
    names = _distinct(variable.name for variable in source.getVars())
    record.sense = _sense(source)
    copy = copy_model(source)
    if copy is None:
        record.names = dict(enumerate(names))
        return record.result(_solve_in_place(source, record))
    return record.supervise(
        lambda: _solve(copy, {f"x{i}": name for i, name in enumerate(names)}, record, split)
    )


def require_split(split: str) -> None:
    if split not in SPLITS:
        raise ValueError(f"split must be one of {', '.join(SPLITS)}, not {split!r}")


def _solve_file(path: str | os.PathLike[str], record: Record, split: str) -> Status:
    with record.monitor.phase("reading"):
        model, warnings = read_model(path)
    record.notices += warnings
    return _solve(model, {variable.name: variable.name for variable in model.getVars()}, record, split)


def _solve(model: Model, names: dict[str, str], record: Record, split: str) -> Status:
    """Solve a model of our own. `names` gives the user's name for each of its variables."""
    record.sense = _sense(model)
    if not any(constraint.isNonlinear() for constraint in model.getConss(False)):
        record.names = _places(model, names)
        record.notices.append(no_blocks("the model is linear"))
        return run_as_it_is(model, record)
    # These bring in SciPy, which a linear model does without.
    from persp_bb.miqp.read.extract import extract
    from persp_bb.miqp.search import search

    with record.monitor.phase("analysis"):
        problem = extract(model)
    record.names = _places(model, names)
    return search(problem, record, split)


def _solve_in_place(model: Model, record: Record) -> Status:
    """A model with a constraint handler of the user's cannot be copied. Its parameters are put back."""
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise ValueError("this model cannot be copied and has been solved; call model.freeTransform() first")
    record.notices.append(no_blocks("the model has plugins or constraints that cannot be copied"))
    parameters = model.getParams()
    try:
        return run_as_it_is(model, record)
    except KeyboardInterrupt:
        return "interrupted"
    finally:
        model.freeTransform()
        model.setParams({key: value for key, value in parameters.items() if model.getParam(key) != value})


def _sense(model: Model) -> int:
    return 1 if model.getObjectiveSense() == "minimize" else -1


def _places(model: Model, names: dict[str, str]) -> dict[int, str]:
    places = {variable.name: i for i, variable in enumerate(model.getVars())}
    return {places[ours]: theirs for ours, theirs in names.items()}


def _distinct(names: Iterable[str]) -> list[str]:
    """SCIP lets variables share a name. The second "x" becomes "x#2"."""
    seen: dict[str, int] = {}
    distinct = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct
