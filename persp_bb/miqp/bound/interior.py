"""A compiled interior-point method for a small, dense `Relaxation` with one x to each item.

It is Mehrotra's predictor and corrector, with x^2 / u in the objective and in the curved rows as it is.
The method proves nothing by itself: its point and prices go to the Lagrangian bound.
"""

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.miqp.bound.newton import (
    HIGH,
    LOW,
    PER_ITEM,
    TOP,
    Linearised,
    Point,
    Program,
    System,
    assemble,
    find_step,
    linearise,
)
from ucmodels.compiled import inner, kernel

_MOST_STEPS = 50
_TO_BOUNDARY = 0.99
# Prices this far beyond the cost's size show rows that cannot be met.
_DIVERGED = 1e9


@kernel
def minimise(
    program: Program, magnitude: float, accuracy: float, x: Floats, u: Floats, prices: Floats
) -> bool:
    """Fill in x, u and the prices, and return whether they converged.

    `magnitude` is the expected size of the cost, and `accuracy` the absolute error allowed in it.
    """
    size, rows = len(x), len(prices)
    pairs = PER_ITEM * size + rows
    point = Point(x, u, np.zeros(size), prices, np.zeros(pairs), np.zeros(pairs))
    step = Point(
        np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(rows), np.zeros(pairs), np.zeros(pairs)
    )
    at = Linearised(
        program.a.copy(), program.b.copy(), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(rows)
    )
    system = System(
        np.zeros((size + rows, size + rows)), np.zeros(size + rows), np.zeros(size), np.zeros(size)
    )
    target = np.zeros(pairs)

    inequalities = _start(program, point, magnitude)
    # The share of the first residuals that the steps have yet to remove.
    unsolved = 1.0
    for _ in range(_MOST_STEPS):
        linearise(program, point, at)
        gap = _complementarity(point, step, 0.0)
        if gap + _drift(program, point, at) + 10 * unsolved * magnitude <= accuracy:
            return True
        if not gap < _DIVERGED * magnitude:
            break
        assemble(program, point, at, system)
        # The predictor aims at 0. How far it gets tells the corrector where to aim.
        length = mu = 0.0
        for _ in range(2):
            _aim(point, step, length, mu, target)
            find_step(program, point, at, system, target, step)
            length = _longest(point, step)
            mu = max(_centring(point, step, length), 0.05 * accuracy) / inequalities
        length = min(1.0, _TO_BOUNDARY * length)
        _advance(program, point, step, length)
        unsolved *= 1 - length
    return False


@inner
def _start(program: Program, point: Point, magnitude: float) -> int:
    """Begin inside every item's range. Returns how many inequalities there are, or 1 if none."""
    size, count = len(point.x), 0
    mu = magnitude / max(size, 1)
    for i in range(size):
        least, most, k = program.least[i], program.most[i], PER_ITEM * i
        u, margin = 0.4 if program.free[i] else 1.0, min(0.2 * (most - least), 1.0)
        t = min(max(0.0, least + margin), most - margin)
        point.x[i], point.u[i], point.ratio[i] = t * u, u, t
        point.slack[k + LOW], point.slack[k + HIGH] = (t - least) * u, (most - t) * u
        point.slack[k + TOP] = 1 - u if program.free[i] else 1.0
        for side in range(PER_ITEM if program.free[i] else TOP):
            point.dual[k + side] = mu / point.slack[k + side]
            count += 1
    for j in range(len(program.sides)):
        point.slack[PER_ITEM * size + j] = 1.0
        point.dual[PER_ITEM * size + j] = point.prices[j] = 0.0 if program.equal[j] else mu
        count += not program.equal[j]
    for j in program.curved:
        point.dual[PER_ITEM * size + j] = point.prices[j] = magnitude
    return max(count, 1)


@inner
def _complementarity(point: Point, step: Point, length: float) -> float:
    total = 0.0
    for k in range(len(point.slack)):
        total += (point.slack[k] + length * step.slack[k]) * (point.dual[k] + length * step.dual[k])
    return total


@inner
def _drift(program: Program, point: Point, at: Linearised) -> float:
    """The error in the cost that is left because x^2 / u and the curved rows are not linear."""
    size, total = len(point.x), 0.0
    for i in range(size):
        total += at.curvature[i] * (point.x[i] - point.ratio[i] * point.u[i]) ** 2 / point.u[i]
    for j in program.curved:
        total += point.prices[j] * abs(at.excess[j] + point.slack[PER_ITEM * size + j])
    for i in range(size if len(program.curved) else 0):
        residual = at.x_gradient[i] - point.dual[PER_ITEM * i + LOW] + point.dual[PER_ITEM * i + HIGH]
        total += abs(residual * point.x[i])
    return total


@inner
def _centring(point: Point, step: Point, length: float) -> float:
    """Mehrotra's aim for the complementarity: nearer 0 the further the predictor got."""
    gap = _complementarity(point, step, 0.0)
    share = min(1.0, _complementarity(point, step, min(length, 1.0)) / gap) if gap > 0 else 0.0
    return share * share * share * gap


@inner
def _aim(point: Point, step: Point, length: float, mu: float, target: Floats) -> None:
    """Each product of a slack and a dual is to be mu, less the predictor's second-order term."""
    for k in range(len(target)):
        target[k] = mu - min(length, 1.0) * step.slack[k] * step.dual[k] if point.dual[k] > 0 else 0.0


@inner
def _longest(point: Point, step: Point) -> float:
    """The longest multiple of the step that keeps every slack and dual positive."""
    shrink = 1e-9
    for k in range(len(point.slack)):
        if point.dual[k] > 0:
            shrink = max(shrink, -step.slack[k] / point.slack[k], -step.dual[k] / point.dual[k])
    return 1 / shrink


@inner
def _advance(program: Program, point: Point, step: Point, length: float) -> None:
    for i in range(len(point.x)):
        point.x[i] += length * step.x[i]
        point.u[i] += length * step.u[i]
        point.ratio[i] = min(max(point.ratio[i] + length * step.ratio[i], program.least[i]), program.most[i])
    for k in range(len(point.slack)):
        point.slack[k] += length * step.slack[k]
        point.dual[k] += length * step.dual[k]
    for j in range(len(point.prices)):
        point.prices[j] += length * step.prices[j]
