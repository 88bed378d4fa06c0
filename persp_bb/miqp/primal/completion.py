"""The best point for given integers, found exactly, and a proven bound on all points with those integers."""

from functools import cached_property

import numpy as np

from persp_bb.core.arrays import Floats
from persp_bb.miqp.bound.conic import solve_conic
from persp_bb.miqp.bound.form import Form, relax
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.incumbent import ModelIncumbent

# The second is for programs on which Clarabel stalls short of the first.
_TOLERANCES = (1e-11, 1e-8)


class Completion:
    """The objective must be convex. Variable `counter`, if any, is an integer that the others decide."""

    def __init__(self, structure: Structure, incumbent: ModelIncumbent, counter: int = -1) -> None:
        self.incumbent, self._structure, self._counter = incumbent, structure, counter
        self._known: dict[bytes, tuple[float, Floats | None]] = {}

    @cached_property
    def _form(self) -> Form:
        return relax(self._structure).compact()

    def __call__(self, z: Floats) -> float:
        """Offer the incumbent the best point with the integers of z, and return the bound."""
        return self.solve(z)[0]

    def offer(self, z: Floats, is_exact: bool) -> None:
        """Offer a solver's own point if that is exact and feasible, and otherwise its completion."""
        if not (is_exact and self.incumbent.offer(self._structure.view, z)):
            self.solve(z)

    def solve(self, z: Floats) -> tuple[float, Floats | None]:
        """The bound and the point, if one was found. It has been offered, unless SCIP has yet to check it."""
        form = self._form
        values = np.where(form.variables == self._counter, np.nan, z[form.variables].round() + 0.0)
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self._solve(np.where(np.isnan(values[:, None]), form.root, values[:, None]))
        return self._known[key]

    def _solve(self, ranges: Floats) -> tuple[float, Floats | None]:
        form, structure, bound = self._form, self._structure, -np.inf
        if (leaf := form.within(ranges)) is None:
            return np.inf, None
        for tolerance in _TOLERANCES:
            solved = leaf.solve(solve_conic, tolerance)
            bound, guess = max(bound, solved.bound), solved.guess
            if bound == np.inf:
                break
            z = form.point(leaf, guess)
            if not structure.is_convex:
                return bound, z if guess.converged else None
            if self.incumbent.offer(structure.view, z) and solved.is_settled:
                return bound, z
        return bound, None
