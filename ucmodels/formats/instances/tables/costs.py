"""What a thermal unit's running and starting cost, from money, from fuel or from both."""

import math
from functools import cached_property
from itertools import takewhile

import numpy as np

from ucmodels.formats.instances.records import CostRecord, StepRecord
from ucmodels.formats.instances.tables.conversion import Value
from ucmodels.formats.instances.tables.dialects import RTS_GMLC
from ucmodels.formats.instances.tables.entries import Entry, stated
from ucmodels.formats.instances.tables.fields import MOST_CURVE_POINTS
from ucmodels.formats.instances.tables.fuels import Fuels
from ucmodels.formats.text.quantities import MMBTU_PER_MWH

COST_FIELDS = (
    *("linear", "marginal_cost", "vom", "quadratic", "no_load", "points"),
    *("heat_rate", "efficiency", "heat_rate_0", "no_load_fuel"),
)
# No plant burns more MMBtu for a MWh.
_HIGHEST_HEAT_RATE = 100


class Costs:
    def __init__(self, entry: Entry, fuels: Fuels, capacity: Value) -> None:
        self._entry, self._fuels, self._capacity = entry, fuels, capacity

    @cached_property
    def _fuel_price(self) -> Value:
        entry = self._entry
        in_heat = [field for field in entry.columns.fields if field.endswith("_fuel") or "heat_rate" in field]
        is_other = any("btu" not in (entry.measure(field) or "btu").casefold() for field in in_heat)
        return self._fuels.price(entry, is_other or not entry.has(*in_heat))

    def _priced(self, fuel: Value) -> Value:
        return fuel * self._fuel_price if np.any(fuel) else 0.0

    def variable(self) -> Value:
        """Per MW and period, without the fuel of a heat rate."""
        entry = self._entry
        if entry.has("marginal_cost") and entry.has("linear"):
            entry.refuse("marginal_cost", "linear is given too; keep one of them")
        parts = [entry.series(field, default=0.0) for field in ("marginal_cost", "linear", "vom")]
        # A marginal cost is the whole of it.
        return parts[0] if entry.has("marginal_cost") else parts[1] + parts[2]

    def running(self) -> CostRecord:
        entry, capacity = self._entry, self._capacity
        linear, quadratic = self.variable(), entry.series("quadratic", default=0.0)
        no_load = entry.series("no_load", capacity, 0.0) + self._priced(
            entry.series("no_load_fuel", capacity, 0.0)
        )
        points = entry.pairs("points", capacity) if entry.has("points") else []
        if entry.has("output_0"):
            points = [
                (output, self._priced(fuel) + linear * output + no_load)
                for output, fuel in self._fuel_curve()
            ]
            linear = no_load = 0.0
        elif not entry.has("marginal_cost"):
            fuel = self._priced(self._heat_rate())
            if np.any(fuel) and entry.has("linear") and "var" not in entry.heading("linear").casefold():
                entry.columns.sheet.warn(
                    "the cost of fuel was added to linear; a marginal_cost would include it"
                )
            linear = linear + fuel
        return CostRecord(
            quadratic=stated(quadratic),
            linear=stated(linear),
            no_load=stated(no_load),
            points=tuple((stated(output), stated(cost)) for output, cost in points) or None,
        )

    def _heat_rate(self) -> Value:
        """In MMBtu per MW and period."""
        entry = self._entry
        if entry.has("heat_rate"):
            rate = entry.series("heat_rate")
            if entry.measure("heat_rate") is None and np.any(rate > _HIGHEST_HEAT_RATE * entry.horizon.hours):
                entry.refuse(
                    "heat_rate", "that is not in MMBtu/MWh; state its unit, such as (Btu/kWh) or (kJ/kWh)"
                )
            return rate
        if (efficiency := entry.series("efficiency")) is None:
            return 0.0
        if not np.all((efficiency > 0) & (efficiency <= 1)):
            entry.refuse("efficiency", "it must be above 0 and at most 1, or be headed (%)")
            return 0.0
        return MMBTU_PER_MWH * entry.horizon.hours / efficiency

    def _fuel_curve(self) -> list[tuple[Value, Value]]:
        """The first heat rate is the average up to the first output, and the others are incremental."""
        entry, points = self._entry, []
        output = fuel = 0.0
        for k in takewhile(lambda k: entry.has(f"output_{k}"), range(MOST_CURVE_POINTS)):
            # Shares of capacity come with nine digits, and the ends must meet the unit's limits.
            reached = round(entry.number(f"output_{k}", self._capacity), 5)
            if not entry.has(f"heat_rate_{k}"):
                entry.refuse(f"output_{k}", f"there is no heat_rate_{k} to go with it")
            if k == 0 or reached != output:
                fuel = fuel + (reached - output) * entry.series(f"heat_rate_{k}", default=math.nan)
                points.append((output := reached, fuel))
        return points

    def starting(self, min_down: float) -> Value:
        entry, capacity = self._entry, self._capacity
        common = self._priced(entry.series("startup_fuel", capacity, 0.0))
        if ":" in entry.cell("startup_cost") and not entry.horizon.find(entry.cell("startup_cost")):
            steps = entry.pairs("startup_cost", capacity)
        else:
            common = common + entry.series("startup_cost", capacity, 0.0)
            steps = self._by_warmth(min_down)
        return tuple(StepRecord(off_for=off, cost=stated(cost + common)) for off, cost in steps) or stated(
            common
        )

    def _by_warmth(self, min_down: float) -> list[tuple[Value, Value]]:
        entry, capacity = self._entry, self._capacity
        soonest = max(1.0, min_down)
        after = {warmth: entry.number(f"{warmth}_after") for warmth in ("hot", "warm", "cold")}
        if entry.has("cold_after_min_down"):
            after["cold"] = soonest + entry.number("cold_after_min_down") + 1
        steps: dict[float, Value] = {}
        for warmth, periods in after.items():
            cost, fuel = f"{warmth}_start_cost", f"{warmth}_start_fuel"
            if not entry.has(cost, fuel):
                continue
            if periods is None and steps:
                entry.columns.sheet.reading.advise("--column", f"{warmth}_after=HEADING")
                entry.refuse(
                    None, f"a {warmth} start needs {warmth}_after, the time off from which it applies"
                )
                continue
            # Of two that begin together, the colder applies.
            begins = np.ceil(max(periods or 0, soonest))
            steps[float(begins)] = entry.series(cost, capacity, 0.0) + self._priced(
                entry.series(fuel, capacity, 0.0)
            )
        if steps and entry.has("startup_cost") and entry.dialect is not RTS_GMLC:
            entry.columns.sheet.reading.warn(
                "startup_cost was added to the costs of hot, warm and cold starts"
            )
        # The warmest applies from the first moment.
        return [(off if k else float(np.ceil(soonest)), cost) for k, (off, cost) in enumerate(steps.items())]
