"""What the fleet does, and what it costs."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from persp_bb.core.result import Result
from persp_bb.report.accounts import PENALTIES, UNIT_COSTS, cost_parts, schedule_of
from persp_bb.report.groups import cost_bands, grid_rows
from persp_bb.report.plots import canvas
from persp_bb.report.plots.canvas import BLUE, ORANGE, PURPLE, RED, SAND, Layer, over_periods, prepare
from ucmodels import check
from ucmodels.checker import power_tolerance


def plot_dispatch(result: Result, axes: Axes | None = None) -> Figure:
    """Output stacked from the cheapest units up, against demand. What plants take is below zero."""
    instance, schedule = schedule_of(result)
    axes, bands, least = prepare(axes, 4.0), cost_bands(result), power_tolerance(instance)
    shades = colormaps["inferno"](np.linspace(0.2, 0.9, len(bands)))
    giving = [
        *(
            Layer(band.label, schedule.power[band.rows].sum(axis=0), to_hex(shade))
            for band, shade in zip(bands, shades, strict=True)
        ),
        Layer("Sources", schedule.source_power.clip(min=0).sum(axis=0), SAND),
        Layer("Hydro", schedule.hydro_power.sum(axis=0), canvas.WATER),
        Layer("Renewables", schedule.renewable_power.sum(axis=0), canvas.GREEN),
        Layer("Storage discharge", schedule.storage_discharge.sum(axis=0), BLUE),
        Layer("Shed load", schedule.shed, RED, "///"),
    ]
    taking = [
        Layer("Storage charge", -schedule.storage_charge.sum(axis=0), BLUE, "..."),
        Layer("Priced loads and exports", schedule.source_power.clip(max=0).sum(axis=0), SAND, "..."),
    ]
    above, below = canvas.stack(axes, giving, least), canvas.stack(axes, taking, least)
    above[canvas.steps(axes, instance.demand, canvas.INK, width=1.8)] = "Demand"
    canvas.legend(axes, dict(reversed(above.items())) | below)
    if not below and min(instance.demand) >= 0:
        axes.set_ylim(bottom=0)
    return over_periods(axes, instance.periods, "MW")


def plot_commitment(result: Result, axes: Axes | None = None) -> Figure:
    """When each unit is on. For a row of several units, the shade is the share that is on."""
    instance, schedule = schedule_of(result)
    if not (rows := grid_rows(result)):
        raise ValueError("the instance has no units")
    axes = prepare(axes, 1.0 + 0.17 * len(rows), rows)
    shades = LinearSegmentedColormap.from_list("on", ["#eef1f5", BLUE])
    shares = np.array([schedule.on[group.rows].mean(axis=0) for group in rows])
    extent = (0.5, instance.periods + 0.5, len(rows) - 0.5, -0.5)
    axes.imshow(shares, cmap=shades, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
    axes.hlines(np.arange(len(rows) - 1) + 0.5, *extent[:2], color="white", linewidth=1)
    figure = over_periods(axes, instance.periods, "")
    axes.set_yticks(range(len(rows)), [group.label for group in rows], fontsize=8)
    axes.grid(False)
    return figure


def plot_costs(result: Result, axes: Axes | None = None) -> Figure:
    """What the units cost to run, to start and to stop, and every other part of the cost."""
    report, bands = check(*schedule_of(result)), cost_bands(result)
    others = {part: cost for part, cost in cost_parts(report).items() if part not in UNIT_COSTS}
    axes, left = (
        prepare(axes, 1.3 + 0.25 * (len(bands) + len(others)), bands, 1.7 if others else 0),
        np.zeros(len(bands)),
    )
    for label, costs, colour in (
        ("Running", report.running_cost, BLUE),
        ("Start-up", report.startup_cost, ORANGE),
        ("Shut-down", report.shutdown_cost, PURPLE),
    ):
        if costs.any():
            widths = np.array([costs[band.rows].sum() for band in bands])
            axes.barh(range(len(bands)), widths, left=left, color=colour, label=label)
            left = left + widths
    if axes.containers:
        axes.legend(**canvas.BESIDE)
    colours = [RED if part in PENALTIES else canvas.GREY for part in others]
    axes.barh(len(bands) + np.arange(len(others)), list(others.values()), color=colours)
    labels = [*(band.label for band in bands), *(part.capitalize() for part in others)]
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.invert_yaxis()
    axes.set_xlabel("Cost over the horizon")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(canvas.THOUSANDS)
    axes.grid(False, axis="y")
    return canvas.figure_of(axes)
