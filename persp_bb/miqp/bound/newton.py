"""The linear algebra of `interior`: the Newton system, with each u eliminated, and its solution."""

from typing import NamedTuple

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.compiled import inner

# An item has three inequalities: x >= least u, x <= most u and u <= 1. Those of the rows follow them all.
LOW, HIGH, TOP, PER_ITEM = 0, 1, 2, 3
# Keeps the system regular when rows are dependent.
_REGULARISATION = 1e-11


class Program(NamedTuple):
    """Layer 0 of `r` and `diagonal` is the objective's, and layer k + 1 belongs to row `curved[k]`."""

    r: Floats
    diagonal: Floats
    x_cost: Floats
    u_cost: Floats
    least: Floats
    most: Floats
    # Whether u may vary. If not, it is 1.
    free: Bools
    a: Floats
    b: Floats
    sides: Floats
    equal: Bools
    curved: Ints


class Point(NamedTuple):
    """An iterate, or a step from one. An inequality that is absent has the dual 0."""

    x: Floats
    u: Floats
    # It follows x / u only by Newton steps: the true ratio swings wildly as u falls to 0.
    ratio: Floats
    prices: Floats
    slack: Floats
    dual: Floats


class Linearised(NamedTuple):
    """The program at a point. The gradients are the Lagrangian's, without the items' own inequalities."""

    a: Floats
    b: Floats
    curvature: Floats
    x_gradient: Floats
    u_gradient: Floats
    excess: Floats


class System(NamedTuple):
    """The matrix over (dx, dy), and how du follows: du = lean dx + give (its residual - B'dy)."""

    matrix: Floats
    vector: Floats
    lean: Floats
    give: Floats


@inner
def linearise(program: Program, point: Point, at: Linearised) -> None:
    size, rows = len(point.x), len(program.sides)
    for j in range(rows):
        at.excess[j] = -program.sides[j]
        for i in range(size):
            at.a[j, i], at.b[j, i] = program.a[j, i], program.b[j, i]
            at.excess[j] += program.a[j, i] * point.x[i] + program.b[j, i] * point.u[i]
    for i in range(size):
        x, u, t = point.x[i], point.u[i], point.ratio[i]
        at.curvature[i] = program.diagonal[0, i]
        slope = 2 * _dot(program.r[0, i], point.x) + program.x_cost[i]
        for layer in range(1, len(program.r)):
            j, d = program.curved[layer - 1], program.diagonal[layer, i]
            coupled = _dot(program.r[layer, i], point.x)
            at.curvature[i] += point.prices[j] * d
            at.a[j, i] += 2 * (coupled + d * t)
            at.b[j, i] -= d * t * t
            at.excess[j] += coupled * x + d * t * (2 * x - t * u)
        lag = 2 * at.curvature[i] * (x / u - t)
        at.x_gradient[i] = slope + 2 * program.diagonal[0, i] * t + lag
        at.u_gradient[i] = program.u_cost[i] - program.diagonal[0, i] * t * t - lag * t
        for j in range(rows):
            at.x_gradient[i] += at.a[j, i] * point.prices[j]
            at.u_gradient[i] += at.b[j, i] * point.prices[j]


@inner
def assemble(program: Program, point: Point, at: Linearised, system: System) -> None:
    """Fill the lower triangle, and factorise it."""
    size, matrix = len(point.x), system.matrix
    for i in range(size):
        for k in range(i + 1):
            matrix[i, k] = 2 * program.r[0, i, k]
        for layer in range(1, len(program.r)):
            for k in range(i + 1):
                matrix[i, k] += 2 * point.prices[program.curved[layer - 1]] * program.r[layer, i, k]
        own, system.lean[i], system.give[i] = _eliminate(program, point, 2 * at.curvature[i] / point.u[i], i)
        matrix[i, i] += own
    for j in range(len(program.sides)):
        for i in range(size):
            matrix[size + j, i] = at.a[j, i] + at.b[j, i] * system.lean[i]
        for k in range(j + 1):
            total = 0.0
            for i in range(size):
                total += at.b[j, i] * at.b[k, i] * system.give[i]
            matrix[size + j, size + k] = -total
        slack, dual = point.slack[PER_ITEM * size + j], point.dual[PER_ITEM * size + j]
        matrix[size + j, size + j] -= _REGULARISATION + (slack / dual if dual > 0 else 0.0)
    _factorise(matrix, system.vector, size)


