"""What a user of PySCIPOpt sees: `attach`, and the plugin it returns."""

import math
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyscipopt import SCIP_STAGE, Expr, Model, Variable
from pyscipopt.scip import ExprCons, Term

from persp_bb.perspective.blocks import ConvexBlock, Cut, QuadraticBlock
from persp_bb.perspective.delinearize import Delinearizer
from persp_bb.perspective.handler import PerspectiveHandler
from persp_bb.perspective.repair import RepairHeuristic
from persp_bb.perspective.strategies import strategy_named
from persp_bb.perspective.table import Reader
from persp_bb.search.guard import Guard
from persp_bb.search.witness import Witness


def attach(model: Model, strategy: str = "auto") -> "PerspectivePlugin":
    """Include the perspective plugins in a PySCIPOpt model. Add blocks, then call `model.optimize()`."""
    return PerspectivePlugin(model, strategy)


class PerspectivePlugin:
    """The on/off blocks of one model. An exception in a block's f is raised by `model.optimize()`."""

    def __init__(self, model: Model, strategy: str = "auto") -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a pyscipopt.Model, not {type(model).__name__}")
        self.model = model
        self.strategy = strategy
        self._rules = strategy_named(strategy)
        self._require_problem_stage()
        self._name = _unused_name(model)
        self._numbers = count()
        self._first_cuts: list[Cut] = []
        guard = Guard(model)
        self._repair = RepairHeuristic(guard)
        self._handler = PerspectiveHandler(guard, self._rules, self._repair)
        self._handler.include(model, self._name)
        self._repair.include(model, f"{self._name}-repair")
        if self._rules.delinearize:
            Delinearizer(self._handler).include(model, self._name)

    def add_quadratic(
        self,
        p: Variable,
        u: Variable,
        a: float,
        b: float = 0.0,
        c: float = 0.0,
        p_min: float = 0.0,
        p_max: float | None = None,
        *,
        link: bool = True,
        points: Iterable[float] | None = None,
        name: str | None = None,
    ) -> Variable:
        """Return a new variable v >= a p^2 + b p + c u, and require p_min u <= p <= p_max u.

        `p_max` defaults to the upper bound of p. Pass `link=False` if the model already forces
        p = 0 at u = 0 and p_min <= p <= p_max at u = 1; the two may then be infinite. The first cuts
        are taken at `points`, by default the ends and the middle of the range.
        """
        self._require_block([p], u)
        a, b, c, p_min = float(a), float(b), float(c), float(p_min)
        p_max = self._upper_bound(p) if p_max is None else float(p_max)
        if not (math.isfinite(a + b + c) and a >= 0):
            raise ValueError(f"{p.name}: a, b and c must be finite with a >= 0, not {a}, {b} and {c}")
        _require_range(p, p_min, p_max, finite=link)
        v = self._epigraph(name, _least_cost(a, b, c, p_min, p_max))
        block = QuadraticBlock(p, u, v, a, b, c, p_min, p_max)
        if link:
            self._link(p, u, p_min, p_max)
        # As ordinary constraints, so that the sub-problems of SCIP's heuristics see a cost too.
        first_cut = block.cut if self._rules.eager else block.tangent
        for x in _first_points(block) if points is None else points:
            self._add_constraint(first_cut(x))
        self._handler.add(block)
        return v

    def add_convex(
        self,
        p: Variable | Iterable[Variable],
        u: Variable,
        f: Callable[[Any], float],
        subgradient: Callable[[Any], Any],
        p_min: ArrayLike = 0.0,
        p_max: ArrayLike | None = None,
        *,
        link: bool = True,
        name: str | None = None,
    ) -> Variable:
        """Return a new variable v, at least f(p) at u = 1 and 0 at u = 0; require p_min u <= p <= p_max u.

        f is convex and finite between the bounds, and includes any fixed cost. Both functions get a
        float if p is a variable, and an array if it is a sequence; then each bound may be one too.
        """
        scalar = isinstance(p, Expr) or not isinstance(p, Iterable)
        arguments = [p] if scalar else list(p.flat if isinstance(p, np.ndarray) else p)
        self._require_block(arguments, u)
        if not (callable(f) and callable(subgradient)):
            raise TypeError("f and subgradient must be functions of p")
        low = _one_each("p_min", p_min, len(arguments))
        high = _one_each(
            "p_max", list(map(self._upper_bound, arguments)) if p_max is None else p_max, low.size
        )
        ranges = list(zip(arguments, low.tolist(), high.tolist(), strict=True))
        for variable, least, most in ranges:
            _require_range(variable, least, most, finite=True)
        for variable, least, most in ranges if link else ():
            self._link(variable, u, least, most)
        v = self._epigraph(name, -math.inf)
        self._handler.add(ConvexBlock(arguments, u, v, f, subgradient, low, high, scalar))
        return v

    def repair(self, solution: Any) -> None:
        """Set each epigraph variable to its true cost, in a solution from `model.createOrigSol`."""
        table = self._handler.separator.table
        for v, cost in zip(table.epigraphs, table.sample(solution.__getitem__).cost.tolist(), strict=True):
            self.model.setSolVal(solution, v, cost)

    def check_cuts(self, witness: Witness, read: Reader) -> None:
        """The debug mode: every cut is held against the point whose values `read` gives."""

        def check(cut: Cut) -> None:
            least = cut.constant + sum(coefficient * read(variable) for variable, coefficient in cut.terms)
            witness.check_cuts(np.array([read(cut.v)]), np.array([least]))

        self._handler.check_cut = check
        for cut in self._first_cuts:
            check(cut)

    @property
    def stats(self) -> dict[str, Any]:
        """Counts from the latest solve, and its bound at the end of the root node (None if unknown)."""
        separator = self._handler.separator
        counts = {
            "blocks": len(separator.table.blocks),
            **separator.counts,
            "repaired": self._repair.repaired,
        }
        return {**counts, "root_bound": root_bound(self.model)}

    def _epigraph(self, name: str | None, least: float) -> Variable:
        name = name or f"{self._name}_v{next(self._numbers)}"
        return self.model.addVar(name, lb=least if math.isfinite(least) else None)

    def _link(self, p: Variable, u: Variable, p_min: float, p_max: float) -> None:
        self.model.addCons(p - p_max * u <= 0)
        if p_min != 0 or p.getLbOriginal() < 0:
            self.model.addCons(p - p_min * u >= 0)

    def _add_constraint(self, cut: Cut) -> None:
        self._first_cuts.append(cut)
        terms = {Term(cut.v): 1.0}
        for variable, coefficient in cut.terms:
            if coefficient:
                term = Term(variable)
                terms[term] = terms.get(term, 0.0) - coefficient
        self.model.addCons(ExprCons(Expr(terms), lhs=cut.constant))

    def _upper_bound(self, p: Variable) -> float:
        bound = float(p.getUbOriginal())
        return math.inf if self.model.isInfinity(bound) else bound

    def _require_problem_stage(self) -> None:
        if self.model.getStage() != SCIP_STAGE.PROBLEM:
            raise ValueError("the model has been presolved or solved; call model.freeTransform() first")

    def _require_block(self, arguments: list[Any], u: Any) -> None:
        self._require_problem_stage()
        if not arguments:
            raise ValueError("p must hold at least one variable")
        for variable in (*arguments, u):
            if not isinstance(variable, Variable):
                raise TypeError(f"p and u must be variables of the model, not {type(variable).__name__}")
        if u.vtype() == "CONTINUOUS" or u.getLbOriginal() < 0 or u.getUbOriginal() > 1:
            raise ValueError(f"{u.name}: u must be a binary variable")


