"""Seeded random fleets with every field of the model but the network, each of them often absent.

Quantities are whole numbers, mostly multiples of five, so that limits are often met exactly and a fleet
is never feasible or infeasible by a rounding error.
"""

import random
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
from msgspec.structs import replace

from ucmodels import (
    Constraint,
    Cost,
    Instance,
    Offer,
    Renewable,
    ReserveProduct,
    Reservoir,
    Source,
    StartupStep,
    Storage,
    Term,
    Unit,
)

# The most units and periods, and how often each is drawn.
SIZES = {(3, 4): 30, (4, 6): 40, (6, 8): 22, (9, 12): 6, (14, 16): 2}
# A unit of this name is larger than anything that could be asked of it.
BACKSTOP = "backstop"


def random_fleet(seed: int, size: tuple[int, int] | None = None) -> Instance:
    """A valid instance of at most `size` units by periods. About one in five is infeasible."""
    return _Draw(seed, size).instance()


class _Draw:
    def __init__(self, seed: int, size: tuple[int, int] | None) -> None:
        self.rng = rng = random.Random(seed)
        self.seed = seed
        units, periods = size or rng.choices(list(SIZES), list(SIZES.values()))[0]
        self.count, self.periods = rng.randint(units // 2, units), rng.randint(periods // 2, periods)
        self.periods = 1 if rng.random() < 0.02 else self.periods
        # Some fleets are of the textbook kind, and some use a great deal at once.
        self.richness = rng.choice([0.0, 0.5, 1.0, 1.0, 1.6])

    def often(self, chance: float) -> bool:
        return self.rng.random() < chance

    def rare(self, chance: float) -> bool:
        """The chance of something that the textbook model lacks."""
        return self.often(chance * self.richness)

    def amount(self, low: float, high: float) -> float:
        value = self.rng.uniform(low, high)
        return float(min(max(5 * round(value / 5) if self.often(0.6) else round(value), low), high))

    def each(self, draw: Callable[[], Any]) -> tuple[Any, ...]:
        return tuple(draw() for _ in range(self.periods))

    def varying(self, low: float, high: float, chance: float = 0.3) -> Any:
        return self.each(lambda: self.amount(low, high)) if self.rare(chance) else self.amount(low, high)

    def pick(self, *choices: Any, chance: float = 0.1) -> Any:
        return self.each(lambda: self.rng.choice(choices)) if self.rare(chance) else self.rng.choice(choices)

    def some(self, chance: float, draw: Callable[[str], Any], name: str) -> tuple[Any, ...]:
        count = self.rng.choice([1, 1, 2]) if self.often(chance) else 0
        return tuple(draw(f"{name}{index}") for index in range(count))

    def instance(self) -> Instance:
        rng, rich = self.rng, self.richness
        units = [self.unit(f"g{index}") for index in range(self.count)]
        if len(units) > 1 and self.often(0.2):
            units[1] = replace(units[0], name="g1")
        demand = self.demand(units)
        if self.often(0.3):
            units.append(
                Unit(name=BACKSTOP, p_max=5000.0, cost=Cost(linear=90.0, no_load=self.amount(0, 400)))
            )
        rule: Any = rng.choice(
            ["headroom", "headroom", "ramp_limited", "two_way_ramp" if rich else "ramp_limited"]
        )
        shares = self.each(lambda: rng.choice([0, 0.05, 0.1, 0.2])) if self.often(0.4) else ()
        fleet = Instance(
            name=f"random{self.seed}",
            demand=demand,
            balance="at_least" if self.often(0.3) else "equal",
            reserve=tuple(
                float(round(share * abs(load))) for share, load in zip(shares, demand, strict=False)
            ),
            reserve_rule=rule,
            units=tuple(units),
            renewables=self.some(0.3, self.renewable, "wind"),
            hydro=self.some(0.25, self.reservoir, "lake"),
            shed_cost=self.pick(25.0, 60.0, 500.0, 1e4, 1e7) if self.often(0.5) else None,
            period_hours=self.pick(0.25, 0.5, 2.0) if self.rare(0.3) else 1.0,
            fixed_cost=self.varying(-500, 500) if self.rare(0.1) else 0.0,
            storage=self.some(0.35 * rich, self.storage, "battery"),
            sources=self.some(0.35 * rich, self.source, "tie"),
        )
        if fleet.sources and self.often(0.05):
            fleet = replace(fleet, units=(), reserve=(), shed_cost=100.0)
        count = rng.randint(1, 3) if self.rare(0.35) else 0
        fleet = replace(fleet, reserve_products=tuple(self.product(f"r{k}", fleet) for k in range(count)))
        return replace(
            fleet, constraints=self.some(0.35 * rich, lambda name: self.constraint(name, fleet), "c")
        )

    def demand(self, units: list[Unit]) -> tuple[float, ...]:
        capacity = sum(np.ones(self.periods) * unit.p_max for unit in units)
        level, demand = self.rng.uniform(0.35, 0.65), []
        for most in np.ravel(capacity).tolist():
            level = min(0.85, max(0.2, level + self.rng.uniform(-0.17, 0.17)))
            load = self.amount(0.95 * level * most // 1, level * most // 1)
            if self.often(0.03):
                load = self.rng.choice([0.0, most, sum(float(np.max(unit.p_min)) for unit in units)])
            demand.append(-self.amount(0, 15) if self.rare(0.01) else load)
        return tuple(demand)

    def unit(self, name: str) -> Unit:
        rng, top = self.rng, float(self.rng.randrange(20, 121, 10))
        least = rng.choices([0.0, top, self.amount(1, top // 2)], [3, 1, 12])[0]

        def limit() -> float | None:
            return rng.choice([least, self.amount(least, top), top + 5]) if self.often(0.35) else None

        def ramp() -> float | None:
            return rng.choices([0.0, self.amount(10, top)], [1, 25])[0] if self.often(0.5) else None

        p_max = self.derated(top) if self.rare(0.25) else top
        p_min = (
            self.each(lambda: rng.choice([least, least, self.amount(0, top // 2)]))
            if self.rare(0.1)
            else least
        )
        status = rng.choice([-4, -2, -1, 1, 1, 2, 3, 5]) if self.often(0.75) else None
        closing = limit()
        lowest = -60 if self.often(0.08) else 0
        prices = [self.varying(lowest, 300, 0.1) for _ in range(rng.randint(1, 3) if self.often(0.7) else 0)]
        prices = sorted(prices, key=np.mean) if self.often(0.7) else prices
        lags = sorted(rng.sample(range(1, 7), len(prices)))
        return Unit(
            name=name,
            p_min=p_min,
            p_max=p_max,
            cost=self.curve(p_min, p_max) if self.often(0.3) else self.polynomial(),
            min_up=rng.choice([1, 2, 2, 3, 7]) if self.often(0.6) else 1,
            min_down=rng.choice([1, 2, 2, 3, 4]) if self.often(0.6) else 1,
            ramp_up=ramp(),
            ramp_down=ramp(),
            startup_limit=limit(),
            shutdown_limit=closing,
            shutdown_reserve_limit=closing + self.amount(0, 30)
            if closing is not None and self.often(0.3)
            else None,
            startup_floor=self.amount(0, top) if self.rare(0.07) else 0.0,
            shutdown_floor=self.amount(0, top) if self.rare(0.07) else 0.0,
            startup_cost=tuple(StartupStep(off_for=k, cost=c) for k, c in zip(lags, prices, strict=True)),
            shutdown_cost=self.varying(lowest, 300) if self.rare(0.25) else 0.0,
            initial_status=status,
            initial_power=self.amount(least, top) if (status or 0) > 0 and self.often(0.65) else None,
            must_run=self.often(0.05) and p_max == top,
            fixed_status=self.each(lambda: rng.choices([None, 0, 1], [8, 1, 1])[0]) if self.rare(0.1) else (),
        )

    def derated(self, top: float) -> tuple[float, ...]:
        begin = self.rng.randrange(self.periods)
        spell, level = (
            range(begin, begin + self.rng.randint(1, 3)),
            self.rng.choice([0.0, self.amount(0, top)]),
        )
        return tuple(level if t in spell else top for t in range(self.periods))

    def polynomial(self) -> Cost:
        earns = self.often(0.06)
        return Cost(
            quadratic=self.pick(0.0, 0.01, 0.05, 0.2) if self.often(0.6) else 0.0,
            linear=self.varying(-10 if earns else 5, 35),
            no_load=self.varying(-200 if earns else 0, 300, 0.1) if self.often(0.85) else 0.0,
        )

    def curve(self, p_min: Any, p_max: Any) -> Cost:
        low, high = float(np.min(p_min)), float(max(np.max(p_max), np.max(p_min)))
        low, high = (0.0, high + 10) if self.often(0.15) else (low, high)
        outputs = sorted({low, high, *(self.amount(low, high) for _ in range(self.rng.randint(0, 3)))})
        slopes = [self.amount(5, 40) for _ in outputs[1:]]
        slopes = slopes if self.rare(0.3) else sorted(slopes)
        costs = list(accumulate(np.diff(outputs) * slopes, initial=self.amount(0, 300) + 15 * low))
        points: list[tuple[Any, Any]] = [(x, float(y)) for x, y in zip(outputs, costs, strict=True)]
        if self.rare(0.3):
            # The fuel price varies, and the points close up in a derate.
            fuel = np.array(self.each(lambda: self.rng.choice([0.5, 1.0, 1.0, 1.5])))
            cut = [np.minimum(x, np.maximum(p_max, p_min)) * np.ones(self.periods) for x in outputs]
            points = [(tuple(x.tolist()), tuple((fuel * np.interp(x, outputs, costs)).tolist())) for x in cut]
        return Cost(points=tuple(points))

    def renewable(self, name: str) -> Renewable:
        most = self.each(lambda: self.amount(0, 30))
        least = tuple(self.rng.choice([0.0, 0.0, 0.0, top // 3, top]) for top in most)
        return Renewable(name=name, p_min=least if self.often(0.4) else (0.0,) * self.periods, p_max=most)

    def reservoir(self, name: str) -> Reservoir:
        low = self.rng.choice([0.0, 5.0])
        high = low + self.amount(0, 60)
        return Reservoir(
            name=name,
            p_max=self.varying(5, 30),
            power_per_flow=self.rng.choice([0.5, 1.0, 2.0]),
            max_spill=self.rng.choice([None, None, None, 0.0, 5.0]),
            initial_volume=self.amount(low, high),
            min_volume=low,
            max_volume=high,
            inflow=self.each(lambda: self.amount(0, 10)),
            end_value=self.amount(-5, 40) if self.rare(0.4) else 0.0,
        )

    def storage(self, name: str) -> Storage:
        size = self.amount(10, 80)
        final = self.amount(0, size // 2) if self.often(0.3) else None
        fields: dict[str, tuple[float, Any]] = {
            "charge_min": (0.1, self.varying(1, 5)),
            "discharge_min": (0.1, self.varying(1, 5)),
            "energy_min": (0.2, self.varying(0, 5)),
            "initial_energy": (0.7, self.amount(0, size)),
            "final_energy_max": (0.15, self.amount(max(final or 0, 5), size)),
            "cyclic": (0.2, True),
            "charge_efficiency": (0.6, self.pick(0.5, 0.8, 0.9)),
            "discharge_efficiency": (0.5, self.pick(0.5, 0.8, 0.95)),
            "loss": (0.3, self.pick(0.01, 0.1, 0.25)),
            "inflow": (0.15, self.varying(0, 10)),
            "charge_cost": (0.2, self.varying(-2, 8)),
            "discharge_cost": (0.2, self.varying(0, 8)),
            "holding_cost": (0.15, self.varying(-3, 2)),
            "simultaneous": (0.25, False),
        }
        return Storage(
            name=name,
            charge_max=self.varying(5, 30, 0.15),
            discharge_max=self.varying(5, 30, 0.15),
            energy_max=self.varying(max(size // 2, 5), size) if self.often(0.2) else size,
            final_energy=final,
            **{field: value for field, (chance, value) in fields.items() if self.often(chance)},
        )

    def source(self, name: str) -> Source:
        low, high = self.rng.choice([(0, 40), (-40, 0), (-40, 40)])
        p_min, p_max = self.varying(low, 0), self.varying(0, high)
        ramp_up, ramp_down = (self.amount(5, 30) if self.often(0.3) else None for _ in range(2))
        return Source(
            name=name,
            p_min=p_min,
            p_max=p_max,
            cost=self.varying(-5, 50, 0.5),
            ramp_up=ramp_up,
            ramp_down=ramp_down,
            initial_power=self.amount(np.max(p_min), np.min(p_max)) if self.often(0.4) else None,
        )

    def product(self, name: str, fleet: Instance) -> ReserveProduct:
        able = [plant.name for kind in (fleet.units, fleet.hydro, fleet.storage) for plant in kind]
        plants = tuple(plant for plant in able if self.often(0.75)) if self.often(0.6) else None
        offers = [
            Offer(plant=plant, max=self.varying(0, 20) if self.often(0.5) else None, cost=self.varying(0, 10))
            for plant in ([unit.name for unit in fleet.units] if plants is None else plants)
            if plant != BACKSTOP and self.often(0.25)
        ]
        return ReserveProduct(
            name=name,
            requirement=self.varying(0, 4 * self.count + 2),
            direction="down" if self.often(0.35) else "up",
            plants=plants,
            offers=tuple(offers),
            response_time=self.rng.choice([None, None, 0.25, 0.5, 0.5, 1.0]),
            shares_ramp=self.often(0.8),
            shortfall_cost=self.rng.choice([None, None, 5.0, 40.0, 1000.0]),
        )

    def constraint(self, name: str, fleet: Instance) -> Constraint:
        rng = self.rng
        units = [unit.name for unit in fleet.units if unit.name != BACKSTOP]
        # Each family of terms, with the usual size of one term.
        families = [
            ([Term(plant=plant.name) for plant in fleet.plants() if plant.name != BACKSTOP], 25.0),
            ([Term(plant=unit) for unit in units], 35.0),
            ([Term(plant=unit, of="on") for unit in units], 0.7),
            ([Term(plant=unit, of="start") for unit in units], 0.15),
            ([Term(plant=s.name, of=rng.choice(["charge", "discharge"])) for s in fleet.storage], 5.0),
            (
                [Term(plant=p, of="reserve", product=r) for r, p in fleet.reserve_holders() if p != BACKSTOP],
                3.0,
            ),
        ]
        families = [family for family in families if family[0]]
        terms, usual = [], 0.0
        for pool, size in rng.sample(families, min(len(families), rng.choice([1, 1, 2]))):
            for term in rng.sample(pool, rng.randint(1, len(pool))):
                weight = self.pick(1.0, 1.0, 1.0, 0.5, 2.0, -1.0) if self.often(0.5) else 1.0
                terms.append(replace(term, weight=weight))
                usual += size * float(np.mean(weight))
        by_period = self.often(0.5)
        usual *= 1 if by_period else self.periods
        low, high = (float(round(usual + abs(usual) * rng.uniform(*span))) for span in ((-0.8, 0), (0, 0.6)))
        forms: list[tuple[Any, Any]] = [(None, high), (low, None), (low, high), (high, high)]
        least, most = rng.choices(forms, [9, 5, 3, 1])[0]
        if by_period and most is not None and self.often(0.3):
            most = self.each(lambda: high + rng.choice([0, 1, 10]))
        return Constraint(
            name=name,
            over="period" if by_period else "horizon",
            terms=tuple(terms),
            min=least,
            max=most,
            penalty=rng.choice([None, None, None, 3.0, 30.0, 2000.0]),
        )
