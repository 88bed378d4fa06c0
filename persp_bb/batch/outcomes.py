"""What became of each input, and the table of them all."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from persp_bb.batch.executor import Failure
from persp_bb.core.result import Result, Status, relative_gap
from ucmodels.formats.text.table import as_text, dump_table

_COLUMNS = ("name", "status", "objective", "bound", "gap", "seconds", "oracle_evaluations", "source", "error")


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One line of a summary."""

    name: str
    status: Status | Literal["bad_input", "failed", "not_solved"]
    objective: float | None = None
    bound: float | None = None
    seconds: float | None = None
    # How often a unit, or another component of the fleet, was priced.
    oracle_evaluations: int | None = None
    source: str | None = None
    error: str | None = None
    notices: tuple[str, ...] = ()
    path: Path | None = None
    # Whether the result was already there, from an earlier run.
    skipped: bool = False

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


# Called with each outcome as it becomes known.
OnOutcome = Callable[[Outcome], object] | None


def outcome_of(name: str, value: Result | Failure) -> Outcome:
    if isinstance(value, Failure):
        return Outcome(name=name, status="bad_input" if value.bad_input else "failed", error=value.message)
    return Outcome(
        name=name,
        status=value.status,
        objective=value.objective,
        bound=value.bound,
        seconds=value.stats.get("seconds"),
        oracle_evaluations=value.stats.get("oracle_evaluations"),
        notices=(*value.notices, *value.diagnosis),
    )


@dataclass(frozen=True)
class Summary:
    """An outcome for every input, in the order given. As text, it is a table."""

    outcomes: tuple[Outcome, ...]
    interrupted: bool = False

    def to_csv(self) -> str:
        def cell(value: object) -> object:
            return as_text(value) if isinstance(value, str) else "" if value is None else value

        return dump_table(
            _COLUMNS, ([cell(getattr(o, column)) for column in _COLUMNS] for o in self.outcomes)
        )

    def __str__(self) -> str:
        lines = [("name", "status", "objective", "bound", "gap", "seconds", ""), *map(_cells, self.outcomes)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(_aligned(line, widths) for line in lines)


def _cells(outcome: Outcome) -> tuple[str, ...]:
    numbers = (
        (outcome.objective, ",.2f"),
        (outcome.bound, ",.2f"),
        (outcome.gap, ".4%"),
        (outcome.seconds, ".2f"),
    )
    shown = ("-" if value is None else format(value, style) for value, style in numbers)
    return outcome.name, outcome.status, *shown, "skipped: already done" if outcome.skipped else ""


def _aligned(cells: Iterable[str], widths: list[int]) -> str:
    padded = (f"{cell:{side}{width}}" for cell, side, width in zip(cells, "<<>>>><", widths, strict=True))
    return "  ".join(padded).rstrip()
