"""Sugishita, Grothey and McKinnon (2022): incremental against full-step cutting planes.

Tables 1 and 2 and Figure 1 of the paper, on 200 units, 48 periods and eight demand curves, and a sweep of
the memory W. With --data the fleet is OR-Library's; otherwise it is generated in that style.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from statistics import fmean

from experiments import runner
from experiments.findings import finding, ratio
from experiments.runner import Row
from experiments.sugishita_figures import PUBLISHED
from experiments.sugishita_runs import MAX_PASSES, TOLERANCES, Case, Setting, make_instances

_STARTS = ("warm", "cold")
_FRACTIONS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 1.0)
_STEPS = (0.1, 0.05, 0.01, 0.005, 0.001)
# At p/m = 0.1, 19 iterations is the least memory in which every unit always has a cut (Assumption 2.3).
_MEMORIES = (10, 19, 40, 80, None)
_MEASURES = [
    f"{what} {tolerance}" for tolerance in TOLERANCES for what in ("seconds", "evaluations", "iterations")
]

_BY_FRACTION = [Setting(start, fraction) for start, fraction in product(_STARTS, _FRACTIONS)]
_BY_STEP = [Setting(*values) for values in product(_STARTS, (0.1, 1.0), _STEPS)]
_BY_MEMORY = [Setting("cold", 0.1, memory=memory) for memory in _MEMORIES]

# A setting's mean of each measure; None where a curve did not reach the tolerance.
Means = dict[Setting, dict[str, float | None]]


def main(arguments: Sequence[str] | None = None) -> None:
    with runner.Experiment(runner.parser("sugishita", __doc__).parse_args(arguments)) as experiment:
        size = (20, 12, 1) if experiment.quick else (200, 48, 8)
        instances = make_instances(*size, experiment.seed, experiment.data)
        cases = [Case(instance, experiment.seed) for instance in instances]
        runs: dict[Setting, list[Row]] = {setting: [] for setting in _BY_FRACTION + _BY_STEP + _BY_MEMORY}
        for (curve, case), setting in product(enumerate(cases), runs):
            key = {"curve": curve, **setting._asdict()}
            runs[setting].append(experiment.measure(key, partial(case.run, setting)))
        tight = experiment.measure({"curve": 0, "relaxation": "tight"}, cases[0].tight_relaxation)
        ours = {setting: _means(rows) for setting, rows in runs.items()}
        paper: Means = {
            Setting(*key): dict(zip(_MEASURES, row, strict=True)) for key, row in PUBLISHED.items()
        }
        _write_tables(experiment, runs, ours, paper, tight["gap"])
        _plot(experiment, runs)
        experiment.table("findings", "The paper's findings", _findings(ours, paper))


def _means(runs: list[Row]) -> dict[str, float | None]:
    means: list[float | None] = []
    for tolerance in TOLERANCES.values():
        firsts = [
            next(
                (
                    (seconds, count, k)
                    for k, (seconds, count, gap) in enumerate(run["trace"])
                    if gap <= tolerance
                ),
                (),
            )
            for run in runs
        ]
        means += map(fmean, zip(*firsts, strict=True)) if all(firsts) else [None] * 3
    return dict(zip(_MEASURES, means, strict=True))


def _write_tables(
    experiment: runner.Experiment, runs: dict[Setting, list[Row]], ours: Means, paper: Means, tight_gap: float
) -> None:
    def beside_paper(setting: Setting) -> Row:
        row: Row = {"start": setting.start, "p/m": setting.fraction, "adjusted step": setting.step}
        for measure in _MEASURES:
            row |= {measure: ours[setting][measure], f"paper's {measure}": paper[setting][measure]}
        return row

    def by_memory(setting: Setting) -> Row:
        best = fmean(min(gap for _, _, gap in run["trace"]) for run in runs[setting])
        return {"W": setting.memory or "unlimited", **ours[setting], "best gap %": 100 * best}

    unreached = f"A dash means that some curve did not reach the tolerance in {MAX_PASSES} passes."
    lp_seconds, _, lp_gap = map(fmean, zip(*(run["trace"][0] for run in runs[_BY_FRACTION[0]]), strict=True))
    note = (
        f"{unreached} Warm times include {lp_seconds:.2f} s for the basic formulation's LP relaxation,"
        f" whose duals are {lp_gap:.3%} from the optimum. On the first curve, the tight formulation's"
        f" are {tight_gap:.4%} from it."
    )
    experiment.table(
        "table1", "Table 1: components per iteration", [*map(beside_paper, _BY_FRACTION)], note=note
    )
    experiment.table("table2", "Table 2: step sizes", [*map(beside_paper, _BY_STEP)], note=unreached)
    experiment.table("memory", "Memory W, cold, at p/m = 0.1", [*map(by_memory, _BY_MEMORY)], note=unreached)


def _plot(experiment: runner.Experiment, runs: dict[Setting, list[Row]]) -> None:
    """Figure 1, on the first curve: against time as in the paper, and against evaluations."""
    with experiment.figure("figure1", (10, 7)) as figure:
        grid = figure.subplots(2, 2, sharey=True)
        for (row, measure), (column, start) in product(
            enumerate(("seconds", "evaluations")), enumerate(_STARTS)
        ):
            axes = grid[row, column]
            for (colour, step), fraction in product(enumerate((0.1, 0.01, 0.001)), (1.0, 0.1)):
                trace = runs[Setting(start, fraction, step)][0]["trace"]
                style, label = f"C{colour}" + ("-" if fraction == 1 else "--"), f"step {step}, p/m {fraction}"
                axes.plot(
                    [point[row] for point in trace], [100 * point[2] for point in trace], style, label=label
                )
            axes.set(yscale="log", ylim=(0.03, 100), xlabel=measure, title=f"{start} start")
            grid[row, 0].set_ylabel("below the dual optimum (%)")
        grid[0, 0].legend(fontsize="small")


def _findings(ours: Means, paper: Means) -> list[Row]:
    def judge(claim: str, test: str, holds: Callable[[float], bool], what: str, pairs: dict) -> Row:
        measure = f"{what} 0.05%"
        ratios = {
            source: {name: ratio(means[a][measure], means[b][measure]) for name, (a, b) in pairs.items()}
            for source, means in (("paper", paper), ("ours", ours))
        }
        return finding(claim, f"{what} to 0.05%, {test}", holds, **ratios)

    def against_full(step: float) -> dict:
        return {start: (Setting(start, 0.1, step), Setting(start, 1.0, step)) for start in _STARTS}

    warm_to_cold = {f"p/m {share}": (Setting("warm", share), Setting("cold", share)) for share in (0.1, 1.0)}
    small_to_half = {start: (Setting(start, 0.05), Setting(start, 0.5)) for start in _STARTS}
    return [
        judge(
            "p/m = 0.1 needs about half the evaluations",
            "over the full step's, at most 0.6",
            lambda r: r <= 0.6,
            "evaluations",
            against_full(0.01),
        ),
        judge(
            "p/m = 0.1 takes less time", "over the full step's, below 1", _less, "seconds", against_full(0.01)
        ),
        judge(
            "A smaller p needs fewer evaluations",
            "p/m = 0.05 over 0.5, below 1",
            _less,
            "evaluations",
            small_to_half,
        ),
        judge(
            "A warm start saves evaluations", "warm over cold, below 1", _less, "evaluations", warm_to_cold
        ),
        judge("A warm start saves time", "warm over cold, below 1", _less, "seconds", warm_to_cold),
        judge(
            "Too long a step (0.1) hurts the full step more",
            "p/m = 0.1 over 1, at most 0.5",
            lambda r: r <= 0.5,
            "evaluations",
            against_full(0.1),
        ),
        judge(
            "With too short a step (0.001) the two are alike",
            "p/m = 0.1 over 1, from 0.9 to 1.1",
            lambda r: 0.9 <= r <= 1.1,
            "evaluations",
            against_full(0.001),
        ),
    ]


def _less(quotient: float) -> bool:
    return quotient < 1


if __name__ == "__main__":
    main()
