"""The network of docs/networks.md, added to the plain MILP: a set of angles for each case, and no factors."""

from typing import Any

import numpy as np

from experiments.differential.milp import at
from experiments.differential.reference import Model
from ucmodels import Instance, Line, Link


class GridModel(Model):
    def __init__(self, instance: Instance) -> None:
        # The variables and weights that make up each bus's net injection.
        self.feeds: dict[str, list[tuple[Any, Any]]] = {bus.name: [] for bus in instance.buses}
        super().__init__(instance)

    def _system(self) -> None:
        instance = self.instance
        for plant in instance.plants():
            if isinstance(plant, Link):
                power = self.named[plant.name, "power"]
                self.feeds[plant.from_bus].append((power, -1.0))
                self.feeds[plant.to_bus].append((power, plant.efficiency))
            else:
                self.feeds[str(plant.bus)].append((self.named[plant.name, "power"], 1.0))
        price = 0.0 if instance.shed_cost is None else instance.shed_cost
        for bus in instance.buses:
            most = 0.0 if instance.shed_cost is None else np.maximum(bus.demand, 0.0)
            self.parts["bus_shed"].append(shed := self.series(0, most, price))
            self.feeds[bus.name].append((shed, 1.0))
        self.parts["shed"] = [total := self.series()]
        for t in self.periods:
            self.require(total[t] == self.total(shed[t] for shed in self.parts["bus_shed"]))
        self.series(1, 1, instance.fixed_cost)
        if len(instance.reserve):
            self._cover(self.spare, instance.reserve, None)
        self._limits()

    def _limits(self) -> None:
        instance, flows = self.instance, self._flows(self.instance.lines)
        shared = {line.name: self._overload(line.penalty) for line in instance.lines}
        for line in instance.lines:
            self._keep(flows[line.name], shared[line.name], line.limit)
        for interface in instance.interfaces:
            overload = self._overload(interface.penalty)
            for t in self.periods:
                flow = self.total(weight * flows[name][t] for name, weight in interface.lines)
                self.require(flow - overload[t] <= at(interface.max, t))
                self.require(flow + overload[t] >= at(interface.min, t, -np.inf))
        for lost in instance.contingencies:
            rest = [line for line in instance.lines if line.name != lost]
            if self._rank(rest) == self._rank(instance.lines):
                flows, price = self._flows(rest), instance.contingency_penalty
                for line in rest:
                    overload = shared[line.name] if price is None else self._overload(price)
                    self._keep(flows[line.name], overload, line.emergency_limit)

    def _flows(self, lines: tuple[Line, ...] | list[Line]) -> dict[str, list[Any]]:
        """Kirchhoff's laws, on these lines only."""
        angles = {bus: self.series(None, None) for bus in self.feeds}
        flows = {line.name: self.series(None, None) for line in lines}
        for t in self.periods:
            for line in lines:
                across = angles[line.from_bus][t] - angles[line.to_bus][t]
                self.require(flows[line.name][t] == line.susceptance * (across - line.shift))
            for bus in self.instance.buses:
                given = self.total(at(weight, t) * power[t] for power, weight in self.feeds[bus.name])
                leaving = self.total(flows[line.name][t] for line in lines if line.from_bus == bus.name)
                arriving = self.total(flows[line.name][t] for line in lines if line.to_bus == bus.name)
                self.require(given + arriving - leaving == at(bus.demand, t))
        return flows

    def _overload(self, price: Any) -> list[Any]:
        return self.series(0, 0) if price is None else self.series(0, None, price)

    def _keep(self, flow: list[Any], overload: list[Any], limit: Any) -> None:
        for t in self.periods if limit is not None else ():
            self.require(flow[t] - overload[t] <= at(limit, t))
            self.require(flow[t] + overload[t] >= -at(limit, t))

    def _rank(self, lines: tuple[Line, ...] | list[Line]) -> int:
        """The number of buses less the number of islands."""
        rows = [[(bus == line.from_bus) - (bus == line.to_bus) for bus in self.feeds] for line in lines]
        return int(np.linalg.matrix_rank(rows)) if rows else 0
