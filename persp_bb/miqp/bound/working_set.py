"""Solves a `Relaxation` on a part of it.

Few items are on at a node's optimum, and few of the short rows bind. The others are left out until a price
calls an item in, or the point breaks a row.
"""

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.miqp.bound.form import IN_USE
from persp_bb.miqp.bound.relaxation import Relaxation, Solved, Solver, Subset, times

_MOST_ROUNDS = 40
_FEWEST_ENTERING = 8
# Items that are not in use, but nearest to it, with which a child's working set begins.
_SPARE_SHARE = 0.3
_BROKEN = 1e-8


def solve_by_parts(
    relaxation: Relaxation, solver: Solver, start: Subset, tolerance: float, cutoff: float
) -> tuple[Solved, Subset]:
    """Until nothing is left to add, or the bound reaches `cutoff`. Also returns the part that was used."""
    items, rows = relaxation.lower > 0, np.zeros(relaxation.sides.size, dtype=bool)
    items[start.items] = rows[start.rows] = True
    items &= relaxation.upper > 0
    for _ in range(_MOST_ROUNDS):
        subset = Subset(items.nonzero()[0], rows.nonzero()[0])
        solved = relaxation.solve(solver, tolerance, subset)
        if solved.bound >= cutoff:
            return solved, subset
        guess, gain = solved.guess, np.minimum(solved.dual.worth, 0.0) * relaxation.upper * ~items
        broken = ~rows
        if subset.rows.size < rows.size:
            broken &= (
                times(guess.x, relaxation.a.T) + times(guess.u, relaxation.b.T) > relaxation.sides + _BROKEN
            )
        if -gain.sum() <= tolerance * relaxation.magnitude * guess.converged and not broken.any():
            return solved, subset
        entering = gain.argsort()[: max(_FEWEST_ENTERING, subset.items.size // 3)]
        items[entering[gain[entering] < 0]] = rows[broken] = True
    return solved._replace(guess=guess._replace(converged=False)), subset


def next_start(relaxation: Relaxation, solved: Solved, lasting: Bools) -> Subset:
    """The part with which a child begins. The `lasting` rows are always in it."""
    in_use = solved.guess.u > IN_USE
    size = int((1 + _SPARE_SHARE) * np.count_nonzero(in_use)) + 1
    nearest = np.argsort(np.where(in_use, -np.inf, np.where(relaxation.upper > 0, solved.dual.worth, np.inf)))
    priced = solved.guess.prices > 1e-5 * relaxation.magnitude
    return Subset(nearest[:size].copy(), (lasting | priced).nonzero()[0])
