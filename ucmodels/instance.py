"""What a unit commitment problem is. Power is in MW, times in periods, costs per period."""

from typing import Literal

from msgspec import Struct


class Cost(Struct, frozen=True, kw_only=True):
    """Cost of a period on: `quadratic*p^2 + linear*p + no_load`, or the convex curve through `points`."""

    quadratic: float = 0.0
    linear: float = 0.0
    no_load: float = 0.0
    points: tuple[tuple[float, float], ...] = ()


class StartupStep(Struct, frozen=True, kw_only=True):
    """The cost of a start after at least `off_for` periods off."""

    off_for: int
    cost: float


class Unit(Struct, frozen=True, kw_only=True):
    """A thermal unit. A limit of `None` does not apply."""

    name: str
    p_min: float = 0.0
    p_max: float
    cost: Cost
    min_up: int = 1
    min_down: int = 1
    ramp_up: float | None = None
    ramp_down: float | None = None
    startup_limit: float | None = None
    shutdown_limit: float | None = None
    # Highest output plus ramp-limited reserve in a run's last period, where that is above `shutdown_limit`.
    shutdown_reserve_limit: float | None = None
    # In rising order of `off_for`; empty if starts are free.
    startup_cost: tuple[StartupStep, ...] = ()
    # +k: on for k periods; -k: off for k; None: off for long.
    initial_status: int | None = None
    initial_power: float | None = None
    must_run: bool = False


class Renewable(Struct, frozen=True, kw_only=True):
    """A free source whose output lies between two series. It holds no reserve."""

    name: str
    p_min: tuple[float, ...]
    p_max: tuple[float, ...]


class Reservoir(Struct, frozen=True, kw_only=True):
    """A hydro plant. Water is free and has no end value; the plant holds no reserve.

    volume(t) = volume(t-1) + inflow(t) - power(t) / power_per_flow - spill(t)
    """

    name: str
    p_max: float
    power_per_flow: float = 1.0
    max_spill: float | None = None
    initial_volume: float
    min_volume: float = 0.0
    max_volume: float
    inflow: tuple[float, ...]


class Instance(Struct, frozen=True, kw_only=True):
    """A fleet and the demand it must meet. Every series has one value per period."""

    name: str = ""
    demand: tuple[float, ...]
    balance: Literal["equal", "at_least"] = "equal"
    # Empty if none is required.
    reserve: tuple[float, ...] = ()
    reserve_rule: Literal["headroom", "ramp_limited"] = "headroom"
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...] = ()
    hydro: tuple[Reservoir, ...] = ()
    # Price per MW and period of demand left unserved; None if all must be served.
    shed_cost: float | None = None

    @property
    def periods(self) -> int:
        return len(self.demand)
