"""The perspective relaxation as a cone program, solved once to show where the cuts belong.

Cutting planes need dozens of LPs to find the ratio p / u of each block, and longest for the blocks that
end up off. One cut per block, taken at this program's dual solution, gives the LP the same bound.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.conic import SOLVED, clarabel_settings
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.detect.switches import stated_bounds
from persp_bb.miqp.problem import cost_scale

_FEWEST_BLOCKS = 20
# Unless the first cuts may be wrong by this share of the blocks' cost, they are good enough.
_SMALLEST_ERROR = 0.02
_SHARE_OF_TIME = 0.2


class ConicRoot(NamedTuple):
    """The relaxation's point, and for each block's variable the place to cut. Only hints: never a bound."""

    point: Floats
    ratios: dict[int, float]


def solve_conic_root(structure: Structure, monitor: Monitor) -> ConicRoot | None:
    """None where it would not pay, or does not converge."""
    problem, (matrix, switched, diagonal, _) = structure.problem, structure.objective
    if switched.size < _FEWEST_BLOCKS:
        return None
    binary, on, least, most = np.array([structure.switches[p][:4] for p in switched.tolist()]).T
    binary, reach = binary.astype(int), np.maximum(-least, most)
    cost = diagonal * reach**2 + np.abs(problem.cost[switched]) * reach
    if not np.isfinite(reach).all() or diagonal @ (most - least) ** 2 / 4 < _SMALLEST_ERROR * cost.sum():
        return None
    size, count, reach = problem.cost.size, switched.size, np.where(reach > 0, reach, 1.0)
    # Over (z, w), with w u >= (p / reach)^2 for each block. u is the binary or its complement.
    pick = sparse.eye_array(size + count, format="csr")
    p, w = sparse.diags_array(1 / reach) @ pick[switched], pick[size:]
    u, shift = sparse.diags_array(2 * on - 1) @ pick[binary], 1 - on
    order = np.arange(3 * count).reshape(3, count).T.ravel()
    cones = sparse.vstack([w + u, w - u, 2 * p], format="csr")[order]
    cone_shift = np.concatenate([shift, -shift, np.zeros(count)])[order]
    equal, equal_sides, below, below_sides = _linear_part(structure, pick[:size])

    scale = cost_scale(problem.quadratic, problem.cost)
    remainder = matrix - sparse.csr_array((diagonal, (switched, switched)), shape=matrix.shape)
    remainder.eliminate_zeros()
    settings = clarabel_settings(1e-6)
    settings.time_limit = _SHARE_OF_TIME * monitor.remaining
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(pick[:size].T @ (2 * scale * remainder) @ pick[:size])),
        scale * np.concatenate([problem.cost, diagonal * reach**2]),
        sparse.csc_matrix(sparse.vstack([equal, below, -cones])),
        np.concatenate([equal_sides, below_sides, cone_shift]),
        [
            clarabel.ZeroConeT(equal_sides.size),
            clarabel.NonnegativeConeT(below_sides.size),
            *[clarabel.SecondOrderConeT(3)] * count,
        ],
        settings,
    ).solve()
    if solution.status not in SOLVED:
        return None
    first, second, third = np.reshape(solution.z[-3 * count :], (count, 3)).T
    ratios = np.clip(-third / np.maximum(first + second, 1e-300) * reach, least, most)
    return ConicRoot(np.array(solution.x[:size]), dict(zip(switched.tolist(), ratios.tolist(), strict=True)))


def _linear_part(
    structure: Structure, pick: sparse.csr_array
) -> tuple[sparse.csr_array, Floats, sparse.csr_array, Floats]:
    """Rows and bounds as equations and as upper limits. Bounds that a link implies are left out."""
    problem = structure.problem
    lower, upper = stated_bounds(problem)
    for p, switch in structure.switches.items():
        if switch.linked_above and switch.most > 0:
            upper[p] = np.inf
    long = np.diff(problem.rows.indptr) > 1
    rows = sparse.vstack([problem.rows[long] @ pick, pick], format="csr")
    lhs, rhs = np.concatenate([problem.lhs[long], lower]), np.concatenate([problem.rhs[long], upper])
    equal = lhs == rhs
    above, below = np.isfinite(rhs) & ~equal, np.isfinite(lhs) & ~equal
    limits = sparse.vstack([rows[above], -rows[below]], format="csr")
    return rows[equal], rhs[equal], limits, np.concatenate([rhs[above], -lhs[below]])
