"""The plots of a result. Each function returns a Matplotlib figure, and draws on `axes` if it is given."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from persp_bb.core.arrays import Floats
from persp_bb.core.result import Progress, Result
from persp_bb.report.accounts import schedule_of, unit_accounts
from persp_bb.report.groups import Group, cost_bands, grid_rows
from ucmodels.checker import ABSOLUTE_TOLERANCE

__all__ = ["plot_commitment", "plot_costs", "plot_dispatch", "plot_prices", "plot_progress"]

_INK, _BLUE, _ORANGE, _GREEN, _WATER, _RED = "#1c2430", "#2b5d9b", "#e08a2e", "#7cbf6b", "#6cc3e0", "#d62828"
# In inches. Fixed margins line the periods of all plots up, and draw in half the time of a fitted layout.
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _TOP = 10.5, 1.25, 2.4, 0.55, 0.1
_LABEL_CHARACTER = 0.08
_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1.0, 1.0),
    "frameon": False,
    "fontsize": 8.5,
}
_THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}")


def plot_dispatch(result: Result, axes: Axes | None = None) -> Figure:
    """Output stacked from the cheapest units up, against demand."""
    instance, schedule = schedule_of(result)
    axes, edges, bands = _prepare(axes, 4.0), _edges(instance.periods), cost_bands(result)
    shades = colormaps["inferno"](np.linspace(0.2, 0.9, len(bands)))
    layers = [
        *(
            (band.label, schedule.power[band.rows].sum(axis=0), to_hex(shade))
            for band, shade in zip(bands, shades, strict=True)
        ),
        ("Hydro", schedule.hydro_power.sum(axis=0), _WATER),
        ("Renewables", schedule.renewable_power.sum(axis=0), _GREEN),
        ("Shed load", schedule.shed, _RED),
    ]
    floor, handles = np.zeros(instance.periods), {}
    for label, power, colour in layers:
        if power.max() > ABSOLUTE_TOLERANCE:
            hatch = "///" if power is schedule.shed else None
            style: dict[str, Any] = {
                "facecolor": colour,
                "edgecolor": "white",
                "linewidth": 0.3,
                "hatch": hatch,
            }
            handles[axes.stairs(floor + power, edges, baseline=floor, fill=True, **style)] = label
            floor = floor + power
    handles[axes.stairs(instance.demand, edges, baseline=None, color=_INK, linewidth=1.8)] = "Demand"
    axes.legend(list(handles)[::-1], list(handles.values())[::-1], **_BESIDE)
    axes.set_ylim(bottom=0)
    return _over_periods(axes, instance.periods, "MW")


def plot_commitment(result: Result, axes: Axes | None = None) -> Figure:
    """When each unit is on. For a row of several units, the shade is the share that is on."""
    instance, schedule = schedule_of(result)
    rows = grid_rows(result)
    axes = _prepare(axes, 1.0 + 0.17 * len(rows), rows)
    shades = LinearSegmentedColormap.from_list("on", ["#eef1f5", _BLUE])
    shares = np.array([schedule.on[group.rows].mean(axis=0) for group in rows])
    extent = (0.5, instance.periods + 0.5, len(rows) - 0.5, -0.5)
    axes.imshow(shares, cmap=shades, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
    axes.hlines(np.arange(len(rows) - 1) + 0.5, *extent[:2], color="white", linewidth=1)
    figure = _over_periods(axes, instance.periods, "")
    axes.set_yticks(range(len(rows)), [group.label for group in rows], fontsize=8)
    axes.grid(False)
    return figure


def plot_prices(result: Result, axes: Axes | None = None) -> Figure:
    """Energy and reserve prices, with the commitments fixed and from the Lagrangian dual."""
    kinds = (("fixed commitment", result.prices, _BLUE), ("convex hull", result.convex_hull_prices, _ORANGE))
    axes, periods = _prepare(axes, 3.0), 0
    for kind, prices, colour in kinds:
        if prices is not None:
            periods, note = len(prices.energy), " (approx.)" if prices.caveat else ""
            for what, series, line in (("Energy", prices.energy, "-"), ("Reserve", prices.reserve, ":")):
                if what == "Energy" or np.any(series):
                    label = f"{what}, {kind}{note}"
                    axes.stairs(
                        series, _edges(periods), baseline=None, color=colour, ls=line, lw=1.6, label=label
                    )
    if not periods:
        raise ValueError("the result holds no prices")
    axes.legend(**_BESIDE)
    return _over_periods(axes, periods, "Price per MW and period")


def plot_progress(result: Result, axes: Axes | None = None) -> Figure:
    """The incumbent's cost and the proven bound over time."""
    last = max([result.stats.get("seconds", 0.0), *(event.seconds for event in result.history)])
    events = [*result.history, Progress(last, "", result.objective, result.bound, 0)]
    seconds, objective, bound = np.array([(e.seconds, e.objective, e.bound) for e in events], dtype=float).T
    axes = _prepare(axes, 3.0)
    for label, values, colour in (("Incumbent", objective, _BLUE), ("Bound", bound, _ORANGE)):
        axes.step(seconds, values, where="post", color=colour, label=label, marker="o", markersize=3)
    if result.objective is not None and result.bound is not None:
        # The first bounds are far off, and would flatten the part that matters.
        reach = max(10 * abs(result.objective - result.bound), 0.01 * abs(result.objective))
        low, high = axes.get_ylim()
        if reach:
            axes.set_ylim(max(low, result.objective - reach), min(high, result.objective + reach))
    axes.set(xlabel="Seconds", ylabel="Objective")
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(_THOUSANDS)
    axes.legend(**_BESIDE)
    return _figure(axes)


