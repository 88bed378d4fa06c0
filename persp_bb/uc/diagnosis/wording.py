"""The phrases that both kinds of diagnosis use."""

from collections.abc import Callable, Sequence

import numpy as np

from persp_bb.core.arrays import Floats
from ucmodels.errors import quoted

SHORT = "supply falls short of demand"
SURPLUS = "supply exceeds demand"
RESERVE = "reserve falls short"

_MOST_LISTED = 8


def listed(items: Sequence[str], last: str = "and") -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], f"{len(items) - _MOST_LISTED} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {last} {items[-1]}"


def named(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names])


def megawatts(value: float) -> str:
    return f"{value:.7g} MW"


def by_period(what: str, amounts: Floats, spell: Callable[[float], str] = megawatts) -> str:
    """Such as "reserve falls short by 5 MW in period 2 and 7 MW in period 3"."""
    periods = np.flatnonzero(amounts)
    text = f"{what} by " + listed([f"{spell(amounts[t])} in period {t + 1}" for t in periods])
    worst = int(np.argmax(amounts))
    if worst not in periods[:_MOST_LISTED]:
        text += f" (most in period {worst + 1}: {spell(amounts[worst])})"
    return text
