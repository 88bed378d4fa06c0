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

# How far towards the middle of its range a point may be moved where f is steep, furthest first.
_NUDGES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 0.0)
# A slope is steep if over the range of p it comes to this many times the size of f.
_STEEP = 1e3
# A cut where a p^2 is larger than this unsettles the LP. It is taken only if the LP's point is out there.
LARGEST_SQUARE = 1e8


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

    def cut(self, x: float, slack: float = 0.0) -> Cut:
        """The perspective cut at x, which never needs the `slack` that a steep f does."""
        return Cut(self.v, [(self.p, 2 * self.a * x + self.b), (self.u, self.c - self.a * x * x)])

    def tangent(self, x: float) -> Cut:
        """The tangent of a p^2 + b p + c u, which makes no use of p = 0 at u = 0."""
        return Cut(self.v, [(self.p, 2 * self.a * x + self.b), (self.u, self.c)], -self.a * x * x)

    def end_cuts(self) -> list[Cut]:
        return [self.cut(x) for x in sorted({self.p_min, self.p_max}) if self.is_moderate(x)]

    def is_moderate(self, x: float) -> bool:
        """Whether x is no further out than the range needs or the LP likes; the end of a big M is not."""
        nearest = min(max(0.0, self.p_min), self.p_max)
        return bool(np.isfinite(x) and (self.a * x * x <= LARGEST_SQUARE or abs(x) <= 10 * abs(nearest)))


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

    def cut(self, x: Floats, slack: float = np.inf) -> Cut:
        """The cut at x; where f is steep there, a gentler one that is at most `slack` lower at x.

        On the boundary f need have no subgradient at all, and a nearly vertical cut misleads the LP.
        """
        value, slope = self.value(x), self._slope(x)
        if np.abs(slope).max() * (self.p_max - self.p_min).max() <= _STEEP * max(1.0, abs(value)):
            return self._cut(x, value, slope)
        gentlest = None
        for nudge in _NUDGES:
            near = x + nudge * (self.middle - x)
            height, tilt = self.value(near), self._slope(near)
            if np.isfinite(tilt).all():
                gentlest = self._cut(near, height, tilt)
                if height + tilt @ (x - near) >= value - slack:
                    break
        if gentlest is None:
            raise ValueError(f"{self.v.name}: the subgradient must be finite, not {slope} at p = {x}")
        return gentlest

    def _cut(self, x: Floats, value: float, slope: Floats) -> Cut:
        terms = list(zip(self.arguments, slope.tolist(), strict=True))
        return Cut(self.v, [*terms, (self.u, value - float(slope @ x))])

    def _slope(self, x: Floats) -> Floats:
        slope = np.asarray(self.subgradient(self._argument(x)), dtype=float).ravel()
        if slope.shape != x.shape:
            raise ValueError(f"{self.v.name}: the subgradient has {slope.size} entries, and p has {x.size}")
        return slope

    def _argument(self, x: Floats) -> float | Floats:
        return float(x[0]) if self.scalar else x.copy()


Block = QuadraticBlock | ConvexBlock
