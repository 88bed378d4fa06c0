"""The whole program: each kind of plant's own rows, and the rows that join them."""

from typing import Literal

from ucmodels.formulations.network import with_network
from ucmodels.formulations.program import Builder, Formulation, Style
from ucmodels.instance import Instance
from ucmodels.system import System


def formulate(instance: Instance, kind: Literal["tight", "paper"] = "tight") -> Formulation:
    """The instance as a mixed-integer program. Both kinds are exact; they differ in their relaxations."""
    if kind not in ("tight", "paper"):
        raise ValueError(f"kind must be 'tight' or 'paper', not {kind!r}")
    return in_full(System(instance), kind)


def in_full(system: System, style: Style) -> Formulation:
    """The program with every limit of the network, for a system to which none has been added."""
    formulation = assemble(system, style)
    return formulation if system.grid is None else with_network(formulation, system, system.grid)


def assemble(system: System, style: Style) -> Formulation:
    """The program with the rows found so far. While some are still lazy, it is a relaxation."""
    builder = Builder(system.periods, style)
    for kind in system.kinds:
        builder.add_kind(kind.names, kind.formulate)
    return builder.finish(system.coupling)
