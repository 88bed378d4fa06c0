"""Free sources whose output lies between two series."""

from dataclasses import replace

import numpy as np

from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.plants.supply import Supply
from ucmodels.schedule import Schedule


class Renewables(Supply):
    family, part = "renewable", "renewable_power"

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        plants = instance.renewables
        self.names, self.buses = [plant.name for plant in plants], [plant.bus for plant in plants]
        self.low, self.high = table(plant.p_min for plant in plants), table(plant.p_max for plant in plants)
        self.cost = np.zeros((len(plants), 1))

    def evened_out(self, schedule: Schedule) -> Schedule:
        """They are curtailed in proportion to how far each can be."""
        room, used = self.high - self.low, (schedule.renewable_power - self.low).sum(axis=0)
        share = np.divide(used, room.sum(axis=0), out=np.zeros(used.size), where=room.any(axis=0))
        return replace(schedule, renewable_power=self.low + share.clip(0, 1) * room)
