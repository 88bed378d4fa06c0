"""The constraints of a model as SCIP's own text, so that a new model can begin with them."""

import re
from typing import Any, NamedTuple

from pyscipopt import Model, Variable, quicksum

from persp_bb.miqp.read.files import parse
from ucmodels.errors import InputError

VARIABLE = re.compile(r"<x(\d+)(?:_neg)?>")
_REFERENCE = re.compile(r"\(<c(\d+)>\)")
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
    """The heading of CIP text, which has every variable and marks implied integers, and some constraints."""

    heading: str
    lines: list[str]
    flagged: list[FlaggedRow]

    @property
    def constrains(self) -> bool:
        return bool(self.lines) or any(row.flags["enforce"] for row in self.flagged)

    @property
    def involved(self) -> list[int]:
        """The variables of its constraints."""
        in_text = [int(i) for line in self.lines for i in VARIABLE.findall(line)]
        return in_text + [i for row in self.flagged for i, _ in row.terms]

    def is_faithful(self) -> bool:
        """Whether SCIP can read back all that it wrote."""
        try:
            model, _ = self.build()
        except (InputError, KeyError):
            return False
        return bool(model.getNConss(False) == len(self.lines) + len(self.flagged))

    def build(self) -> tuple[Model, list[Variable]]:
        model, _ = parse("\n".join([self.heading, "CONSTRAINTS", *self.lines, "END"]), "cip")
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


def make_host(heading: str, lines: dict[int, str], wanted: list[int], flagged: dict[int, FlaggedRow]) -> Host:
    """With the `wanted` constraints. The text of an indicator names its row, so that is text too."""
    named = {int(number) for k in wanted for number in _REFERENCE.findall(lines[k])}
    flagged = {number: row for number, row in flagged.items() if number not in named}
    numbers = sorted(named.union(wanted) - flagged.keys())
    return Host(heading.removesuffix("\nEND\n"), [lines[k] for k in numbers], list(flagged.values()))
