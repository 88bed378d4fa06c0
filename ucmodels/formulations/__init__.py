"""A unit commitment instance as the rows and columns of a mixed-integer quadratic program."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ucmodels.formulations.program import Formulation

if TYPE_CHECKING:
    from ucmodels.formulations.assemble import formulate
    from ucmodels.formulations.export import write_miqp

__all__ = ["Formulation", "formulate", "write_miqp"]

# Loaded on first use: they need the kinds of plant, which write their rows with this package's algebra.
_HOMES = {"formulate": "assemble", "write_miqp": "export"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
