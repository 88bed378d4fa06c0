"""The JSON of Egret (Knueven, Ostrowski, Castillo and Watson, 2022), under its default slacks."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.grids.draft import Draft, make
from ucmodels.formats.instances.grids.egret_reserves import Reserves
from ucmodels.formats.instances.grids.egret_units import read_thermal
from ucmodels.formats.instances.grids.entries import Entry
from ucmodels.instance import Constraint, Instance, Interface, Line, Link, Source, Storage, Term
from ucmodels.measures import Series

_MISMATCH_COST = 1e6


def read(file: InputFile) -> Instance:
    return _Reader(file).instance()


class _Reader:
    def __init__(self, file: InputFile) -> None:
        root = Entry(file.document, "")
        root.periods = len(root.child("system").items("time_keys"))
        self.system, self.elements = root.child("system"), root.child("elements")
        self.hours = self.system.number("time_period_length_minutes") / 60
        self.base = self.system.number("baseMVA")
        if min(root.periods, self.hours, self.base) <= 0:
            raise self.system.error("it needs time_keys, and time_period_length_minutes and baseMVA above 0")
        self.draft = Draft(file.path, root.periods, file.problems)
        self.mismatch_cost = self.system.number("load_mismatch_cost", _MISMATCH_COST)
        # By bus: the most that its plants can give, and can take. Egret's slacks are bounded by these.
        self.can_give: dict[str, Series] = defaultdict(float)
        self.can_take: dict[str, Series] = defaultdict(float)
        # By kind of element, and by its name in the file: its name in the instance.
        self.plants: dict[str, dict[str, str]] = {"generator": {}, "storage": {}}
        self.lines: set[str] = set()

    def instance(self) -> Instance:
        draft = self.draft
        draft.loads.update(dict.fromkeys(self._section("bus", lambda entry: entry.name), 0.0))
        scopes = {kind: self._section(kind, lambda entry: entry) for kind in ("area", "zone")}
        self.reserves = Reserves(draft, self.system, scopes, self.hours, self.mismatch_cost)
        self._section("generator", self._generator)
        self._section("storage", self._storage)
        self._section("load", self._load)
        self._section("shunt", self._shunt)
        self._section("branch", self._branch)
        self._section("dc_branch", self._dc_branch)
        draft.problems.raise_if_any()
        self._section("interface", self._interface)
        self._section("security_constraint", self._security_constraint)
        self._section("fuel_supply", self._fuel_supply)
        lost = [line for line in self._section("contingency", self._contingency) if line in self.lines]
        for kind in self.elements.unread():
            if self.elements.data[kind]:
                draft.warn("elements that play no part in Egret's unit commitment were ignored", kind)
        self._add_slacks()
        outage_cost = self.system.number("contingency_flow_violation_cost", self.mismatch_cost / 2)
        return draft.finish(
            period_hours=self.hours,
            shed_cost=self.mismatch_cost * self.hours,
            contingencies=tuple(dict.fromkeys(lost)),
            contingency_penalty=outage_cost * self.hours if lost else None,
            reserve_rule=self.reserves.add_products(),
        )

    def _section(self, kind: str, read: Callable[[Entry], Any]) -> list[Any]:
        entries = self.elements.child(kind, {}).children(kind)
        return self.draft.read_each((entry for entry in entries if entry.flag("in_service", True)), read)

    def _bus(self, entry: Entry, key: str = "bus") -> str:
        return entry.reference(key, "bus", self.draft.loads)

    def _penalty(self, entry: Entry) -> Series | None:
        price = entry.series("violation_penalty", None)
        return None if price is None else np.maximum(price, 0.0) * self.hours

    def _generator(self, entry: Entry) -> None:
        kind, bus = entry.text("generator_type"), self._bus(entry)
        name = self.plants["generator"][entry.name] = self.draft.unique(entry.name, "generator")
        low, high = entry.series("p_min", 0.0), entry.series("p_max", 0.0)
        if kind == "thermal":
            read_thermal(entry, self.draft, self.hours, self.reserves.ramp_limited)
            self.reserves.units.append(entry)
        elif kind in ("renewable", "virtual"):
            self.draft.add_supply(name, bus, low, high, entry.series("p_cost", 0.0) * self.hours)
        else:
            raise entry.unsupported(f"the generator_type {quoted(kind)}")
        self.can_give[bus] = self.can_give[bus] + np.maximum(high, 0.0)
        self.can_take[bus] = self.can_take[bus] + np.maximum(-low, 0.0)

    def _storage(self, entry: Entry) -> None:
        rates: dict[str, float] = {}
        for way, side in (("charge", "input"), ("discharge", "output")):
            least, most = (entry.number(f"{end}_{way}_rate", 0.0) for end in ("min", "max"))
            for key in (f"ramp_up_{side}_60min", f"ramp_down_{side}_60min"):
                if entry.number(key, math.inf) * self.hours < most - least:
                    raise entry.unsupported(f"a ramp limit on storage ({key!r})")
            cost = entry.number(f"{way}_cost", 0.0) * self.hours
            rates |= {f"{way}_min": least, f"{way}_max": most, f"{way}_cost": cost}
        efficiency = entry.number("discharge_efficienty", 1.0)
        if entry.number("discharge_efficiency", efficiency) != efficiency:
            self.draft.warn(
                "'discharge_efficiency' was ignored, as Egret reads 'discharge_efficienty'", entry.name
            )
        capacity, level = entry.number("energy_capacity"), entry.number("initial_state_of_charge", 0.5)
        loss = 1 - max(entry.number("retention_rate_60min", 1.0), 0.0) ** self.hours
        name = self.plants["storage"][entry.name] = self.draft.unique(entry.name, "storage")
        self.draft.add(
            Storage,
            name=name,
            bus=(bus := self._bus(entry)),
            energy_max=capacity,
            energy_min=capacity * entry.number("minimum_state_of_charge", 0.0),
            initial_energy=capacity * level,
            final_energy=capacity * entry.number("end_state_of_charge", level),
            charge_efficiency=entry.number("charge_efficiency", 1.0),
            discharge_efficiency=efficiency,
            # The initial energy escapes the first period's loss.
            loss=loss * (np.arange(self.draft.periods) > 0),
            simultaneous=False,
            **rates,
        )
        self.can_give[bus] = self.can_give[bus] + rates["discharge_max"]
        self.can_take[bus] = self.can_take[bus] + rates["charge_max"]

    def _load(self, entry: Entry) -> None:
        loads, load = self.draft.loads, entry.series("p_load")
        if "p_price" in entry:
            name, price = self.draft.unique(entry.name, "load"), entry.series("p_price") * self.hours
            self.draft.add(Source, name=name, bus=self._bus(entry), p_min=-load, cost=price)
            self.reserves.other_loads.append(name)
        elif isinstance(entry.get("bus"), dict):
            shares = entry.child("bus").child("values")
            for bus in shares.data:
                loads[bus] = loads[entry.as_reference(bus, "bus", loads)] + shares.number(bus) * load
        else:
            loads[self._bus(entry)] = loads[self._bus(entry)] + load

    def _shunt(self, entry: Entry) -> None:
        if entry.get("shunt_type") == "fixed" and (load := entry.number("gs", 0.0)):
            name = self.draft.unique(entry.name, "shunt")
            self.draft.add(Source, name=name, bus=self._bus(entry), p_min=-load, p_max=-load)
            self.reserves.other_loads.append(name)

    def _add_slacks(self) -> None:
        """A bus may dump all that it can be given, and shed what its plants take as well as its load."""
        draft, price = self.draft, self.mismatch_cost * self.hours
        for bus, load in draft.loads.items():
            if np.any(surplus := self.can_give[bus] + np.maximum(-load, 0.0)):
                draft.add(
                    Source,
                    name=draft.unique(f"surplus at {bus}", "slack"),
                    bus=bus,
                    p_min=-surplus,
                    cost=-price,
                )
            if np.any(deficit := self.can_take[bus]):
                draft.add(
                    Source,
                    name=draft.unique(f"deficit at {bus}", "slack"),
                    bus=bus,
                    p_max=deficit,
                    cost=price,
                )

    def _branch(self, entry: Entry) -> None:
        if all(outages := entry.statuses("planned_outage")):
            return
        if any(outages):
            raise entry.unsupported("a 'planned_outage' for part of the horizon")
        is_transformer = entry.get("branch_type") == "transformer"
        reactance = entry.number("reactance") * (
            entry.number("transformer_tap_ratio") if is_transformer else 1
        )
        if not reactance:
            raise entry.error("its reactance, or its tap ratio, is 0")
        self.lines.add(entry.name)
        self.draft.add(
            Line,
            name=entry.name,
            from_bus=self._bus(entry, "from_bus"),
            to_bus=self._bus(entry, "to_bus"),
            susceptance=self.base / reactance,
            shift=math.radians(entry.number("transformer_phase_shift", 0.0)) if is_transformer else 0.0,
            limit=entry.limit("rating_long_term"),
            emergency_limit=entry.limit("rating_emergency"),
            penalty=self._penalty(entry),
        )

    def _dc_branch(self, entry: Entry) -> None:
        rating = entry.series("rating_long_term") * np.not_equal(entry.statuses("planned_outage"), 1)
        ends = {key: self._bus(entry, key) for key in ("from_bus", "to_bus")}
        self.draft.add(Link, name=self.draft.unique(entry.name, "link"), p_min=-rating, p_max=rating, **ends)

    def _interface(self, entry: Entry) -> None:
        names, signs = entry.items("lines"), entry.items("line_orientation")
        if len(names) != len(signs):
            raise entry.error(f"it has {len(names)} lines, but {len(signs)} values of line_orientation")
        lines = tuple(
            (name, entry.as_number(sign, "line_orientation"))
            for name, sign in zip(names, signs, strict=True)
            if self._known_branch(entry, name) in self.lines
        )
        least, most = (entry.limit(f"{end}_limit") for end in ("minimum", "maximum"))
        if lines and (least is not None or most is not None):
            self.draft.add(
                Interface, name=entry.name, lines=lines, min=least, max=most, penalty=self._penalty(entry)
            )

    def _known_branch(self, entry: Entry, name: object) -> str:
        return entry.as_reference(name, "branch", self.elements.get("branch", {}))

    def _contingency(self, entry: Entry) -> str:
        if isinstance(entry.get("branch_contingency"), list) or "branch_contingency" not in entry:
            raise entry.unsupported("anything but the outage of one branch")
        return self._known_branch(entry, entry.get("branch_contingency"))

    def _security_constraint(self, entry: Entry) -> None:
        if (kind := entry.text("security_constraint_type")) != "pg":
            raise entry.unsupported(f"the type {quoted(kind)}")
        terms, by_kind = [], entry.child("coefs").child("values")
        for kind in by_kind.data:
            names, weights = (
                self.plants[entry.as_reference(kind, "kind of element", self.plants)],
                by_kind.child(kind),
            )
            terms += [
                make(Term, plant=names[entry.as_reference(name, kind, names)], weight=weights.series(name))
                for name in weights.data
            ]
        least, most = entry.limit("lower_bound"), entry.limit("upper_bound")
        price = entry.number("violation_penalty", None)
        if least is not None or most is not None:
            penalty = None if price is None else price * self.hours
            self.draft.add(
                Constraint, name=entry.name, terms=tuple(terms), min=least, max=most, penalty=penalty
            )

    def _fuel_supply(self, entry: Entry) -> None:
        raise entry.unsupported("a limit on fuel")
