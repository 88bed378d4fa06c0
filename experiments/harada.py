"""Harada (2023): what reusing evaluations saves when many right-hand sides share one oracle.

Tables 1 to 4 of the paper: Kelley's method and the analytic centre, each plain, reusing and warm-started,
on shortest paths with 7 resource limits and on unit commitment with 25 demands. The paper's instances are
random, so these are generated too, and --data changes nothing.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from experiments import runner
from experiments.findings import finding, ratio
from experiments.harada_fleet import RamplessOracle, make_fleet
from experiments.runner import Row
from experiments.shortest_paths import random_graph
from persp_bb import dual
from persp_bb.core.arrays import Floats
from persp_bb.dual.localisation.methods import Method, Sharing

_TOLERANCE = 1e-5
_QUICK_SIZES = {"paths": [200], "fleets": [20]}
# About four times the dearest unit's cost per MW.
_HIGHEST_PRICE = 100.0
_VARIANTS: dict[str, tuple[Method, Sharing]] = {
    "KCPM": ("kelley", "none"),
    "KCPRM": ("kelley", "reuse"),
    "KCPM-ws": ("kelley", "warm-start"),
    "ACCPM": ("analytic-centre", "none"),
    "ACCPRM": ("analytic-centre", "reuse"),
    "ACCPM-ws": ("analytic-centre", "warm-start"),
}
# By family, measure and size: a figure for each variant, in the order above.
Figures = dict[tuple[str, str], dict[int, Sequence[float]]]
_PUBLISHED: Figures = {
    ("paths", "evaluations"): {
        1000: (82, 26, 67, 478, 160, 374),
        2000: (109, 30, 98, 450, 227, 418),
        4000: (83, 26, 87, 413, 275, 359),
        8000: (78, 21, 75, 408, 141, 307),
        16000: (66, 26, 58, 321, 178, 306),
    },
    ("paths", "seconds"): {
        1000: (15.8, 14.8, 15.5, 15.6, 7.2, 12.4),
        2000: (20.2, 16.3, 19.5, 28.3, 16.0, 26.5),
        4000: (43.5, 24.6, 44.8, 157.5, 99.5, 134.4),
        8000: (103.6, 45.6, 105.0, 383.4, 156.2, 274.2),
        16000: (413.4, 198.2, 360.9, 1949.3, 1074.4, 1820.8),
    },
    ("fleets", "evaluations"): {
        50: (5870, 2960, 5781, 4312, 2776, 3934),
        500: (8657, 4379, 8628, 4714, 3671, 4520),
        5000: (8760, 4783, 8696, 4643, 3672, 4646),
    },
    ("fleets", "seconds"): {
        50: (20.8, 33.7, 21.0, 31.2, 40.9, 32.8),
        500: (86.4, 78.6, 85.0, 68.2, 71.0, 63.3),
        5000: (589.5, 388.8, 580.6, 307.2, 246.0, 317.4),
    },
}

Group = tuple[dual.DualProblem, list[Floats]]


def main(arguments: Sequence[str] | None = None) -> None:
    with runner.Experiment(runner.parser("harada", __doc__).parse_args(arguments)) as experiment:
        ours: Figures = {key: {} for key in _PUBLISHED}
        makers: dict[str, Callable[[int, int], Group]] = {
            "paths": _paths,
            "fleets": partial(_fleet, periods=4 if experiment.quick else 24),
        }
        for family, make in makers.items():
            for size in _QUICK_SIZES[family] if experiment.quick else _PUBLISHED[family, "seconds"]:
                group = cache(partial(make, size, experiment.seed))
                key = {"family": family, "size": size}
                rows = [
                    experiment.measure(key | {"variant": name}, partial(_run, group, name))
                    for name in _VARIANTS
                ]
                _require_agreement(rows)
                for measure in ("evaluations", "seconds"):
                    ours[family, measure][size] = [row[measure] for row in rows]
        _write_tables(experiment, ours)
        _plot(experiment, ours)
        experiment.table("findings", "The paper's findings", _findings(ours))


def _paths(nodes: int, seed: int) -> Group:
    graph = random_graph(nodes, seed)
    limits = graph.paper_limits()
    return graph.problem(limits[0]), limits


def _fleet(units: int, seed: int, periods: int) -> Group:
    """The basic demand, then that demand raised by 10% in each period in turn."""
    instance = make_fleet(units, periods, seed)
    oracle, demand = RamplessOracle(instance), np.array(instance.demand)
    problem = dual.DualProblem(oracle, demand, np.zeros(periods), np.full(periods, _HIGHEST_PRICE))
    return problem, [demand, *(demand * (1 + 0.1 * np.eye(periods)))]


def _run(group: Callable[[], Group], variant: str) -> Row:
    (problem, sides), (method, sharing) = group(), _VARIANTS[variant]
    # Load the compiled code before the clock starts.
    dual.kelley(problem, max_iterations=2)
    began = time.perf_counter()
    found = dual.maximise_many(problem, sides, method=method, sharing=sharing, tolerance=_TOLERANCE)
    return {
        "evaluations": len(found.tree),
        "seconds": time.perf_counter() - began,
        "converged": all(solution.converged for solution in found.solutions),
        "bounds": [solution.bound for solution in found.solutions],
    }


def _require_agreement(rows: list[Row]) -> None:
    bounds = np.array([row["bounds"] for row in rows])
    spread = np.ptp(bounds, axis=0) / (1 + np.abs(bounds).max(axis=0))
    if not all(row["converged"] for row in rows) or spread.max() > 1.01 * _TOLERANCE:
        raise ArithmeticError(f"the methods disagree on {rows[0]['family']} of size {rows[0]['size']}")


def _write_tables(experiment: runner.Experiment, ours: Figures) -> None:
    for number, ((family, measure), by_size) in enumerate(ours.items(), 1):
        rows = []
        for size, figures in by_size.items():
            for source, values in (("ours", figures), ("paper", _PUBLISHED[family, measure].get(size))):
                if values:
                    label = {"nodes" if family == "paths" else "units": size, "source": source}
                    rows.append(label | dict(zip(_VARIANTS, values, strict=True)))
        subject = "shortest paths" if family == "paths" else "unit commitment"
        experiment.table(f"table{number}", f"Table {number}: {measure} for {subject}", rows)


def _ratios(figures: Figures, family: str, measure: str, part: str, whole: str) -> dict[int, float | None]:
    top, bottom = map(list(_VARIANTS).index, (part, whole))
    return {size: ratio(row[top], row[bottom]) for size, row in figures[family, measure].items()}


def _plot(experiment: runner.Experiment, ours: Figures) -> None:
    with experiment.figure("savings", (10, 4.5)) as figure:
        for axes, family in zip(figure.subplots(1, 2, sharey=True), ("paths", "fleets"), strict=True):
            variants = enumerate(
                (("KCPRM", "KCPM"), ("KCPM-ws", "KCPM"), ("ACCPRM", "ACCPM"), ("ACCPM-ws", "ACCPM"))
            )
            for (colour, (part, whole)), (figures, style) in product(
                variants, ((ours, "o-"), (_PUBLISHED, "x:"))
            ):
                shares = _ratios(figures, family, "evaluations", part, whole)
                label = part if figures is ours else None
                axes.plot(list(shares), list(shares.values()), f"C{colour}{style}", label=label)
            axes.set(xscale="log", xlabel="nodes" if family == "paths" else "units", ylim=(0, 1.3))
        figure.axes[0].set_ylabel("evaluations over the plain method's")
        figure.axes[0].legend(title="solid: ours; dotted: the paper's", ncols=2, fontsize="small")


def _findings(ours: Figures) -> list[Row]:
    def judge(claim: str, families: str, measure: str, pair: str, most: float, largest: bool = False) -> Row:
        cases: dict[str, dict[str, float | None]] = {"paper": {}, "ours": {}}
        for (source, figures), family in product((("paper", _PUBLISHED), ("ours", ours)), families.split()):
            shares = _ratios(figures, family, measure, *pair.split("/"))
            for size in [max(shares)] if largest else shares:
                cases[source][f"{size} {'nodes' if family == 'paths' else 'units'}"] = shares[size]
        return finding(claim, f"{measure}, {pair} below {most}", lambda share: share < most, **cases)

    both = "paths fleets"
    return [
        judge(
            "Reuse saves about half of Kelley's evaluations on fleets",
            "fleets",
            "evaluations",
            "KCPRM/KCPM",
            0.6,
        ),
        judge("Reuse saves about two thirds of them on paths", "paths", "evaluations", "KCPRM/KCPM", 0.45),
        judge("Reuse saves evaluations for the analytic centre too", both, "evaluations", "ACCPRM/ACCPM", 1),
        judge("Reuse beats a warm start, for Kelley", both, "evaluations", "KCPRM/KCPM-ws", 1),
        judge("Reuse beats a warm start, for the analytic centre", both, "evaluations", "ACCPRM/ACCPM-ws", 1),
        judge("Reuse saves Kelley time on the largest", both, "seconds", "KCPRM/KCPM", 1, largest=True),
        judge(
            "Reuse saves the analytic centre time on the largest",
            both,
            "seconds",
            "ACCPRM/ACCPM",
            1,
            largest=True,
        ),
    ]


if __name__ == "__main__":
    main()
