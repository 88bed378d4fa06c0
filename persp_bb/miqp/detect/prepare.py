"""The order in which a problem is rewritten on its way in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from persp_bb.miqp.detect.big_m import tighten, wide_binaries
from persp_bb.miqp.detect.definitions import drop_copies, drop_totals
from persp_bb.miqp.detect.epigraphs import fold_epigraphs, square_norm, unfold_perspectives
from persp_bb.miqp.detect.scale import scale
from persp_bb.miqp.detect.sides import drop_magnitudes, split_sides
from persp_bb.miqp.detect.switches import (
    centre_holdings,
    drop_own_products,
    one_indicator_each,
    switch_on_at_one,
)
from persp_bb.miqp.detect.tidy import tidy
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.view import View

# A chain of definitions that is longer than this is left as it is.
_MOST_ROUNDS = 8


class Measure(NamedTuple):
    """What a cost of the scaled problem means: `unit` times it, or a norm that is the root of that."""

    unit: float = 1.0
    # For a norm, its weight in the objective and the objective's constant.
    norm: tuple[float, float] | None = None

    def objective(self, cost: float) -> float:
        if self.norm is None or cost == -np.inf:
            return self.unit * cost
        return float(self.norm[0] * np.sqrt(max(self.unit * cost, 0.0)) + self.norm[1])

    def cost(self, objective: float) -> float:
        if self.norm is None:
            return objective / self.unit
        length = (objective - self.norm[1]) / self.norm[0]
        return length * abs(length) / self.unit


class Admitted(NamedTuple):
    view: View
    measure: Measure
    # Whether SCIP could be given the model as it was written: on a fair scale, and with no big M.
    is_plain: bool


def admit(problem: Problem) -> Admitted:
    """The door. The steps before the scale is known make no use of a tolerance that depends on it."""
    view, norm = _repeated(View(problem), tidy, drop_totals, unfold_perspectives, fold_epigraphs), None
    if squared := square_norm(view.problem):
        view, norm = view.followed_by(squared[0]), (squared[1], view.problem.offset)
    scaled, unit, is_mild = scale(view.problem)
    is_plain = is_mild and norm is None and not wide_binaries(scaled.problem).size
    return Admitted(_repeated(view.followed_by(scaled), drop_copies, tidy), Measure(unit, norm), is_plain)


def expose_blocks(view: View) -> View:
    """Restate every kind of switch as a plain one, with its range as small as can be shown."""
    view = view.then(tighten)
    if not (view.problem.in_products.any() or view.problem.indicators.size):
        return view
    steps = centre_holdings, drop_magnitudes, switch_on_at_one, split_sides, drop_own_products
    return view.then(*steps, tighten, one_indicator_each)


def _repeated(view: View, *steps: Callable[[Problem], View]) -> View:
    for _ in range(_MOST_ROUNDS):
        before, view = view, view.then(*steps)
        if view is before:
            break
    return view
