"""The model of docs/model.md as a plain MILP in HiGHS.

It is written to be read against that page and shares no code with the product's formulations. It is slow,
and needs data of ordinary size.
"""

import math
import time
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from experiments.differential.milp import INF, Milp, Optimum, at
from ucmodels import Constraint, Instance, ReserveProduct, Reservoir, Schedule, Source, Storage, Unit


def optimum(instance: Instance, on: np.ndarray | None = None, seconds: float = 20.0) -> Optimum:
    """The cheapest schedule; with `on`, the cheapest with that commitment."""
    from experiments.differential.angles import GridModel

    model = (GridModel if instance.buses else Model)(instance)
    if on is not None:
        for (row, t), state in np.ndenumerate(on):
            model.require(model.parts["on"][row][t] == int(state))
    return model.solve(time.process_time() + seconds)


class Model(Milp):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance.periods)
        self.instance = instance
        # The variables of each field of a Schedule, and those that a term can name.
        self.parts: dict[str, list[Any]] = defaultdict(list)
        self.named: dict[tuple[str, str], Any] = {}
        self.held: dict[tuple[str, str], Any] = {}
        self.supply: list[Any] = []
        self.spare: list[Any] = []

        for product in instance.reserve_products:
            self._product(product)
        for unit in instance.units:
            self._unit(unit)
        for renewable in instance.renewables:
            self._power("renewable_power", renewable.name, self.series(renewable.p_min, renewable.p_max))
        for reservoir in instance.hydro:
            self._reservoir(reservoir)
        for storage in instance.storage:
            self._storage(storage)
        for source in instance.sources:
            self._source(source)
        for link in instance.links:
            self._power("link_power", link.name, self.series(link.p_min, link.p_max, link.cost))
        for constraint in instance.constraints:
            self._constraint(constraint)
        self._system()

    def _power(self, part: str, name: str, power: list[Any]) -> None:
        self.parts[part].append(power)
        self.named[name, "power"] = power
        self.supply.append(power)

    def _system(self) -> None:
        instance = self.instance
        most = 0.0 if instance.shed_cost is None else np.maximum(instance.demand, 0.0)
        self.parts["shed"] = [
            shed := self.series(0, most, 0 if instance.shed_cost is None else instance.shed_cost)
        ]
        surplus = self.series(0, 0 if instance.balance == "equal" else None)
        self.series(1, 1, instance.fixed_cost)
        for t in self.periods:
            self.require(
                self.total(power[t] for power in (shed, *self.supply)) - surplus[t] == instance.demand[t]
            )
        if len(instance.reserve):
            self._cover(self.spare, instance.reserve, None)

    def _cover(self, holdings: list[Any], requirement: Any, price: float | None) -> None:
        lacking = self.series(0, 0 if price is None else None, price or 0)
        for t in self.periods:
            self.require(self.total(held[t] for held in (lacking, *holdings)) >= at(requirement, t))

    def _product(self, product: ReserveProduct) -> None:
        names = [unit.name for unit in self.instance.units] if product.plants is None else product.plants
        offers = {offer.plant: (offer.max, offer.cost) for offer in product.offers}
        holdings = [self.series(0, *offers.get(name, ())) for name in names]
        self.held |= {(product.name, name): held for name, held in zip(names, holdings, strict=True)}
        self.parts["reserve_held"] += holdings
        self._cover(holdings, product.requirement, product.shortfall_cost)

    def _products(self, plant: Unit | Reservoir | Storage, direction: str) -> list[ReserveProduct]:
        return [
            product
            for product in self.instance.reserve_products
            if product.direction == direction
            and (isinstance(plant, Unit) if product.plants is None else plant.name in product.plants)
        ]

    def _holds(self, plant: Unit | Reservoir | Storage, products: list[ReserveProduct], t: int) -> Any:
        return self.total(self.held[product.name, plant.name][t] for product in products)

    def _unit(self, unit: Unit) -> None:
        on, start = self.series(0, 1, unit.cost.no_load, binary=True), self.series(0, 1, binary=True)
        stop = self.series(0, 1, unit.shutdown_cost, binary=True)
        power = self.series(0, None, unit.cost.linear)
        self.parts["on"].append(on)
        self.named |= {(unit.name, "on"): on, (unit.name, "start"): start}
        self._power("power", unit.name, power)
        self._commitment(unit, on, start, stop)
        self._startup_cost(unit, on, start, stop)
        self._output(unit, on, start, stop, power)
        self._unit_reserve(unit, on, start, stop, power)
        for t in self.periods:
            if unit.cost.points:
                self._curve([(at(x, t), at(y, t)) for x, y in unit.cost.points], on[t], power[t])
            if weight := at(unit.cost.quadratic, t):
                self.squares.append(square := (self.highs.addVariable(0, INF, 1), weight, power[t], on[t]))
                for output in np.linspace(at(unit.p_min, t), at(unit.p_max, t), 6):
                    self.tangent(square, output)

    def _commitment(self, unit: Unit, on: Any, start: Any, stop: Any) -> None:
        status = unit.initial_status or -math.inf
        for t in self.periods:
            self.require(on[t] - (on[t - 1] if t else float(status > 0)) == start[t] - stop[t])
            self.require(self.total(start[max(0, t - unit.min_up + 1) : t + 1]) <= on[t])
            self.require(self.total(stop[max(0, t - unit.min_down + 1) : t + 1]) <= 1 - on[t])
            fixed = unit.fixed_status[t] if unit.fixed_status else None
            if unit.must_run or fixed == 1 or 0 < status < unit.min_up - t:
                self.require(on[t] == 1)
            if fixed == 0 or 0 < -status < unit.min_down - t or at(unit.p_max, t) < at(unit.p_min, t):
                self.require(on[t] == 0)

    def _startup_cost(self, unit: Unit, on: Any, start: Any, stop: Any) -> None:
        """A start is assigned to the period in which its rest began. Only the true one is allowed."""
        status = unit.initial_status or -math.inf
        for t in self.periods if unit.startup_cost else ():
            since = {}
            for began in [*([status] if status < 0 else []), *range(t)]:
                steps = [step for step in unit.startup_cost if step.off_for <= t - began]
                step = steps[-1] if steps else unit.startup_cost[0]
                since[began] = self.highs.addVariable(0, 1, at(step.cost, t))
                if began >= 0:
                    self.require(since[began] <= stop[began])
            self.require(start[t] == self.total(since.values()))
            for period in range(t):
                self.require(on[period] + self.total(y for began, y in since.items() if began <= period) <= 1)

    def _output(self, unit: Unit, on: Any, start: Any, stop: Any, power: Any) -> None:
        big = max(np.max(unit.p_max), unit.initial_power or 0)
        for t in self.periods:
            self.require(power[t] >= at(unit.p_min, t) * on[t])
            self.require(power[t] <= at(unit.p_max, t) * on[t])
            self.require(power[t] >= unit.startup_floor * start[t])
            if unit.startup_limit is not None:
                self.require(power[t] <= big * (on[t] - start[t]) + unit.startup_limit * start[t])
            before = power[t - 1] if t else unit.initial_power
            if before is None:
                continue
            stays = on[t] - start[t]
            self.require(unit.shutdown_floor * stop[t] - before <= 0)
            if unit.shutdown_limit is not None:
                self.require(big * stays + unit.shutdown_limit * stop[t] - before >= 0)
            if unit.ramp_up is not None:
                self.require(power[t] - before <= unit.ramp_up * stays + big * start[t])
            if unit.ramp_down is not None:
                self.require(before - power[t] <= unit.ramp_down * stays + big * stop[t])

    def _unit_reserve(self, unit: Unit, on: Any, start: Any, stop: Any, power: Any) -> None:
        up, down, rule = self._products(unit, "up"), self._products(unit, "down"), self.instance.reserve_rule
        if not (up or down or len(self.instance.reserve)):
            return
        self.spare.append(own := self.series())
        big = max(np.max(unit.p_max), unit.initial_power or 0)
        closing = unit.shutdown_limit if unit.shutdown_reserve_limit is None else unit.shutdown_reserve_limit
        for t in self.periods:
            self.require(power[t] + own[t] + self._holds(unit, up, t) <= at(unit.p_max, t) * on[t])
            self.require(power[t] - self._holds(unit, down, t) >= at(unit.p_min, t) * on[t])
            for products, ramp in ((up, unit.ramp_up), (down, unit.ramp_down)):
                timed = [(product, product.response_time) for product in products if product.response_time]
                for product, due in timed:
                    sharing = [p for p, other in timed if p.shares_ramp and other <= due]
                    if ramp is not None:
                        self.require(
                            self._holds(unit, sharing if product.shares_ramp else [product], t) <= due * ramp
                        )
            if rule == "headroom":
                continue
            top = power[t] + own[t] + self._holds(unit, [p for p in up if p.response_time is None], t)
            before, has_next = power[t - 1] if t else unit.initial_power, t + 1 in self.periods
            if unit.startup_limit is not None:
                self.require(top <= unit.startup_limit + big * (1 - start[t]))
            if closing is not None and has_next:
                self.require(top <= closing + big * (1 - stop[t + 1]))
            if unit.ramp_up is not None and before is not None:
                self.require(top <= big * start[t] + before + unit.ramp_up)
            if unit.ramp_down is not None and has_next and rule == "two_way_ramp":
                self.require(top <= power[t + 1] + unit.ramp_down + big * (1 - on[t + 1]))

    def _curve(self, points: list[tuple[float, float]], on: Any, power: Any) -> None:
        """One piece is chosen, and the output is a mixture of its two ends."""
        pieces = list(pairwise(points)) or [(points[0], points[0])]
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pieces if x1 > x0]
        chosen, outputs = [], []
        for ends in pieces:
            shares = [self.highs.addVariable(0, 1, cost) for _, cost in ends]
            outputs += [output * share for (output, _), share in zip(ends, shares, strict=True)]
            chosen.append(self.highs.addVariable(0, 1))
            self.require(self.total(shares) == chosen[-1])
        self.binaries += [] if slopes == sorted(slopes) else [piece.index for piece in chosen]
        self.require(self.total(chosen) == on)
        self.require(self.total(outputs) == power)

    def _reservoir(self, plant: Reservoir) -> None:
        power, spill = self.series(0, plant.p_max), self.series(0, plant.max_spill)
        worth = [-plant.end_value * (t == self.periods[-1]) for t in self.periods]
        volume = self.series(plant.min_volume, plant.max_volume, worth)
        self._power("hydro_power", plant.name, power)
        self.parts["hydro_spill"].append(spill)
        for t in self.periods:
            before = volume[t - 1] if t else plant.initial_volume
            self.require(
                volume[t] + power[t] * (1 / plant.power_per_flow) + spill[t] - before == plant.inflow[t]
            )
            up, down = (self._holds(plant, self._products(plant, way), t) for way in ("up", "down"))
            self.require(up + power[t] <= at(plant.p_max, t))
            self.require(up <= (volume[t] - plant.min_volume) * plant.power_per_flow)
            self.require(down <= power[t])

    def _storage(self, plant: Storage) -> None:
        charge = self.series(0, plant.charge_max, plant.charge_cost)
        discharge = self.series(0, plant.discharge_max, plant.discharge_cost)
        energy = self.series(plant.energy_min, plant.energy_max, plant.holding_cost)
        spill, power = self.series(0, plant.inflow), self.series(None, None)
        for part, variables in {
            "charge": charge,
            "discharge": discharge,
            "energy": energy,
            "spill": spill,
        }.items():
            self.parts[f"storage_{part}"].append(variables)
        self.named |= {(plant.name, "charge"): charge, (plant.name, "discharge"): discharge}
        self.named[plant.name, "power"] = power
        self.supply.append(power)
        self._storage_modes(plant, charge, discharge)
        self.require(at(plant.final_energy, 0, -INF) <= 1 * energy[-1] <= at(plant.final_energy_max, 0))
        for t in self.periods:
            hours = at(self.instance.period_hours, t)
            taking, giving = at(plant.charge_efficiency, t), at(plant.discharge_efficiency, t)
            before = energy[t - 1] if t or plant.cyclic else plant.initial_energy
            gain = taking * charge[t] - discharge[t] * (1 / giving) + at(plant.inflow, t) - spill[t]
            self.require(energy[t] == hours * gain + (1 - at(plant.loss, t)) * before)
            self.require(power[t] == discharge[t] - charge[t])
            up, down = (self._holds(plant, self._products(plant, way), t) for way in ("up", "down"))
            self.require(up + power[t] <= at(plant.discharge_max, t))
            self.require(up <= (energy[t] - at(plant.energy_min, t)) * (giving / hours))
            self.require(down - power[t] <= at(plant.charge_max, t))
            self.require(down <= (at(plant.energy_max, t) - energy[t]) * (1 / (taking * hours)))

    def _storage_modes(self, plant: Storage, charge: Any, discharge: Any) -> None:
        if plant.simultaneous and not np.any(plant.charge_min) and not np.any(plant.discharge_min):
            return
        charging, discharging = self.series(0, 1, binary=True), self.series(0, 1, binary=True)
        for t in self.periods:
            self.require(charge[t] >= at(plant.charge_min, t) * charging[t])
            self.require(charge[t] <= at(plant.charge_max, t) * charging[t])
            self.require(discharge[t] >= at(plant.discharge_min, t) * discharging[t])
            self.require(discharge[t] <= at(plant.discharge_max, t) * discharging[t])
            self.require(charging[t] + discharging[t] <= (2 if plant.simultaneous else 1))

    def _source(self, plant: Source) -> None:
        self._power("source_power", plant.name, power := self.series(plant.p_min, plant.p_max, plant.cost))
        for t in self.periods:
            if (before := power[t - 1] if t else plant.initial_power) is not None:
                self.require(-at(plant.ramp_down, t) <= power[t] - before <= at(plant.ramp_up, t))

    def _constraint(self, constraint: Constraint) -> None:
        most, price = (0, 0) if constraint.penalty is None else (INF, constraint.penalty)
        for periods in [[t] for t in self.periods] if constraint.over == "period" else [list(self.periods)]:
            row = self.highs.addVariable(0, most, price) - self.highs.addVariable(0, most, price)
            for term in constraint.terms:
                values = (
                    self.held[term.product, term.plant] if term.product else self.named[term.plant, term.of]
                )
                row = row + self.total(at(term.weight, t) * values[t] for t in periods)
            self.require(at(constraint.min, periods[0], -INF) <= row <= at(constraint.max, periods[0]))

    def schedule(self, x: np.ndarray) -> Schedule:
        required = ("on", "power", "renewable_power", "hydro_power", "hydro_spill")
        parts: dict[str, Any] = {
            name: np.reshape([x[v.index] for row in self.parts[name] for v in row], (-1, len(self.periods)))
            for name in {*required, *self.parts}
        }
        return Schedule(**parts | {"on": parts["on"] > 0.5, "shed": parts["shed"][0]})
