"""Checks on what a user hands to a dual method, and on what their oracle answers."""

from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual.oracle import DualProblem, Oracle, Plans

# Asked between iterations; a true answer ends the method with the best bound so far.
Stop = Callable[[], object] | None


def require(valid: object, name: str, value: object, expected: str) -> None:
    if not valid:
        raise ValueError(f"{name} must be {expected}, not {value!r}")


def require_choice(name: str, value: str, choices: Collection[str]) -> None:
    require(value in choices, name, value, "one of " + ", ".join(choices))


def checked_problem(problem: DualProblem) -> DualProblem:
    """The problem with its vectors as arrays of floats."""
    rhs = checked_vector("rhs", problem.rhs, np.size(problem.rhs))
    lower, upper = np.array(problem.lower, dtype=float), np.array(problem.upper, dtype=float)
    require(len(rhs), "rhs", problem.rhs, "one number or more")
    require(problem.oracle.components >= 1, "components", problem.oracle.components, "1 or more")
    if lower.shape != rhs.shape or upper.shape != rhs.shape:
        raise ValueError(f"lower and upper must have a value for each of the {len(rhs)} rows")
    for row in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ValueError(f"row {row} has no price between lower {lower[row]} and upper {upper[row]}")
    return DualProblem(problem.oracle, rhs, lower, upper)


def checked_vector(name: str, values: ArrayLike, rows: int) -> Floats:
    vector = np.array(values, dtype=float)
    if vector.shape != (rows,) or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a finite number for each of the {rows} rows")
    return vector


def checked_start(problem: DualProblem, start: ArrayLike | None) -> Floats:
    """The nearest allowed prices to `start`, or to zero."""
    rows = len(problem.rhs)
    prices = np.zeros(rows) if start is None else checked_vector("start", start, rows)
    return np.clip(prices, problem.lower, problem.upper)


def ask(oracle: Oracle, prices: Floats, components: Ints) -> Plans:
    """The oracle's plans, fit for compiled code. An infinite cost means that a component has no plan."""
    cost, usage = (np.ascontiguousarray(part, float) for part in oracle.evaluate(prices, components))
    shape = len(components), len(prices)
    if cost.shape != shape[:1] or usage.shape != shape:
        raise ValueError(
            f"the oracle must return costs of shape {shape[:1]} and usage of shape {shape},"
            f" not {cost.shape} and {usage.shape}"
        )
    if not ((cost > -np.inf).all() and np.isfinite(usage).all()):
        raise ValueError("the oracle returned NaN, an infinite usage or a cost of minus infinity")
    return Plans(cost, usage)
