"""Promises other than solving speed: start-up time, a second thread, repeatability and the time limit."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from experiments.benchmark.cases import SETS, Case, generated
from experiments.benchmark.summary import counted_seconds, solved, verdict
from experiments.benchmark.worker import OURS, ROOT
from experiments.runner import Experiment, Row, geometric_mean

# Takes a case, a solver, a gap, a limit in seconds (None for the usual one) and options of `solve`.
Measure = Callable[..., Row]

_SOLVER_LIBRARIES = ("numpy", "scipy.sparse", "numba", "pyscipopt", "highspy", "piqp", "clarabel")


def startup(experiment: Experiment, again: bool) -> Iterator[Row]:
    examples, repeats = (["small"], 1) if experiment.quick else (["small", "kazarlis10"], 7)
    rows = [
        experiment.measure({"example": name}, partial(_time_process, name, repeats), again=again)
        for name in examples
    ]
    experiment.table("startup", "A whole process, beside importing the solver libraries it loads", rows)
    for row in rows:
        yield verdict(
            "startup", f"{row['example']}: at most twice the imports", row["ratio"], row["ratio"] <= 2
        )


def _time_process(example: str, repeats: int) -> Row:
    def python(*arguments: str) -> tuple[float, str]:
        began = time.perf_counter()
        ended = subprocess.run(
            [sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, check=True
        )
        return time.perf_counter() - began, ended.stderr

    solve = ("-m", "persp_bb", example, "--quiet")
    # This first run also fills the kernel cache.
    loaded = set(re.findall(r"\| +(\S+)$", python("-X", "importtime", *solve)[1], re.MULTILINE))
    libraries = ", ".join(name for name in _SOLVER_LIBRARIES if name in loaded)
    pairs = [(python(*solve)[0], python("-c", f"import {libraries}")[0]) for _ in range(repeats)]
    run, imports = map(statistics.median, zip(*pairs, strict=True))
    return {"run_s": run, "imports_s": imports, "ratio": run / imports, "libraries": libraries}


def _fleets(experiment: Experiment, *shapes: tuple[int, int]) -> list[Case]:
    return [generated(*shape, experiment.seed) for shape in ([(5, 8)] if experiment.quick else shapes)]


def threads(experiment: Experiment, measure: Measure) -> Iterator[Row]:
    rows: list[Row] = []
    # Shorter solves differ more from run to run than a second thread could change them.
    seasons = [case for case in SETS["long"].cases(experiment) if case.name.endswith("x2190")]
    for case in [*_fleets(experiment, (2000, 24), (200, 168), (1000, 168)), *seasons]:
        one, two = (counted_seconds(measure(case, OURS, 1e-3, None, **more)) for more in ({}, {"threads": 2}))
        rows.append({"instance": case.name, "one_thread_s": one, "two_threads_s": two, "gain": one / two})
    experiment.table("threads", "A second thread", rows)
    gain = geometric_mean(row["gain"] for row in rows) or 0.0
    # Two timings of the same run differ by a few per cent.
    yield verdict("threads", "two threads gain more than 5%", gain, gain > 1.05)


def repeat(experiment: Experiment, measure: Measure) -> Iterator[Row]:
    rows: list[Row] = []
    for case in _fleets(experiment, (10, 24), (50, 24), (200, 24)):
        # Naming the default makes this a second run, not the recorded one.
        first, second = (measure(case, OURS, 1e-3, None, **more) for more in ({}, {"threads": 1}))
        same = solved(first) and all(
            first[key] == second.get(key) for key in ("cost", "bound", "nodes", "digest")
        )
        rows.append(
            {"instance": case.name, "cost": first.get("cost"), "nodes": first.get("nodes"), "same": same}
        )
    experiment.table("repeat", "The same run twice", rows)
    count = sum(row["same"] for row in rows)
    yield verdict("repeat", "one seed gives one answer", f"{count} of {len(rows)}", count == len(rows))


def limits(experiment: Experiment, measure: Measure) -> Iterator[Row]:
    """A gap of zero keeps the solver busy, and the limits fall in different phases."""
    trials = [((50, 24), "auto", 0.5)]
    if not experiment.quick:
        trials += [((50, 24), "auto", 5.0), ((200, 24), "TLS", 5.0), ((2000, 168), "TLS", 10.0)]
        trials += [((2000, 168), "auto", seconds) for seconds in (0.2, 2.0, 20.0)]
    rows: list[Row] = []
    for shape, strategy, limit in trials:
        run = measure(generated(*shape, experiment.seed), OURS, 0.0, limit, strategy=strategy)
        row = {
            key: run.get(key) for key in ("instance", "strategy", "limit", "seconds", "status", "true_gap")
        }
        rows.append(row | {"kept": "seconds" in run and run["seconds"] - limit <= max(1.0, 0.1 * limit)})
    experiment.table("limits", "The time limit", rows)
    count = sum(row["kept"] for row in rows)
    yield verdict("limits", "kept within 10% or one second", f"{count} of {len(rows)}", count == len(rows))
