"""Small random MIQPs, their optimum by enumeration, and the many ways in which users write them.

The optimum is found on well-scaled data by Clarabel alone. The model that is solved may be in other
units, in another order, with loose big Ms, and with variables of no use.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from pyscipopt import Model, quicksum, sqrt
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


class Disguise(NamedTuple):
    """How a model is written. None of it changes the answer."""

    # The most decades by which variables, rows and the objective are rescaled.
    decades: float = 0.0
    big_m: float | None = None
    seed: int = 0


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
    size, turnover = (
        count + free + whole,
        rng.choice([0.0, 0.4]) * (link in ("absolute", "holding", "long-short")),
    )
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


class Written:
    """A case as a PySCIPOpt model. Each name's value, times its entry in `units`, is in the case's units."""

    def __init__(self, case: Case, disguise: Disguise) -> None:
        self.case, self._disguise, self._rng = case, disguise, np.random.default_rng(disguise.seed)
        self.model, self.units = Model(), dict[str, float]()
        self.model.hideOutput()
        self._rules: list[Any] = []
        # For each variable that is not an x, its value at a point with its states.
        self._values: dict[str, Any] = {}
        size, rng = case.b.size, self._rng
        made = {i: self._x(i) for i in rng.permutation(size).tolist()}
        x = [made[i] for i in range(size)]
        on, costs = zip(*(self._link(i, x[i]) for i in range(case.switched)), strict=True)
        if case.link == "cardinality":
            members = [next(iter(term.terms)).vartuple[0] for term in x[: case.switched]]
            self.model.addConsSOS1(members) if case.most_on == 1 else self.model.addConsCardinality(
                members, case.most_on
            )
        else:
            self._rules.append((quicksum(on) - case.most_on, False))
        for number, (row, side) in enumerate(zip(case.rows, case.sides, strict=True)):
            self._rules.append((_dot(row, x) - side, number < case.equations))
        if case.curve != "none":
            square = quicksum(_dot(row, x) ** 2 for row in case.f)
            head = case.radius + _dot(case.slope, x)
            self._rules.append(
                (square - case.radius**2 if case.curve == "quadratic" else sqrt(square) - head, False)
            )
        if disguise.seed % 3 == 1:
            self._rules.append((x[0] - self._variable("useless", lambda x, _: abs(x[0]), lb=0), False))
        self.factor = float(rng.choice([1, -1]) * self._unit())
        self._set_objective(x, on, quicksum(costs))
        for number in rng.permutation(len(self._rules)).tolist():
            body, is_equation = self._rules[number]
            # SCIP itself drops a coefficient below 1e-9 from a row as that is added.
            smallest = min(
                (abs(weight) for weight in getattr(body, "terms", {}).values() if weight), default=1.0
            )
            body = max(self._unit(), 1e-8 / smallest) * body
            self.model.addCons(body == 0 if is_equation else body <= 0)

    def read(self, values: dict[str, float]) -> tuple[Floats, list[State]]:
        """A solution's x, and the state that its binaries put each variable in."""
        case = self.case
        x = np.array([values[f"x{i}"] * self.units[f"x{i}"] for i in range(case.b.size)])

        def state(i: int, options: list[State]) -> State:
            if i < case.switched and f"down{i}" in values:
                return options[round(values[f"u{i}"] + 2 * values[f"down{i}"])]
            if i < case.switched and f"u{i}" in values:
                options = options[1:] if values[f"u{i}"] != (case.link == "complemented") else options[:1]
            return min(options, key=lambda option: max(option.low - x[i], x[i] - option.high, 0))

        return x, [state(i, options) for i, options in enumerate(case.states)]

    def values(self, x: Floats, chosen: tuple[State, ...]) -> dict[str, float]:
        """Every variable of the model at this point. SCIP's own slacks are given what their rows need."""
        known = {name: value(x, chosen) / self.units[name] for name, value in self._values.items()}
        for constraint in self.model.getConss():
            if constraint.getConshdlrName() == "indicator":
                row, slack = (
                    self.model.getLinearConsIndicator(constraint),
                    self.model.getSlackVarIndicator(constraint),
                )
                activity = sum(
                    weight * known.get(name, 0) for name, weight in self.model.getValsLinear(row).items()
                )
                known[slack.name] = max(activity - self.model.getRhs(row), 0.0)
        return {variable.name: 0.0 for variable in self.model.getVars()} | known

    def _unit(self) -> float:
        return float(10 ** self._rng.uniform(-self._disguise.decades, self._disguise.decades))

    def _variable(
        self, name: str, value: Any, kind: str = "C", lb: float | None = None, ub: float | None = None
    ) -> Any:
        self.units[name], self._values[name] = (unit := self._unit() if kind == "C" else 1.0), value
        low, high = (None if end is None else end / unit for end in (lb, ub))
        return unit * self.model.addVar(name, kind, low, high)

    def _x(self, i: int) -> Any:
        case, options = self.case, self.case.states[i]
        low, high = min(state.low for state in options), max(state.high for state in options)
        kind = "I" if all(state.low == state.high for state in options) else "C"
        stated = len(options) > 1 and (
            i >= case.switched or case.link == "cardinality" or self._disguise.big_m is not None
        )
        if stated and kind == "C" and case.link != "cardinality":
            # As rows that only say so together, the limits are no help against a big M.
            x = self._variable(f"x{i}", lambda x, _: x[i])
            copy = self._variable(f"copy{i}", lambda x, _: x[i], lb=low, ub=high)
            self._rules.append((x - copy, True))
            return x
        return self._variable(f"x{i}", lambda x, _: x[i], kind, *((low, high) if stated else (None, None)))

    def _link(self, i: int, x: Any) -> tuple[Any, Any]:
        """The rows that tie a variable to its binaries. Returns whether it is on, and what that costs."""
        case, (_, state, *others) = self.case, self.case.states[i]
        link, rest, rules = case.link, case.rest[i], []
        if link == "cardinality":
            return 0, 0
        is_paired = link in ("long-short", "difference")
        binary = self._variable(
            f"u{i}",
            lambda _, at: (at[i] == state if is_paired else at[i].on) != (link == "complemented"),
            "B",
            0,
            1,
        )
        u, big = (
            1 - binary if link == "complemented" else binary,
            self._disguise.big_m or max(s.high for s in (state, *others)) - rest,
        )
        on, cost = u, state.cost * u
        if link in ("absolute", "holding") or case.turnover:
            size = self._variable(f"size{i}", lambda x, _: abs(x[i] - rest))
            rules, cost = [x - rest - size, rest - x - size], cost + case.turnover * size
        if is_paired:
            down = self._variable(f"down{i}", lambda _, at: at[i] == others[0], "B", 0, 1)
            on, cost = u + down, cost + others[0].cost * down
            rules.append(on - 1)
        if link in ("absolute", "holding"):
            rules.append(size - big * u)
        elif link == "long-short":
            rules += [x - big * u + state.low * down, -x - big * down + state.low * u]
        elif link == "difference":
            p, q = (
                self._variable(f"side{i}{sign}", lambda x, _, s=sign: max(s * x[i], 0), lb=0)
                for sign in (1, -1)
            )
            rules += [p - big * u, q - big * down, state.low * u - p, state.low * down - q]
            self._rules.append((x - p + q, True))
        elif link == "indicator":
            switch, unit = next(iter(binary.terms)).vartuple[0], self.units[f"x{i}"]
            self.model.addConsIndicator(x / unit <= 0, switch, activeone=False, name=f"off{i}")
            self.model.addConsIndicator(-x / unit <= -state.low / unit, switch, name=f"on{i}")
            rules += [-x, x - big]
        else:
            rules += [x - big * u, (-big if link == "big-M" else state.low) * u - x]
        self._rules += [(rule, False) for rule in rules]
        return on, cost

    def _set_objective(self, x: list[Any], on: tuple[Any, ...], costs: Any) -> None:
        case, factor = self.case, self.factor
        gates = [on[i] if case.link == "times-u" and i < case.switched else 1 for i in range(len(x))]
        square = quicksum(
            case.q[i, j] * x[i] * x[j] * (gates[i] if i == j else 1)
            for i, j in zip(*case.q.nonzero(), strict=True)
        )
        t = self._variable("t", lambda x, _: x @ case.q @ x, lb=0 if self._rng.random() < 0.5 else None)
        self._rules.append((square - t, self._rng.random() < 0.3))
        self.model.setObjective(
            factor * (t + _dot(case.b, x) + costs + case.offset), "minimize" if factor > 0 else "maximize"
        )


def _dot(weights: Floats, terms: list[Any]) -> Any:
    return quicksum(float(weight) * term for weight, term in zip(weights, terms, strict=True) if weight)
