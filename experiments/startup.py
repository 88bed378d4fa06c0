"""Start-up from the shell, with and without cached kernels, beside a checkout of an earlier release.

Each tree gets an empty kernel cache, and byte code as an install would have. The first iteration is the
first line of progress that has a bound or a cost.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from experiments import runner
from experiments.runner import Row

ROOT = Path(__file__).resolve().parents[1]


def main(argv: Sequence[str] | None = None) -> None:
    parser = runner.parser("startup", __doc__)
    parser.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of the release to compare with"
    )
    options = parser.parse_args(argv)
    trees = {"this": ROOT} | ({"release": options.release.resolve()} if options.release else {})
    with runner.Experiment(options) as experiment:
        key = {"trees": list(trees)}
        rows = experiment.measure(key, partial(_measure, trees, options.quick), again=True)["rows"]
        experiment.table("startup", "Seconds from the shell", rows)


def _measure(trees: dict[str, Path], is_quick: bool) -> Row:
    """The quick form uses the caches as they are."""
    with tempfile.TemporaryDirectory() as scratch:
        shells = {
            name: _Shell(tree, None if is_quick else Path(scratch, name)) for name, tree in trees.items()
        }
        rows = []
        if not is_quick:
            for shell in shells.values():
                shell.compile_byte_code()
            rows += _rows(
                "kazarlis10, cold", {name: [shell.solve("kazarlis10")] for name, shell in shells.items()}
            )
        for example in ("small",) if is_quick else ("small", "kazarlis10", "fleet100"):
            runs: dict[str, list[Row]] = {name: [] for name in shells}
            for _ in range(1 if is_quick else 9):
                for name, shell in shells.items():
                    runs[name].append(shell.solve(example))
            rows += _rows(f"{example}, warm", runs)
    return {"rows": rows}


def _rows(case: str, runs: dict[str, list[Row]]) -> list[Row]:
    rows = []
    for measure in runs["this"][0]:
        medians = {name: statistics.median(run[measure] for run in each) for name, each in runs.items()}
        ratio = {"ratio": medians["this"] / medians["release"]} if "release" in medians else {}
        rows.append({"case": case, "until": measure, **medians, **ratio})
    return rows


class _Shell:
    def __init__(self, tree: Path, caches: Path | None) -> None:
        self._tree, self._environment = tree, os.environ | {"PYTHONPATH": str(tree)}
        if caches:
            self._environment |= {"NUMBA_CACHE_DIR": str(caches), "PYTHONPYCACHEPREFIX": str(caches.parent)}
            self._environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def compile_byte_code(self) -> None:
        """Of the libraries too, since its folder has moved."""
        libraries = "import numba.np.arraymath, numba.np.linalg, scipy.sparse.linalg, highspy, piqp, click"
        for command in (["-c", libraries], ["-m", "compileall", "-q", "persp_bb", "ucmodels"]):
            subprocess.run([sys.executable, *command], cwd=self._tree, env=self._environment, check=True)

    def solve(self, example: str) -> Row:
        began, first = time.perf_counter(), None
        command = [sys.executable, "-m", "persp_bb", example]
        with subprocess.Popen(
            command, cwd=self._tree, env=self._environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            for line in process.stderr or ():
                if first is None and b"incumbent" in line:
                    first = time.perf_counter() - began
        if process.returncode or first is None:
            raise RuntimeError(f"{example} failed in {self._tree}, with status {process.returncode}")
        return {"first iteration": first, "exit": time.perf_counter() - began}


if __name__ == "__main__":
    main()
