"""The entry point for a MIQP given as a PySCIPOpt model or as a file."""

import math
import os
from collections.abc import Callable, Iterable

from pyscipopt import SCIP_STAGE, Model

from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result
from persp_bb.core.settings import Settings
from persp_bb.miqp.bound.run import run_as_it_is
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.miqp.pipeline import no_blocks, solve_problem
from persp_bb.miqp.read.extract import extract, sense_of
from persp_bb.miqp.read.files import read_model

SPLITS = ("auto", "eigenvalue", "trace")


def solve_miqp(
    source: Model | str | os.PathLike[str], settings: Settings, monitor: Monitor, split: str = "auto"
) -> Result:
    """Solve a model, which is left as it was, or an LP, MPS or CIP file. `split` is for a dense Q."""
    require_split(split)
    incumbent = ModelIncumbent(settings, monitor)
    if not isinstance(source, Model):
        return supervised(incumbent, lambda: _solve_file(source, incumbent, split))
    # The user's model is only touched from the user's thread, and never after we have returned.
    _describe(source, (variable.name for variable in source.getVars()), incumbent)
    with monitor.phase("analysis"):
        read = extract(source)
    if read is None:
        _solve_in_place(source, incumbent)
        return incumbent.summary()
    return supervised(incumbent, lambda: solve_problem(read, incumbent, split))


def require_split(split: str) -> None:
    if split not in SPLITS:
        raise ValueError(f"split must be one of {', '.join(SPLITS)}, not {split!r}")


def supervised(incumbent: ModelIncumbent, work: Callable[[], None]) -> Result:
    """Do the work under the monitor, and return what is known when it ends or must be given up."""

    def finish() -> Result:
        work()
        return incumbent.summary()

    return incumbent.monitor.supervise(finish, incumbent.summary)


def _solve_file(path: str | os.PathLike[str], incumbent: ModelIncumbent, split: str) -> None:
    with incumbent.monitor.phase("reading"):
        model, names, notices = read_model(path)
        incumbent.notices += notices
        _describe(model, names, incumbent)
        read = extract(model)
    if read is None:
        _solve_in_place(model, incumbent)
    else:
        model.free()
        solve_problem(read, incumbent, split)


def _describe(model: Model, names: Iterable[str], incumbent: ModelIncumbent) -> None:
    incumbent.names, incumbent.sense = _distinct(names), sense_of(model)
    limit = model.getObjlimit()
    incumbent.limit = math.inf if model.isInfinity(abs(limit)) else incumbent.sense * limit


def _solve_in_place(model: Model, incumbent: ModelIncumbent) -> None:
    """A model with a constraint handler of the user's cannot be copied. Its parameters are put back."""
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise ValueError("this model cannot be copied and has been solved; call model.freeTransform() first")
    reason = "the model has plugins or constraints that cannot be copied"
    incumbent.notices.append(f"{no_blocks(reason)} SCIP solved the model as it is.")
    if incumbent.settings.debug_solution is not None:
        raise ValueError(f"debug_solution cannot be used, as {reason}")
    parameters = model.getParams()
    try:
        for key in parameters:
            if key.startswith("limits/"):
                model.resetParam(key)
        run_as_it_is(model, incumbent)
    except KeyboardInterrupt:
        incumbent.stopped_by = "interrupted"
    finally:
        model.freeTransform()
        model.setParams({key: value for key, value in parameters.items() if model.getParam(key) != value})


def _distinct(names: Iterable[str]) -> list[str]:
    """SCIP lets variables share a name. The second "x" becomes "x#2"."""
    seen: dict[str, int] = {}
    distinct = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct
