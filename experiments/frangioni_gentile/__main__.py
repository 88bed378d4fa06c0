"""The runs, and their tables beside the paper's."""

from collections.abc import Iterator, Sequence
from functools import partial

from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments import frangioni_gentile, peers, runner
from experiments.frangioni_gentile.findings import STRATEGIES, Table, published, verdicts
from experiments.frangioni_gentile.roots import ROOTS, barrier_root, simplex_root
from experiments.runner import Experiment, Row
from persp_bb.core.result import relative_gap
from ucmodels import Instance
from ucmodels.formulations import formulate

_GAP = 1e-3
_NODE_LIMIT = 10_000
_PER_SIZE = 5
_CELLS = "A cell gives nodes and seconds, then the gap left if 0.1% was not reached."


def main(argv: Sequence[str] | None = None) -> None:
    parser = runner.parser("frangioni_gentile", frangioni_gentile.__doc__)
    parser.add_argument("--time-limit", type=float, default=8.0, metavar="S", help="per run (default: 8)")
    options = parser.parse_args(argv)
    if not options.time_limit > 0:
        parser.error("--time-limit must be above 0")
    with Experiment(options) as experiment:
        # Compiles or loads the kernels, so that no timed run does.
        persp_bb.solve(_basic(ucmodels.generate(4, 6)), paper=True)
        trees, roots = {}, {}
        for name, instance in _instances(experiment):
            trees[name] = _trees(experiment, name, instance, options.time_limit)
            roots[name] = _roots(experiment, name, instance, trees[name])
        _write_tables(experiment, trees, roots, options.time_limit)
        _plot_root_gaps(experiment, roots)


def _instances(experiment: Experiment) -> Iterator[tuple[str, Instance]]:
    sizes, periods, count = ((5,), 8, 1) if experiment.quick else ((10, 20), 24, _PER_SIZE)
    for units in sizes:
        files = sorted(experiment.data.glob(f"orlib/{units}_0_*_w.mod"))[:count] if experiment.data else []
        yield from ((path.stem, _basic(ucmodels.read(path))) for path in files)
        for seed in range(count * experiment.seed + len(files), count * (experiment.seed + 1)):
            yield f"generated-{units}-{seed}", _basic(ucmodels.generate(units, periods, seed))


def _basic(instance: Instance) -> Instance:
    """Only what (12)-(17) has, and the initial status from which the minimum times count."""
    absent = dict.fromkeys(("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "initial_power"))
    units = tuple(replace(unit, startup_cost=(), **absent) for unit in instance.units)
    return replace(instance, units=units, reserve=())


def _trees(experiment: Experiment, name: str, instance: Instance, seconds: float) -> dict[str, Row]:
    limits = peers.Limits(_GAP, seconds, experiment.seed)
    runs = {code: partial(_strategy, instance, code, limits) for code in STRATEGIES}
    runs["general"] = partial(_general_solver, instance, limits)
    return {
        method: experiment.measure({"instance": name, "method": method, "limit": seconds}, run)
        for method, run in runs.items()
    }


def _strategy(instance: Instance, code: str, limits: peers.Limits) -> Row:
    gap, seconds, seed = limits
    result = persp_bb.solve(
        instance, paper=True, strategy=code, gap=gap, node_limit=_NODE_LIMIT, time_limit=seconds, seed=seed
    )
    counts = {key: result.stats[key] for key in ("nodes", "seconds", "cuts", "delinearized")}
    return counts | _ending(result.status, result.objective, result.bound)


def _general_solver(instance: Instance, limits: peers.Limits) -> Row:
    answer = peers.stock_scip(instance, limits, formulate(instance, "paper"))
    reports = (ucmodels.check(instance, schedule) for _, schedule in answer.schedules)
    cost = min((report.cost for report in reports if report.feasible), default=None)
    return {"nodes": answer.nodes, "seconds": answer.seconds} | _ending(answer.status, cost, answer.bound)


def _ending(status: str, cost: float | None, bound: float | None) -> Row:
    gap = relative_gap(cost, bound)
    left = None if status == "optimal" else float("inf") if gap is None else 100 * gap
    return {"status": status, "cost": cost, "bound": bound, "gap_percent": left}


def _roots(experiment: Experiment, name: str, instance: Instance, trees: dict[str, Row]) -> dict[str, Row]:
    """Root gaps are to the best cost known, which a run of the default strategy helps to settle."""

    def settle() -> Row:
        return {"cost": persp_bb.solve(instance, gap=1e-4, time_limit=5, seed=experiment.seed).objective}

    known = [experiment.measure({"instance": name, "method": "auto"}, settle), *trees.values()]
    best = min(run["cost"] for run in known if run["cost"] is not None)
    rows = {}
    for suffix, solve in (("", simplex_root), (" barrier", barrier_root)):
        for rounds in ROOTS:
            row = experiment.measure(
                {"instance": name, "root": rounds + suffix}, partial(solve, instance, rounds)
            )
            rows[rounds + suffix] = row | {"gap_percent": 100 * (best - row["bound"]) / best}
    return rows


def _write_tables(experiment: Experiment, trees: Table, roots: Table, seconds: float) -> None:
    runs = [run for methods in trees.values() for run in methods.values()]
    timed_out = sum(run["status"] == "time_limit" for run in runs)
    stars = (
        f"{_CELLS} A star marks the {timed_out} of {len(runs)} runs that our limit of {seconds:g} s stopped."
    )
    experiment.table("runs", "Every tree", runs, show=False)
    experiment.table(
        "roots", "Every root", [run for each in roots.values() for run in each.values()], show=False
    )
    rows = _side_by_side(trees, published(2), STRATEGIES)
    experiment.table(
        "table2", "Table 2: the nine strategies", rows, note=f"{stars} Our times include the heuristic."
    )
    rows = _side_by_side(roots, published(3), [*ROOTS, *(f"{rounds} barrier" for rounds in ROOTS)])
    experiment.table("table3", "Table 3: root gap and time", rows)
    rows = _side_by_side(trees, published(4), ["general"])
    experiment.table(
        "table4", "Table 4: a general MIQP solver (stock SCIP here, CPLEX 8 there)", rows, note=_CELLS
    )
    note = "Runs that reach 0.1% are ranked by time, and ahead of the others, which are ranked by gap."
    experiment.table("findings", "The paper's findings", verdicts(trees, roots), note=note)


def _side_by_side(ours: Table, paper: Table, methods: Sequence[str]) -> list[Row]:
    return [
        {"source": source, "instance": name} | {method: _cell(runs[method]) for method in methods}
        for source, table in (("ours", ours), ("paper", paper))
        for name, runs in table.items()
    ]


def _cell(run: Row) -> str:
    time = f"{run['seconds']:,.0f} s" if run["seconds"] >= 100 else f"{run['seconds']:.3g} s"
    if run.get("nodes") is None:
        return f"{run['gap_percent']:.3f}% in {time}"
    left = "" if run["gap_percent"] is None else f" / {run['gap_percent']:.2f}%"
    return f"{run['nodes']:.0f} / {time}{left}" + "*" * (run.get("status") == "time_limit")


def _plot_root_gaps(experiment: Experiment, roots: Table) -> None:
    with experiment.figure("root_gaps", size=(8, 4)) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, title, table in zip(panels, ("Ours", "The paper"), (roots, published(3)), strict=True):
            for runs in table.values():
                axes.plot(list(ROOTS), [runs[rounds]["gap_percent"] for rounds in ROOTS], marker="o")
            axes.set(title=title, xlabel="no cuts, one round, all rounds")
        panels[0].set(ylabel="root gap (%), a line per instance", ylim=(0, None))


if __name__ == "__main__":
    main()
