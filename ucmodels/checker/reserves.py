"""The instance's own reserve and the reserve products: who holds how much, and whether it is enough."""

from typing import NamedTuple

import numpy as np

from ucmodels.checker.audit import RELATIVE_TOLERANCE, Audit, Floats, column
from ucmodels.checker.plants import volume_slack, volumes
from ucmodels.checker.units import Units
from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.schedule import Schedule


class Reserves(NamedTuple):
    """See the fields of CheckReport."""

    spare: Floats
    cost: Floats
    shortfall: dict[str, Floats]
    penalty: float


def check_reserves(instance: Instance, schedule: Schedule, units: Units, audit: Audit) -> Reserves:
    room = units.room(instance.reserve_rule)
    if instance.reserve_products:
        holdings = _Holdings(instance, schedule, audit)
        holdings.check_reservoirs()
        holdings.check_storage()
        holdings.check_response_times(units)
        reserves = Reserves(
            holdings.check_units(units, room), holdings.check_offers(), *holdings.check_totals()
        )
    else:
        reserves = Reserves(room, np.empty((0, instance.periods)), {}, 0.0)
    if len(instance.reserve):
        rules = audit.rules("system", [None])
        rules.at_least("reserve", "spare capacity", reserves.spare.sum(axis=0), instance.reserve)
    return reserves


