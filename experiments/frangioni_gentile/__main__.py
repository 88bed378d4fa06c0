"""The runs, and their tables beside the paper's."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments import frangioni_gentile, peers, runner
from experiments.frangioni_gentile.findings import STRATEGIES, Table, published, verdicts
from experiments.frangioni_gentile.roots import ROOTS, barrier_root, simplex_root, tree_root
from experiments.runner import Experiment, Row
from persp_bb.core.result import relative_gap
from ucmodels import Instance
from ucmodels.formulations import formulate

_GAP = 1e-3
_NODE_LIMIT = 10_000
_PER_SIZE = 5
_GENERAL_SECONDS = 120.0
_ROOT_METHODS = {"": tree_root, " LP": simplex_root, " barrier": barrier_root}
_CELLS = "A cell gives nodes and seconds, then the gap left if above 0.1%. A star marks a time limit."


def main(argv: Sequence[str] | None = None) -> None:
    parser = runner.parser("frangioni_gentile", frangioni_gentile.__doc__)
    limit = f"per run (default: none, and {_GENERAL_SECONDS:g} for stock SCIP)"
    parser.add_argument("--time-limit", type=float, metavar="S", help=limit)
    options = parser.parse_args(argv)
    if options.time_limit is not None and not options.time_limit > 0:
        parser.error("--time-limit must be above 0")
    with Experiment(options) as experiment:
        # Compiles or loads the kernels, so that no timed run does.
        sample = _basic(ucmodels.generate(4, 6))
        persp_bb.solve(sample, paper=True)
        tree_root(sample, "xxS")
        trees, roots = {}, {}
        for name, instance in _instances(experiment):
            trees[name] = _trees(experiment, name, instance, options.time_limit)
            roots[name] = _roots(experiment, name, instance, trees[name])
        _write_tables(experiment, trees, roots)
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


def _trees(experiment: Experiment, name: str, instance: Instance, seconds: float | None) -> dict[str, Row]:
    def measure(method: str, limit: float | None, run: Callable[[], Row]) -> Row:
        return experiment.measure({"instance": name, "method": method, "limit": limit}, run)

    seed = experiment.seed
    rows = {
        code: measure(code, seconds, partial(_strategy, instance, code, seconds, seed)) for code in STRATEGIES
    }
    limits = peers.Limits(_GAP, seconds or _GENERAL_SECONDS, seed)
    return rows | {"general": measure("general", limits.seconds, partial(_general_solver, instance, limits))}


def _strategy(instance: Instance, code: str, seconds: float | None, seed: int) -> Row:
    """The heuristic is the same for all strategies, so `seconds` is the tree's time alone."""
    result = persp_bb.solve(
        instance, paper=True, strategy=code, gap=_GAP, node_limit=_NODE_LIMIT, time_limit=seconds, seed=seed
    )
    counts = {key: result.stats[key] for key in ("nodes", "cuts", "delinearized")}
    times = {"seconds": result.stats["phases"].get("tree", 0.0), "total_seconds": result.stats["seconds"]}
    return counts | times | _ending(result.status, result.objective, result.bound)


def _general_solver(instance: Instance, limits: peers.Limits) -> Row:
    answer = peers.stock_scip(instance, limits, formulate(instance, "paper"))
    reports = (ucmodels.check(instance, schedule) for _, schedule in answer.schedules)
    cost = min((report.cost for report in reports if report.feasible), default=None)
    counts = {"nodes": answer.nodes, "seconds": answer.seconds, "total_seconds": answer.seconds}
    return counts | _ending(answer.status, cost, answer.bound)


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
    for suffix, solve in _ROOT_METHODS.items():
        for rounds in ROOTS:
            row = experiment.measure(
                {"instance": name, "root": rounds + suffix}, partial(solve, instance, rounds)
            )
            rows[rounds + suffix] = row | {"gap_percent": 100 * (best - row["bound"]) / best}
    return rows


def _write_tables(experiment: Experiment, trees: Table, roots: Table) -> None:
    runs = [run for methods in trees.values() for run in methods.values()]
    experiment.table("runs", "Every tree", runs, show=False)
    experiment.table(
        "roots", "Every root", [run for each in roots.values() for run in each.values()], show=False
    )
    rows = _side_by_side(trees, published(2), STRATEGIES)
    experiment.table(
        "table2", "Table 2: the nine strategies", rows, note=f"{_CELLS} Times are the tree's alone."
    )
    rows = _side_by_side(roots, published(3), [rounds + how for how in _ROOT_METHODS for rounds in ROOTS])
    note = (
        "The plain columns are the tree's own QPs: by our barrier method, and by the paper's dual simplex. "
        "LP is our plugins in SCIP's LP. Barrier is Clarabel through CVXPY, and the paper's CPLEX."
    )
    experiment.table("table3", "Table 3: root gap and time", rows, note=note)
    rows = _side_by_side(trees, published(4), ["general"])
    experiment.table(
        "table4", "Table 4: a general MIQP solver (stock SCIP here, CPLEX 8 there)", rows, note=_CELLS
    )
    note = "Runs that reach 0.1% are ranked by time, and ahead of the others, which are ranked by gap."
    experiment.table("findings", "The paper's findings", verdicts(trees, roots), note=note)


def _side_by_side(ours: Table, paper: Table, methods: Sequence[str]) -> list[Row]:
    return [
        {"source": source, "instance": name}
        | {method: _cell(runs[method]) for method in methods if method in runs}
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
