"""What a kind of plant must say about itself.

The rows that join plants see each one only through its *quantities*: its power first, and then, say,
whether it is on or what reserve it holds. One quantity of one plant in one period is a *cell*.
The dual sees a kind as *components*, each of which chooses the values of its own cells: a *plan*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucmodels.formulations.algebra import Linear
from ucmodels.formulations.program import Builder
from ucmodels.instance import Instance
from ucmodels.measures import Array
from ucmodels.pricing.linear import LinearPricer
from ucmodels.schedule import Schedule

POWER = 0


class Priced(NamedTuple):
    """A plan for each component that was asked: its cost, infinite if it has none, and its cells' values."""

    cost: Array
    values: Array


class Injection(NamedTuple):
    """Each plant adds `weight` times its power to its bus."""

    buses: Sequence[str | None]
    weight: Array | float = 1.0


class Kind(ABC):
    """All the plants of one kind. By default each is a component, priced by the LP of its own rows."""

    names: Sequence[str]
    buses: Sequence[str | None]
    quantities: tuple[str, ...] = ("power",)
    # Whether a plan's values at one set of prices say little about them at prices nearby.
    has_memory = True
    # Whether a user's constraint can name these plants.
    is_named = True

    def __init__(self, instance: Instance) -> None:
        self.periods = instance.periods
        # The number of this kind's first cell in its system.
        self.first_cell = 0

    @abstractmethod
    def formulate(self, builder: Builder) -> Sequence[Linear]:
        """Add the plants' own columns and rows, and return each quantity."""

    @abstractmethod
    def bounds(self) -> Sequence[tuple[Array | float, Array | float]]:
        """The least and the most of each quantity, by plant and period."""

    def injections(self) -> Iterator[Injection]:
        yield Injection(self.buses)

    def evened_out(self, schedule: Schedule) -> Schedule:
        """A schedule of the same cost and the same total power, shared among these plants more fairly."""
        return schedule

    @property
    def cells(self) -> Array:
        """The cells' numbers, as [plant, quantity, t]."""
        shape = len(self.names), len(self.quantities), self.periods
        return self.first_cell + np.arange(np.prod(shape)).reshape(shape)

    @property
    def component_cells(self) -> Array:
        """A line of cells for each component."""
        return self.cells.reshape(len(self.names), len(self.quantities) * self.periods)

    @property
    def members(self) -> int:
        """How many of its components have cells in any one period."""
        return len(self.names)

    def own(self, values: Array) -> Array:
        """[plant, quantity]: this kind's part of an array with an entry for each quantity of the system."""
        shape = len(self.names), len(self.quantities)
        return values[self.first_cell // self.periods :][: shape[0] * shape[1]].reshape(shape)

    @cached_property
    def box(self) -> Array:
        """The cells' least and greatest values, as [end, plant, quantity, t]."""
        box = np.empty((2, len(self.names), len(self.quantities), self.periods))
        for quantity, ends in enumerate(self.bounds()):
            box[0, :, quantity], box[1, :, quantity] = ends
        return box

    def price(self, components: Array, prices: Array) -> Priced:
        """The plans that minimise cost less income, given a line of cells' prices for each component."""
        return Priced(*self._pricer.best_plans(components, prices))

    @property
    def worst_cost(self) -> float:
        """No less than the size of any plan's cost, summed over the components."""
        return self._pricer.worst_cost

    def ceiling(self, weights: Array, t: int) -> Array:
        """[member, state]: the most that `weights[plant, quantity]` times period t's cells can be."""
        return np.maximum(*(weights * self.box[..., t])).sum(axis=1, keepdims=True)

    @cached_property
    def _pricer(self) -> LinearPricer:
        builder = Builder(self.periods, "tight")
        builder.add_kind(self.names, self.formulate)
        return LinearPricer(builder.finish(), len(self.names))


def ceiling_with_reserve(
    power: Array, held: Array, is_up: Array, low: Array, high: Array, top: Array
) -> Array:
    """The most that weights on power and on held reserve can earn, with the power from `low` to `high`.

    Upward reserve fills the room below `top`, and downward reserve that above `low`.
    """
    if not held.any():
        return np.maximum(power * low, power * high)
    up, down = (held[:, chosen].max(axis=1, initial=0.0, keepdims=True) for chosen in (is_up, ~is_up))
    return np.maximum(*(power * p + up * (top - p) + down * (p - low) for p in (low, high)))