def root_bound(model: Model) -> float | None:
    """The bound at the end of the root node; the final bound, if the solve ended there."""
    if model.getStage() not in (SCIP_STAGE.SOLVING, SCIP_STAGE.SOLVED):
        return None
    tighter_is = min if model.getObjectiveSense() == "minimize" else max
    bound = model.getDualbound()
    if model.getNTotalNodes() > 1:
        bound = tighter_is(bound, model.getDualboundRoot())
    return None if model.isInfinity(abs(bound)) else float(bound)


def _unused_name(model: Model) -> str:
    for number in count(1):
        name = "perspective" if number == 1 else f"perspective{number}"
        try:
            model.getParam(f"constraints/{name}/sepafreq")
        except KeyError:
            break
    return name


def _require_range(p: Variable, p_min: float, p_max: float, finite: bool) -> None:
    if not p_min <= p_max:
        raise ValueError(f"{p.name}: p_min must not exceed p_max, but they are {p_min} and {p_max}")
    if finite and not math.isfinite(p_max - p_min):
        raise ValueError(f"{p.name}: p_min and p_max must be finite, not {p_min} and {p_max}")


def _one_each(name: str, bound: ArrayLike, size: int) -> Any:
    values = np.asarray(bound, dtype=float).ravel()
    if values.size not in (1, size):
        raise ValueError(f"{name} has {values.size} entries, and p has {size}")
    return np.broadcast_to(values, size).copy()


def _least_cost(a: float, b: float, c: float, p_min: float, p_max: float) -> float:
    """A bound on v that also holds for fractional u, so that it does not tighten the QP relaxation."""
    if b == 0:
        return min(c, 0.0)
    x = min(max(-b / (2 * a) if a else -b * math.inf, min(p_min, 0.0)), max(p_max, 0.0))
    return (a * x + b) * x + min(c, 0.0) if math.isfinite(x) else -math.inf


def _first_points(block: QuadraticBlock) -> list[float]:
    if block.a == 0:
        return [0.0]
    points = {block.p_min, (block.p_min + block.p_max) / 2, block.p_max}
    return sorted(filter(block.is_moderate, points)) or [0.0]
