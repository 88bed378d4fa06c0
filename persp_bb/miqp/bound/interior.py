"""A compiled interior-point method for a small, dense perspective relaxation.

    minimise    x'Rx + sum(d x^2 / u + cx x + cu u)
    subject to  A x + B u <= b (some rows with equality),  least u <= x <= most u,  u <= 1

Each item is a pair (x, u), and u may be fixed at 1. The method proves nothing by itself: its x and row
prices go to the Lagrangian bound, which is valid for any such pair.
"""

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from ucmodels.compiled import inner, kernel

# The rows of the array that describes the items.
CURVATURE, X_COST, U_COST, LEAST, MOST = range(5)
_MOST_STEPS = 50
_TO_BOUNDARY = 0.99
# Keeps the Newton system regular when rows are dependent.
_REGULARISATION = 1e-11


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


@inner
def _newton_matrix(
    r: Floats, items: Floats, free: Bools, a: Floats, b: Floats, point: Floats, weight: Floats,
    matrix: Floats, elimination: Floats,
) -> None:  # fmt: skip
    """The system in (dx, dy) once each du is eliminated: du = lean dx + give (its residual - B'dy)."""
    size, rows = len(r), len(a)
    for i in range(size):
        least, most, t = items[LEAST, i], items[MOST, i], point[2, i]
        curve = 2 * items[CURVATURE, i] / point[1, i]
        low, high, top = weight[3 * i], weight[3 * i + 1], weight[3 * i + 2]
        own, lean, give = curve + low + high, 0.0, 0.0
        if free[i]:
            give = 1 / (curve * t * t + low * least**2 + high * most**2 + top)
            lean = give * (curve * t + low * least + high * most)
            # The Schur complement as a sum of squares, which does not cancel.
            spread = (
                curve * (low * (t - least) ** 2 + high * (t - most) ** 2) + low * high * (most - least) ** 2
            )
            own = give * (spread + top * own)
        elimination[0, i], elimination[1, i] = lean, give
        for k in range(i + 1):
            matrix[i, k] = 2 * r[i, k]
        matrix[i, i] += own
    for j in range(rows):
        for i in range(size):
            matrix[size + j, i] = a[j, i] + b[j, i] * elimination[0, i]
        for k in range(j + 1):
            total = 0.0
            for i in range(size):
                total += b[j, i] * b[k, i] * elimination[1, i]
            matrix[size + j, size + k] = -total
        own = weight[3 * size + j]
        matrix[size + j, size + j] -= _REGULARISATION + (1 / own if own > 0 else 0.0)


@inner
def _residuals(
    r: Floats, items: Floats, a: Floats, b: Floats, sides: Floats, point: Floats, prices: Floats,
    gradient: Floats, excess: Floats,
) -> None:  # fmt: skip
    """The Lagrangian's gradient without the items' own inequalities, and the rows' excess."""
    for j in range(len(a)):
        excess[j] = -sides[j]
    for i in range(len(r)):
        x, u, t, d = point[0, i], point[1, i], point[2, i], items[CURVATURE, i]
        coupled = 0.0
        for k in range(len(r)):
            coupled += r[i, k] * point[0, k]
        # t follows x / u only by Newton steps: the true ratio swings wildly as u falls to 0.
        lag = x / u - t
        gradient[0, i] = 2 * coupled + 2 * d * (t + lag) + items[X_COST, i]
        gradient[1, i] = items[U_COST, i] - d * t * (t + 2 * lag)
        for j in range(len(a)):
            gradient[0, i] += a[j, i] * prices[j]
            gradient[1, i] += b[j, i] * prices[j]
            excess[j] += a[j, i] * x + b[j, i] * u


@inner
def _direction(
    items: Floats, b: Floats, matrix: Floats, elimination: Floats, gradient: Floats, excess: Floats,
    pairs: Floats, target: Floats, vector: Floats, du: Floats, change: Floats,
) -> float:  # fmt: skip
    """The Newton step towards slack * dual = target, and the longest multiple that keeps all positive."""
    size, rows = len(du), len(b)
    slack, dual = pairs[0], pairs[1]
    for i in range(size):
        low, high = target[3 * i] / slack[3 * i], target[3 * i + 1] / slack[3 * i + 1]
        top = target[3 * i + 2] / slack[3 * i + 2]
        du[i] = -gradient[1, i] - items[LEAST, i] * low + items[MOST, i] * high - top
        vector[i] = -gradient[0, i] + low - high + elimination[0, i] * du[i]
    for j in range(rows):
        k = 3 * size + j
        vector[size + j] = -excess[j] - (target[k] / dual[k] if dual[k] > 0 else 0.0)
        for i in range(size):
            vector[size + j] -= b[j, i] * elimination[1, i] * du[i]
    _back_substitute(matrix, vector)
    for i in range(size):
        for j in range(rows):
            du[i] -= b[j, i] * vector[size + j]
        du[i] = elimination[1, i] * du[i] + elimination[0, i] * vector[i]
        change[0, 3 * i] = vector[i] - items[LEAST, i] * du[i]
        change[0, 3 * i + 1] = items[MOST, i] * du[i] - vector[i]
        change[0, 3 * i + 2] = -du[i]
    shrink = 1e-9
    for k in range(len(slack)):
        if dual[k] == 0:
            change[0, k] = change[1, k] = 0.0
            continue
        if k < 3 * size:
            change[1, k] = (target[k] - dual[k] * change[0, k]) / slack[k] - dual[k]
        else:
            change[1, k] = vector[k - 2 * size]
            change[0, k] = (target[k] - slack[k] * change[1, k]) / dual[k] - slack[k]
        shrink = max(shrink, -change[0, k] / slack[k], -change[1, k] / dual[k])
    return 1 / shrink


