"""What the plants of one kind may hold of each reserve product."""

from collections.abc import Sequence

import numpy as np

from ucmodels.instance import Instance
from ucmodels.measures import Array, table


class Holdings:
    """Arrays are indexed [product, plant, t], over the products for which any of the plants is eligible."""

    def __init__(self, instance: Instance, plants: Sequence[str], are_units: bool = False) -> None:
        place = {name: i for i, name in enumerate(plants)}
        rows = np.full((len(instance.reserve_products), len(plants)), -1)
        first = 0
        for k, product in enumerate(instance.reserve_products):
            if product.plants is None and are_units:
                rows[k] = first + np.arange(len(plants))
            for row, name in enumerate(product.plants or (), first):
                if name in place:
                    rows[k, place[name]] = row
            first += len(instance.units if product.plants is None else product.plants)
        kept = np.flatnonzero((rows >= 0).any(axis=1))
        self.products = [instance.reserve_products[k] for k in kept]
        # [product, plant]: the row of a schedule's `reserve_held`, or -1 if the plant is not eligible.
        self.rows = rows[kept]
        self.is_up = np.array([product.direction == "up" for product in self.products], dtype=bool)
        self.is_timed = np.array([product.response_time is not None for product in self.products], dtype=bool)

        by_plant = [{offer.plant: offer for offer in product.offers} for product in self.products]
        offers = [found.get(name) for found in by_plant for name in plants]
        most, cost = table(o and o.max for o in offers), table((o and o.cost for o in offers), missing=0.0)
        self.most = np.where(self.rows[..., None] >= 0, most.reshape(*self.rows.shape, most.shape[1]), 0.0)
        self.cost = cost.reshape(*self.rows.shape, cost.shape[1])

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(held(product.name) for product in self.products)

    def sharing(self) -> Array:
        """[k, j]: whether what a unit holds of product j counts against the response time of product k."""
        times = np.array([product.response_time or 0.0 for product in self.products])
        shares = self.is_timed & np.array([product.shares_ramp for product in self.products], dtype=bool)
        together = np.outer(shares, shares) & (self.is_up[:, None] == self.is_up) & (times <= times[:, None])
        return together | np.diag(self.is_timed)

    def response(self, rate_up: Array, rate_down: Array) -> Array:
        """[product, unit]: the limit that each response time sets; infinite where there is none."""
        limits = np.full(self.rows.shape, np.inf)
        for k, product in enumerate(self.products):
            rate = (rate_up if self.is_up[k] else rate_down)[:, 0]
            if product.response_time is not None:
                limited = (self.rows[k] >= 0) & np.isfinite(rate)
                limits[k, limited] = product.response_time * rate[limited]
        return limits


def held(product: str) -> str:
    """The name of the quantity that is held for a product."""
    return f"held:{product}"