@inner
def _eliminate(program: Program, point: Point, curve: float, i: int) -> tuple[float, float, float]:
    """What item i adds to the diagonal once its du is eliminated, its lean and its give."""
    least, most, t, k = program.least[i], program.most[i], point.ratio[i], PER_ITEM * i
    low, high = point.dual[k + LOW] / point.slack[k + LOW], point.dual[k + HIGH] / point.slack[k + HIGH]
    top, own = point.dual[k + TOP] / point.slack[k + TOP], curve + low + high
    if not program.free[i]:
        return own, 0.0, 0.0
    give = 1 / (curve * t * t + low * least**2 + high * most**2 + top)
    # The Schur complement as a sum of squares, which does not cancel.
    spread = curve * (low * (t - least) ** 2 + high * (t - most) ** 2) + low * high * (most - least) ** 2
    return give * (spread + top * own), give * (curve * t + low * least + high * most), give


@inner
def find_step(
    program: Program, point: Point, at: Linearised, system: System, target: Floats, step: Point
) -> None:
    """The Newton step towards slack * dual = target."""
    size, rows, vector = len(point.x), len(program.sides), system.vector
    for i in range(size):
        k = PER_ITEM * i
        low, high = target[k + LOW] / point.slack[k + LOW], target[k + HIGH] / point.slack[k + HIGH]
        top = target[k + TOP] / point.slack[k + TOP]
        step.u[i] = -at.u_gradient[i] - program.least[i] * low + program.most[i] * high - top
        vector[i] = -at.x_gradient[i] + low - high + system.lean[i] * step.u[i]
    for j in range(rows):
        k = PER_ITEM * size + j
        vector[size + j] = -at.excess[j] - (target[k] / point.dual[k] if point.dual[k] > 0 else 0.0)
        for i in range(size):
            vector[size + j] -= at.b[j, i] * system.give[i] * step.u[i]
    _back_substitute(system.matrix, vector)

    for i in range(size):
        for j in range(rows):
            step.u[i] -= at.b[j, i] * vector[size + j]
        dx, du = vector[i], system.give[i] * step.u[i] + system.lean[i] * vector[i]
        step.x[i], step.u[i], first = dx, du, PER_ITEM * i
        step.ratio[i] = (point.x[i] + dx - point.ratio[i] * (point.u[i] + du)) / point.u[i]
        step.slack[first + LOW] = dx - program.least[i] * du
        step.slack[first + HIGH] = program.most[i] * du - dx
        step.slack[first + TOP] = -du
    for k in range(PER_ITEM * size):
        step.dual[k] = (target[k] - point.dual[k] * step.slack[k]) / point.slack[k] - point.dual[k]
    for j in range(rows):
        k, step.prices[j] = PER_ITEM * size + j, vector[size + j]
        if point.dual[k] > 0:
            step.dual[k] = step.prices[j]
            step.slack[k] = (target[k] - point.slack[k] * step.dual[k]) / point.dual[k] - point.slack[k]


@inner
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@inner
def _factorise(matrix: Floats, work: Floats, positive: int) -> None:
    """LDL' in the lower triangle, without pivoting; the first pivots are positive and the rest negative."""
    for j in range(len(matrix)):
        row, pivot = matrix[j], matrix[j, j]
        for k in range(j):
            work[k] = row[k] * matrix[k, k]
            pivot -= work[k] * row[k]
        floor = 1e-14 * abs(row[j]) + 1e-30
        row[j] = max(pivot, floor) if j < positive else min(pivot, -floor)
        for i in range(j + 1, len(matrix)):
            below, total = matrix[i], 0.0
            for k in range(j):
                total += below[k] * work[k]
            below[j] = (below[j] - total) / row[j]


@inner
def _back_substitute(matrix: Floats, vector: Floats) -> None:
    for i in range(len(matrix)):
        total = 0.0
        for k in range(i):
            total += matrix[i, k] * vector[k]
        vector[i] -= total
    for i in range(len(matrix)):
        vector[i] /= matrix[i, i]
    for i in range(len(matrix) - 1, 0, -1):
        value = vector[i]
        for k in range(i):
            vector[k] -= matrix[i, k] * value
