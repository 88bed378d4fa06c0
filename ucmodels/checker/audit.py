"""Comparing values with their limits, and keeping the violations."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.scale import power_unit

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A limit may be passed by ABSOLUTE_TOLERANCE, in the instance's power unit, + RELATIVE_TOLERANCE * |limit|.
ABSOLUTE_TOLERANCE = 1e-5
RELATIVE_TOLERANCE = 1e-6
# A priced limit that is passed by less than this share of its tolerance is met, but for rounding.
_UNPRICED_SHARE = 1e-3


class Violation(NamedTuple):
    """A broken rule. `name` is its owner's, or None for a rule of the system; periods count from 1.

    A constraint over the horizon is broken in the last period.
    """

    rule: str
    name: str | None
    period: int
    value: float
    limit: float
    message: str

    def __str__(self) -> str:
        return self.message


def power_tolerance(instance: Instance) -> float:
    """The power that counts as none."""
    return ABSOLUTE_TOLERANCE * power_unit(instance)


def column(owners: Sequence[object], name: str, missing: float = np.inf) -> Floats:
    """One field of each owner, in an array that broadcasts over owners by periods."""
    return table(map(attrgetter(name), owners), missing)


class Audit:
    """The violations found so far, and the power by which a limit may be passed."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.violations: list[Violation] = []

    def rules(self, kind: str, names: Sequence[str | None], slack: ArrayLike | None = None) -> "Rules":
        """Rules for these owners. `slack` stands in for the tolerance where the values are not power."""
        return Rules(kind, names, self.tolerance if slack is None else slack, self.violations)


class Rules(NamedTuple):
    """Compares arrays that have a row for each of `names` and a column per period. NaN breaks every limit."""

    kind: str
    names: Sequence[str | None]
    slack: ArrayLike
    violations: list[Violation]

    def at_most(
        self, rule: str, what: str, value: ArrayLike, limit: ArrayLike, where: ArrayLike = True
    ) -> None:
        kept = np.less_equal(value, np.add(limit, self.tolerance(limit)))
        self.each(rule, f"{_literal(what)} {{:.10g}} is above {rule} {{:.10g}}", value, limit, ~kept & where)

    def at_least(
        self, rule: str, what: str, value: ArrayLike, limit: ArrayLike, where: ArrayLike = True
    ) -> None:
        kept = np.greater_equal(value, np.subtract(limit, self.tolerance(limit)))
        self.each(rule, f"{_literal(what)} {{:.10g}} is below {rule} {{:.10g}}", value, limit, ~kept & where)

    def each(self, rule: str, text: str, value: ArrayLike, limit: ArrayLike, broken: Bools) -> None:
        """Record a violation wherever `broken`. `text` has places for the value and the limit."""
        if not broken.any():
            return
        values, limits, broken = np.broadcast_arrays(value, limit, np.atleast_2d(broken))
        for row, t in np.argwhere(broken).tolist():
            name, pair = self.names[row], (float(values[row, t]), float(limits[row, t]))
            place = f"period {t + 1}" if name is None else f"{self.kind} {name!r}, period {t + 1}"
            self.violations.append(Violation(rule, name, t + 1, *pair, f"{place}: {text.format(*pair)}"))

    def priced(self, miss: Floats, size: ArrayLike) -> Floats:
        """How far a soft limit of this size is missed. At a huge penalty, rounding would cost real money."""
        return np.where(miss <= _UNPRICED_SHARE * self.tolerance(size), 0.0, miss)

    def tolerance(self, limit: ArrayLike) -> Floats:
        return np.add(self.slack, RELATIVE_TOLERANCE * np.abs(limit))


def _literal(text: str) -> str:
    """Text that may hold a user's name, made safe for `str.format`."""
    return text.replace("{", "{{").replace("}", "}}")
