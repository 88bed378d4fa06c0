"""Controlled flows between two buses."""

from collections.abc import Iterator

from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.plants.kind import Injection
from ucmodels.plants.supply import Supply


class Links(Supply):
    family, part = "link", "link_power"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._links = links = instance.links
        self.names = [link.name for link in links]
        self.low, self.high = table(link.p_min for link in links), table(link.p_max for link in links)
        self.cost = table(link.cost for link in links)

    def injections(self) -> Iterator[Injection]:
        yield Injection([link.from_bus for link in self._links], -1.0)
        yield Injection([link.to_bus for link in self._links], table(link.efficiency for link in self._links))