class _Holdings:
    """What is held, as products by plants by periods. The plants are the units, reservoirs and storage."""

    def __init__(self, instance: Instance, schedule: Schedule, audit: Audit) -> None:
        self.instance, self.schedule, self.audit = instance, schedule, audit
        self.products = products = instance.reserve_products
        self.names = [
            plant.name for kind in (instance.units, instance.hydro, instance.storage) for plant in kind
        ]
        # A name that two kinds share can only come from "all units", so the first one stands.
        position = {name: index for index, name in reversed(list(enumerate(self.names)))}
        order = {product.name: index for index, product in enumerate(products)}
        self.holders = instance.reserve_holders()
        self.eligible = np.zeros((len(products), len(self.names)), dtype=bool)
        self.held = np.zeros((*self.eligible.shape, instance.periods))
        if self.holders:
            places = [order[product] for product, _ in self.holders], [position[p] for _, p in self.holders]
            self.eligible[places], self.held[places] = True, schedule.reserve_held
        self.upward = np.array([product.direction == "up" for product in products])
        self.timed = np.array([product.response_time is not None for product in products])
        self.up, self.down = self.held[self.upward].sum(axis=0), self.held[~self.upward].sum(axis=0)

    def _check_room(self, kind: str, plants: slice, up: Floats, down: Floats, size: Floats) -> None:
        """The room is a difference of values of about `size`, and is only as exact as they are."""
        rules = self.audit.rules(kind, self.names[plants], self.audit.tolerance + RELATIVE_TOLERANCE * size)
        rules.at_most("headroom", "upward reserve", self.up[plants], np.maximum(up, 0.0))
        rules.at_most("footroom", "downward reserve", self.down[plants], np.maximum(down, 0.0))

    def check_units(self, units: Units, room: Floats) -> Floats:
        """Returns what each unit has left for the instance's own reserve."""
        plants, size = slice(len(units.names)), np.abs(units.power)
        headroom = units.while_on(units.p_max - units.power)
        self._check_room("unit", plants, headroom, units.while_on(units.power - units.p_min), size)
        untimed = self.held[self.upward & ~self.timed, plants].sum(axis=0)
        rules = self.audit.rules("unit", units.names, self.audit.tolerance + RELATIVE_TOLERANCE * size)
        rules.at_most("ramp_room", "upward reserve with no response time", untimed, room, room < headroom)
        return units.while_on(np.minimum(room - untimed, headroom - self.up[plants]))

    def check_response_times(self, units: Units) -> None:
        plants, rules = slice(len(units.names)), self.audit.rules("unit", units.names)
        times = column(self.products, "response_time")[:, 0]
        sharing = self.timed & (column(self.products, "shares_ramp")[:, 0] > 0)
        for index in np.flatnonzero(self.timed):
            together = (
                sharing & sharing[index] & (self.upward == self.upward[index]) & (times <= times[index])
            )
            together[index] = True
            ramp = units.ramp_up if self.upward[index] else units.ramp_down
            rules.at_most(
                "ramp_reach",
                f"reserve due within the response time of {self.products[index].name!r}:",
                self.held[together, plants].sum(axis=0),
                np.multiply(times[index], ramp, out=ramp.copy(), where=np.isfinite(ramp)),
                self.eligible[index, plants, None],
            )

    def check_reservoirs(self) -> None:
        instance, power = self.instance, self.schedule.hydro_power
        if not (hydro := instance.hydro):
            return
        plants = slice(len(instance.units), len(instance.units) + len(hydro))
        self._check_room("reservoir", plants, column(hydro, "p_max") - power, power, np.abs(power))
        per_flow, least = column(hydro, "power_per_flow"), column(hydro, "min_volume")
        slack = (volume_slack(instance, self.schedule, self.audit) + RELATIVE_TOLERANCE * least) * per_flow
        water = np.maximum(volumes(instance, self.schedule) - least, 0.0) * per_flow
        rules = self.audit.rules("reservoir", self.names[plants], slack)
        rules.at_most("water_left", "upward reserve", self.up[plants], water)

    def check_storage(self) -> None:
        if not (storage := self.instance.storage):
            return
        plants, hours = slice(-len(storage), None), table([self.instance.period_hours])
        power = self.schedule.storage_discharge - self.schedule.storage_charge
        up, down = column(storage, "discharge_max") - power, column(storage, "charge_max") + power
        self._check_room("storage", plants, up, down, np.abs(power))
        energy = self.schedule.storage_energy
        stored, space = energy - column(storage, "energy_min"), column(storage, "energy_max") - energy
        giving, taking = column(storage, "discharge_efficiency"), column(storage, "charge_efficiency")
        slack = self.audit.tolerance + (self.audit.tolerance + RELATIVE_TOLERANCE * np.abs(energy)) / hours
        rules = self.audit.rules("storage", self.names[plants], slack)
        rules.at_most(
            "energy_left", "upward reserve", self.up[plants], np.maximum(stored, 0) * giving / hours
        )
        rules.at_most(
            "space_left", "downward reserve", self.down[plants], np.maximum(space, 0) / taking / hours
        )

    def check_offers(self) -> Floats:
        """Returns the cost of each row of the schedule's `reserve_held`."""
        costs, first = [], 0
        for product, eligible in zip(self.products, self.eligible, strict=True):
            rows = slice(first, first := first + int(eligible.sum()))
            names = [plant for _, plant in self.holders[rows]]
            held = np.reshape(self.schedule.reserve_held[rows], (-1, self.instance.periods))
            offers = {offer.plant: offer for offer in product.offers}
            rules, what = self.audit.rules("plant", names), f"reserve held for {product.name!r}:"
            rules.at_least("minimum", what, held, 0.0)
            rules.at_most("offer", what, held, table(offers[n].max if n in offers else None for n in names))
            costs.append(table(offers[name].cost if name in offers else 0.0 for name in names) * held)
        return np.vstack(costs)

    def check_totals(self) -> tuple[dict[str, Floats], float]:
        """Returns what each product lacks, and the penalty for it all."""
        names = [product.name for product in self.products]
        held, required = self.held.sum(axis=1), column(self.products, "requirement")
        hard = np.array([[product.shortfall_cost is None] for product in self.products])
        rules = self.audit.rules("reserve product", names)
        rules.at_least("requirement", "reserve held", held, required, hard)
        lacking = rules.priced(required - held, required)
        penalty = column(self.products, "shortfall_cost", missing=0.0) * lacking
        return dict(zip(names, lacking, strict=True)), float(penalty.sum())
