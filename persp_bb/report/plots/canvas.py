"""The colours, margins and axes that all plots share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from persp_bb.core.arrays import Floats
from persp_bb.report.groups import Group

INK, BLUE, ORANGE, GREEN, WATER, RED = "#1c2430", "#2b5d9b", "#e08a2e", "#7cbf6b", "#6cc3e0", "#d62828"
PURPLE, SAND, GREY = "#8e6bbf", "#b5a27a", "#9aa4b1"
# For series that have no colour of their own.
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, WATER, SAND, GREY)
# In inches. Fixed margins line the periods of all plots up, and draw in half the time of a fitted layout.
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _TOP = 10.5, 1.25, 2.4, 0.55, 0.1
_LABEL_CHARACTER = 0.08
BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1.0, 1.0),
    "frameon": False,
    "fontsize": 8.5,
}
THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}")


class Layer(NamedTuple):
    label: str
    power: Floats
    colour: str
    hatch: str | None = None


def stack(axes: Axes, layers: Sequence[Layer], least: float) -> dict[Artist, str]:
    """Draw each layer that is ever thicker than `least` on the one before. Returns their labels."""
    floor, labels = np.zeros(layers[0].power.size), {}
    for label, power, colour, hatch in layers:
        if np.abs(power).max() > least:
            style: dict[str, Any] = {"facecolor": colour, "edgecolor": "white", "lw": 0.3, "hatch": hatch}
            labels[
                cast(
                    Artist, axes.stairs(floor + power, edges(floor.size), baseline=floor, fill=True, **style)
                )
            ] = label
            floor = floor + power
    return labels


def steps(axes: Axes, values: ArrayLike, colour: str, line: str = "-", width: float = 1.6) -> Artist:
    return axes.stairs(values, edges(np.size(values)), baseline=None, color=colour, ls=line, lw=width)


def legend(axes: Axes, labels: Mapping[Artist, str]) -> None:
    """Given this way, a label that begins with an underscore is shown too."""
    axes.legend(list(labels), list(labels.values()), **BESIDE)


def prepare(axes: Axes | None, height: float, rows: Sequence[Group] = (), margin: float = 0.0) -> Axes:
    if axes is None:
        left = max([_LEFT, margin, *(_LABEL_CHARACTER * (len(group.label) + 2) for group in rows)])
        box = (left / _WIDTH, _BOTTOM / height, 1 - (left + _RIGHT) / _WIDTH, 1 - (_BOTTOM + _TOP) / height)
        axes = Figure(figsize=(_WIDTH, height)).add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e7ec", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def edges(periods: int) -> Floats:
    return np.arange(0.5, periods + 1, dtype=np.float64)


def over_periods(axes: Axes, periods: int, quantity: str) -> Figure:
    axes.set(xlim=(0.5, periods + 0.5), xlabel="Period", ylabel=quantity)
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1, steps=[1, 2, 3, 4, 6, 10]))
    axes.yaxis.set_major_formatter(THOUSANDS)
    return figure_of(axes)


def figure_of(axes: Axes) -> Figure:
    return cast(Figure, axes.figure)
