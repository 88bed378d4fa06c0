"""The range of each variable, as far as the rows, or a convex function that is limited, confine it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints, sum_by
from persp_bb.miqp.detect.split import LARGEST_GROUP, coupled_groups, dense_part
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.view import View

_ROUNDS = 10
# An ellipsoid is widened by this share, for the rounding in an inverse and in the cost that limits it.
_MARGIN = 1e-3
_SINGULAR = 1e-9
_known: WeakKeyDictionary[Problem, tuple[Floats, Floats]] = WeakKeyDictionary()


def least_terms(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Floats:
    """The least value of each stored entry times its variable."""
    return np.asarray(matrix.data * np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices]))


def activities(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each row can come to."""
    rows, count = row_numbers(matrix), matrix.shape[0]
    ends = least_terms(matrix, lower, upper), least_terms(matrix, upper, lower)
    return sum_by(rows, ends[0], count), sum_by(rows, ends[1], count)


def sum_of_others(rows: Ints, values: Floats, count: int) -> Floats:
    """For each value, the sum of the others in its row. The largest is kept apart, so no big M cancels."""
    size, champion = np.zeros(count), np.zeros(count, dtype=np.int64)
    np.maximum.at(size, rows, np.abs(values))
    tied = np.flatnonzero(np.abs(values) == size[rows])
    champion[rows[tied]] = tied
    is_champion = champion[rows] == np.arange(rows.size)
    rest = sum_by(rows, np.where(is_champion, 0.0, values), count)[rows]
    with np.errstate(invalid="ignore"):
        others = np.where(is_champion, rest, rest - values + values[champion[rows]])
    return np.where(np.isnan(others), -np.inf, others)


def implied_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Bounds that hold at every feasible point. They may cross, if there is none."""
    if problem not in _known:
        _known[problem] = _propagated(problem)
    lower, upper = _known[problem]
    return lower.copy(), upper.copy()


def _propagated(problem: Problem) -> tuple[Floats, Floats]:
    (matrix, sides), lower, upper = problem.inequalities, problem.lower, problem.upper
    rows, columns, rising = row_numbers(matrix), matrix.indices, matrix.data > 0
    for _ in range(_ROUNDS):
        ends = (
            sides[rows] - sum_of_others(rows, least_terms(matrix, lower, upper), sides.size)
        ) / matrix.data
        low, high = lower.copy(), upper.copy()
        np.minimum.at(high, columns[rising], ends[rising])
        np.maximum.at(low, columns[~rising], ends[~rising])
        low = np.where(problem.integer, np.ceil(low - 1e-6), low)
        high = np.where(problem.integer, np.floor(high + 1e-6), high)
        # Small steps are not taken: rounding could creep along them, and past a limit that is met exactly.
        step = 1e-3 * np.where(problem.integer, 1.0, np.minimum(np.abs(low) + np.abs(high), 1e6))
        raised, lowered = low > lower + step, high < upper - step
        low, high = np.where(raised, low, lower), np.where(lowered, high, upper)
        if not (raised | lowered).any() or (low > high).any():
            break
        lower, upper = low, high
    return lower, upper


def within_cost(problem: Problem, cost: float) -> View:
    """Bounds for the points that cost no more than this. The objective must be convex."""
    return View(confined(problem, problem.quadratic, problem.cost, cost - problem.offset))


def confined(problem: Problem, matrix: sparse.csr_array, linear: Floats, most: float) -> Problem:
    """The problem with the bounds that follow from z'Mz + linear . z <= most, for a convex M."""
    lower, upper = implied_bounds(problem)
    centre, width, slope = _ellipsoid(matrix, linear)
    # The function is (z - centre)'M(z - centre), less a constant, plus `slope . z`.
    sloped = np.flatnonzero(slope)
    least = slope[sloped] * np.where(slope > 0, lower, upper)[sloped]
    depth = centre @ (matrix @ centre)
    room = most + depth - least.sum()
    room += _MARGIN * abs(room) + 1e-9 * (abs(most) + depth + np.abs(least).sum())
    if not 0 < room < np.inf:
        return problem
    reach, ends = np.sqrt(room * width), (room + least) / slope[sloped]
    low, high = centre - reach, centre + reach
    high[sloped] = np.minimum(high[sloped], np.where(slope[sloped] > 0, ends, np.inf))
    low[sloped] = np.maximum(low[sloped], np.where(slope[sloped] < 0, ends, -np.inf))
    low, high = np.where(problem.integer, np.ceil(low), low), np.where(problem.integer, np.floor(high), high)
    # Bounds that cross are left for the search to refute, and a binary stays one.
    usable = (np.maximum(low, lower) <= np.minimum(high, upper)) & ~problem.binary
    return replace(
        problem,
        lower=np.where(usable & (low > lower), low, problem.lower),
        upper=np.where(usable & (high < upper), high, problem.upper),
    )


def _ellipsoid(matrix: sparse.csr_array, linear: Floats) -> tuple[Floats, Floats, Floats]:
    """The centre, the diagonal of the inverse, and the part of the linear term that no curvature meets."""
    centre, width, slope = np.zeros(linear.size), np.full(linear.size, np.inf), linear.copy()
    alone, groups = coupled_groups(matrix)
    width[alone], slope[alone] = 1 / matrix.diagonal()[alone], 0.0
    centre[alone] = -linear[alone] * width[alone] / 2
    for group in (group for group in groups if group.size <= LARGEST_GROUP):
        dense = dense_part(matrix, group)
        root = np.sqrt(dense.diagonal())
        values, vectors = np.linalg.eigh(dense / np.outer(root, root))
        curved, flat = vectors[:, values > _SINGULAR], vectors[:, values <= _SINGULAR]
        inverse = curved / values[values > _SINGULAR] @ curved.T / np.outer(root, root)
        centre[group] = -inverse @ linear[group] / 2
        width[group] = np.where(np.linalg.norm(flat, axis=1) < _SINGULAR, inverse.diagonal(), np.inf)
        left = flat @ (flat.T @ (linear[group] / root))
        slope[group] = root * np.where(np.abs(left) > 1e-12 * np.abs(linear[group] / root).max(), left, 0.0)
    return centre, width, slope
