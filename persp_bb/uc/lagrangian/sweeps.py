"""The dual of a long horizon, a stretch at a time: block-coordinate ascent over overlapping windows.

The master's work grows with the cube of its rows, and a plan that is right on six days and wrong on one
is no use to it. With one window in focus, it has few rows and judges plans by that window alone.
"""

from collections.abc import Callable

from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Node
from persp_bb.uc.lagrangian.bounding import Bounder

# Windows overlap by half a step. Each evaluation prices the whole horizon, so where that is dear, with ramps
# over many periods, there are fewer and longer ones.
_STEP, _LONG_STEP, _MANY_PERIODS = 12, 24, 60


def sweep(
    bounder: Bounder, root: Node, tolerance: float, rounds: int, shifted: bool, note: Callable[[float], bool]
) -> Node:
    """One pass, with so many rounds of cuts in each window. `note` takes each bound, and may say stop."""
    relaxation = bounder.relaxation
    periods, has_ramps = relaxation.oracle.periods, relaxation.system.thermal.table.has_ramps
    step = _LONG_STEP if has_ramps and periods > _MANY_PERIODS else _STEP
    overlap = step // 2

    def enough(ascent: Ascent) -> bool:
        allowance = tolerance * abs(ascent.bound) * len(relaxation.periods) / periods
        return note(ascent.bound) or ascent.ceiling - ascent.bound <= allowance

    for begin in range(-overlap * shifted, periods - overlap, step):
        if note(root.bound):
            break
        relaxation.focus(range(max(begin, 0), min(begin + step + overlap, periods)), root.start)
        for number in range(1 + rounds):
            if number and (note(root.bound) or not bounder.add_cuts(root)):
                break
            ascent = bounder.ascend(root.allowed, root.start, enough, bounder.cutoff)
            root = root._replace(bound=max(root.bound, ascent.bound), start=relaxation.point(ascent.centre))
    return root
