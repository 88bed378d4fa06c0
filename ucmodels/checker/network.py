"""Balance by island, flows and their limits, by a solve of the angles that is the checker's own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ucmodels.checker.audit import Audit, Floats, column
from ucmodels.instance import Instance
from ucmodels.schedule import Schedule


class NetworkReport(NamedTuple):
    flows: Floats
    # By name: the worst overload of a line or an interface in each period, if it has any.
    overloads: dict[str, Floats]
    penalty: float


def check_network(instance: Instance, schedule: Schedule, audit: Audit) -> NetworkReport:
    lines, periods = instance.lines, instance.periods
    position = {bus.name: index for index, bus in enumerate(instance.buses)}
    ends = np.array([(position[line.from_bus], position[line.to_bus]) for line in lines], np.int64).reshape(
        -1, 2
    )
    entries = np.tile([1.0, -1.0], len(lines)), (np.repeat(np.arange(len(lines)), 2), ends.ravel())
    incidence = sp.csr_array(entries, shape=(len(lines), len(position)))
    _, island = connected_components(incidence.T @ incidence, directed=False)
    injection = _balanced(instance, _supply(instance, schedule, position, audit), island, audit)

    # Tying one bus of each island to the ground fixes its angle at 0, as the island is in balance.
    susceptance, shift = column(lines, "susceptance"), column(lines, "shift")
    ground = np.zeros(len(position))
    ground[np.unique(island, return_index=True)[1]] = np.median(np.abs(susceptance)) if lines else 1.0
    matrix = incidence.T @ incidence.multiply(susceptance) + sp.diags_array(ground)
    factors = splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    flows = susceptance * (incidence @ factors.solve(injection + incidence.T @ (susceptance * shift)) - shift)

    rules = audit.rules("line", [line.name for line in lines])
    limit, price = column(lines, "limit"), column(lines, "penalty")
    rules.at_most("limit", "flow", np.abs(flows), limit, np.isinf(price))
    overload = np.maximum(np.abs(flows) - limit, 0.0)
    cost = _cost(overload, price)
    emergency = np.broadcast_to(column(lines, "emergency_limit"), (len(lines), periods))
    if instance.contingencies and np.isfinite(emergency).any():
        from ucmodels.checker.outages import overloads_after_outages

        index = {line.name: row for row, line in enumerate(lines)}
        lost = np.array([index[name] for name in instance.contingencies])
        worst, cause, total = overloads_after_outages(
            factors, ends, susceptance[:, 0], lost, flows, emergency
        )
        if instance.contingency_penalty is None:
            broken = np.isinf(price) & (worst > rules.tolerance(emergency))
            for outage in np.unique(cause[broken]):
                what = f"without line {lines[outage].name!r}, flow"
                rules.at_most(
                    "emergency_limit", what, emergency + worst, emergency, broken & (cause == outage)
                )
            cost = _cost(np.maximum(overload, worst), price)
        else:
            cost += instance.contingency_penalty * total
        overload = np.maximum(overload, worst)

    excess = _check_interfaces(instance, flows, audit)
    names = [line.name for line in lines] + [interface.name for interface in instance.interfaces]
    named = zip(names, np.vstack([overload, excess]), strict=True)
    return NetworkReport(
        flows,
        {name: row for name, row in named if row.max() > audit.tolerance},
        cost + _cost(excess, column(instance.interfaces, "penalty")),
    )


def _cost(overload: Floats, price: Floats) -> float:
    return float(np.sum(overload * np.where(np.isinf(price), 0.0, price)))


def _supply(instance: Instance, schedule: Schedule, position: dict[str, int], audit: Audit) -> Floats:
    """[bus, t]: what the plants give, and the load that is shed."""
    loads = np.maximum(column(instance.buses, "demand"), 0.0)
    if np.size(schedule.bus_shed):
        supply = np.array(schedule.bus_shed, dtype=float)
        rules = audit.rules("bus", list(position))
        rules.at_least("minimum", "shed load", supply, 0.0)
        rules.at_most("maximum", "shed load", supply, 0.0 if instance.shed_cost is None else loads)
        system = audit.rules("system", [None])
        system.at_least("total", "the buses' shed load", supply.sum(axis=0), schedule.shed)
        system.at_most("total", "the buses' shed load", supply.sum(axis=0), schedule.shed)
    else:
        # A schedule that does not say where it sheds does so in proportion to the loads.
        supply = loads / np.maximum(loads.sum(axis=0), np.finfo(float).tiny) * np.asarray(schedule.shed)
    links, sent = instance.links, np.asarray(schedule.link_power)
    for plants, field, power in (
        (instance.units, "bus", schedule.power),
        (instance.renewables, "bus", schedule.renewable_power),
        (instance.hydro, "bus", schedule.hydro_power),
        (instance.storage, "bus", np.subtract(schedule.storage_discharge, schedule.storage_charge)),
        (instance.sources, "bus", schedule.source_power),
        (links, "from_bus", -sent),
        (links, "to_bus", column(links, "efficiency") * sent),
    ):
        if plants:
            np.add.at(supply, [position[getattr(plant, field)] for plant in plants], power)
    return supply


def _balanced(instance: Instance, supply: Floats, island: np.ndarray, audit: Audit) -> Floats:
    """The net injections, with what an island lacks spread over its buses, so that no one line bears it."""
    members = sp.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
    loads = np.broadcast_to(column(instance.buses, "demand"), supply.shape)
    given, needed = members @ supply, members @ loads
    if len(given) > 1:
        names = [instance.buses[first].name for first in np.unique(island, return_index=True)[1]]
        rules = audit.rules("the island of bus", names)
        rules.at_least("demand", "balance: supply", given, needed)
        rules.at_most("demand", "balance: supply", given, needed)
    return supply - loads - ((given - needed) / np.bincount(island)[:, None])[island]


def _check_interfaces(instance: Instance, flows: Floats, audit: Audit) -> Floats:
    """Returns how far each is from its limits."""
    interfaces = instance.interfaces
    row_of = {line.name: row for row, line in enumerate(instance.lines)} if interfaces else {}
    sums = np.zeros((len(interfaces), instance.periods))
    for total, interface in zip(sums, interfaces, strict=True):
        total += sum(weight * flows[row_of[name]] for name, weight in interface.lines)
    low, high = column(interfaces, "min", -np.inf), column(interfaces, "max")
    is_hard = np.isinf(column(interfaces, "penalty"))
    rules = audit.rules("interface", [interface.name for interface in interfaces])
    rules.at_least("min", "flow", sums, low, is_hard)
    rules.at_most("max", "flow", sums, high, is_hard)
    return np.maximum(np.maximum(low - sums, sums - high), 0.0)
