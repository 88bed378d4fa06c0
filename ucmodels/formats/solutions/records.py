"""The solution file as it is written. A check needs only the schedule, and a start only `on`."""

from typing import Any, Literal

from msgspec import field

from ucmodels.formats.instances.records import Record
from ucmodels.horizon import EndState

VERSION = 2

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
PriceSeries = tuple[float | None, ...]


class UnitResult(Record, kw_only=True):
    """A unit's schedule, and its totals over the horizon at the fixed-commitment prices."""

    on: Commitment
    power: tuple[float, ...] | None = None
    cost: float | None = None
    revenue: float | None = None
    make_whole: float | None = None


class RenewableResult(Record, kw_only=True):
    """The output of a renewable or a source, or the power that enters a link."""

    power: tuple[float, ...]


class ReservoirResult(Record, kw_only=True):
    """The output of a reservoir. Without spill, the least that keeps the volume in range is assumed."""

    power: tuple[float, ...]
    spill: tuple[float, ...] | None = None


class StorageResult(Record, kw_only=True):
    """A storage plant's rates, and its energy at the end of each period, which follows from them."""

    charge: tuple[float, ...]
    discharge: tuple[float, ...]
    spill: tuple[float, ...] | None = None
    energy: tuple[float, ...] | None = None


class ProductResult(Record, kw_only=True):
    """What each eligible plant holds of a reserve product. One that is left out holds none."""

    held: dict[str, tuple[float, ...]]
    shortfall: tuple[float, ...] | None = None
    prices: PriceSeries | None = None


class ConstraintResult(Record, kw_only=True):
    """A constraint's sum, its distance from the limits, and the change in cost as the limits rise by one.

    Each has a value per period, or one value if the constraint is over the horizon.
    """

    activity: tuple[float, ...]
    violation: tuple[float, ...]
    prices: PriceSeries | None = None


class LimitResult(Record, kw_only=True):
    """A limit of a line or an interface that has a price, in the base case or after an outage."""

    name: str
    period: int
    outage: str | None
    limit: float
    price: float


class HullPrices(Record, kw_only=True):
    """The Lagrangian (convex-hull) prices, and why they are approximate if they are."""

    energy: PriceSeries
    reserve: PriceSeries
    caveat: str | None = None
    reserve_products: dict[str, PriceSeries] | None = None
    constraints: dict[str, PriceSeries] | None = None
    buses: dict[str, PriceSeries] | None = None


class SolutionRecord(Record, kw_only=True):
    """The outcome of a solve: a schedule for unit commitment, or values for a general model."""

    schema: str | None = field(default=None, name="$schema")
    version: Literal[1, 2] = 2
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
    storage: dict[str, StorageResult] | None = None
    sources: dict[str, RenewableResult] | None = None
    links: dict[str, RenewableResult] | None = None
    reserve_products: dict[str, ProductResult] | None = None
    constraints: dict[str, ConstraintResult] | None = None
    shed: tuple[float, ...] | None = None
    # Only the buses that shed load need be named.
    bus_shed: dict[str, tuple[float, ...]] | None = None
    flows: dict[str, tuple[float, ...]] | None = None
    prices: PriceSeries | None = None
    reserve_prices: PriceSeries | None = None
    bus_prices: dict[str, PriceSeries] | None = None
    binding_limits: tuple[LimitResult, ...] | None = None
    prices_caveat: str | None = None
    convex_hull_prices: HullPrices | None = None
    end_state: EndState | None = None
    values: dict[str, float | None] | None = None
    stats: dict[str, Any] | None = None
