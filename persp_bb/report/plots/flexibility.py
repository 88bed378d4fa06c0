"""What is kept back: stored energy, curtailed output and reserve."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persp_bb.core.result import Result
from persp_bb.report.accounts import held_by_product, schedule_of
from persp_bb.report.groups import label_for
from persp_bb.report.plots import canvas
from persp_bb.report.plots.canvas import PALETTE, Layer, legend, over_periods, prepare, steps
from ucmodels import check
from ucmodels.checker import power_tolerance


def plot_storage(result: Result, axes: Axes | None = None) -> Figure:
    """The energy in each storage plant. In a large fleet, the smaller ones are summed."""
    instance, schedule = schedule_of(result)
    if not instance.storage:
        raise ValueError("the instance has no storage")
    ends = schedule.storage_energy
    first = [
        end if plant.cyclic else plant.initial_energy
        for plant, end in zip(instance.storage, ends[:, -1], strict=True)
    ]
    energy = np.column_stack([first, ends])
    order = np.argsort(-energy.max(axis=1), kind="stable")
    alone, rest = np.split(order, [len(PALETTE) - (len(order) > len(PALETTE))])
    series = [(label_for(instance.storage[row].name), energy[row]) for row in alone.tolist()]
    series += [(f"{rest.size:,} others", energy[rest].sum(axis=0))] if rest.size else []
    axes, labels = prepare(axes, 2.8), {}
    for (label, levels), colour in zip(series, PALETTE, strict=False):
        labels[axes.plot(canvas.edges(instance.periods), levels, color=colour, lw=1.6)[0]] = label
    axes.legend(list(labels), list(labels.values()), **canvas.BESIDE)
    axes.set_ylim(bottom=0)
    return over_periods(axes, instance.periods, "MWh")


def plot_curtailment(result: Result, axes: Axes | None = None) -> Figure:
    """How much of the renewables' available output is used."""
    instance, schedule = schedule_of(result)
    axes, used = prepare(axes, 2.6), schedule.renewable_power.sum(axis=0)
    available = np.sum([plant.p_max for plant in instance.renewables], axis=0)
    layers = [Layer("Used", used, canvas.GREEN), Layer("Curtailed", available - used, canvas.ORANGE, "///")]
    legend(axes, dict(reversed(canvas.stack(axes, layers, power_tolerance(instance)).items())))
    axes.set_ylim(bottom=0)
    return over_periods(axes, instance.periods, "MW")


def plot_reserve(result: Result, axes: Axes | None = None) -> Figure:
    """What is held of each reserve product, against its requirement. Downward products are below zero."""
    instance, schedule = schedule_of(result)
    totals, ones = held_by_product(instance, schedule), np.ones(instance.periods)
    series = []
    if len(instance.reserve):
        series.append(
            ("Units' spare capacity", check(instance, schedule).reserve.sum(axis=0), instance.reserve * ones)
        )
    for product in instance.reserve_products:
        sign = 1 if product.direction == "up" else -1
        series.append(
            (label_for(product.name), sign * totals[product.name], sign * ones * product.requirement)
        )
    axes, labels = prepare(axes, 2.8), {}
    for (label, held, required), colour in zip(series, cycle(PALETTE)):
        labels[steps(axes, held, colour, width=1.2)] = label
        steps(axes, required, colour, "--", 2.0)
    axes.axhline(0, color=canvas.INK, lw=0.6)
    legend(axes, dict(list(labels.items())[: len(PALETTE)]))
    return over_periods(axes, instance.periods, "MW")
