"""On/off blocks and their cuts.

A block costs f(p) while u = 1; while u = 0 it has p = 0 and costs nothing. With s a subgradient of f
at any point x, the perspective cut

    v >= s.p + (f(x) - s.x) u

is the subgradient inequality at u = 1 and reads v >= 0 at u = 0, so it is valid in the whole tree.
At a fractional point the deepest one is taken at x = p / u.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Variable

from persp_bb.core.arrays import Floats

# How far towards the middle of its range a point is moved where f is too steep to cut.
_NUDGES = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)
_STEEPEST = 1e12


class Cut(NamedTuple):
    """v >= sum(coefficient * variable) + constant."""

    v: Variable
    terms: list[tuple[Variable, float]]
    constant: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class QuadraticBlock:
    """f(p) = a p^2 + b p + c."""

    p: Variable
    u: Variable
    v: Variable
    a: float
    b: float
    c: float
    p_min: float
    p_max: float

    @property
    def arguments(self) -> list[Variable]:
        return [self.p]

    def cut(self, x: float) -> Cut:
        return Cut(self.v, [(self.p, 2 * self.a * x + self.b), (self.u, self.c - self.a * x * x)])

    def tangent(self, x: float) -> Cut:
        """The tangent of a p^2 + b p + c u, which makes no use of p = 0 at u = 0."""
        return Cut(self.v, [(self.p, 2 * self.a * x + self.b), (self.u, self.c)], -self.a * x * x)

    def end_cuts(self) -> list[Cut]:
        return [self.cut(x) for x in sorted({self.p_min, self.p_max}) if np.isfinite(x)]


@dataclass(frozen=True, slots=True, eq=False)
class ConvexBlock:
    """f is the user's function of one variable, or of a vector. It is only called within the bounds."""

    arguments: list[Variable]
    u: Variable
    v: Variable
    f: Callable[[Any], float]
    subgradient: Callable[[Any], Any]
    p_min: Floats
    p_max: Floats
    scalar: bool

    @property
    def middle(self) -> Floats:
        return (self.p_min + self.p_max) / 2

    def value(self, x: Floats) -> float:
        value = np.asarray(self.f(self._argument(x)), dtype=float)
        if value.size != 1 or not np.isfinite(value).all():
            raise ValueError(f"{self.v.name}: f must return one finite number, not {value} at p = {x}")
        return value.item()

    def cut(self, x: Floats) -> Cut:
        x, slope = self._finite_slope_near(x)
        terms = list(zip(self.arguments, slope.tolist(), strict=True))
        return Cut(self.v, [*terms, (self.u, self.value(x) - float(slope @ x))])

    def end_cuts(self) -> list[Cut]:
        # Just inside the ends: a closed convex function need have no subgradient on the boundary.
        return [self.cut(end + 1e-3 * (self.middle - end)) for end in (self.p_min, self.p_max)]

    def _finite_slope_near(self, x: Floats) -> tuple[Floats, Floats]:
        for nudge in _NUDGES:
            near = x + nudge * (self.middle - x)
            slope = np.asarray(self.subgradient(self._argument(near)), dtype=float).ravel()
            if slope.shape != x.shape:
                raise ValueError(
                    f"{self.v.name}: the subgradient has {slope.size} entries, and p has {x.size}"
                )
            if (np.abs(slope) < _STEEPEST).all():
                return near, slope
        raise ValueError(f"{self.v.name}: the subgradient must be finite, not {slope} at p = {x}")

    def _argument(self, x: Floats) -> float | Floats:
        return float(x[0]) if self.scalar else x.copy()


Block = QuadraticBlock | ConvexBlock
