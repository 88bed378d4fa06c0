"""The constraints of a model as SCIP's own text, so that a new model can begin with them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pyscipopt import Model, Variable, quicksum

from persp_bb.miqp.read.files import parse

_FLAGS = {
    "initial": "isInitial",
    "separate": "isSeparated",
    "enforce": "isEnforced",
    "check": "isChecked",
    "propagate": "isPropagated",
    "dynamic": "isDynamic",
    "removable": "isRemovable",
}


class FlaggedRow(NamedTuple):
    """A linear constraint with flags of its own, for which SCIP's text has no place."""

    terms: list[tuple[int, float]]
    lhs: float
    rhs: float
    flags: dict[str, bool]


class Host(NamedTuple):
    """CIP text with every variable of the model, implied integers marked, and some of its constraints."""

    text: str
    flagged: list[FlaggedRow]
    constrains: bool

    def build(self) -> tuple[Model, list[Variable]]:
        model, _ = parse(self.text, "cip")
        by_name = {variable.name: variable for variable in model.getVars()}
        variables = [by_name[f"x{i}"] for i in range(sum(name[0] == "x" for name in by_name))]
        for terms, lhs, rhs, flags in self.flagged:
            activity = quicksum(weight * variables[i] for i, weight in terms)
            model.addCons(lhs <= (activity <= rhs), **flags)
        return model, variables


def flags_of(constraint: Any) -> dict[str, bool]:
    return {flag: getattr(constraint, getter)() for flag, getter in _FLAGS.items()}


def is_ordinary(flags: dict[str, bool]) -> bool:
    return all(flags[flag] for flag in ("initial", "separate", "enforce", "check", "propagate"))


def host_text(heading: str, constraints: Iterable[str]) -> str:
    return "\n".join([heading, "CONSTRAINTS", *constraints, "END"])