def plot_costs(result: Result, axes: Axes | None = None) -> Figure:
    """What the units cost to run and to start, and the cost of shed load."""
    instance, schedule = schedule_of(result)
    accounts, bands = unit_accounts(result), cost_bands(result)
    axes, labels = _prepare(axes, 1.3 + 0.25 * len(bands), bands), [band.label for band in bands]
    running, startup = (
        np.array([costs[band.rows].sum() for band in bands])
        for costs in (accounts.running_cost, accounts.startup_cost)
    )
    axes.barh(range(len(bands)), running, color=_BLUE, label="Running")
    axes.barh(range(len(bands)), startup, left=running, color=_ORANGE, label="Start-up")
    if schedule.shed.max() > ABSOLUTE_TOLERANCE:
        axes.barh(
            len(bands), (instance.shed_cost or 0.0) * schedule.shed.sum(), color=_RED, label="Shed load"
        )
        labels.append("Shed load")
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.invert_yaxis()
    axes.set_xlabel("Cost over the horizon")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_THOUSANDS)
    axes.grid(False, axis="y")
    axes.legend(**_BESIDE)
    return _figure(axes)


def _prepare(axes: Axes | None, height: float, rows: Sequence[Group] = ()) -> Axes:
    if axes is None:
        left = max([_LEFT, *(_LABEL_CHARACTER * (len(group.label) + 2) for group in rows)])
        box = (left / _WIDTH, _BOTTOM / height, 1 - (left + _RIGHT) / _WIDTH, 1 - (_BOTTOM + _TOP) / height)
        axes = Figure(figsize=(_WIDTH, height)).add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e7ec", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def _edges(periods: int) -> Floats:
    return np.arange(0.5, periods + 1, dtype=np.float64)


def _over_periods(axes: Axes, periods: int, quantity: str) -> Figure:
    axes.set(xlim=(0.5, periods + 0.5), xlabel="Period", ylabel=quantity)
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1, steps=[1, 2, 3, 4, 6, 10]))
    axes.yaxis.set_major_formatter(_THOUSANDS)
    return _figure(axes)


def _figure(axes: Axes) -> Figure:
    return cast(Figure, axes.figure)
