"""General MIQPs: persp_bb beside stock SCIP, whose own perspective handler is on, at a gap of 1e-4.

With --data, the models are those of DIR/miqp, and each result is held against DIR/reference.csv.
Without it, facility-location and portfolio models are generated. Times include reading the file.
"""

from __future__ import annotations

import csv
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from pyscipopt import Model, quicksum

import persp_bb
from experiments import runner
from experiments.runner import Row

GAP = 1e-4
# The published bounds are given to about this precision.
_PRECISION = 2e-6
_QUICK_MODELS = ("squfl010-025", "meanvarx")


def facility_location(sites: int, customers: int, seed: int) -> Model:
    """Each customer is shared among open sites, at a cost that is quadratic in each share."""
    rng, model = np.random.default_rng(seed), Model()
    weights = 50 * np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    opened, shares = model.addMatrixVar(sites, vtype="B"), model.addMatrixVar((sites, customers))
    model.addMatrixCons(shares <= opened[:, None])
    model.addMatrixCons(shares.sum(axis=0) == 1)
    transport = model.addVar()
    model.addCons((weights * shares * shares).sum() <= transport)
    model.setObjective(transport + (rng.integers(1, 100, sites) * opened).sum())
    return model


def portfolio(assets: int, seed: int) -> Model:
    """Least variance for a given return, with a buy-in threshold on each asset."""
    rng, model = np.random.default_rng(seed), Model()
    factors = rng.normal(size=(5, assets))
    covariance = factors.T @ factors + np.diag(rng.uniform(4, 40, assets))
    held, weights = model.addMatrixVar(assets, vtype="B"), model.addMatrixVar(assets)
    model.addMatrixCons(weights >= rng.uniform(0.075, 0.125, assets) * held)
    model.addMatrixCons(weights <= 0.4 * held)
    model.addCons(weights.sum() == 1)
    model.addCons((rng.uniform(0.002, 0.01, assets) * weights).sum() >= 0.007)
    risk = model.addVar()
    model.addCons(quicksum(k * weights[i] * weights[j] for (i, j), k in np.ndenumerate(covariance)) <= risk)
    model.setObjective(risk)
    return model


def lattice_fit(size: int, seed: int) -> Model:
    """Integer least squares: a convex MIQP with no on/off variable."""
    rng, model = np.random.default_rng(seed), Model()
    x = model.addMatrixVar(size, vtype="I", lb=-5, ub=5)
    errors, total = model.addMatrixVar(size + 2, lb=None), model.addVar()
    design = rng.normal(size=(size + 2, size))
    model.addMatrixCons(design @ x - errors == design @ rng.uniform(-3, 3, size))
    model.addCons((errors * errors).sum() <= total)
    model.setObjective(total)
    return model


def model_files(experiment: runner.Experiment, folder: Path) -> dict[str, Path]:
    seed, quick = experiment.seed, experiment.quick
    models = {"lattice-fit": lattice_fit(5 if quick else 22, seed)}
    files = {}
    if experiment.data is not None:
        files = {path.name.split(".")[0]: path for path in sorted((experiment.data / "miqp").iterdir())}
        files = {name: path for name, path in files.items() if not quick or name in _QUICK_MODELS}
    else:
        for sites, customers in [(6, 20)] if quick else [(10, 25), (20, 50), (30, 100)]:
            models[f"squfl-random-{sites}-{customers}"] = facility_location(sites, customers, seed)
        for assets in [12] if quick else [50, 100, 200]:
            models[f"portfolio-{assets}"] = portfolio(assets, seed)
    for name, model in models.items():
        files[name] = folder / f"{name}.cip"
        model.writeProblem(str(files[name]), verbose=False)
    return files


def run_ours(path: Path, limit: float, seed: int) -> Row:
    began = time.perf_counter()
    result = persp_bb.solve(path, gap=GAP, time_limit=limit, seed=seed)
    found = {"status": result.status, "objective": result.objective, "bound": result.bound}
    counts = {key: result.stats.get(key) for key in ("blocks", "method", "nodes")}
    return {"seconds": time.perf_counter() - began, **found, **counts}


def run_scip(path: Path, limit: float, seed: int) -> Row:
    began, model = time.perf_counter(), Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/gap": GAP, "limits/time": limit, "randomization/randomseedshift": seed})
    model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    objective, bound = (
        None if model.isInfinity(abs(value)) else value
        for value in (model.getPrimalbound(), model.getDualbound())
    )
    status = "optimal" if model.getStatus() in ("optimal", "gaplimit") else model.getStatus()
    return {"seconds": time.perf_counter() - began, "status": status, "objective": objective, "bound": bound}


def published_ranges(data: Path | None) -> dict[str, tuple[float, float]]:
    if data is None:
        return {}
    with (data / "reference.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["folder"] == "miqp"]
    return {row["instance"]: (float(row["lower"]), float(row["upper"])) for row in rows}


def verdict(ours: Row, known: tuple[float, float] | None) -> str | None:
    """How our result stands to the published range of the optimum. All these models minimise."""
    if known is None or ours["objective"] is None:
        return None
    (lower, upper), size = known, abs(known[1])
    too_high = ours["bound"] is not None and ours["bound"] > upper + _PRECISION * size
    if too_high or ours["objective"] < lower - _PRECISION * size:
        return "CONTRADICTED"
    return "matched" if ours["objective"] <= upper + GAP * size else "not reached"


def comparison(ours: Row, scip: Row, known: tuple[float, float] | None) -> Row:
    return {
        "model": ours["model"],
        "blocks": ours["blocks"],
        "method": ours["method"],
        "objective": None if ours["objective"] is None else f"{ours['objective']:.8g}",
        "published": verdict(ours, known),
        "seconds": ours["seconds"],
        "gap": _gap(ours),
        "SCIP seconds": scip["seconds"],
        "SCIP gap": _gap(scip),
        "speed-up": scip["seconds"] / ours["seconds"],
    }


def _gap(row: Row) -> str | None:
    if row["status"] == "optimal":
        return "proven"
    if not row["objective"] or row["bound"] is None:
        return None
    return f"{abs(1 - row['bound'] / row['objective']):.2%}"


def summary(rows: Sequence[Row], limit: float) -> str:
    text = f"Limit {limit:g} s. Where SCIP reached it and we did not, the speed-up is a lower bound."
    for label, chosen in (
        ("facility location", [row for row in rows if row["model"].startswith("squfl")]),
        ("models without blocks", [row for row in rows if row["blocks"] == 0]),
    ):
        if mean := runner.geometric_mean(row["speed-up"] for row in chosen):
            text += f" Geometric mean on {label}: {mean:.3g}."
    return text


def main(argv: Sequence[str] | None = None) -> int:
    parser = runner.parser("miqp", __doc__)
    parser.add_argument("--limit", type=float, default=120.0, help="seconds per solve (default: 120)")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the models with this in their name")
    options = parser.parse_args(argv)
    with runner.Experiment(options) as experiment, tempfile.TemporaryDirectory() as folder:
        # Imports and compiled code are loaded before any clock runs.
        persp_bb.solve(portfolio(10 if options.quick else 30, 0), node_limit=1)
        known, rows = published_ranges(experiment.data), []
        for name, path in model_files(experiment, Path(folder)).items():
            if options.only in name:
                key = {"model": name, "limit": options.limit}
                ours, scip = (
                    experiment.measure(
                        key | {"solver": solver}, partial(run, path, options.limit, options.seed)
                    )
                    for solver, run in (("persp_bb", run_ours), ("SCIP", run_scip))
                )
                rows.append(comparison(ours, scip, known.get(name)))
        experiment.table("miqp", "General MIQPs beside stock SCIP", rows, note=summary(rows, options.limit))
    return int(any(row["published"] == "CONTRADICTED" for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
