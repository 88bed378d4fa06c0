"""The rules of reserve products and constraints, which refer to plants by name."""

from collections import defaultdict
from collections.abc import Iterator

from ucmodels.errors import quoted, suggestion
from ucmodels.instance import Constraint, Instance, ReserveProduct, Term
from ucmodels.validate.rules import disordered, is_series, negative, not_positive, repeated

_HOLDERS = ("unit", "reservoir", "storage")
# The kinds of plant that have each quantity. All have power.
_OWNERS = {
    "on": ("unit",),
    "start": ("unit",),
    "charge": ("storage",),
    "discharge": ("storage",),
    "reserve": _HOLDERS,
}


class References:
    """The names in an instance, and what each stands for."""

    def __init__(self, instance: Instance) -> None:
        self._kinds: dict[str, set[str]] = defaultdict(set)
        for plant in instance.plants():
            self._kinds[plant.name].add(type(plant).__name__.lower())
        self._products = [product.name for product in instance.reserve_products]
        self._holders = set(instance.reserve_holders())

    def product_rules(self, product: ReserveProduct) -> Iterator[str]:
        yield from negative(product, "requirement", "shortfall_cost")
        yield from not_positive(product, "response_time")
        for name in product.plants or ():
            yield from self._plant_problems(name, "reserve")
        for field, names in (("plants", product.plants or ()), ("offers", [o.plant for o in product.offers])):
            yield from (f"{quoted(name)} is in {field} twice" for name in repeated(names))
        for index, offer in enumerate(product.offers):
            problems = self._plant_problems(offer.plant, "reserve") or self._ineligible(
                offer.plant, product.name
            )
            yield from (f"offers[{index}]: {problem}" for problem in (*problems, *negative(offer, "max")))

    def constraint_rules(self, constraint: Constraint) -> Iterator[str]:
        if not len(constraint.terms):
            yield "terms must not be empty"
        if constraint.min is None and constraint.max is None:
            yield "give a min, a max or both"
        for field in ("min", "max"):
            if constraint.over == "horizon" and is_series(getattr(constraint, field)):
                yield f"{field} must be one number, since the constraint is over the horizon"
        yield from disordered(constraint, "min", "max")
        yield from negative(constraint, "penalty")
        for index, term in enumerate(constraint.terms):
            problems = self._plant_problems(term.plant, term.of) or self._product_problems(term)
            yield from (f"terms[{index}]: {problem}" for problem in problems)

    def _plant_problems(self, name: str, quantity: str) -> list[str]:
        if not name:
            return ["a plant's name is needed"]
        kinds = sorted(self._kinds.get(name, ()))
        if not kinds:
            return [f"there is no plant named {quoted(name)}{suggestion(name, self._kinds)}"]
        if len(kinds) > 1:
            return [f"{quoted(name)} names both a {kinds[0]} and a {kinds[1]}; rename one of them"]
        if kinds[0] not in _OWNERS.get(quantity, kinds):
            return [
                f"{kinds[0]} {quoted(name)} has no {quantity!r}; only a {' or '.join(_OWNERS[quantity])} has"
            ]
        return []

    def _product_problems(self, term: Term) -> list[str]:
        if term.of != "reserve":
            return [] if term.product is None else ["product goes only with a term of 'reserve'"]
        if term.product is None:
            return ["a term of 'reserve' needs a product"]
        if term.product not in self._products:
            hint = suggestion(term.product, self._products)
            return [f"there is no reserve product named {quoted(term.product)}{hint}"]
        return self._ineligible(term.plant, term.product)

    def _ineligible(self, plant: str, product: str) -> list[str]:
        if (product, plant) in self._holders:
            return []
        return [f"{quoted(plant)} is not among the plants of {quoted(product)}"]
