"""The solution file as it is written. A check needs only the schedule, and a start only `on`."""

from typing import Any, Literal

from msgspec import field

from ucmodels.formats.instances.records import Record
from ucmodels.horizon import EndState

VERSION = 1

Status = Literal[
    "optimal",
    "feasible",
    "time_limit",
    "node_limit",
    "interrupted",
    "infeasible",
    "unbounded",
    "numerical_trouble",
]
Commitment = tuple[float | bool, ...]


class UnitResult(Record, kw_only=True):
    """A unit's schedule, and its totals over the horizon at the fixed-commitment prices."""

    on: Commitment
    power: tuple[float, ...] | None = None
    cost: float | None = None
    revenue: float | None = None
    make_whole: float | None = None


class RenewableResult(Record, kw_only=True):
    """The output of a renewable."""

    power: tuple[float, ...]


class ReservoirResult(Record, kw_only=True):
    """The output of a reservoir. Without spill, the least that keeps the volume in range is assumed."""

    power: tuple[float, ...]
    spill: tuple[float, ...] | None = None


class HullPrices(Record, kw_only=True):
    """The Lagrangian (convex-hull) prices, and why they are approximate if they are."""

    energy: tuple[float | None, ...]
    reserve: tuple[float | None, ...]
    caveat: str | None = None


class SolutionRecord(Record, kw_only=True):
    """The outcome of a solve: a schedule for unit commitment, or values for a general model."""

    schema: str | None = field(default=None, name="$schema")
    version: Literal[1] = 1
    name: str | None = None
    status: Status | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    strategy: str | None = None
    notices: tuple[str, ...] = ()
    diagnosis: tuple[str, ...] = ()
    units: dict[str, UnitResult | Commitment] | None = None
    renewables: dict[str, RenewableResult] | None = None
    hydro: dict[str, ReservoirResult] | None = None
    shed: tuple[float, ...] | None = None
    prices: tuple[float | None, ...] | None = None
    reserve_prices: tuple[float | None, ...] | None = None
    prices_caveat: str | None = None
    convex_hull_prices: HullPrices | None = None
    end_state: EndState | None = None
    values: dict[str, float | None] | None = None
    stats: dict[str, Any] | None = None
