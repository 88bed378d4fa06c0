"""`solve`: one entry for unit commitment instances and general models."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from persp_bb.core.monitor import Monitor, ProgressCallback
from persp_bb.core.result import Result
from persp_bb.core.settings import MIQP_GAP, UC_GAP, Settings
from ucmodels import Instance, Schedule, read
from ucmodels.formats import is_miqp_file
from ucmodels.validate import validate

if TYPE_CHECKING:
    from pyscipopt import Model

    from persp_bb.uc.start import Start


def solve(
    problem: Instance | Model | str | os.PathLike[str],
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    threads: int = 1,
    seed: int = 0,
    strategy: str = "auto",
    paper: bool = False,
    dual_method: str = "boxstep",
    split: str = "auto",
    start: Start | None = None,
    window: int | None = None,
    step: int | None = None,
    progress: ProgressCallback | None = None,
    debug_solution: Schedule | dict[str, float] | None = None,
) -> Result:
    """Solve a unit commitment instance, a PySCIPOpt model, or a file that holds either.

    Args:
        problem: The format of a file is told from its content. A model is left as it was.
        gap: Relative gap to prove. The default is 1e-3 for unit commitment and 1e-4 for other models.
        time_limit: Wall time in seconds, over every phase.
        node_limit: The most nodes to explore; the root is the first.
        threads: Threads that price a fleet, or share a long horizon. The answer does not depend on it; a
            general model ignores it.
        seed: With no time limit, the same seed gives the same answer.
        strategy: `auto`, `000`, or one of the paper's eight codes such as `TLS`.
        paper: Use the formulation and setting of Frangioni and Gentile (2002).
        dual_method: How the Lagrangian dual of a fleet is maximised.
        split: How a general model's dense quadratic is split: `auto`, `eigenvalue` or `trace`.
        start: A result, a schedule, a commitment `[unit, period]` or a solution file to start from.
        window: Solve this many periods at a time.
        step: How many periods of each window are kept.
        progress: Called with a `Progress`, from the solve's own thread. It stops the solve by returning True.
        debug_solution: A feasible schedule, or a model's values by name. Every bound, cut and fixing is
            checked against it, and one that cuts it off raises an AssertionError.

    Ctrl-C stops the solve, which then returns its incumbent with the status `interrupted`.
    """
    options: dict[str, Any] = {
        "time_limit": time_limit,
        "node_limit": node_limit,
        "threads": threads,
        "seed": seed,
    }
    options |= {
        "strategy": strategy,
        "paper": paper,
        "dual_method": dual_method,
        "debug_solution": debug_solution,
    }
    monitor = Monitor(make_settings(gap=gap, **options).time_limit, progress)
    if isinstance(problem, Instance):
        validate(problem)
    elif isinstance(problem, str | os.PathLike) and not is_miqp_file(problem):
        problem = read(problem)
    else:
        from persp_bb.miqp import solve_miqp

        for name, value in {"start": start, "window": window, "step": step}.items():
            if value is not None:
                raise ValueError(f"{name} applies to unit commitment instances only")
        return solve_miqp(
            problem, make_settings(gap=MIQP_GAP if gap is None else gap, **options), monitor, split
        )

    from persp_bb.uc.pipeline import solve_instance
    from persp_bb.uc.start import read_start

    settings = make_settings(gap=gap, **options)
    first = None if start is None else read_start(start, problem)
    if window is None and step is None:
        return solve_instance(problem, settings, monitor, first)
    if window is None:
        raise ValueError("step needs a window")
    from persp_bb.uc.rolling import solve_rolling

    return solve_rolling(solve_instance, problem, settings, monitor, window, step, first)


def make_settings(gap: float | None = None, **options: Any) -> Settings:
    """The keywords of `solve` as validated settings, with the default gap of unit commitment."""
    return Settings(gap=UC_GAP if gap is None else gap, **options)
