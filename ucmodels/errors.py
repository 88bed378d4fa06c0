"""The error for bad input, and the wording its messages share."""

import difflib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

# A file with more problems than this is wrong throughout, and a longer list would not help.
MOST_PROBLEMS = 100
_LONGEST_QUOTE = 60
_MOST_NAMES = 3


class InputError(ValueError):
    """Input that cannot be used. `problems` holds one sentence per fault, `source` the file's name."""

    def __init__(self, *problems: str, source: str | os.PathLike[str] | None = None) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.source = None if source is None else os.fspath(source)

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return prefix + self.problems[0]
        count = len(self.problems)
        heading = f"{count} problems" if count <= MOST_PROBLEMS else f"the first {MOST_PROBLEMS} problems"
        return "\n  - ".join((f"{prefix}{heading}:", *self.problems[:MOST_PROBLEMS]))


class Problems:
    """Gathers the faults of one input, so that they are reported together."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, problem: str) -> None:
        self._found.append(problem)
        if len(self._found) > MOST_PROBLEMS:
            self.raise_if_any()

    def extend(self, problems: Iterable[str]) -> None:
        for problem in problems:
            self.add(problem)

    def fatal(self, problem: str) -> InputError:
        """The error for a fault that ends the reading, with those found before it."""
        return InputError(*self._found, problem)

    def raise_if_any(self) -> None:
        if self._found:
            raise InputError(*self._found)


@contextmanager
def blaming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Name `source` in an InputError from this block, unless it names a file already."""
    try:
        yield
    except InputError as error:
        error.source = error.source or os.fspath(source)
        raise


def quoted(value: object) -> str:
    """A value from the input, short and free of control characters."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def first_names(names: Sequence[str]) -> str:
    """The first few of some names, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(quoted, names[:_MOST_NAMES])) + more


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A clause that offers the closest of `choices`, or nothing if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:_LONGEST_QUOTE].lower(), by_lower_case, n=1)
    return f"; did you mean {by_lower_case[close[0]]!r}?" if close else ""
