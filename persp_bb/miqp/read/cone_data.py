"""A problem from the data that CVXPY gives a conic solver: minimise x'Px / 2 + c'x, with b - Ax in cones."""

from dataclasses import replace
from typing import Any

import cvxpy.settings as cvx
import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.view import View, extended


def read_cone_data(data: dict[str, Any]) -> View:
    size, cones = data[cvx.C].size, data["dims"]
    matrix, sides = sparse.csr_array(data[cvx.A], dtype=float), np.asarray(data[cvx.B], dtype=float)
    matrix.eliminate_zeros()
    lower, upper = (
        np.full(size, default) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, default in ((cvx.LOWER_BOUNDS, -np.inf), (cvx.UPPER_BOUNDS, np.inf))
    )
    binary, integer = (np.isin(np.arange(size), data[key]) for key in (cvx.BOOL_IDX, cvx.INT_IDX))
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    hessian, linear = sparse.csr_array(data.get(cvx.P, (size, size)), dtype=float), cones.zero + cones.nonneg
    problem = Problem(
        lower=lower,
        upper=upper,
        integer=binary | integer,
        hosted=np.full(size, -1),
        quadratic=sparse.csr_array((hessian + hessian.T) / 4),
        cost=np.asarray(data[cvx.C], dtype=float).ravel(),
        offset=float(data[cvx.OFFSET]),
        rows=matrix[:linear],
        lhs=np.where(np.arange(linear) < cones.zero, sides[:linear], -np.inf),
        rhs=sides[:linear],
        forms=Forms.none(size),
    )
    return _with_cones(problem, -matrix[linear:], sides[linear:], np.array(cones.soc, dtype=np.int64))


def _with_cones(problem: Problem, matrix: sparse.csr_array, shift: Floats, sizes: Ints) -> View:
    """Each entry of a cone gets a variable, and the cone says that its squares are at most its head's.

    CVXPY writes |y|^2 <= t as a cone whose first two entries differ by a constant. Their squares then
    differ by a linear term, and the constraint is an ordinary convex one.
    """
    if not sizes.size:
        return View(problem)
    size, heads, owner = problem.size, np.cumsum(sizes) - sizes, np.repeat(np.arange(sizes.size), sizes)
    seconds = np.minimum(heads + 1, shift.size - 1)
    sign = np.zeros(sizes.size)
    for candidate in (1.0, -1.0):
        cancels = np.diff(sparse.csr_array(matrix[heads] + candidate * matrix[seconds]).indptr) == 0
        sign[cancels & (sizes > 2) & (shift[heads] + candidate * shift[seconds] > 0)] = candidate
    # There, head^2 - second^2 = (head + sign second) (head - sign second), and the first factor is constant.
    level = np.abs(sign) * (shift[heads] + sign * shift[seconds])
    linear = sparse.csr_array((matrix[heads] - matrix[seconds] * sign[:, None]) * -level[:, None])
    linear.eliminate_zeros()
    is_head = np.isin(np.arange(shift.size), heads)
    kept = np.setdiff1d(np.arange(shift.size), np.append(heads[sign != 0], seconds[sign != 0]))

    y = size + np.arange(kept.size)
    matrix = matrix[kept]
    constant = -level * (shift[heads] - sign * shift[seconds])
    problem = problem.with_variables(np.where(is_head[kept], 0.0, -np.inf), np.full(kept.size, np.inf))
    problem = problem.with_rows(
        sparse.hstack([-matrix, sparse.eye_array(kept.size)]), shift[kept], shift[kept]
    )
    linear.resize(sizes.size, problem.size)
    weights = np.where(is_head[kept], -1.0, 1.0)
    forms = Forms(owner[kept], y, y, weights, linear, constant, np.zeros(sizes.size, dtype=bool))
    return extended(replace(problem, forms=forms), size, lambda z: matrix @ z + shift[kept])
