"""The native instance as it is written in a file. Every reader fills these records in."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

VERSION = 1

Series = Annotated[tuple[float, ...], Meta(min_length=1)]


class Record(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class CostRecord(Record, kw_only=True):
    """Cost of a period on: quadratic*p^2 + linear*p + no_load, or the curve through points [MW, cost]."""

    quadratic: float = 0.0
    linear: float = 0.0
    no_load: float = 0.0
    points: Annotated[tuple[tuple[float, float], ...], Meta(min_length=1)] | None = None


class StepRecord(Record, kw_only=True):
    """The cost of a start after at least off_for periods off."""

    off_for: float
    cost: float


class UnitRecord(Record, kw_only=True):
    """A thermal unit. Power is in MW and times in periods; a limit that is absent does not apply."""

    name: str | None = None
    p_min: float = 0.0
    p_max: float
    cost: CostRecord
    min_up: float = 1
    min_down: float = 1
    ramp_up: float | None = None
    ramp_down: float | None = None
    startup_limit: float | None = None
    shutdown_limit: float | None = None
    shutdown_reserve_limit: float | None = None
    startup_cost: float | tuple[StepRecord, ...] = ()
    initial_status: int | None = None
    initial_power: float | None = None
    must_run: bool = False


class RenewableRecord(Record, kw_only=True):
    """A free source. Each bound on its output is one number, or one per period."""

    name: str | None = None
    p_min: float | Series = 0.0
    p_max: float | Series


class ReservoirRecord(Record, kw_only=True):
    """A hydro plant: volume(t) = volume(t-1) + inflow(t) - power(t) / power_per_flow - spill(t)."""

    name: str | None = None
    p_max: float
    power_per_flow: float = 1.0
    max_spill: float | None = None
    initial_volume: float
    min_volume: float = 0.0
    max_volume: float
    inflow: float | Series = 0.0


class InstanceRecord(Record, kw_only=True):
    """A unit commitment instance: a fleet, and the demand it must meet in each period."""

    schema: str | None = field(default=None, name="$schema")
    version: Literal[1] = 1
    name: str | None = None
    demand: Series
    balance: Literal["equal", "at_least"] = "equal"
    reserve: float | tuple[float, ...] | None = None
    reserve_rule: Literal["headroom", "ramp_limited"] = "headroom"
    shed_cost: float | None = None
    units: Annotated[tuple[UnitRecord, ...], Meta(min_length=1)]
    renewables: tuple[RenewableRecord, ...] = ()
    hydro: tuple[ReservoirRecord, ...] = ()
