"""What a unit commitment problem is. Power is in MW, times in periods, costs per period.

A series is one number for all periods, or a tuple with a number for each. A limit of `None` does not
apply. A plant's `bus` is needed if the instance has buses, and not otherwise.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Struct

from ucmodels.measures import (
    Measure,
    MoneySeries,
    NumberSeries,
    Power,
    PowerByPeriod,
    PowerSeries,
    Price,
    PriceSeries,
    Series,
    Water,
)


class Cost(Struct, frozen=True, kw_only=True):
    """Cost of a period on: `quadratic*p^2 + linear*p + no_load`, or the curve through `points`."""

    quadratic: Annotated[Series, Measure(power=-2, money=1, by_period=True)] = 0.0
    linear: PriceSeries = 0.0
    no_load: MoneySeries = 0.0
    # Pairs of output and cost, which cover p_min to p_max at least. The curve need not be convex.
    points: tuple[tuple[PowerSeries, MoneySeries], ...] = ()


class StartupStep(Struct, frozen=True, kw_only=True):
    """The cost of a start after at least `off_for` periods off, by the period of the start."""

    off_for: int
    cost: MoneySeries


class Unit(Struct, frozen=True, kw_only=True):
    """A thermal unit. It is off in a period whose `p_max` is below its `p_min`."""

    name: str
    p_min: PowerSeries = 0.0
    p_max: PowerSeries
    cost: Cost
    min_up: int = 1
    min_down: int = 1
    ramp_up: Power | None = None
    ramp_down: Power | None = None
    startup_limit: Power | None = None
    shutdown_limit: Power | None = None
    # Highest output plus ramp-limited reserve in a run's last period, where that is above `shutdown_limit`.
    shutdown_reserve_limit: Power | None = None
    # The least output in a run's first period, and in its last. A stop in period 1 tests `initial_power`.
    startup_floor: Power = 0.0
    shutdown_floor: Power = 0.0
    # In rising order of `off_for`; empty if starts are free.
    startup_cost: tuple[StartupStep, ...] = ()
    # Paid in the first period off after a run, a stop in period 1 included.
    shutdown_cost: MoneySeries = 0.0
    # +k: on for k periods; -k: off for k; None: off for long.
    initial_status: int | None = None
    initial_power: Power | None = None
    must_run: bool = False
    # 1, 0 or None (free) for each period; empty if all are free. It overrides no other rule.
    fixed_status: Annotated[tuple[int | None, ...], Measure(by_period=True)] = ()
    bus: str | None = None


class Renewable(Struct, frozen=True, kw_only=True):
    """A free source whose output lies between two series. It holds no reserve."""

    name: str
    p_min: PowerByPeriod
    p_max: PowerByPeriod
    bus: str | None = None


class Reservoir(Struct, frozen=True, kw_only=True):
    """A hydro plant.

    volume(t) = volume(t-1) + inflow(t) - power(t) / power_per_flow - spill(t)
    """

    name: str
    p_max: PowerSeries
    power_per_flow: Annotated[float, Measure(power=1, water=-1)] = 1.0
    max_spill: Water | None = None
    initial_volume: Water
    min_volume: Water = 0.0
    max_volume: Water
    inflow: Annotated[tuple[float, ...], Measure(water=1, by_period=True)]
    # Taken off the cost for each unit of the last period's volume.
    end_value: Annotated[float, Measure(money=1, water=-1)] = 0.0
    bus: str | None = None


class Storage(Struct, frozen=True, kw_only=True):
    """A battery or a pumped plant. Its power is `discharge - charge`, and its energy is in MWh.

    energy(t) = (1 - loss) * energy(t-1)
        + period_hours * (charge_efficiency * charge - discharge / discharge_efficiency + inflow - spill)
    """

    name: str
    charge_max: PowerSeries
    discharge_max: PowerSeries
    # The least rate in a period in which it charges, or discharges, at all.
    charge_min: PowerSeries = 0.0
    discharge_min: PowerSeries = 0.0
    energy_max: PowerSeries
    energy_min: PowerSeries = 0.0
    initial_energy: Power = 0.0
    # The least and the most energy at the end of the last period.
    final_energy: Power | None = None
    final_energy_max: Power | None = None
    # It begins with the energy that it ends with, whatever that is; `initial_energy` is then not used.
    cyclic: bool = False
    charge_efficiency: NumberSeries = 1.0
    discharge_efficiency: NumberSeries = 1.0
    loss: NumberSeries = 0.0
    # Any part of the inflow may be spilt.
    inflow: PowerSeries = 0.0
    charge_cost: PriceSeries = 0.0
    discharge_cost: PriceSeries = 0.0
    # Per MWh held at the end of each period. A negative one in the last period values what is left.
    holding_cost: PriceSeries = 0.0
    # Whether it may charge and discharge in the same period.
    simultaneous: bool = True
    bus: str | None = None


class Source(Struct, frozen=True, kw_only=True):
    """A priced plant with no commitment. Negative power is a load or an export, and earns the `cost`."""

    name: str
    p_min: PowerSeries = 0.0
    p_max: PowerSeries = 0.0
    cost: PriceSeries = 0.0
    ramp_up: Power | None = None
    ramp_down: Power | None = None
    # Without it, period 1 is free of the ramps.
    initial_power: Power | None = None
    bus: str | None = None


class Link(Struct, frozen=True, kw_only=True):
    """A controlled flow: its power leaves `from_bus`, and `efficiency` times as much reaches `to_bus`."""

    name: str
    from_bus: str
    to_bus: str
    p_min: PowerSeries = 0.0
    p_max: PowerSeries
    efficiency: NumberSeries = 1.0
    cost: PriceSeries = 0.0


class Offer(Struct, frozen=True, kw_only=True):
    """The most that one eligible plant holds of a reserve product, and what each MW held costs."""

    plant: str
    max: PowerSeries | None = None
    cost: PriceSeries = 0.0


class ReserveProduct(Struct, frozen=True, kw_only=True):
    """Capacity kept ready to go up or down. One MW serves one product; docs/model.md has the rules."""

    name: str
    requirement: PowerSeries
    direction: Literal["up", "down"] = "up"
    # Units, reservoirs and storage, by name. None stands for all units.
    plants: tuple[str, ...] | None = None
    offers: tuple[Offer, ...] = ()
    # In periods. A unit holds at most this times its ramp, of this product and the faster ones together.
    # Without it, an upward product shares the room of the instance's `reserve_rule`.
    response_time: float | None = None
    # If false, the response time limits this product alone, and it counts against no slower one's.
    shares_ramp: bool = True
    # Per MW and period; None if the requirement must be met.
    shortfall_cost: Price | None = None


class Term(Struct, frozen=True, kw_only=True):
    """A plant's part in a constraint. Only units have `on` and `start`, and only storage has rates."""

    plant: str
    of: Literal["power", "on", "start", "charge", "discharge", "reserve"] = "power"
    # The reserve product, if the term is of `reserve`.
    product: str | None = None
    weight: NumberSeries = 1.0


