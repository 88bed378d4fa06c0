"""The rules an instance must keep, whichever file or program it came from."""

from collections.abc import Iterator

from ucmodels.errors import Problems
from ucmodels.instance import Instance
from ucmodels.limits import require_size
from ucmodels.validate import plants
from ucmodels.validate.network import network_rules
from ucmodels.validate.references import References
from ucmodels.validate.rules import each, negative, not_positive, wrong_lengths
from ucmodels.validate.types import type_problems
from ucmodels.validate.units import unit_rules

__all__ = ["rule_problems", "validate"]


def validate(instance: Instance) -> None:
    """Raise an InputError that lists everything wrong with `instance`."""
    problems = Problems()
    problems.extend(type_problems(instance))
    problems.raise_if_any()
    require_size(sum(1 for _ in instance.plants()), instance.periods)
    problems.extend(rule_problems(instance))
    problems.raise_if_any()


def rule_problems(instance: Instance) -> Iterator[str]:
    """Values that are out of range or contradict each other.

    A reader puts NaN for a number it has already refused. Every test here is false for NaN, so that
    one fault is not reported twice.
    """
    periods = instance.periods
    if not any(instance.plants()):
        yield "units must not be empty, unless there are other plants"
    yield from wrong_lengths(instance, periods)
    yield from negative(instance, "reserve", "shed_cost")
    yield from not_positive(instance, "period_hours")
    yield from each("unit", instance.units, unit_rules, periods)
    yield from each("renewable", instance.renewables, plants.renewable_rules, periods)
    yield from each("reservoir", instance.hydro, plants.reservoir_rules, periods)
    yield from each("storage", instance.storage, plants.storage_rules, periods)
    yield from each("source", instance.sources, plants.source_rules, periods)
    yield from each("link", instance.links, plants.link_rules, periods)
    yield from network_rules(instance)
    if instance.reserve_products or instance.constraints:
        references = References(instance)
        yield from each("reserve product", instance.reserve_products, references.product_rules, periods)
        yield from each("constraint", instance.constraints, references.constraint_rules, periods)
