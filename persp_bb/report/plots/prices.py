"""Prices over time, and across buses."""

from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persp_bb.core.result import Result
from persp_bb.report.groups import label_for
from persp_bb.report.plots.canvas import (
    BLUE,
    INK,
    ORANGE,
    PALETTE,
    edges,
    legend,
    over_periods,
    prepare,
    steps,
)

_PRICE = "Price per MW and period"


def plot_prices(result: Result, axes: Axes | None = None) -> Figure:
    """Energy and reserve prices, with the commitments fixed and from the Lagrangian dual."""
    kinds = (("fixed commitment", result.prices, BLUE), ("convex hull", result.convex_hull_prices, ORANGE))
    axes, periods, labels = prepare(axes, 3.0), 0, {}
    for kind, prices, colour in kinds:
        if prices is not None:
            periods, note = len(prices.energy), " (approx.)" if prices.caveat else ""
            labels[steps(axes, prices.energy, colour)] = f"Energy, {kind}{note}"
            if np.any(prices.reserve):
                labels[steps(axes, prices.reserve, colour, ":")] = f"Reserve, {kind}{note}"
    if not periods:
        raise ValueError("the result holds no prices")
    products = result.prices.products if result.prices else {}
    priced = [name for name, series in products.items() if np.any(series)]
    for name, colour in zip(priced[: len(PALETTE)], cycle(PALETTE[2:])):
        labels[steps(axes, products[name], colour, ":")] = label_for(name)
    legend(axes, labels)
    return over_periods(axes, periods, _PRICE)


def plot_bus_prices(result: Result, axes: Axes | None = None) -> Figure:
    """The range of the buses' fixed-commitment prices in each period."""
    if result.prices is None or (buses := result.prices.buses) is None:
        raise ValueError("the result holds no prices by bus")
    axes, periods = prepare(axes, 3.0), buses.shape[1]
    labels: dict[Artist, str] = {}
    for label, tail, alpha in (("All buses", 0, 0.2), ("The middle 80% of buses", 10, 0.4)):
        low, high = np.percentile(buses, [tail, 100 - tail], axis=0)
        labels[axes.stairs(high, edges(periods), baseline=low, fill=True, color=BLUE, alpha=alpha, lw=0)] = (
            label
        )
    labels[steps(axes, result.prices.energy, INK)] = "Mean, weighted by demand"
    axes.use_sticky_edges = False
    legend(axes, labels)
    return over_periods(axes, periods, _PRICE)
