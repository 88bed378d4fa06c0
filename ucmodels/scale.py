"""Units of measure in which an instance's numbers are of ordinary size, so that tolerances mean the same.

Every unit is a power of two, so changing to it and back rounds nothing.
"""

import math

import numpy as np

from ucmodels.instance import Instance
from ucmodels.measures import table

_ORDINARY_POWER = 100.0
# Data within this factor of the ordinary size keeps its own unit.
_LEEWAY = 8.0


def unit_for(typical: float, ordinary: float) -> float:
    """The unit in which `typical` is about `ordinary`."""
    if not 0 < typical < math.inf or 1 / _LEEWAY <= typical / ordinary <= _LEEWAY:
        return 1.0
    return 2.0 ** round(math.log2(typical / ordinary))


def power_unit(instance: Instance) -> float:
    """1 for a fleet in MW. A plant that is larger than the demand counts as the demand."""
    sizes = np.concatenate(
        [table(plant.p_max for plant in kind).max(axis=1) for kind in (instance.units, instance.sources)]
    )
    peak = float(np.abs(instance.demand).max())
    typical = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else peak
    return unit_for(min(typical, peak) or typical, _ORDINARY_POWER)
