"""Branch-and-cut for unit commitment and other convex MIQPs with on/off variables."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from persp_bb.api import solve
    from persp_bb.batch import solve_scenarios
    from persp_bb.core.result import Prices, Progress, Result
    from persp_bb.miqp.cvxpy_solver import CvxpySolver
    from persp_bb.perspective import attach
    from persp_bb.pypsa import optimize_pypsa
    from persp_bb.uc.plugin.fleet import attach_fleet

__all__ = [
    "CvxpySolver",
    "Prices",
    "Progress",
    "Result",
    "attach",
    "attach_fleet",
    "optimize_pypsa",
    "solve",
    "solve_scenarios",
]

# Each name is imported on first use: CVXPY alone takes longer to import than most solves take.
_HOMES = {
    "CvxpySolver": "persp_bb.miqp.cvxpy_solver",
    "Prices": "persp_bb.core.result",
    "Progress": "persp_bb.core.result",
    "Result": "persp_bb.core.result",
    "attach": "persp_bb.perspective",
    "attach_fleet": "persp_bb.uc.plugin.fleet",
    "optimize_pypsa": "persp_bb.pypsa",
    "solve": "persp_bb.api",
    "solve_scenarios": "persp_bb.batch",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