@inner
def _start(
    items: Floats, free: Bools, equal: Bools, mu: float, point: Floats, pairs: Floats, prices: Floats
) -> int:
    """Begin inside every item's range. Absent inequalities have dual 0; return how many are present."""
    size, count = len(free), 0
    for i in range(size):
        least, most = items[LEAST, i], items[MOST, i]
        u = 0.4 if free[i] else 1.0
        t = min(max(0.0, least + 0.2 * (most - least)), most - 0.2 * (most - least))
        point[0, i], point[1, i], point[2, i] = t * u, u, t
        pairs[0, 3 * i], pairs[0, 3 * i + 1] = (t - least) * u, (most - t) * u
        pairs[0, 3 * i + 2] = 1 - u if free[i] else 1.0
    for k in range(pairs.shape[1]):
        if k >= 3 * size:
            pairs[0, k] = 1.0
            pairs[1, k] = prices[k - 3 * size] = 0.0 if equal[k - 3 * size] else mu
        else:
            pairs[1, k] = mu / pairs[0, k] if k % 3 < 2 or free[k // 3] else 0.0
        count += pairs[1, k] > 0
    return count


@inner
def _aim(
    pairs: Floats, change: Floats, length: float, gap: float, least: float, count: int, target: Floats
) -> None:
    """Mehrotra's target: nearer 0 the further the predictor got, less its second-order term."""
    predicted = 0.0
    for k in range(len(target)):
        predicted += (pairs[0, k] + length * change[0, k]) * (pairs[1, k] + length * change[1, k])
    share = min(1.0, predicted / gap) if gap > 0 else 0.0
    mu = max(share * share * share * gap, least) / count
    for k in range(len(target)):
        target[k] = mu - length * change[0, k] * change[1, k] if pairs[1, k] > 0 else 0.0


@kernel
def minimise(
    r: Floats, items: Floats, free: Bools, a: Floats, b: Floats, sides: Floats, equal: Bools,
    magnitude: float, accuracy: float,
) -> tuple[Floats, Floats, bool]:  # fmt: skip
    """(x, u, x / u), the row prices, and whether they converged, by Mehrotra's predictor and corrector.

    `magnitude` is the expected size of the cost, and `accuracy` the absolute error allowed in it.
    """
    size, rows = len(r), len(a)
    slots = 3 * size + rows
    point, gradient, elimination = np.zeros((3, size)), np.zeros((2, size)), np.zeros((2, size))
    pairs, change, matrix = np.zeros((2, slots)), np.zeros((2, slots)), np.zeros((size + rows, size + rows))
    prices, excess, du = np.zeros(rows), np.zeros(rows), np.zeros(size)
    weight, target, vector = np.zeros(slots), np.zeros(slots), np.zeros(size + rows)
    count = max(1, _start(items, free, equal, magnitude / max(size, 1), point, pairs, prices))
    unsolved, drift = 1.0, np.inf
    for _ in range(_MOST_STEPS):
        _residuals(r, items, a, b, sides, point, prices, gradient, excess)
        gap = 0.0
        for k in range(slots):
            gap += pairs[0, k] * pairs[1, k]
            weight[k], target[k] = pairs[1, k] / pairs[0, k], 0.0
        if gap + drift + 10 * unsolved * magnitude <= accuracy:
            return point, prices, True
        if not gap < 1e9 * magnitude:
            break
        _newton_matrix(r, items, free, a, b, point, weight, matrix, elimination)
        _factorise(matrix, vector, size)
        length = 0.0
        for correcting in range(2):
            if correcting:
                _aim(pairs, change, min(1.0, length), gap, 0.05 * accuracy, count, target)
            length = _direction(
                items, b, matrix, elimination, gradient, excess, pairs, target, vector, du, change
            )
        length, drift = min(1.0, _TO_BOUNDARY * length), 0.0
        for i in range(size):
            x, u, t = point[0, i], point[1, i], point[2, i]
            t = min(max(t + length * (x + vector[i] - t * (u + du[i])) / u, items[LEAST, i]), items[MOST, i])
            x, u = x + length * vector[i], u + length * du[i]
            point[0, i], point[1, i], point[2, i] = x, u, t
            drift += items[CURVATURE, i] * (x - t * u) ** 2 / u
        for k in range(slots):
            pairs[0, k] += length * change[0, k]
            pairs[1, k] += length * change[1, k]
        for j in range(rows):
            prices[j] += length * vector[size + j]
        unsolved *= 1 - length
    return point, prices, False
