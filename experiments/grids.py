"""Other tools' files against their known optima, and our time beside each tool's own.

    python -m experiments.grids --data DIR --files 'egret/rts*' --peer 'egret=python my_egret.py'

DIR holds grids/reference.csv. A peer is named after a folder of files. It is run as
`COMMAND FILE GAP LIMIT`, and its last line of output is JSON with `seconds`, `cost` and `bound`.
Reading is timed, and loading libraries and compiled kernels is not.
"""

import argparse
import csv
import json
import logging
import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments import runner
from experiments.benchmark import worker
from experiments.runner import Row
from persp_bb.core.result import relative_gap

_ROUNDING = 2e-6
# Published runs that zeroed small shift factors solved a slightly different problem.
_CUT_OFF = 3e-4
_QUICK_BYTES = 3000


class Reference(NamedTuple):
    file: str
    lower: float
    upper: float
    source: str
    may_refuse: bool
    published_gap: float | None


def references(data: Path) -> list[Reference]:
    with (data / "grids" / "reference.csv").open(encoding="utf-8") as table:
        return [
            Reference(
                row["file"],
                float(row["lower"]),
                float(row["upper"]),
                row["source"],
                row["need"] != "solve",
                float(row["gurobi_gap_percent"]) / 100 if row["gurobi_gap_percent"] else None,
            )
            for row in csv.DictReader(table)
        ]


def solve_file(path: Path, gap: float, limit: float) -> Row:
    """Read and solve a file, and check the schedule."""
    began = time.perf_counter()
    try:
        instance = ucmodels.read(path)
    except ucmodels.InputError as error:
        return {"status": "refused", "error": error.problems[0]}
    reading = time.perf_counter() - began
    result = persp_bb.solve(instance, gap=gap, time_limit=max(limit - reading, 1.0))
    row: Row = {"status": result.status, "seconds": time.perf_counter() - began, "reading_s": reading}
    report = None if result.schedule is None else ucmodels.check(instance, result.schedule)
    row |= {"cost": report and report.cost, "claimed_cost": result.objective, "bound": result.bound}
    violation = next(map(str, report.violations), None) if report else None
    return row | {"gap": relative_gap(row["cost"], result.bound), "error": violation}


def verdict(reference: Reference, row: Row) -> str:
    """`right`, `checked` where no bracket applies, `refused` where allowed, `unproven`, or what is wrong."""
    if row["status"] == "refused":
        is_named = "not supported" in row["error"]
        return "refused" if reference.may_refuse and is_named else f"wrong: {row['error']}"
    if row["status"] in ("failed", "infeasible") or row.get("error"):
        return f"wrong: {row.get('error') or row['status']}"
    slack = (_CUT_OFF if "cut-off" in reference.source else _ROUNDING) * abs(reference.upper)
    cost, bound = row.get("cost"), row.get("bound")
    if cost is not None and not math.isclose(cost, row["claimed_cost"], rel_tol=_ROUNDING):
        return "wrong: the cost is not the checker's"
    if "unverified" in reference.source:
        # On grids this large, zeroed factors move flows by thousands of MW: that is another problem.
        return "checked" if row["status"] == "optimal" else "unproven"
    if cost is not None and cost < reference.lower - slack:
        return "wrong: the cost is below the bracket"
    if bound is not None and bound > reference.upper + slack:
        return "wrong: the bound is above the bracket"
    return "right" if row["status"] == "optimal" else "unproven"


def _run(command: list[str], path: Path, gap: float, limit: float) -> Row:
    """The last line of a solver's output, from a process of its own."""
    arguments = [*command, str(path.resolve()), str(gap), str(limit)]
    try:
        ended = subprocess.run(
            arguments,
            cwd=worker.ROOT,
            env=os.environ | worker.ONE_THREAD,
            capture_output=True,
            text=True,
            timeout=2 * limit + 120,
        )
        return json.loads(ended.stdout.strip().rpartition("\n")[2])
    except subprocess.TimeoutExpired:
        return {"status": "time_limit", "seconds": limit}
    except json.JSONDecodeError:
        return {"status": "failed", "error": ended.stderr.strip().rpartition("\n")[2]}


def _beside_peer(ours: Row, peer: Row, gap: float, limit: float) -> Row:
    """A solver that has not proven the gap counts as taking the whole limit."""
    if peer.get("status") == "failed":
        return {"peer_error": peer["error"]}
    peer_gap = relative_gap(peer.get("cost"), peer.get("bound"))
    seconds = min(peer["seconds"], limit) if peer_gap is not None and peer_gap <= 1.01 * gap else limit
    own = ours["seconds"] if ours["status"] == "optimal" else limit
    return {"peer_s": seconds, "peer_gap": peer_gap, "times_sooner": seconds / own}


