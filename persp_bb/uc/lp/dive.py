"""A whole point from a part's LP: round one stretch of one unit at a time, and solve again from the basis."""

import math

import numpy as np

from persp_bb.core.arrays import Ints
from persp_bb.search.explorer import doubt
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.part import Part
from persp_bb.uc.lp.rounds import cut_rounds

_INTEGRAL = 1e-5
# Rounding up is taken at once if it costs less than this share of the allowance. Otherwise down is tried.
_CHEAP = 0.02
_STEPS_PER_ROUND_OF_CUTS = 8


def dive(model: LinearModel, part: Part, periods: range, allowance: float) -> bool:
    """Take a solved part to a point whose commitments are whole. False if none is found."""
    on, monitor = model.formulation.on[:, periods], model.incumbent.monitor
    for step in range(on.size + 1):
        share = part.x[on]
        is_doubtful = doubt(share) > _INTEGRAL
        if not is_doubtful.any() or monitor.stop_reason:
            return not is_doubtful.any()
        unit, t = np.unravel_index((share * is_doubtful).argmax(), share.shape)
        # A run is fractional as a whole, so the periods around t that have its share go with it.
        stretch = np.cumsum(np.abs(np.diff(share[unit], prepend=-1.0)) > _INTEGRAL)
        if not _round(part, on[unit, stretch == stretch[t]], _CHEAP * allowance):
            return False
        if step % _STEPS_PER_ROUND_OF_CUTS == _STEPS_PER_ROUND_OF_CUTS - 1:
            cut_rounds(model, part, periods, allowance, most=2)
    return False


def _round(part: Part, columns: Ints, cheap: float) -> bool:
    def value_at(value: float) -> float:
        part.set_bounds(columns, *np.full((2, columns.size), value))
        return part.value if part.solve_lp() == "kOptimal" else math.inf

    before = part.value
    up = value_at(1.0)
    if up <= before + cheap:
        return True
    down = value_at(0.0)
    return down < math.inf if down <= up else value_at(1.0) < math.inf
