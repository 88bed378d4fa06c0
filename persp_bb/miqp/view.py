"""A problem rewritten in other variables, with the way there and the way back."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints
from persp_bb.miqp.problem import DUST, Problem

Map = Callable[[Floats], Floats]


def _same(z: Floats) -> Floats:
    return z


class View(NamedTuple):
    """Both maps take a feasible point to a feasible point that costs no more."""

    problem: Problem
    back: Map = _same
    forward: Map = _same

    def then(self, *steps: Callable[[Problem], "View"]) -> "View":
        """The view after each step in turn. A step with nothing to do returns the very problem it got."""
        view = self
        for step in steps:
            view = view.followed_by(step(view.problem))
        return view

    def followed_by(self, later: "View") -> "View":
        if later.problem is self.problem:
            return self
        back, forward, later_back, later_forward = self.back, self.forward, later.back, later.forward
        return View(later.problem, lambda z: back(later_back(z)), lambda z: later_forward(forward(z)))


def extended(problem: Problem, size: int, values: Map) -> View:
    """The variables beyond the first `size` are new, and have these values at a point of the old ones."""
    return View(problem, lambda z: z[:size], lambda z: np.append(z, values(z)))


def rescaled(problem: Problem, factors: Floats, shift: Floats) -> View:
    """Each variable z becomes y, with z = factor y + shift. Only a binary's factor may be negative."""
    ends = np.sort([(problem.lower - shift) / factors, (problem.upper - shift) / factors], axis=0)
    indicators = problem.indicators.copy()
    indicators[:, 2] ^= factors[indicators[:, 1]] < 0
    changed = _substituted(problem, sparse.diags_array(factors, format="csr"), shift)
    changed = replace(changed, lower=ends[0], upper=ends[1], indicators=indicators)
    return View(changed, lambda y: factors * y + shift, lambda z: (z - shift) / factors)


def eliminated(problem: Problem, variables: Ints, expressions: sparse.csr_array, constants: Floats) -> View:
    """Each variable gives way to a linear expression in the others. Its bounds are dropped."""
    kept = np.ones(problem.size, dtype=bool)
    kept[variables] = False
    identity = sparse.eye_array(problem.size, format="csr")
    transform = sparse.csr_array(identity[:, kept] + identity[:, variables] @ expressions[:, kept])
    shift, indicators = np.zeros(problem.size), problem.indicators.copy()
    shift[variables] = constants
    indicators[:, :2] = (np.cumsum(kept) - 1)[indicators[:, :2]]
    each = {name: getattr(problem, name)[kept] for name in ("lower", "upper", "integer", "hosted")}
    changed = replace(_substituted(problem, transform, shift), indicators=indicators, **each)
    return View(changed, lambda y: transform @ y + shift, lambda z: z[kept])


def fixed(problem: Problem, variables: Ints, values: Floats) -> View:
    return eliminated(problem, variables, sparse.csr_array((variables.size, problem.size)), values)


def _substituted(problem: Problem, transform: sparse.csr_array, shift: Floats) -> Problem:
    rows, quadratic = problem.rows @ transform, transform.T @ problem.quadratic @ transform
    if np.diff(transform.tocsc().indptr).max(initial=0) > 1:
        rows = _without_dust(rows, abs(problem.rows) @ abs(transform))
        quadratic = _without_dust(quadratic, abs(transform.T) @ abs(problem.quadratic) @ abs(transform))
        quadratic = (quadratic + quadratic.T) / 2
    moved, noise = problem.rows @ shift, DUST * (abs(problem.rows) @ np.abs(shift))
    lhs, rhs = (
        np.where(np.abs(side - moved) <= noise, 0.0, side - moved) for side in (problem.lhs, problem.rhs)
    )
    return replace(
        problem,
        quadratic=sparse.csr_array(quadratic),
        cost=transform.T @ (problem.cost + 2 * (problem.quadratic @ shift)),
        offset=problem.objective(shift),
        rows=sparse.csr_array(rows).sorted_indices(),
        lhs=lhs,
        rhs=rhs,
        forms=problem.forms.substituted(transform, shift),
    )


def _without_dust(matrix: sparse.csr_array, sizes: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(matrix * (abs(matrix) > DUST * sizes))
