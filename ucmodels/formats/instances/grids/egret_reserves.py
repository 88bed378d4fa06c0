"""Egret's reserve requirements, of the system and of areas and zones, as products and constraints."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ucmodels.formats.instances.grids.draft import Draft, make
from ucmodels.formats.instances.grids.entries import Entry
from ucmodels.instance import Constraint, Offer, ReserveProduct, Term
from ucmodels.measures import Series


class _Service(NamedTuple):
    minutes: float
    # The key of the price of a shortfall, and what the cost of a mismatch is divided by in its absence.
    penalty_key: str
    divisor: float


_REGULATION_UP, _SPINNING = "regulation_up", "spinning_reserve"
_SERVICES = {
    _REGULATION_UP: _Service(5, "regulation_penalty_price", 4),
    "regulation_down": _Service(5, "regulation_penalty_price", 4),
    _SPINNING: _Service(10, "spinning_reserve_penalty_price", 5),
    "flexible_ramp_up": _Service(20, "flexible_ramp_penalty_price", 100 / 11),
    "flexible_ramp_down": _Service(20, "flexible_ramp_penalty_price", 100 / 11),
}
_HELD_WHILE_OFF = ("non_spinning_reserve_requirement", "supplemental_reserve_requirement")
_PLAIN = "reserve"
_SYSTEM = "system"


class Reserves:
    """The requirements, by service and by scope. A scope is the system, an area or a zone."""

    def __init__(
        self, draft: Draft, system: Entry, regions: dict[str, list[Entry]], hours: float, mismatch_cost: float
    ) -> None:
        self._draft, self._system, self._hours, self._mismatch_cost = draft, system, hours, mismatch_cost
        self._regions = {f"{kind} {entry.name}": (kind, entry) for kind in regions for entry in regions[kind]}
        scopes = {_SYSTEM: system} | {scope: entry for scope, (_, entry) in self._regions.items()}
        self._required: dict[str, dict[str, Series]] = {}
        for service in _SERVICES:
            amounts = {scope: entry.series(f"{service}_requirement", 0.0) for scope, entry in scopes.items()}
            self._required[service] = {scope: amount for scope, amount in amounts.items() if np.any(amount)}
        for entry in scopes.values():
            for key in _HELD_WHILE_OFF:
                if np.any(entry.series(key, 0.0)):
                    draft.problems.extend(
                        entry.unsupported(f"reserve from units that are off ({key!r})").problems
                    )
        if system.get("reserve_ramping_constraints") and any(self._required.values()):
            feature = "ramping that is shared with reserves ('reserve_ramping_constraints')"
            draft.problems.extend(system.unsupported(feature).problems)
        draft.problems.raise_if_any()
        # Where regulation is stated at all, it counts towards spinning reserve.
        stated = [
            s
            for s, entry in scopes.items()
            if any(f"regulation_{w}_requirement" in entry for w in ("up", "down"))
        ]
        self._cascading = [
            scope for scope in self._required[_SPINNING] if stated and scope in (_SYSTEM, *stated)
        ]
        self._plain = system.series("reserve_requirement", 0.0)
        self.ramp_limited = [_PLAIN] if np.any(self._plain) else []
        self.units: list[Entry] = []
        # Egret sets capacity against the firm load alone, so any other load that is served counts as reserve.
        self.other_loads: list[str] = []
        # By service, and by unit: the product in which the unit holds it.
        self._held: dict[str, dict[str, str]] = {service: {} for service in _SERVICES}

    def add_products(self) -> str:
        """Add the products and their constraints, once the units are known. Returns the reserve rule."""
        joint = [scope for scope in self._cascading if not self._can_be_kept_apart(scope)]
        for service, required in self._required.items():
            if required or (joint and service == _REGULATION_UP):
                self._add_service(service, joint if service in (_REGULATION_UP, _SPINNING) else [])
        for scope in joint:
            self._add_cascade(scope)
        for unit in self.units:
            if (
                "spinning_capacity" in unit
                and self._required[_SPINNING]
                and unit.name in self._held[_REGULATION_UP]
            ):
                terms = self._terms([unit], _REGULATION_UP, _SPINNING)
                self._add_row(
                    f"spinning capacity of {unit.name}", terms, max=unit.series("spinning_capacity")
                )
        if not self.ramp_limited:
            return "headroom"
        price = self._system.number("reserve_shortfall_cost", self._mismatch_cost / 10) * self._hours
        requirement = 0.0 if self.other_loads else self._plain
        self._draft.add(ReserveProduct, name=_PLAIN, requirement=requirement, shortfall_cost=price)
        if self.other_loads:
            held = [Term(plant=unit.name, of="reserve", product=_PLAIN) for unit in self.units]
            served = [Term(plant=name, weight=-1.0) for name in self.other_loads]
            self._add_row("reserve_requirement", held + served, min=self._plain, penalty=price)
        return "ramp_limited"

    def _add_service(self, service: str, joint: list[str]) -> None:
        """A product for each scope; or, if a megawatt can count twice, one product and a row for each."""
        required, price = self._required[service], self._price(service)
        if not joint and not self._overlaps(service):
            for scope, amount in required.items():
                self._add_product(service, scope, amount)
            return
        self._add_product(service, _SYSTEM, 0.0)
        for scope, amount in required.items():
            if scope not in joint or service == _REGULATION_UP:
                # The joint row charges for what regulation lacks as well, at the price of spinning reserve.
                rest = price - self._price(_SPINNING) * (scope in joint)
                terms = self._terms(self._members(scope), service)
                self._add_row(_title(service, scope), terms, min=amount, penalty=rest)

    def _add_product(self, service: str, scope: str, requirement: Series) -> None:
        name, units = _title(service, scope), self._members(scope, service)
        self._held[service] |= {unit.name: name for unit in units}
        offers = (self._offer(unit, service) for unit in units)
        self._draft.add(
            ReserveProduct,
            name=name,
            requirement=requirement,
            direction="down" if service.endswith("down") else "up",
            plants=None if len(units) == len(self.units) else tuple(unit.name for unit in units),
            offers=tuple(offer for offer in offers if offer.max is not None or offer.cost),
            response_time=_SERVICES[service].minutes / 60 / self._hours,
            shares_ramp=not service.startswith("flexible"),
            shortfall_cost=self._price(service),
        )

    def _offer(self, unit: Entry, service: str) -> Offer:
        if service == _SPINNING:
            most, cost = unit.series("spinning_capacity", None), unit.series("spinning_cost", 0.0)
        elif service.startswith("regulation"):
            low, high = unit.series("p_min"), unit.series("p_max")
            if np.any(unit.series("p_min_agc", low) != low) or np.any(unit.series("p_max_agc", high) != high):
                raise unit.unsupported("a narrower range while regulating ('p_min_agc', 'p_max_agc')")
            if np.any(unit.series("agc_fixed_cost", 0.0)) or 1 in unit.statuses("fixed_regulation"):
                raise unit.unsupported("a commitment to regulate ('agc_fixed_cost', 'fixed_regulation')")
            most = np.minimum(_SERVICES[service].minutes * unit.number("ramp_agc"), (high - low) / 2)
            most = most * np.not_equal(unit.statuses("fixed_regulation"), 0)
            cost = unit.series("agc_marginal_cost", 0.0)
        else:
            most, cost = None, 0.0
        return make(Offer, plant=unit.name, max=most, cost=cost * self._hours)

    def _can_be_kept_apart(self, scope: str) -> bool:
        """Whether spare regulation in this scope could as well be held as spinning reserve."""
        regulators = self._members(scope, _REGULATION_UP)
        others = (other for other in self._required[_REGULATION_UP] if other != scope)
        needed_elsewhere = {unit.name for other in others for unit in self._members(other)}
        return self._price(_REGULATION_UP) >= self._price(_SPINNING) and all(
            unit.name not in needed_elsewhere
            and np.all(unit.series("spinning_cost", 0.0) <= unit.series("agc_marginal_cost", 0.0))
            for unit in regulators
        )

    def _add_cascade(self, scope: str) -> None:
        """Regulation counts towards spinning reserve, but not the other way round."""
        units, spinning = self._members(scope), self._required[_SPINNING][scope]
        regulation, name = self._required[_REGULATION_UP].get(scope, 0.0), _title(_SPINNING, scope)
        if np.any(regulation):
            if self._overlaps(_SPINNING) or self._price(_REGULATION_UP) < self._price(_SPINNING):
                raise self._system.unsupported(f"regulation that serves the nested requirements of {name}")
            self._add_row(f"most {name}", self._terms(units, _SPINNING), max=spinning)
        terms = self._terms(units, _REGULATION_UP, _SPINNING)
        self._add_row(name, terms, min=regulation + spinning, penalty=self._price(_SPINNING))

    def _add_row(self, name: str, terms: list[Term], **limits: Any) -> None:
        if terms:
            self._draft.add(Constraint, name=name, terms=tuple(terms), **limits)
        elif "min" in limits:
            self._draft.fixed_cost = self._draft.fixed_cost + limits["min"] * limits["penalty"]

    def _terms(self, units: list[Entry], *services: str) -> list[Term]:
        return [
            Term(plant=unit.name, of="reserve", product=self._held[service][unit.name])
            for service in services
            for unit in units
            if unit.name in self._held[service]
        ]

    def _members(self, scope: str, service: str = "") -> list[Entry]:
        units = [
            unit for unit in self.units if unit.flag("agc_capable") or not service.startswith("regulation")
        ]
        if scope == _SYSTEM:
            return units
        kind, region = self._regions[scope]
        return [unit for unit in units if unit.get(kind) == region.name]

    def _overlaps(self, service: str) -> bool:
        counts = Counter(
            unit.name for scope in self._required[service] for unit in self._members(scope, service)
        )
        return any(count > 1 for count in counts.values())

    def _price(self, service: str) -> float:
        _, key, divisor = _SERVICES[service]
        return self._system.number(key, self._mismatch_cost / divisor) * self._hours


def _title(service: str, scope: str) -> str:
    return service if scope == _SYSTEM else f"{service} of {scope}"
