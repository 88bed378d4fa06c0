"""The benchmark's command line: which runs to make, and in what order."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from experiments import benchmark, runner
from experiments.benchmark import behaviour, summary
from experiments.benchmark.cases import SETS, Case, known_bounds
from experiments.benchmark.worker import OURS, RELEASE, ROOT, run_from_shell, run_isolated
from experiments.peers import Limits
from experiments.runner import Experiment, Row

PEERS = ("highs", "egret", "scip")
_BEHAVIOURS = {"threads": behaviour.threads, "repeat": behaviour.repeat, "limits": behaviour.limits}
_ALL_SETS = (*SETS, "startup", *_BEHAVIOURS)
_QUICK_SETS = ("thermal", "hydro")


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    with Experiment(options) as experiment:
        bench = _Bench(experiment, options)
        verdicts: list[Row] = []
        for name, seconds in options.sets or [
            (name, None) for name in (_ALL_SETS, _QUICK_SETS)[options.quick]
        ]:
            verdicts += bench.run_set(name, seconds or options.time_limit)
        if not bench.runs and not verdicts:
            raise SystemExit("no instance of these sets matches --instances")
        if bench.races:
            summary.plot_profile(experiment, bench.races)
        experiment.table("runs", "Every run", bench.runs, show=False)
        faults = list(summary.faults(bench.runs, known_bounds(experiment)))
        notes = [*(f"FAULT {fault}" for fault in faults), *summary.peer_remarks(bench.runs)]
        if bench.runs and not faults:
            notes.insert(0, "Our schedules pass the checker, and no bound contradicts a checked cost.")
        experiment.table("targets", "Targets", verdicts, note="\n".join(f"- {note}" for note in notes))
    return 1 if faults else 0


def _parser() -> argparse.ArgumentParser:
    parser = runner.parser("benchmark", benchmark.__doc__)
    add = parser.add_argument
    add(
        "--sets",
        nargs="+",
        type=_set,
        metavar="SET[:S]",
        help=f"of {', '.join(_ALL_SETS)}; S is its time limit",
    )
    add("--instances", nargs="+", default=["*"], metavar="PATTERN", help="names to keep, such as '*_0_1_w'")
    add("--time-limit", type=_positive, default=300.0, metavar="S", help="seconds per run (default: 300)")
    add("--gap", type=_positive, help="a fraction, in place of each set's own")
    add("--peers", nargs="*", choices=PEERS, default=PEERS, help="the peers, in running order; may be empty")
    add("--cap", action="store_true", help="stop a later peer at the faster one's time; no ratio changes")
    runner.add_enough(parser)
    add(
        "--release",
        type=Path,
        metavar="DIR",
        help="a checkout of an earlier release, to run as the only peer",
    )
    add("--shell", action="store_true", help="also time persp_bb as a whole process, from the shell")
    add("--rerun-ours", action="store_true", help="measure persp_bb again, and keep the peers' rows")
    return parser


def _positive(text: str) -> float:
    if not 0 < float(text) < 1e6:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and a million")
    return float(text)


def _set(text: str) -> tuple[str, float | None]:
    name, _, seconds = text.partition(":")
    if name not in _ALL_SETS:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(_ALL_SETS)}")
    return name, _positive(seconds) if seconds else None


class _Bench:
    def __init__(self, experiment: Experiment, options: argparse.Namespace) -> None:
        self._experiment, self._options = experiment, options
        self._usual_limit = options.time_limit
        self._runs: dict[str, Row] = {}
        self.races: list[summary.Race] = []

    @property
    def runs(self) -> list[Row]:
        return list(self._runs.values())

    def run_set(self, name: str, limit: float) -> Iterator[Row]:
        """Make a set's runs, write its table, and yield the verdicts on its targets."""
        self._usual_limit = limit
        if name == "startup":
            return behaviour.startup(self._experiment, self._options.rerun_ours)
        if name in _BEHAVIOURS:
            return _BEHAVIOURS[name](self._experiment, self._measure)
        return self._run_races(name)

    def _run_races(self, name: str) -> Iterator[Row]:
        title, cases, gap, target = SETS[name]
        gap, patterns = self._options.gap or gap, self._options.instances
        chosen = [case for case in cases(self._experiment) if any(fnmatch(case.name, p) for p in patterns)]
        races = [self._race(case, gap, with_peers=target is not None) for case in chosen]
        title = f"{title}: time to {100 * gap:g}%"
        if target is None:
            columns = ("instance", "units", "periods", "status", "seconds", "true_gap", "peak_mb", "idle_mb")
            self._experiment.table(
                name, title, [{key: race[OURS].get(key) for key in columns} for race in races]
            )
            yield from summary.scaling_verdicts(races)
            return
        self.races += races
        means = [(units, summary.mean_speedup(group)) for units, group in summary.by_size(races).items()]
        note = ", ".join(f"{units} units {mean:.3g}" for units, mean in means if mean)
        note = note and f"Geometric mean of the speed-up over the faster peer: {note}."
        self._experiment.table(name, title, list(map(summary.race_row, races)), note=note)
        yield from summary.speed_verdicts(name, target, races)

    def _race(self, case: Case, gap: float, with_peers: bool) -> summary.Race:
        race = {OURS: self._measure(case, OURS, gap, None)}
        if self._options.shell:
            key = {"instance": case.name, "solver": "shell", "gap": gap, "limit": self._usual_limit}
            run = partial(run_from_shell, case, Limits(gap, self._usual_limit, self._experiment.seed))
            race[OURS]["shell_s"] = self._experiment.measure(key, run, again=self._options.rerun_ours)[
                "shell_s"
            ]
        limit = runner.peer_limit(self._options, race[OURS], self._usual_limit)
        for peer in [RELEASE] if self._options.release else self._options.peers if with_peers else ():
            if peer == "egret" and case.pglib_file and not find_spec("egret"):
                print("Egret is not installed (it is the extra 'egret'), so it is left out.", file=sys.stderr)
            elif peer != "egret" or case.pglib_file:
                finished = [row["seconds"] for row in summary.peer_runs(race) if summary.solved(row)]
                cap = min(finished) if finished and self._options.cap else None
                race[peer] = self._measure(case, peer, gap, limit, cap=cap)
        return race

    def _measure(
        self,
        case: Case,
        solver: str,
        gap: float,
        limit: float | None,
        cap: float | None = None,
        **options: Any,
    ) -> Row:
        limit = limit or self._usual_limit
        key = {"instance": case.name, "solver": solver, "gap": gap, "limit": limit, **options}
        seconds = min(limit, cap or limit)

        def run() -> Row:
            root = self._options.release if solver == RELEASE else ROOT
            row = run_isolated(case, solver, Limits(gap, seconds, self._experiment.seed), root, **options)
            return row | {"capped_at": seconds if seconds < limit and row["status"] == "time_limit" else None}

        if repr(key) not in self._runs:
            old = self._experiment.recorded(key) or {}
            stale = old.get("status") == "failed" or (old.get("capped_at") or limit) < seconds
            again = stale or (solver == OURS and self._options.rerun_ours)
            self._runs[repr(key)] = self._experiment.measure(key, run, again=again)
        return self._runs[repr(key)]


if __name__ == "__main__":
    sys.exit(main())
