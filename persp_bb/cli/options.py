"""Options and arguments that several commands share."""

import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from persp_bb.core.settings import DUAL_METHODS, STRATEGIES

Command = TypeVar("Command", bound=Callable[..., Any])

# The readers and writers say what is wrong with a path, and say it better than click would.
PATH = click.Path(path_type=Path, readable=False)


class _Gap(click.ParamType):
    name = "gap"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        gap = _number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if not 0 <= gap < 1:
            self.fail(
                f"{text!r} is not a fraction from 0 to below 1 (0.001), or a percentage (0.1%)", param, ctx
            )
        return gap


class Amount(click.ParamType):
    def __init__(self, name: str) -> None:
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if not (amount := _number(str(value))) >= 0:
            self.fail(f"{value!r} is not a number of {self.name}, 0 or more", param, ctx)
        return amount


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def whole_number(least: int) -> click.IntRange:
    """Whole numbers that fit the 32 bits which the native solvers have for them."""
    kind = click.IntRange(least, 2**31 - 1)
    kind.name = "integer"
    return kind


class _Plain(click.Option):
    """An option whose help leaves out the range, of which the upper end would only distract."""

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: text for key, text in super().get_help_extra(ctx).items() if key != "range"}


def count_option(name: str, least: int, help: str, **settings: Any) -> Callable[[Command], Command]:
    settings.setdefault("metavar", "N")
    return click.option(name, cls=_Plain, type=whole_number(least), show_default=True, help=help, **settings)


_SOLVE_OPTIONS: tuple[Callable[[Any], Any], ...] = (
    click.option(
        "--gap",
        type=_Gap(),
        metavar="G",
        help="Relative gap to prove: 0.001 or 0.1%.  [default: 0.001 for unit commitment, else 0.0001]",
    ),
    click.option(
        "--time-limit", type=Amount("seconds"), metavar="S", help="Wall time in seconds, over every phase."
    ),
    count_option("--node-limit", 0, "Most branch-and-bound nodes."),
    count_option("--threads", 1, "Threads that price a fleet, or share a long horizon.", default=1),
    count_option("--seed", 0, "Seed of the random choices.", default=0),
    click.option(
        "--strategy",
        type=click.Choice(STRATEGIES, case_sensitive=False),
        default="auto",
        metavar="CODE",
        help=f"How perspective cuts are used: {', '.join(STRATEGIES)}.  [default: auto]",
    ),
    click.option("--paper", is_flag=True, help="Use the setting of Frangioni and Gentile's experiments."),
    click.option(
        "--dual-method",
        type=click.Choice(DUAL_METHODS, case_sensitive=False),
        default=DUAL_METHODS[0],
        metavar="NAME",
        help=f"Method for the Lagrangian dual: {', '.join(DUAL_METHODS)}.  [default: {DUAL_METHODS[0]}]",
    ),
    count_option("--window", 1, "Solve a rolling horizon, N periods at a time."),
    count_option("--step", 1, "Keep the first M periods of each window.", metavar="M"),
)

quiet_option = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")


def solve_options(command: Command) -> Command:
    """Give a command the keyword arguments of `persp_bb.solve` that are plain values."""
    for option in reversed(_SOLVE_OPTIONS):
        command = option(command)
    return command


def require_valid_window(window: int | None, step: int | None) -> None:
    if step is not None and window is None:
        raise click.UsageError("--step needs --window")
    if step is not None and window is not None and step > window:
        raise click.UsageError(f"--step ({step}) must not be above --window ({window})")


def locate(path: str | os.PathLike[str]) -> Path:
    """The path itself or, if there is no such file, the shipped example of that name."""
    from ucmodels.errors import InputError, suggestion
    from ucmodels.examples import example_paths

    path, examples = Path(path), example_paths()
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(path) in examples:
        return examples[str(path)]
    if str(path) == path.stem and not os.path.isdir(path):
        hint = suggestion(str(path), examples) or f"; the examples are {', '.join(examples)}"
        raise InputError(f"there is no such file or example{hint}", source=path)
    return path


def require_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse to write over an input, or to write two things to one file."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise click.UsageError(
                f"{path} is an input or another output of this command, and would be overwritten"
            )
        taken.add(os.path.realpath(path))
