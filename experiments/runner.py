"""What every experiment shares: its options, resumable measurements, tables and plots.

    options = runner.parser("sizes", __doc__).parse_args(argv)
    with runner.Experiment(options) as experiment:
        rows = [experiment.measure({"units": n}, partial(run, n)) for n in (10, 100)]
        experiment.table("times", "Time by fleet size", rows)
        with experiment.figure("times") as figure:
            figure.subplots().plot([row["seconds"] for row in rows])

The output folder then holds `times.csv`, `times.md`, `times.png`, `report.md` (all of them on one
page), `rows.jsonl` (the measurements) and `environment.json` (versions, seed and machine).
"""

from __future__ import annotations

import argparse
import csv
import io
import json
import math
import os
import platform
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Experiment", "Row", "geometric_mean", "parser"]

Row = dict[str, Any]

_PACKAGES = "persp-bb pyscipopt highspy clarabel daqp piqp cvxpy numba numpy scipy gridx-egret pyomo"


def parser(name: str, description: str | None) -> argparse.ArgumentParser:
    """The options common to all experiments. Add your own to it."""
    result = argparse.ArgumentParser(
        prog=f"python -m experiments.{name}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    result.set_defaults(experiment=name)
    result.add_argument("--quick", action="store_true", help="a small size that takes seconds")
    result.add_argument("--data", type=_folder, metavar="DIR", help="public instances (default: generated)")
    result.add_argument("--out", type=Path, metavar="DIR", help=f"output folder (default: results/{name})")
    result.add_argument("--seed", type=int, default=0, help="seed of the instances and solvers (default: 0)")
    result.add_argument("--fresh", action="store_true", help="measure again what an earlier run recorded")
    return result


def add_enough(options: argparse.ArgumentParser) -> None:
    text = "stop a peer at R times our time; the ratio is then a lower bound"
    options.add_argument("--enough", type=float, metavar="R", help=text)


def peer_limit(options: argparse.Namespace, ours: Row, limit: float) -> float:
    if options.enough is None or ours["status"] != "optimal":
        return limit
    return min(limit, math.ceil(10 * options.enough * ours["seconds"]) / 10)


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


class Experiment:
    """One run of an experiment. As a context manager, it turns Ctrl-C into a note on how to resume."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.quick: bool = options.quick
        self.data: Path | None = options.data
        self.seed: int = options.seed
        self.out: Path = options.out or Path("results", options.experiment + "-quick" * self.quick)
        self.out.mkdir(parents=True, exist_ok=True)
        self._fresh: bool = options.fresh
        self._journal = self.out / "rows.jsonl"
        self._recorded = _read_journal(self._journal)
        self._sections = {"": f"# {options.experiment}\n\n{self._record_environment(options)}\n"}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            print(f"Interrupted. The same command resumes from {self._journal}.", file=sys.stderr)
            raise SystemExit(130)
        if kind is None:
            print(f"Written to {self.out / 'report.md'}", file=sys.stderr)

    def recorded(self, key: Mapping[str, Any]) -> Row | None:
        """The row measured under `key`, in this run or an earlier one."""
        values = self._recorded.get(self._identity(key))
        return None if values is None else {**key, **values}

    def measure(
        self, key: Mapping[str, Any], run: Callable[[], Mapping[str, Any]], *, again: bool = False
    ) -> Row:
        """`key` joined with what `run()` returns, or with what it returned in an earlier run.

        The key must hold everything the values depend on, other than --quick, --data and --seed.
        Values may be anything JSON holds, and NumPy scalars or arrays.
        """
        identity = self._identity(key)
        if again or self._fresh or identity not in self._recorded:
            line = json.dumps({"key": identity, "values": dict(run())}, default=_plain)
            with self._journal.open("a", encoding="utf-8") as journal:
                # The leading newline ends a line that a killed run left unfinished.
                journal.write("\n" + line)
            self._recorded[identity] = json.loads(line)["values"]
            print(_one_line({**key, **self._recorded[identity]}), file=sys.stderr, flush=True)
        return {**key, **self._recorded[identity]}

    def table(self, name: str, title: str, rows: Sequence[Row], *, note: str = "", show: bool = True) -> None:
        """Write `name`.csv and `name`.md, and print the table if `show`. Lists in a row are left out."""
        columns = list({column: 0 for row in rows for column, value in row.items() if _is_cell(value)})
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        self._write(f"{name}.csv", text.getvalue())
        page = "\n\n".join(part for part in (f"## {title}", _markdown(rows, columns), note) if part) + "\n"
        self._write(f"{name}.md", page)
        self._add_section(f"{name}.md", page)
        if show:
            print(page)

    @contextmanager
    def figure(self, name: str, size: tuple[float, float] = (7.0, 4.5)) -> Iterator[Figure]:
        """An empty Matplotlib figure, saved as `name`.png when the block ends."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
        yield figure
        figure.savefig(self.out / f"{name}.png", dpi=130)
        self._add_section(f"{name}.png", f"![{name}]({name}.png)\n")

    def _identity(self, key: Mapping[str, Any]) -> str:
        setting = {"quick": self.quick, "public": self.data is not None, "seed": self.seed}
        return json.dumps([setting, dict(key)], sort_keys=True, default=_plain)

    def _add_section(self, name: str, text: str) -> None:
        self._sections[name] = text
        self._write("report.md", "\n".join(self._sections.values()))

    def _write(self, name: str, text: str) -> None:
        partial = self.out / f".{name}.partial"
        partial.write_text(text, encoding="utf-8")
        partial.replace(self.out / name)

    def _record_environment(self, options: argparse.Namespace) -> str:
        """Add this run to environment.json, which lists all runs that wrote here, and describe it."""
        path = self.out / "environment.json"
        runs = json.loads(path.read_text(encoding="utf-8")) if path.exists() else []
        machine, versions = _machine(), _versions()
        started = datetime.now(UTC).isoformat(timespec="seconds")
        run = {"started": started, "seed": self.seed, "machine": machine, "versions": versions}
        runs.append(run | {"options": vars(options)})
        self._write(path.name, json.dumps(runs, indent=1, default=str) + "\n")
        listed = ", ".join(f"{package} {version}" for package, version in versions.items())
        return f"Seed {self.seed}. {machine}. {listed}."


def geometric_mean(values: Iterable[float]) -> float | None:
    """None if there are no values."""
    listed = list(values)
    return statistics.geometric_mean(listed) if listed else None


def _read_journal(path: Path) -> dict[str, Row]:
    recorded = {}
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        with suppress(json.JSONDecodeError):
            entry = json.loads(line)
            recorded[entry["key"]] = entry["values"]
    return recorded


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else value.tolist()


def _is_cell(value: object) -> bool:
    return not isinstance(value, list | tuple | dict)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value).replace("|", "\\|")


def _one_line(row: Row) -> str:
    return "  ".join(f"{column}={_cell(value)}" for column, value in row.items() if _is_cell(value))


def _markdown(rows: Sequence[Row], columns: list[str]) -> str:
    if not rows:
        return "No rows."
    lines = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor}, {cores} cores, {platform.system()} {platform.machine()}"


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    with suppress(OSError, subprocess.CalledProcessError):
        command = ["git", "-C", str(Path(__file__).parent), "rev-parse", "--short", "HEAD"]
        versions["commit"] = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    return versions
