"""The kinds of plant. Each knows its rows in a formulation, its best plan at given prices, and its reach."""

from ucmodels.plants.fixed_cost import FixedCost
from ucmodels.plants.kind import Kind
from ucmodels.plants.link import Links
from ucmodels.plants.renewable import Renewables
from ucmodels.plants.reservoir import Reservoirs
from ucmodels.plants.shedding import Shedding
from ucmodels.plants.source import RampedSources, Sources
from ucmodels.plants.storage import Stores

# Every kind but the thermal units, which come first in a system, and the rows' slacks, which come last.
OTHER_KINDS: tuple[type[Kind], ...] = (
    Reservoirs,
    Stores,
    RampedSources,
    Sources,
    Renewables,
    Links,
    Shedding,
    FixedCost,
)
