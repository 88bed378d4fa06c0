"""The perspective relaxation of a node, and the bound that duality gives for it.

    minimise    x'Rx + sum(d x^2 / u + cx x) + cu . u
    subject to  A x + B u + curves <= b (some rows with equality)
                least u <= x <= most u,  lower <= u <= upper

An item is one u with the x that it switches; a variable with no switch is an item that is always on.
A solver only guesses at the point and the prices. The bound is the Lagrangian, which holds at any guess.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by

# Stands for the end of a range that has none, so that no product is undefined.
FAR = 1e30
_LARGE_PRICES = 1e3
# A certificate of infeasibility must show the rows to be missed by this much.
_LEAST_EXCESS = 1e-9
# Over a wide range, a slope this small beside its own terms is taken for 0, as an LP solver would take it.
_FLAT = 1e-8
# In a dense matrix of more entries than this, the rows that a vector's zeros meet are skipped.
_LARGE_MATRIX = 20_000


def times(vector: Floats, matrix: Any) -> Floats:
    """`vector @ matrix`. Few items are on, and few rows have a price."""
    if (
        isinstance(matrix, np.ndarray)
        and matrix.size > _LARGE_MATRIX
        and (used := vector.nonzero()[0]).size < vector.size / 3
    ):
        vector, matrix = vector[used], matrix[used]
    return np.asarray(vector @ matrix)


class Curve(NamedTuple):
    """What a row has beyond its linear terms: |y|^2 + sum(diagonal x^2 / u), or |y|, with y = F x + g."""

    row: int
    factor: Any
    centre: Floats
    diagonal: Floats
    is_norm: bool

    def below(self, y: Floats) -> tuple[Floats, float]:
        """The slope and the constant of an affine function of x that is nowhere above |y|^2, or |y|."""
        if self.is_norm:
            y = y / max(float(np.linalg.norm(y)), 1.0)
            return y @ self.factor, float(y @ self.centre)
        return 2 * y @ self.factor, float(y @ (2 * self.centre - y))


class Guess(NamedTuple):
    """What a solver found. If the rows cannot be met, the prices should be large and show it."""

    x: Floats
    u: Floats
    prices: Floats
    converged: bool
    # Where to take the tangent of each curve.
    tangents: tuple[Floats, ...] = ()


class Subset(NamedTuple):
    """The items and the rows that a solver is to look at. The other items are off."""

    items: Ints
    rows: Ints


class Lagrangian(NamedTuple):
    """With the rows priced, each x has the cost `curvature x^2 + slope x`, which is least at `best`."""

    value: float
    # For each item, the least it adds to the sum when on; when off it adds 0.
    worth: Floats
    curvature: Floats
    slope: Floats
    best: Floats


class Solved(NamedTuple):
    """A proven bound, infinite if the node is infeasible, and what it came from."""

    bound: float
    guess: Guess
    dual: Lagrangian

    @property
    def is_settled(self) -> bool:
        """Whether another solver could add nothing."""
        return self.bound == np.inf or (self.guess.converged and self.bound > -np.sqrt(FAR))


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """R, A and B are dense or sparse, as suits the solver. Rows are scaled to terms of about 1."""

    r: Any
    a: Any
    b: Any
    sides: Floats
    equal: Bools
    curves: tuple[Curve, ...]
    offset: float
    # For each x: its item, d, cx and range.
    owner: Ints
    curvature: Floats
    x_cost: Floats
    least: Floats
    most: Floats
    # The x that must be whole, and those whose range may be too wide to multiply a rounding error by.
    whole: Ints
    wide: Ints
    # For each item.
    u_cost: Floats
    lower: Floats
    upper: Floats
    # The expected size of the cost, to which tolerances are relative.
    magnitude: float

    @property
    def everything(self) -> Subset:
        return Subset(self.upper.nonzero()[0], np.arange(self.sides.size))

    def solve(self, solver: "Solver", tolerance: float, subset: Subset | None = None) -> Solved:
        return self.certify(solver(self, subset or self.everything, tolerance))

    def certify(self, guess: Guess) -> Solved:
        if not np.isfinite(
            guess.x.sum() + guess.u.sum() + guess.prices.sum() + sum(map(np.sum, guess.tangents))
        ):
            blank = map(np.zeros_like, (guess.x, guess.prices, *guess.tangents))
            guess = Guess(next(blank), self.lower, next(blank), False, tuple(blank))
        guess = guess._replace(prices=np.where(self.equal, guess.prices, np.maximum(guess.prices, 0.0)))
        dual, size = self._lagrangian(guess, with_cost=True), np.abs(guess.prices).sum()
        # Large prices hint at rows that cannot be met. With no cost, a positive Lagrangian proves it.
        suspect = not guess.converged or size > _LARGE_PRICES * self.magnitude
        if suspect and self._lagrangian(guess, with_cost=False).value > _LEAST_EXCESS * size:
            return Solved(np.inf, guess, dual)
        return Solved(dual.value, guess, dual)

    def _lagrangian(self, guess: Guess, with_cost: bool) -> Lagrangian:
        """R and the curves lie above their tangents. With those in their place, each item is on its own."""
        x, prices = guess.x, guess.prices
        slope, worth, curvature = times(prices, self.a), times(prices, self.b), self.curvature * with_cost
        constant, size = -prices @ self.sides, np.abs(prices) @ np.abs(self.sides)
        if with_cost:
            coupled = times(x, self.r)
            slope, worth = slope + 2 * coupled + self.x_cost, worth + self.u_cost
            constant, size = constant + self.offset - coupled @ x, size + abs(coupled @ x) + abs(self.offset)
        for curve, y in zip(self.curves, guess.tangents, strict=True):
            (tilt, level), price = curve.below(y), prices[curve.row]
            slope, curvature = slope + price * tilt, curvature + price * curve.diagonal
            constant, size = constant + price * level, size + abs(price * level)

        best = slope / (-2 * curvature - 1e-100)
        if self.wide.size:
            flat = np.abs(slope + 2 * curvature * x)[self.wide] <= self._noise(guess, with_cost)
            best[self.wide[flat]] = x[self.wide[flat]]
        best = np.minimum(np.maximum(best, self.least), self.most)
        best[self.whole] = best[self.whole].round()
        worth = worth + sum_by(self.owner, (curvature * best + slope) * best, worth.size)
        total = np.minimum(self.lower * worth, self.upper * worth).sum()
        # Large terms cancel in the sum; what rounding may have added is taken off.
        return Lagrangian(float(total + constant - 1e-14 * size), worth, curvature, slope, best)

    def _noise(self, guess: Guess, with_cost: bool) -> Floats:
        prices = np.abs(guess.prices)
        terms = prices @ abs(self.a)
        if with_cost:
            terms += np.abs(self.x_cost) + 2 * (abs(self.r) @ np.abs(guess.x))
        return np.asarray(
            _FLAT * (terms[self.wide] + (min(self.magnitude, 1.0) if with_cost else prices.sum()))
        )


# Nothing rests on a solver's accuracy. The number is the error to aim for, relative to the magnitude.
Solver = Callable[[Relaxation, Subset, float], Guess]
