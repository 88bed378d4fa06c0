"""One solver on one instance, in a process of its own, so that no run inherits another's memory or caches."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import ucmodels
from experiments import peers
from experiments.benchmark.cases import Case
from experiments.runner import Row
from persp_bb.core.result import relative_gap
from ucmodels import Instance, Schedule

OURS, RELEASE = "persp_bb", "release"
ROOT = Path(__file__).parents[2]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Time for compiling kernels or building a large model, after which a run that ignores its limit is ended.
_ALLOWANCE_SECONDS = 600


def run_isolated(case: Case, solver: str, limits: peers.Limits, root: Path = ROOT, **options: Any) -> Row:
    """Measure one run, by the checkout in `root`. `options` go to our `solve`."""
    instance = case.load()
    row: Row = {"units": len(instance.units), "periods": instance.periods}
    with tempfile.TemporaryDirectory() as folder:
        ucmodels.write(instance, Path(folder, "instance.json"))
        pglib_file = case.pglib_file and str(case.pglib_file.resolve())
        job = {
            "solver": OURS if solver == RELEASE else solver,
            "limits": limits,
            "options": options,
            "pglib_file": pglib_file,
        }
        command = [sys.executable, "-m", __name__, folder, json.dumps(job)]
        patience = limits.seconds + _ALLOWANCE_SECONDS
        try:
            ended = subprocess.run(
                command,
                cwd=root,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": str(root)},
                capture_output=True,
                text=True,
                timeout=patience,
            )
        except subprocess.TimeoutExpired:
            return row | {"status": "time_limit", "seconds": patience}
        if ended.returncode != 0:
            reason = ended.stderr.strip().rpartition("\n")[2] or f"exit status {ended.returncode}"
            return row | {"status": "failed", "error": reason}
        measured = json.loads(Path(folder, "row.json").read_text(encoding="utf-8"))
    return row | measured | {"measured": datetime.now(UTC).isoformat(timespec="minutes")}


def run_from_shell(case: Case, limits: peers.Limits) -> Row:
    """The seconds of a whole process, from a file to its end. None if it returns no schedule."""
    with tempfile.TemporaryDirectory() as folder:
        ucmodels.write(case.load(), path := Path(folder, "instance.json"))
        flags = ["--gap", str(limits.gap), "--time-limit", str(limits.seconds), "--seed", str(limits.seed)]
        command, began = [sys.executable, "-m", "persp_bb", str(path), *flags], time.perf_counter()
        ended = subprocess.run(command, cwd=ROOT, env=os.environ | ONE_THREAD, capture_output=True)
        return {"shell_s": None if ended.returncode else time.perf_counter() - began}


def _run_ours(instance: Instance, limits: peers.Limits, options: dict[str, Any]) -> Row:
    import persp_bb

    # Loads the compiled kernels and the libraries, as a peer's are loaded before its clock starts.
    for small in (ucmodels.example("mixed"), ucmodels.generate(8, 12, seed=0)):
        persp_bb.solve(small, gap=1e-5, node_limit=2, **options)
    idle_memory = peak_megabytes()
    began = time.perf_counter()
    result = persp_bb.solve(instance, gap=limits.gap, time_limit=limits.seconds, seed=limits.seed, **options)
    seconds = time.perf_counter() - began
    schedules = [] if result.schedule is None else [(seconds, result.schedule)]
    row = _judge(
        instance, peers.Answer(result.status, seconds, result.bound, result.stats["nodes"], schedules)
    )
    found = [step for step in result.history if step.objective is not None]
    close = [step for step in found if step.gap is not None and step.gap <= 0.01]
    return row | {
        "claimed_cost": result.objective,
        "first_schedule_s": found[0].seconds if found else row["first_schedule_s"],
        "within_1%_s": close[0].seconds if close else seconds if result.status == "optimal" else None,
        "idle_mb": idle_memory,
        "digest": result.schedule and _digest(result.schedule),
    }


def _run_peer(instance: Instance, limits: peers.Limits, job: dict[str, Any]) -> Row:
    if job["solver"] == "egret":
        return _judge(instance, peers.egret_with_highs(instance, limits, Path(job["pglib_file"])))
    solve = peers.stock_scip if job["solver"] == "scip" else peers.highs_with_cuts
    return _judge(instance, solve(instance, limits))


def _judge(instance: Instance, answer: peers.Answer) -> Row:
    """Only a schedule that passes the checker counts, and at the cost that the checker finds."""
    memory = peak_megabytes()
    reports = [(when, ucmodels.check(instance, schedule)) for when, schedule in answer.schedules]
    usable = [(when, report.cost) for when, report in reports if report.feasible]
    cost = min((cost for _, cost in usable), default=None)
    return {
        "status": answer.status,
        "seconds": answer.seconds,
        "cost": cost,
        "bound": answer.bound,
        "true_gap": relative_gap(cost, answer.bound),
        "nodes": answer.nodes,
        "first_schedule_s": usable[0][0] if usable else None,
        "peak_mb": memory,
        "violation": next(map(str, reports[-1][1].violations), None) if reports else None,
    }


def _digest(schedule: Schedule) -> str:
    return hashlib.sha256(schedule.on.tobytes() + schedule.power.tobytes()).hexdigest()[:12]


def peak_megabytes() -> float | None:
    """This process's peak plus its largest child's, as a large dispatch runs in a process of its own."""
    try:
        import resource
    except ImportError:
        return None
    unit = 2**20 if sys.platform == "darwin" else 1024
    own, child = (
        resource.getrusage(who).ru_maxrss / unit for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    # On Linux, getrusage also counts the peak of the process that started this one.
    with suppress(OSError):
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        own = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    return own + child


def _main(folder: Path, job: dict[str, Any]) -> None:
    instance, limits = ucmodels.read(folder / "instance.json"), peers.Limits(*job["limits"])
    row = (
        _run_ours(instance, limits, job["options"])
        if job["solver"] == OURS
        else _run_peer(instance, limits, job)
    )
    (folder / "row.json").write_text(json.dumps(row), encoding="utf-8")
    # A solve that was stopped at its limit may have left a thread in the middle of a long LP.
    os._exit(0)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), json.loads(sys.argv[2]))
