"""The JSON of UnitCommitment.jl (Xavier, Kazachkov, Yurdakul and Qiu), from its benchmark files to 0.5."""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace

from ucmodels.errors import InputError
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.grids.draft import Draft, make
from ucmodels.formats.instances.grids.entries import Entry
from ucmodels.formats.instances.grids.thermal import add_unit
from ucmodels.formats.instances.grids.ucjl_units import read_thermal
from ucmodels.formats.text import json_text
from ucmodels.instance import (
    Constraint,
    Cost,
    Instance,
    Interface,
    Line,
    ReserveProduct,
    Source,
    Storage,
    Term,
    Unit,
)
from ucmodels.measures import Series

_SHED_COST = 1000.0
_OVERLOAD_COST = 5000.0
# Julia's stand-in for no limit.
_UNLIMITED = 1e8
# These keys play no part in Julia's default model either.
_IDLE_KEYS = {
    "Version",
    "Scenario name",
    "Scenario weight",
    "Base MVA",
    "Reactance (ohms)",
    "Latitude",
    "Longitude",
    "Provides non-spinning reserves?",
    "Provides flexible capacity?",
    "Provides spinning reserves?",
}


def read(file: InputFile) -> Instance:
    return _Reader(file).instance()


def _document(file: InputFile) -> tuple[dict[str, Any], bool]:
    """The JSON, and whether a closing brace follows it. Julia stops reading before that."""
    try:
        return file.document, False
    except InputError as error:
        text = file.text.rstrip()
        if "more text follows" not in error.problems[0] or not text.endswith("}"):
            raise
        return json_text.parse(text[:-1], file.problems), True


