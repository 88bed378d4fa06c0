"""The variables for what plants hold of the reserve products."""

from typing import NamedTuple

import numpy as np

from ucmodels.formulations.algebra import Array, Linear
from ucmodels.formulations.program import Builder
from ucmodels.holdings import Holdings


class Held(NamedTuple):
    holdings: Holdings
    products: list[Linear]
    nothing: Linear

    def total(self, chosen: Array) -> Linear:
        return Linear.sum([self.nothing, *(self.products[k] for k in np.flatnonzero(chosen))])

    def by_anyone(self, chosen: Array) -> Array:
        """Which plants may hold any of the chosen products."""
        return self.holdings.rows[chosen].max(axis=0, initial=-1)[:, None] >= 0

    def limit(self, builder: Builder, name: str, chosen: Array, room: Linear | Array) -> None:
        """The chosen products together take at most `room`."""
        if chosen.any():
            builder.at_most(name, self.total(chosen), room, where=self.by_anyone(chosen))


def add_held(builder: Builder, name: str, holdings: Holdings, most: Array) -> Held:
    """`most` bounds what a plant can hold of any one product."""

    def add(k: int) -> Linear:
        rows = holdings.rows[k]
        variables = builder.variables(
            f"{name}{k + 1}",
            lambda s: s.reserve_held[rows],
            upper=np.minimum(holdings.most[k], most),
            cost=holdings.cost[k],
            where=rows[:, None] >= 0,
        )
        return builder.reports("reserve_held", variables, rows)

    products = [add(k) for k in range(len(holdings.products))]
    return Held(holdings, products, Linear.of(np.full((len(most), builder.periods), -1)))
