"""Small random MIQPs on well-scaled data, and their optimum by enumeration, with Clarabel alone."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats

LINKS = (
    "big-M", "buy-in", "complemented", "indicator", "absolute", "holding",
    "long-short", "difference", "cardinality", "times-u", "lots",
)  # fmt: skip
CURVES = ("none", "none", "none", "quadratic", "cone")


class State(NamedTuple):
    """One choice for a variable: its range, what that costs, and whether it counts as on."""

    low: float
    high: float
    cost: float = 0.0
    on: int = 0


@dataclass(frozen=True)
class Case:
    """Minimise x'Qx + b.x + turnover |x - rest| + the states' costs + offset, within rows and a curve."""

    link: str
    curve: str
    states: list[list[State]]
    # How many of the variables are on or off. The others are free, or whole numbers.
    switched: int
    rest: Floats
    q: Floats
    b: Floats
    turnover: float
    offset: float
    rows: Floats
    sides: Floats
    equations: int
    most_on: int
    # |F x| <= radius + slope . x, with no slope unless the curve is a cone.
    f: Floats
    radius: float
    slope: Floats

    def cost(self, x: Floats) -> float:
        """Without the states' costs."""
        trades = np.abs(x - self.rest)[: self.switched].sum()
        return float(x @ self.q @ x + self.b @ x + self.turnover * trades + self.offset)

    def violation(self, x: Floats) -> float:
        excess = self.rows @ x - self.sides
        curve = np.linalg.norm(self.f @ x) - self.radius - self.slope @ x
        return float(max(excess.max(initial=0), -excess[: self.equations].min(initial=0), curve))

    def optimum(self) -> tuple[float, Floats, tuple[State, ...]] | None:
        size, settings, best = self.b.size, clarabel.DefaultSettings(), None
        settings.verbose = False
        matrix = sparse.csc_matrix(np.vstack([self.rows, np.eye(size), -np.eye(size), -self.slope, -self.f]))
        cones = [
            clarabel.ZeroConeT(self.equations),
            clarabel.NonnegativeConeT(self.sides.size - self.equations + 2 * size),
            clarabel.SecondOrderConeT(1 + len(self.f)),
        ]
        hessian = sparse.csc_matrix(np.triu(2 * self.q))
        for chosen in itertools.product(*self.states):
            low, high, costs, on = np.array(chosen).T
            if on.sum() > self.most_on:
                continue
            sign = np.sign(low + high - 2 * self.rest) * (np.arange(size) < self.switched)
            sides = np.r_[self.sides, high, -low, self.radius, np.zeros(len(self.f))]
            found = clarabel.DefaultSolver(
                hessian, self.b + self.turnover * sign, matrix, sides, cones, settings
            ).solve()
            x = np.clip(found.x, low, high)
            if "Solved" in str(found.status) and self.violation(x) < 1e-6:
                best = min(
                    best or (np.inf, x, chosen),
                    (self.cost(x) + costs.sum(), x, chosen),
                    key=lambda entry: entry[0],
                )
        return best


def random_case(
    seed: int, link: str | None = None, curve: str | None = None, switched: int | None = None
) -> Case:
    rng = np.random.default_rng(seed)
    link, curve = link or str(rng.choice(LINKS)), curve or str(rng.choice(CURVES))
    count, free, whole = switched or int(rng.integers(2, 5)), int(rng.integers(3)), int(rng.integers(2))
    size = count + free + whole
    turnover = rng.choice([0.0, 0.4]) * (link in ("absolute", "holding", "long-short"))
    rest = np.r_[rng.uniform(0.5, 2, count) * (link == "holding"), np.zeros(size - count)]
    states = [_states(link, rest[i], turnover > 0, rng) for i in range(count)]
    # No optimum comes near these ends, so the model may leave them out.
    states += [[State(-1e3, 1e3)]] * free + [[State(k, k) for k in range(-1, 3)]] * whole

    factors = rng.normal(size=(rng.choice([0, 1, 2, size]), size))
    own = rng.uniform(0.2, 2, size) * (rng.random(size) < rng.choice([1.0, 0.7]))
    own[count:] = np.maximum(own[count:], 0.3)
    picked = [options[rng.integers(len(options))] for options in states]
    x = np.array(
        [rng.uniform(*np.clip(state[:2], -3, 3)) if state.low < 3 else state.low for state in picked]
    )
    rows = rng.normal(size=(rng.integers(4), size)).round(2) * (rng.random(size) < 0.9)
    equations = min(int(rng.integers(2)), len(rows))
    spare = rng.choice([0.0, 0.5, 2.0, -1.0], len(rows), p=[0.25, 0.4, 0.25, 0.1]) * (
        np.arange(len(rows)) >= equations
    )
    f = np.vstack([np.diag(rng.uniform(0.3, 1, size)), rng.normal(size=(1, size))]) * (curve != "none")
    slope = 0.1 * rng.normal(size=size) * (curve == "cone")
    return Case(
        link=link,
        curve=curve,
        states=states,
        switched=count,
        rest=rest,
        q=np.diag(own) + factors.T @ factors,
        b=3 * rng.normal(size=size),
        turnover=turnover,
        offset=rng.choice([0.0, 7.0, -40.0]),
        rows=rows,
        sides=rows @ x + spare,
        equations=equations,
        most_on=int(np.clip(sum(state.on for state in picked), 1, count)),
        f=f,
        radius=float(np.linalg.norm(f @ x) - slope @ x + 0.2),
        slope=slope,
    )


def _states(link: str, rest: float, has_turnover: bool, rng: np.random.Generator) -> list[State]:
    low, high, cost, off = rng.uniform(0.3, 1.5), rng.uniform(2, 5), rng.uniform(0, 3), State(rest, rest)
    if link in ("long-short", "difference"):
        return [off, State(low, high, cost, 1), State(-high, -low, cost / 2, 1)]
    if link == "lots":
        return [off, State(1, 1, cost, 1), State(2, 2, cost, 1)]
    if link in ("buy-in", "complemented", "indicator", "times-u"):
        return [off, State(low, high, cost, 1)]
    cost *= link != "cardinality"
    ranges = [(0, high), (-high, 0)] if has_turnover else [(-high, high)]
    return [off, *(State(rest + least, rest + most, cost, 1) for least, most in ranges)]