class _Reader:
    def __init__(self, file: InputFile) -> None:
        document, has_stray_brace = _document(file)
        self.root = Entry(document, "")
        self.parameters = self.root.child("Parameters")
        step = self.parameters.number("Time step (min)", 60.0)
        if step <= 0 or 60 % step:
            raise self.parameters.error(f"'Time step (min)' must divide 60, and {step:g} does not")
        key = self.parameters.spelling("Time horizon (h)", "Time horizon (min)", "Time (h)")
        periods = self.parameters.number(key) * (1 if key.endswith("(min)") else 60) / step
        if round(periods) < 1 or abs(periods - round(periods)) > 1e-6:
            raise self.parameters.error(f"{key!r} must be a whole number of time steps, at least one")
        self.root.periods = self.parameters.periods = round(periods)
        self.per_hour = round(60 / step)
        self.draft = Draft(file.path, round(periods), file.problems)
        if has_stray_brace:
            self.draft.warn("text after the end of the JSON was ignored", "}")
        # By name: each reserve's requirement, the price of a shortfall, and the eligible units.
        self.reserves: dict[str, tuple[Series, float, list[str]]] = {}
        self.has_old_reserve = False
        self.lines: set[str] = set()

    def instance(self) -> Instance:
        draft, root = self.draft, self.root
        self._section("Buses", "bus", self._bus)
        self._reserves()
        draft.problems.raise_if_any()
        self._section("Generators", "generator", self._generator)
        self._section("Price-sensitive loads", "price-sensitive load", self._load)
        self._section("Storage units", "storage unit", self._storage)
        self._section(root.spelling("Transmission lines", "Branches"), "line", self._line)
        self._section("Interfaces", "interface", self._interface)
        lost = self._section("Contingencies", "contingency", self._contingency)
        for key in root.unread():
            if root.data[key] and isinstance(root.data[key], dict):
                draft.problems.extend(root.unsupported(f"the section {key!r}").problems)
        shed_cost = self.parameters.series("Power balance penalty ($/MW)", _SHED_COST)
        self._warn_of_unread(self.parameters)
        instance = draft.finish(
            shed_cost=shed_cost,
            period_hours=1 / self.per_hour,
            contingencies=tuple(dict.fromkeys(line for line in lost if line is not None)),
            **self._reserve_fields(),
        )
        # Without lines, Julia balances all buses together.
        return instance if self.lines else replace(instance, buses=())

    def _section(self, key: str, kind: str, read: Callable[[Entry], Any]) -> list[Any]:
        def read_whole(entry: Entry) -> Any:
            if np.any(entry.series("Investment cost ($)", 0.0)):
                raise entry.unsupported("'Investment cost ($)' makes this an investment model, which")
            found = read(entry)
            self._warn_of_unread(entry)
            return found

        return self.draft.read_each(self.root.child(key, {}).children(kind), read_whole)

    def _warn_of_unread(self, entry: Entry) -> None:
        for key in entry.unread():
            if key not in _IDLE_KEYS:
                self.draft.warn("keys that play no part in UnitCommitment.jl's DC model were ignored", key)

    def _bus(self, entry: Entry) -> None:
        self.draft.loads[entry.name] = entry.series("Load (MW)")

    def _reserves(self) -> None:
        section = self.root.child("Reserves", {})
        self.has_old_reserve = any(key.endswith("(MW)") for key in section.data)
        if not self.has_old_reserve:
            self._section("Reserves", "reserve", self._reserve)
            return
        price = self.parameters.number("Reserve shortfall penalty ($/MW)", -1.0)
        self.reserves["spinning"] = section.series("Spinning (MW)", 0.0), price, []
        for key in section.unread():
            if np.any(section.series(key)):
                raise section.unsupported(repr(key))

    def _reserve(self, entry: Entry) -> None:
        if (kind := entry.text("Type").lower()) != "spinning":
            raise entry.unsupported(f"the type {kind!r}")
        amount, price = entry.series("Amount (MW)"), entry.number("Shortfall penalty ($/MW)", -1.0)
        self.reserves[entry.name] = amount, price, []

    def _reserve_fields(self) -> dict[str, Any]:
        units = self.draft.parts[Unit]
        products = [
            make(
                ReserveProduct,
                name=name,
                requirement=amount,
                plants=None if len(eligible) == len(units) else tuple(eligible),
                shortfall_cost=price if price >= 0 else None,
            )
            for name, (amount, price, eligible) in self.reserves.items()
            if np.any(amount)
        ]
        fields: dict[str, Any] = {"reserve_rule": "two_way_ramp"} if products else {}
        is_named = any(term.product for row in self.draft.parts[Constraint] for term in row.terms)
        match products:
            case [ReserveProduct(plants=None, shortfall_cost=None) as only] if not is_named:
                return fields | {"reserve": self.draft.spelt_out(only.requirement)}
        return fields | {"reserve_products": tuple(products)}

    def _generator(self, entry: Entry) -> None:
        kind = entry.text("Type", "thermal").lower()
        if kind == "profiled":
            self.draft.add_supply(
                self.draft.unique(entry.name, "generator"),
                entry.reference("Bus", "bus", self.draft.loads),
                entry.series("Minimum power (MW)", 0.0),
                entry.series("Maximum power (MW)"),
                entry.series("Cost ($/MW)"),
            )
            return
        if kind != "thermal":
            raise entry.unsupported(f"the type {kind!r}")
        if self.has_old_reserve:
            offered = ["spinning"] if entry.flag("Provides spinning reserves?", True) else []
        else:
            listed = entry.items("Reserve eligibility", [])
            offered = list(
                dict.fromkeys(entry.as_reference(name, "reserve", self.reserves) for name in listed)
            )
        offered = [name for name in offered if np.any(self.reserves[name][0])]
        read_thermal(entry, self.draft, self.per_hour, offered)
        for name in offered:
            self.reserves[name][2].append(entry.name)

    def _load(self, entry: Entry) -> None:
        self.draft.add(
            Source,
            name=self.draft.unique(entry.name, "load"),
            bus=entry.reference("Bus", "bus", self.draft.loads),
            p_min=-entry.series("Demand (MW)"),
            cost=entry.series("Revenue ($/MW)"),
        )

    def _storage(self, entry: Entry) -> None:
        rates = {
            f"{way}_{field}": entry.series(key, *default)
            for way in ("charge", "discharge")
            for field, key, *default in (
                ("max", f"Maximum {way} rate (MW)"),
                ("min", f"Minimum {way} rate (MW)", 0.0),
                ("efficiency", f"{way.title()} efficiency", 1.0),
                ("cost", f"{way.title()} cost ($/MW)"),
            )
        }
        is_exclusive = np.equal(entry.statuses("Allow simultaneous charging and discharging"), 0)
        storage = self.draft.add(
            Storage,
            name=self.draft.unique(entry.name, "storage"),
            bus=entry.reference("Bus", "bus", self.draft.loads),
            energy_max=entry.series("Maximum level (MWh)"),
            energy_min=entry.series("Minimum level (MWh)", 0.0),
            initial_energy=entry.number("Initial level (MWh)", 0.0),
            final_energy=entry.number("Last period minimum level (MWh)", None),
            final_energy_max=entry.number("Last period maximum level (MWh)", None),
            loss=entry.series("Loss factor", 0.0),
            simultaneous=not is_exclusive.all(),
            **rates,
        )
        if storage.simultaneous and is_exclusive.any():
            _keep_rates_apart(self.draft, storage, is_exclusive.astype(float))

    def _line(self, entry: Entry) -> None:
        self.lines.add(entry.name)
        resistance, reactance = entry.number("Resistance (p.u.)", 0.0), entry.number("Reactance (p.u.)", 0.0)
        given = entry.spelling("Susceptance (S)", "Susceptance (p.u.)")
        limit, emergency_limit = (
            entry.series(entry.spelling(f"{case} flow limit (MW)", f"{case} flow limit (MVA)"), _UNLIMITED)
            for case in ("Normal", "Emergency")
        )
        self.draft.add(
            Line,
            name=entry.name,
            from_bus=entry.reference("Source bus", "bus", self.draft.loads),
            to_bus=entry.reference("Target bus", "bus", self.draft.loads),
            susceptance=reactance / (resistance**2 + reactance**2) if reactance else entry.number(given),
            limit=_unless_unlimited(limit),
            emergency_limit=_unless_unlimited(emergency_limit),
            penalty=entry.series("Flow limit penalty ($/MW)", _OVERLOAD_COST),
        )

    def _interface(self, entry: Entry) -> None:
        listed = entry.child("Branches", {})
        weights = [(name, listed.number(name)) for name in listed.data]
        for key, sign in (("Outbound lines", 1.0), ("Inbound lines", -1.0)):
            weights += [(name, sign) for name in entry.items(key, [])]
        least, most = (entry.series(f"Net flow {end} limit (MW)", None) for end in ("lower", "upper"))
        penalty = entry.series("Flow limit penalty ($/MW)", _OVERLOAD_COST)
        lines = tuple((entry.as_reference(name, "line", self.lines), weight) for name, weight in weights)
        if lines and (least is not None or most is not None):
            self.draft.add(Interface, name=entry.name, lines=lines, min=least, max=most, penalty=penalty)

    def _contingency(self, entry: Entry) -> str | None:
        listed = entry.items(entry.spelling("Affected lines", "Affected branches"), [])
        lines = [entry.as_reference(name, "line", self.lines) for name in listed]
        if len(lines) > 1:
            self.draft.warn(
                "only the first line of a contingency counts, as in UnitCommitment.jl", entry.name
            )
        if entry.get(entry.spelling("Affected generators", "Affected units")):
            self.draft.warn("outages of generators are ignored, as in UnitCommitment.jl", entry.name)
        return lines[0] if lines else None


def _unless_unlimited(limit: Series) -> Series | None:
    return None if (limit if isinstance(limit, float) else limit.min()) >= _UNLIMITED else limit


def _keep_rates_apart(draft: Draft, storage: Storage, when: Series) -> None:
    """Forbid charging while discharging in some periods only, by a unit of no power that is on to charge."""
    name = draft.unique(f"{storage.name} charging", "mode")
    add_unit(draft, name=name, bus=storage.bus, p_max=0.0, cost=Cost())
    charge, discharge = when * storage.charge_max, when * storage.discharge_max
    for rate, weight, most in (("charge", -charge, 0.0), ("discharge", discharge, discharge)):
        terms = (
            make(Term, plant=storage.name, of=rate, weight=when),
            make(Term, plant=name, of="on", weight=weight),
        )
        draft.add(Constraint, name=f"{rate} mode of {storage.name}", terms=terms, max=most)
