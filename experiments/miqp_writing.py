"""A random case as a PySCIPOpt model, in the many ways in which users write one.

It may be in other units, in another order, with loose big Ms, and with variables of no use.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, quicksum, sqrt

from experiments.miqp_cases import Case, State
from persp_bb.core.arrays import Floats


class Disguise(NamedTuple):
    """How a model is written. None of it changes the answer."""

    # The most decades by which variables, rows and the objective are rescaled.
    decades: float = 0.0
    big_m: float | None = None
    seed: int = 0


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
        cost = self._cost(x, on) + quicksum(costs)
        self.factor = float(rng.choice([1, -1]) * self._factor_for(cost))
        self.model.setObjective(self.factor * cost, "minimize" if self.factor > 0 else "maximize")
        for number in rng.permutation(len(self._rules)).tolist():
            body, is_equation = self._rules[number]
            body = self._factor_for(body) * body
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
                row = self.model.getLinearConsIndicator(constraint)
                slack = self.model.getSlackVarIndicator(constraint)
                activity = sum(
                    weight * known.get(name, 0) for name, weight in self.model.getValsLinear(row).items()
                )
                known[slack.name] = max(activity - self.model.getRhs(row), 0.0)
        return {variable.name: 0.0 for variable in self.model.getVars()} | known

    def _unit(self) -> float:
        return float(10 ** self._rng.uniform(-self._disguise.decades, self._disguise.decades))

    def _factor_for(self, expression: Any) -> float:
        """A unit for a row or for the objective. SCIP drops a coefficient below 1e-9 as it is given one."""
        weights = [abs(weight) for weight in getattr(expression, "terms", {}).values() if weight]
        return max(self._unit(), 1e-8 / min(weights, default=1.0))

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
        u = 1 - binary if link == "complemented" else binary
        big = self._disguise.big_m or max(s.high for s in (state, *others)) - rest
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

    def _cost(self, x: list[Any], on: tuple[Any, ...]) -> Any:
        """All but the states' costs, with the quadratic behind an epigraph variable."""
        case = self.case
        gates = [on[i] if case.link == "times-u" and i < case.switched else 1 for i in range(len(x))]
        square = quicksum(
            case.q[i, j] * x[i] * x[j] * (gates[i] if i == j else 1)
            for i, j in zip(*case.q.nonzero(), strict=True)
        )
        t = self._variable("t", lambda x, _: x @ case.q @ x, lb=0 if self._rng.random() < 0.5 else None)
        self._rules.append((square - t, self._rng.random() < 0.3))
        return t + _dot(case.b, x) + case.offset


def _dot(weights: Floats, terms: list[Any]) -> Any:
    return quicksum(float(weight) * term for weight, term in zip(weights, terms, strict=True) if weight)