class Constraint(Struct, frozen=True, kw_only=True):
    """Limits on a sum of terms: in each period, or summed over the horizon, where the limits are numbers."""

    name: str
    over: Literal["period", "horizon"] = "period"
    terms: tuple[Term, ...]
    min: NumberSeries | None = None
    max: NumberSeries | None = None
    # Per unit of violation; None if the constraint is hard.
    penalty: Annotated[float, Measure(money=1)] | None = None


class Bus(Struct, frozen=True, kw_only=True):
    """A node of the network. The buses' demands add up to the instance's."""

    name: str
    demand: PowerSeries = 0.0


class Line(Struct, frozen=True, kw_only=True):
    """A line or a transformer: flow = susceptance * (angle of from_bus - angle of to_bus - shift)."""

    name: str
    from_bus: str
    to_bus: str
    # In MW per radian: the base power over the per-unit reactance.
    susceptance: Power
    # In radians.
    shift: float = 0.0
    # On the flow in either direction: with every line in service, and after each contingency.
    limit: PowerSeries | None = None
    emergency_limit: PowerSeries | None = None
    # Per MW and period of the worst overload, over the base case and the contingencies; None if hard.
    penalty: PriceSeries | None = None


class Interface(Struct, frozen=True, kw_only=True):
    """Limits on a weighted sum of flows, with every line in service."""

    name: str
    # Pairs of a line's name and its weight.
    lines: tuple[tuple[str, float], ...]
    min: PowerSeries | None = None
    max: PowerSeries | None = None
    penalty: PriceSeries | None = None


Plant = Unit | Renewable | Reservoir | Storage | Source | Link


class Instance(Struct, frozen=True, kw_only=True):
    """A fleet and the demand it must meet, which has one value per period and may be negative."""

    name: str = ""
    demand: PowerByPeriod
    # With buses it holds in each island, and `at_least` is not allowed.
    balance: Literal["equal", "at_least"] = "equal"
    # Held by the units, in the room that the products leave. Empty if none is required.
    reserve: PowerByPeriod = ()
    # `two_way_ramp` is `ramp_limited`, and output plus reserve must also be within a ramp down of the next.
    reserve_rule: Literal["headroom", "ramp_limited", "two_way_ramp"] = "headroom"
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...] = ()
    hydro: tuple[Reservoir, ...] = ()
    # Per MW and period of demand left unserved, at any bus; None if all must be served.
    shed_cost: PriceSeries | None = None
    period_hours: NumberSeries = 1.0
    # When each period begins, in ISO 8601; empty if that is not known. It only labels the results.
    times: Annotated[tuple[str, ...], Measure(by_period=True)] = ()
    # Paid in each period, whatever the schedule.
    fixed_cost: MoneySeries = 0.0
    storage: tuple[Storage, ...] = ()
    sources: tuple[Source, ...] = ()
    reserve_products: tuple[ReserveProduct, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    buses: tuple[Bus, ...] = ()
    lines: tuple[Line, ...] = ()
    links: tuple[Link, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    # The lines whose outage, one at a time, the others must bear.
    contingencies: tuple[str, ...] = ()
    # If given, each overload after each outage is priced at this, in place of the line's own rule.
    contingency_penalty: Price | None = None

    @property
    def periods(self) -> int:
        return len(self.demand)

    def plants(self) -> Iterator[Plant]:
        for kind in (self.units, self.renewables, self.hydro, self.storage, self.sources, self.links):
            yield from kind

    def reserve_holders(self) -> list[tuple[str, str]]:
        """Each product's name with each eligible plant's: the rows of a schedule's `reserve_held`."""
        return [
            (product.name, plant)
            for product in self.reserve_products
            for plant in ([unit.name for unit in self.units] if product.plants is None else product.plants)
        ]
