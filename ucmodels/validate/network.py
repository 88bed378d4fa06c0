"""The rules of buses, lines and interfaces, and of the names that refer to them."""

from collections.abc import Collection, Iterator

import numpy as np

from ucmodels.errors import first_names, quoted, suggestion
from ucmodels.instance import Instance, Interface, Line, Link
from ucmodels.measures import table
from ucmodels.validate.rules import disordered, each, negative, repeated, where

# The buses' demands may miss the total by this share of their size, as rounded numbers do.
_SUM_ROUNDING = 1e-7
# A pivot below this share of the least susceptance is the rounding error of one that is zero.
_SINGULAR = 1e-9


def network_rules(instance: Instance) -> Iterator[str]:
    problems = list(_part_rules(instance))
    yield from problems
    if instance.buses and not problems:
        yield from _demand_rules(instance)
        yield from _singularity(instance)


def _part_rules(instance: Instance) -> Iterator[str]:
    if not instance.buses:
        for field in ("lines", "links", "interfaces", "contingencies"):
            if len(getattr(instance, field)):
                yield f"there are {field}, but no buses"
        return
    buses, lines = {bus.name for bus in instance.buses}, {line.name for line in instance.lines}
    if instance.balance == "at_least":
        yield "balance must be 'equal' where there are buses; a source with negative power can take a surplus"
    yield from each("bus", instance.buses, lambda _: (), instance.periods)
    yield from each("line", instance.lines, lambda line: _line_rules(line, buses), instance.periods)
    yield from each(
        "interface", instance.interfaces, lambda cut: _interface_rules(cut, lines), instance.periods
    )
    for plant in instance.plants():
        problems = _end_rules(plant, buses) if isinstance(plant, Link) else _unknown("bus", plant.bus, buses)
        yield from (f"{type(plant).__name__.lower()} {quoted(plant.name)}: {problem}" for problem in problems)
    for name in instance.contingencies:
        yield from (f"contingencies: {problem}" for problem in _unknown("line", name, lines))
    yield from (f"{quoted(name)} is in contingencies twice" for name in repeated(instance.contingencies))
    yield from negative(instance, "contingency_penalty")


def _unknown(kind: str, name: str | None, names: Collection[str]) -> Iterator[str]:
    if name is None:
        yield f"a {kind} must be named, since the instance has a network"
    elif name not in names:
        yield f"there is no {kind} named {quoted(name)}{suggestion(name, names)}"


def _end_rules(branch: Line | Link, buses: Collection[str]) -> Iterator[str]:
    yield from _unknown("bus", branch.from_bus, buses)
    yield from _unknown("bus", branch.to_bus, buses)


def _line_rules(line: Line, buses: Collection[str]) -> Iterator[str]:
    yield from _end_rules(line, buses)
    if line.from_bus == line.to_bus:
        yield f"both ends are at the bus {quoted(line.to_bus)}"
    if line.susceptance == 0:
        yield "susceptance is 0; leave out a line that is not in service"
    yield from negative(line, "limit", "emergency_limit", "penalty")


def _interface_rules(interface: Interface, lines: Collection[str]) -> Iterator[str]:
    if not len(interface.lines):
        yield "lines must not be empty"
    if interface.min is None and interface.max is None:
        yield "give a min, a max or both"
    for name, _ in interface.lines:
        yield from _unknown("line", name, lines)
    yield from disordered(interface, "min", "max")
    yield from negative(interface, "penalty")


def _demand_rules(instance: Instance) -> Iterator[str]:
    if not instance.periods or any(bus.demand == () for bus in instance.buses if type(bus.demand) is tuple):
        return
    loads = np.broadcast_to(
        table(bus.demand for bus in instance.buses), (len(instance.buses), instance.periods)
    )
    total = loads.sum(axis=0)
    is_off = np.abs(total - instance.demand) > _SUM_ROUNDING * np.abs(loads).sum(axis=0)
    text = "the buses' demands add up to {:.10g}{when}, but demand is {:.10g}"
    yield from where(is_off, text, total, instance.demand)


def _singularity(instance: Instance) -> Iterator[str]:
    """Only negative susceptances can leave the angles of a connected grid undetermined."""
    sizes = np.abs([line.susceptance for line in instance.lines])
    suspects = [line.name for line in instance.lines if line.susceptance < 0]
    if not suspects or np.isnan(sizes).any():
        return
    from ucmodels.network.circuit import Circuit

    try:
        circuit = Circuit(instance)
        pivots = np.abs(circuit.lu.U.diagonal()[circuit.lu.perm_c][circuit.is_free > 0])
    except RuntimeError:
        pivots = np.zeros(1)
    if pivots.min() < _SINGULAR * sizes.min():
        yield f"the flows are not determined: negative susceptances cancel out ({first_names(suspects)})"
