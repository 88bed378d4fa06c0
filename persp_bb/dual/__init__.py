"""Methods that maximise a Lagrangian dual, for any problem with an oracle.

The methods are loaded on first use, because their masters are compiled and the compiler is slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from persp_bb.dual.oracle import DualProblem, DualSolution, Oracle, Plans

if TYPE_CHECKING:
    from persp_bb.dual.boxstep import boxstep as box_step
    from persp_bb.dual.localisation.methods import analytic_centre, bisection, kelley, maximise_many
    from persp_bb.dual.proximal.methods import full_step, incremental

__all__ = [
    "DualProblem",
    "DualSolution",
    "Oracle",
    "Plans",
    "analytic_centre",
    "bisection",
    "box_step",
    "full_step",
    "incremental",
    "kelley",
    "maximise_many",
]

# No method may have the name of a module here: importing the module would replace it.
_METHODS = {
    "box_step": ("boxstep", "boxstep"),
    "full_step": ("proximal.methods", "full_step"),
    "incremental": ("proximal.methods", "incremental"),
    "analytic_centre": ("localisation.methods", "analytic_centre"),
    "bisection": ("localisation.methods", "bisection"),
    "kelley": ("localisation.methods", "kelley"),
    "maximise_many": ("localisation.methods", "maximise_many"),
}


def __getattr__(name: str) -> Any:
    if name not in _METHODS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, function = _METHODS[name]
    return getattr(import_module(f"{__name__}.{module}"), function)
