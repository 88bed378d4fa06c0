"""The price of each plant's fuel: from the user, its own row, a table of fuels or a series."""

import math
import re
from collections.abc import Sequence

from ucmodels.errors import quoted
from ucmodels.formats.instances.tables.conversion import Value, conversion_for
from ucmodels.formats.instances.tables.entries import Columns, Entry
from ucmodels.formats.instances.tables.fields import FUEL_PRICE
from ucmodels.formats.instances.tables.reading import Reading, Sheet, listed
from ucmodels.formats.instances.tables.series import Horizon
from ucmodels.formats.instances.tables.sheets import FUELS

_ANY_FUEL = ""
_MOST_ADVISED = 5


class Fuels:
    def __init__(self, sheets: Sequence[Sheet], horizon: Horizon, reading: Reading) -> None:
        self._horizon, self._reading = horizon, reading
        # In money per MMBtu, and whether the unit of measure was stated.
        self._prices: dict[str, tuple[Value, bool]] = {}
        for sheet in sheets:
            columns = Columns(sheet, FUELS, strict=False)
            for entry in columns.entries(horizon):
                if entry.text("fuel").casefold() in self._prices:
                    entry.refuse("fuel", f"{quoted(entry.text('fuel'))} has a price already")
                if entry.has("fuel_price"):
                    self._prices[entry.text("fuel").casefold()] = _price_in(entry)
        given = reading.options.fuel_prices or {}
        self._given = {fuel.casefold(): self._parsed(fuel, str(price)) for fuel, price in given.items()}
        self._unused = set(self._given)
        self._lacking: dict[str, None] = {}

    def _parsed(self, fuel: str, text: str) -> tuple[Value, bool]:
        parts = re.fullmatch(r"\s*(-?\d*\.?\d+(?:e[-+]?\d+)?)\s*(.*)", text)
        if parts and (conversion := conversion_for(FUEL_PRICE, parts[2] or None)):
            return conversion.apply(float(parts[1]), 1.0), bool(parts[2])
        self._reading.problems.add(
            f"the price of {quoted(fuel)} is {quoted(text)}; give such as 3.5, 3.5/GJ or 12/MWh"
        )
        return math.nan, True

    def price(self, entry: Entry, needs_measure: bool) -> Value:
        """With `needs_measure` the heat is not in Btu, so a bare price could be per anything."""
        fuel = entry.text("fuel")
        found = self._find(entry, fuel.casefold())
        if found is None:
            self._lacking[fuel] = None
            return 0.0
        if needs_measure and not found[1]:
            problem = "the fuel price has no unit of measure; state one, such as $/GJ, $/MWh or $/MMBtu"
            raise self._reading.problems.fatal(
                f"{entry.columns.sheet.origin}line {entry.row.line}: {problem}"
            )
        return found[0]

    def _find(self, entry: Entry, fuel: str) -> tuple[Value, bool] | None:
        self._unused.discard(fuel)
        own = _price_in(entry) if entry.has("fuel_price") else None
        if found := (fuel and self._given.get(fuel)) or own or self._prices.get(fuel):
            return found
        for name in (fuel, f"{fuel} price", f"{fuel}_price") if fuel else ():
            if named := self._horizon.find(name):
                series, measure = named
                self._prices[fuel] = (
                    series.values("fuel_price", FUEL_PRICE, measure, 1.0),
                    measure is not None,
                )
                return self._prices[fuel]
        if fuel == "none":
            return 0.0, True
        self._unused.discard(_ANY_FUEL)
        return self._given.get(_ANY_FUEL)

    def conclude(self) -> None:
        """Ask for the prices that were needed and are not known."""
        reading, lacking = self._reading, list(self._lacking)
        if lacking:
            which = "" if lacking == [_ANY_FUEL] else f" of {listed(lacking)}"
            reading.problems.add(
                f"the heat rates need the fuel price{which}: give it per MMBtu, or a table of fuels and "
                "prices with --table, or a fuel_price column"
            )
        for fuel in lacking[:_MOST_ADVISED]:
            reading.advise("--fuel-price", f"{fuel}=PRICE" if fuel else "PRICE")
        if self._unused:
            reading.warn(f"no plant needed the price given for {listed(sorted(self._unused))}")


def _price_in(entry: Entry) -> tuple[Value, bool]:
    series = entry.horizon.find(entry.cell("fuel_price"))
    return entry.series("fuel_price"), bool(entry.measure("fuel_price") or (series and series[1]))
