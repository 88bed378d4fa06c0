"""How a solve went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from persp_bb.core.result import Progress, Result
from persp_bb.report.plots.canvas import BESIDE, BLUE, ORANGE, THOUSANDS, figure_of, prepare


def plot_progress(result: Result, axes: Axes | None = None) -> Figure:
    """The incumbent's cost and the proven bound over time."""
    last = max([result.stats.get("seconds", 0.0), *(event.seconds for event in result.history)])
    events = [*result.history, Progress(last, "", result.objective, result.bound, 0)]
    seconds, objective, bound = np.array([(e.seconds, e.objective, e.bound) for e in events], dtype=float).T
    axes = prepare(axes, 3.0)
    for label, values, colour in (("Incumbent", objective, BLUE), ("Bound", bound, ORANGE)):
        axes.step(seconds, values, where="post", color=colour, label=label, marker="o", markersize=3)
    if result.objective is not None and result.bound is not None:
        # The first bounds are far off, and would flatten the part that matters.
        reach = max(10 * abs(result.objective - result.bound), 0.01 * abs(result.objective))
        low, high = axes.get_ylim()
        if reach:
            axes.set_ylim(max(low, result.objective - reach), min(high, result.objective + reach))
    axes.set(xlabel="Seconds", ylabel="Objective")
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(THOUSANDS)
    axes.legend(**BESIDE)
    return figure_of(axes)
