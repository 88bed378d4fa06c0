"""The native instance as it is written in a file. Every reader fills these records in."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

VERSION = 2

Series = Annotated[tuple[float, ...], Meta(min_length=1)]
# One number for all periods, or a list with a number for each.
Varying = float | Series


class Record(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class CostRecord(Record, kw_only=True):
    """Cost of a period on: quadratic*p^2 + linear*p + no_load, or the curve through points [MW, cost]."""

    quadratic: Varying = 0.0
    linear: Varying = 0.0
    no_load: Varying = 0.0
    points: Annotated[tuple[tuple[Varying, Varying], ...], Meta(min_length=1)] | None = None


class StepRecord(Record, kw_only=True):
    """The cost of a start after at least off_for periods off."""

    off_for: float
    cost: Varying


class UnitRecord(Record, kw_only=True):
    """A thermal unit. Power is in MW and times in periods; a limit that is absent does not apply."""

    name: str | None = None
    p_min: Varying = 0.0
    p_max: Varying
    cost: CostRecord
    min_up: float = 1
    min_down: float = 1
    ramp_up: float | None = None
    ramp_down: float | None = None
    startup_limit: float | None = None
    shutdown_limit: float | None = None
    shutdown_reserve_limit: float | None = None
    startup_floor: float = 0.0
    shutdown_floor: float = 0.0
    # A number, a number for each period, or steps.
    startup_cost: float | tuple[float | StepRecord, ...] = ()
    shutdown_cost: Varying = 0.0
    initial_status: int | None = None
    initial_power: float | None = None
    must_run: bool = False
    fixed_status: tuple[int | bool | None, ...] = ()
    bus: str | None = None


class RenewableRecord(Record, kw_only=True):
    """A free source. Each bound on its output is one number, or one per period."""

    name: str | None = None
    p_min: Varying = 0.0
    p_max: Varying
    bus: str | None = None


class ReservoirRecord(Record, kw_only=True):
    """A hydro plant: volume(t) = volume(t-1) + inflow(t) - power(t) / power_per_flow - spill(t)."""

    name: str | None = None
    p_max: Varying
    power_per_flow: float = 1.0
    max_spill: float | None = None
    initial_volume: float
    min_volume: float = 0.0
    max_volume: float
    inflow: Varying = 0.0
    end_value: float = 0.0
    bus: str | None = None


class StorageRecord(Record, kw_only=True):
    """A battery or a pumped plant. Rates are in MW and energy in MWh."""

    name: str | None = None
    charge_max: Varying
    discharge_max: Varying
    charge_min: Varying = 0.0
    discharge_min: Varying = 0.0
    energy_max: Varying
    energy_min: Varying = 0.0
    initial_energy: float = 0.0
    final_energy: float | None = None
    final_energy_max: float | None = None
    cyclic: bool = False
    charge_efficiency: Varying = 1.0
    discharge_efficiency: Varying = 1.0
    loss: Varying = 0.0
    inflow: Varying = 0.0
    charge_cost: Varying = 0.0
    discharge_cost: Varying = 0.0
    holding_cost: Varying = 0.0
    simultaneous: bool = True
    bus: str | None = None


class SourceRecord(Record, kw_only=True):
    """A priced plant with no commitment. Negative power is a load or an export, and earns the cost."""

    name: str | None = None
    p_min: Varying = 0.0
    p_max: Varying = 0.0
    cost: Varying = 0.0
    ramp_up: float | None = None
    ramp_down: float | None = None
    initial_power: float | None = None
    bus: str | None = None


class OfferRecord(Record, kw_only=True):
    """The most that one eligible plant holds of a reserve product, and what each MW held costs."""

    plant: str
    max: Varying | None = None
    cost: Varying = 0.0


class ProductRecord(Record, kw_only=True):
    """A reserve product. Without plants, all units are eligible; without a shortfall_cost, it is hard."""

    name: str | None = None
    requirement: Varying
    direction: Literal["up", "down"] = "up"
    plants: tuple[str, ...] | None = None
    offers: tuple[OfferRecord, ...] = ()
    response_time: float | None = None
    shares_ramp: bool = True
    shortfall_cost: float | None = None


class TermRecord(Record, kw_only=True):
    """A plant's part in a constraint. A term of reserve names its product."""

    plant: str
    of: Literal["power", "on", "start", "charge", "discharge", "reserve"] = "power"
    product: str | None = None
    weight: Varying = 1.0


class ConstraintRecord(Record, kw_only=True):
    """Limits on a sum of terms, in each period or over the horizon. Without a penalty, it is hard."""

    name: str | None = None
    over: Literal["period", "horizon"] = "period"
    terms: tuple[TermRecord, ...]
    min: Varying | None = None
    max: Varying | None = None
    penalty: float | None = None


class BusRecord(Record, kw_only=True):
    """A node of the network."""

    name: str
    demand: Varying = 0.0


class LineRecord(Record, kw_only=True):
    """A line: flow = susceptance * (angle of from_bus - angle of to_bus - shift), in MW and radians."""

    name: str | None = None
    from_bus: str
    to_bus: str
    susceptance: float
    shift: float = 0.0
    limit: Varying | None = None
    emergency_limit: Varying | None = None
    penalty: Varying | None = None


class LinkRecord(Record, kw_only=True):
    """A controlled flow: its power leaves from_bus, and efficiency times as much reaches to_bus."""

    name: str | None = None
    from_bus: str
    to_bus: str
    p_min: Varying = 0.0
    p_max: Varying
    efficiency: Varying = 1.0
    cost: Varying = 0.0


class InterfaceRecord(Record, kw_only=True):
    """Limits on a sum of flows. lines gives each line's weight, by its name."""

    name: str | None = None
    lines: dict[str, float]
    min: Varying | None = None
    max: Varying | None = None
    penalty: Varying | None = None


class InstanceRecord(Record, kw_only=True):
    """A unit commitment instance: a fleet, and the demand it must meet in each period."""

    schema: str | None = field(default=None, name="$schema")
    version: Literal[1, 2] = 2
    name: str | None = None
    # With buses it may be left out, and is their sum.
    demand: Series | None = None
    balance: Literal["equal", "at_least"] = "equal"
    reserve: float | tuple[float, ...] | None = None
    reserve_rule: Literal["headroom", "ramp_limited", "two_way_ramp"] = "headroom"
    shed_cost: Varying | None = None
    period_hours: Varying = 1.0
    times: tuple[str, ...] = ()
    fixed_cost: Varying = 0.0
    units: tuple[UnitRecord, ...] = ()
    renewables: tuple[RenewableRecord, ...] = ()
    hydro: tuple[ReservoirRecord, ...] = ()
    storage: tuple[StorageRecord, ...] = ()
    sources: tuple[SourceRecord, ...] = ()
    reserve_products: tuple[ProductRecord, ...] = ()
    constraints: tuple[ConstraintRecord, ...] = ()
    buses: tuple[BusRecord, ...] = ()
    lines: tuple[LineRecord, ...] = ()
    links: tuple[LinkRecord, ...] = ()
    interfaces: tuple[InterfaceRecord, ...] = ()
    contingencies: tuple[str, ...] = ()
    contingency_penalty: float | None = None