def _summary(tool: str, rows: list[Row]) -> str:
    ratios = [row["times_sooner"] for row in rows if row["file"].startswith(tool) and row.get("times_sooner")]
    mean = runner.geometric_mean(ratios)
    return f"Times sooner than {tool}, in geometric mean over {len(ratios)}: {mean:.3g}." if mean else ""


def _warm_up_grid() -> ucmodels.Instance:
    """A small fleet behind two lines, whose solve loads the compiled kernels."""
    fleet = ucmodels.generate(8, 12, seed=0)
    line = ucmodels.Line(
        name="0", from_bus="a", to_bus="b", susceptance=1.0, emergency_limit=max(fleet.demand) / 2
    )
    return replace(
        fleet,
        units=tuple(replace(unit, bus="ab"[index % 2]) for index, unit in enumerate(fleet.units)),
        buses=(ucmodels.Bus(name="a"), ucmodels.Bus(name="b", demand=fleet.demand)),
        lines=(replace(line, penalty=1000.0), replace(line, name="1", emergency_limit=None)),
        contingencies=("1",),
    )


def _measure_here(path: Path, gap: float, limit: float) -> None:
    logging.disable(logging.WARNING)
    persp_bb.solve(_warm_up_grid(), gap=1e-5, node_limit=10)
    if ".nc" in path.suffixes:
        import pypsa  # noqa: F401
    print(json.dumps(solve_file(path, gap, limit) | {"peak_mb": worker.peak_megabytes()}), flush=True)
    # A solve that was stopped at its limit may have left a thread in the middle of a long LP.
    os._exit(0)


def main(argv: Sequence[str] | None = None) -> int:
    parser = runner.parser("grids", __doc__)
    parser.add_argument(
        "--files", nargs="+", default=["*"], metavar="GLOB", help="rows of reference.csv to run"
    )
    parser.add_argument("--gap", type=float, default=1e-3, help="relative gap to prove (default: 0.001)")
    parser.add_argument("--time-limit", type=float, default=300.0, help="seconds for each run (default: 300)")
    parser.add_argument(
        "--peer", action="append", default=[], metavar="FOLDER=COMMAND", help="may be repeated"
    )
    parser.add_argument("--again", action="store_true", help="measure our runs again, and keep the peers'")
    runner.add_enough(parser)
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args(argv)
    if options.one:
        _measure_here(Path(options.one[0]), *map(float, options.one[1:]))
    if options.data is None or not all("=" in peer for peer in options.peer):
        parser.error("give --data, and each --peer as FOLDER=COMMAND")
    peers = dict(peer.split("=", 1) for peer in options.peer)
    limits = {"gap": options.gap, "limit": options.time_limit}
    ourselves = [sys.executable, "-m", "experiments.grids", "--one"]
    rows: list[Row] = []
    with runner.Experiment(options) as experiment:
        for reference in references(options.data):
            path = options.data / "grids" / reference.file
            is_chosen = any(fnmatch(reference.file, pattern) for pattern in options.files)
            if not is_chosen or (options.quick and path.stat().st_size > _QUICK_BYTES):
                continue
            key = {"file": reference.file, "asked_gap": options.gap, "limit": options.time_limit}
            ours = experiment.measure(key, partial(_run, ourselves, path, **limits), again=options.again)
            row: Row = {"file": reference.file, "verdict": verdict(reference, ours)}
            row |= {column: ours.get(column) for column in ("seconds", "reading_s", "cost", "gap", "peak_mb")}
            row["published_gap"] = reference.published_gap
            if (command := peers.get(path.parent.name)) and ours["status"] != "refused":
                theirs = limits | {"limit": runner.peer_limit(options, ours, options.time_limit)}
                peer = experiment.measure(
                    key | {"peer": command} | theirs, partial(_run, shlex.split(command), path, **theirs)
                )
                row |= _beside_peer(ours, peer, **theirs)
            rows.append(row)
        experiment.table(
            "grids", "Other tools' files", rows, note=" ".join(_summary(tool, rows) for tool in peers)
        )
    return int(any(row["verdict"].startswith("wrong") for row in rows))


if __name__ == "__main__":
    sys.exit(main())
