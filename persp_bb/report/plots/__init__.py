"""The plots of a result. Each function returns a Matplotlib figure, and draws on `axes` if it is given."""

from persp_bb.report.plots.fleet import plot_commitment, plot_costs, plot_dispatch
from persp_bb.report.plots.flexibility import plot_curtailment, plot_reserve, plot_storage
from persp_bb.report.plots.prices import plot_bus_prices, plot_prices
from persp_bb.report.plots.progress import plot_progress

__all__ = [
    "plot_bus_prices",
    "plot_commitment",
    "plot_costs",
    "plot_curtailment",
    "plot_dispatch",
    "plot_prices",
    "plot_progress",
    "plot_reserve",
    "plot_storage",
]
