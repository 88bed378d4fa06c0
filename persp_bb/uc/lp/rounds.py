"""Rounds of cuts on a part of the linear model."""

import math

from persp_bb.uc.cuts.capacity import Cut
from persp_bb.uc.lp.model import LinearModel, Tangent
from persp_bb.uc.lp.part import Part

# Rounds end when two of them gain less than this share of the gap.
_TAILING_OFF = 0.06
# The squares may be underpriced by this share of the gap.
_UNDERPRICED = 0.03


def cut_rounds(
    model: LinearModel,
    part: Part,
    periods: range,
    allowance: float,
    most: int = 30,
    deadline: float = math.inf,
) -> int:
    """Solve the LP, and cut in these periods until that tails off. Returns how many LPs were solved.

    `allowance` is the absolute gap that falls to this part.
    """
    monitor = model.incumbent.monitor
    values: list[float] = []
    while part.is_feasible and part.solve_lp() == "kOptimal":
        values.append(part.value)
        part.drop_idle_cuts()
        has_stalled = len(values) > 2 and values[-1] - values[-3] < _TAILING_OFF * allowance
        if has_stalled or len(values) >= most or monitor.seconds > deadline or monitor.stop_reason:
            break
        tangents = model.tangents_against(part.x, periods, _UNDERPRICED * allowance)
        cuts: list[Cut | Tangent] = [*tangents, *model.separator.against(part.x, periods)]
        if not cuts:
            break
        part.add_cuts(cuts)
    return len(values)
