"""Free sources whose output lies between two series."""

import numpy as np

from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.plants.supply import Supply


class Renewables(Supply):
    family, part = "renewable", "renewable_power"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        plants = instance.renewables
        self.names, self.buses = [plant.name for plant in plants], [plant.bus for plant in plants]
        self.low, self.high = table(plant.p_min for plant in plants), table(plant.p_max for plant in plants)
        self.cost = np.zeros((len(plants), 1))
