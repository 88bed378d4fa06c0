"""The HTML report: one file, with no scripts and nothing fetched from elsewhere."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING

from persp_bb.core.result import Result
from persp_bb.report.accounts import schedule_of
from persp_bb.report.tables import Table, schedule_tables
from ucmodels.formats.text.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A longer table starts folded.
_OPEN_ROWS = 30


def write_report(result: Result, path: PathLike) -> None:
    """Write a page with the figures and plots of `result`, or with the reason that there is no solution."""
    title = result.instance.name if result.instance and result.instance.name else "Solution report"
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    write_atomically(path, template.substitute(title=escape(title), body="\n".join(_parts(result))))


def _parts(result: Result) -> Iterator[str]:
    yield (
        "<dl>"
        + "".join(f"<div><dt>{label}</dt><dd>{escape(text)}</dd></div>" for label, text in _figures(result))
        + "</dl>"
    )
    if messages := (*result.diagnosis, *result.notices):
        yield "<ul>" + "".join(f"<li>{escape(message)}</li>" for message in messages) + "</ul>"
    if result.objective is not None or result.history:
        yield from _plots(result)
    if result.schedule is not None:
        yield from map(_table, schedule_tables(result))
    if result.values is not None:
        rows = [(name, f"{value:.10g}") for name, value in result.values.items() if value]
        yield _table(Table("Variables that are not zero", ("Variable", "Value"), rows))


def _figures(result: Result) -> Iterator[tuple[str, str]]:
    yield "Status", result.status.replace("_", " ")
    for label, value in (("Objective", result.objective), ("Bound", result.bound)):
        yield label, "none" if value is None else f"{value:,.2f}" if abs(value) >= 1e4 else f"{value:.7g}"
    if result.gap is not None:
        yield "Gap", f"{result.gap:.4%}"
    if result.instance:
        yield "Units", f"{len(result.instance.units):,}"
        if result.instance.buses:
            yield "Buses", f"{len(result.instance.buses):,}"
        yield "Periods", f"{result.instance.periods:,}"
    yield "Time", f"{result.stats.get('seconds', 0.0):.2f} s"
    yield "Strategy", result.strategy


def _plots(result: Result) -> Iterator[str]:
    from persp_bb.report import plots

    if result.schedule is not None:
        instance, _ = schedule_of(result)
        yield _section("Dispatch against demand", plots.plot_dispatch(result))
        if instance.units:
            shading = "Blue is on. In a row of several units, the shade is the share that is on."
            yield _section("Commitment", plots.plot_commitment(result), [shading])
        if instance.storage:
            yield _section("Stored energy", plots.plot_storage(result))
        if instance.renewables:
            yield _section("Renewables and curtailment", plots.plot_curtailment(result))
        if len(instance.reserve) or instance.reserve_products:
            yield _section("Reserve held", plots.plot_reserve(result), ["A dashed line is the requirement."])
    if result.prices or result.convex_hull_prices:
        kinds = {"Fixed commitment": result.prices, "Convex hull": result.convex_hull_prices}
        caveats = [f"{kind}: {prices.caveat}" for kind, prices in kinds.items() if prices and prices.caveat]
        yield _section("Prices", plots.plot_prices(result), caveats)
    if result.prices and result.prices.buses is not None:
        yield _section("Spread of prices across buses", plots.plot_bus_prices(result))
    yield _section("Bound and incumbent over time", plots.plot_progress(result))
    if result.schedule is not None:
        yield _section("Cost breakdown", plots.plot_costs(result))


def _section(heading: str, figure: Figure, notes: Iterable[str] = ()) -> str:
    from matplotlib import rc_context

    drawing = io.BytesIO()
    # The browser draws the text, and has fonts for the scripts that Matplotlib's own lack.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<section><h2>{heading}</h2>{paragraphs}<img alt="{heading}" src="{source}"></section>'


def _table(table: Table) -> str:
    heading, header, rows = table

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = "\n".join((line("th", header), *(line("td", row) for row in rows)))
    state = " open" if len(rows) <= _OPEN_ROWS else ""
    return f"<h2>{heading}</h2><details{state}><summary>Table</summary><table>\n{lines}\n</table></details>"
