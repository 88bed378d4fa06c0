"""General MIQPs: persp_bb beside stock SCIP, whose own perspective handler is on, at a gap of 1e-4.

With --data, the files are those of DIR/miqp and DIR/miqp-more, and each result is held against
DIR/reference.csv. Without it, facility-location and portfolio models are generated. Times include reading
the file. Most of the forms of block and of constraint are solved through CVXPY, beside cp.SCIP.

The command fails if a result contradicts a published bound, or a point that SCIP found.
"""

from __future__ import annotations

import csv
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from pyscipopt import Model, quicksum

import persp_bb
from experiments import miqp_portfolios, runner
from experiments.runner import Row

GAP = 1e-4
# The published bounds are given to about this precision.
_PRECISION = 2e-6
# SCIP's points lean on its tolerances by up to about this share of the cost.
_LEANING = 1e-3
_QUICK_MODELS = ("squfl010-025", "meanvarx", "fac3")
# Our own limit is this many times SCIP's, which is short so that its many time-outs do not take all day.
_OUR_LIMIT = 4
_ASSETS = 100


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


def chosen_assets(form: str, assets: int, seed: int) -> Model:
    """Forms that CVXPY cannot state: a cardinality constraint, an SOS1 to each sector, and costs times u."""
    data, model = miqp_portfolios.market(assets, seed), Model()
    w, risk = [model.addVar(ub=0.6) for _ in range(assets)], model.addVar()
    gates: list[Any] = [1] * assets
    if form == "cardinality":
        model.addConsCardinality(w, data.most)
    elif form == "SOS1":
        for sector in range(data.most):
            model.addConsSOS1(w[sector :: data.most])
    else:
        gates = [model.addVar(vtype="B") for _ in w]
        model.addConss([x <= 0.6 * u for x, u in zip(w, gates, strict=True)])
        model.addCons(quicksum(gates) <= data.most)
    model.addCons(quicksum(w) == 1)
    products = (
        k * w[i] * w[j] * (gates[i] if i == j else 1) for (i, j), k in np.ndenumerate(data.covariance)
    )
    model.addCons(quicksum(products) <= risk)
    model.setObjective(4 * risk - quicksum(mean * x for mean, x in zip(data.returns, w, strict=True)))
    return model


def model_files(experiment: runner.Experiment, folder: Path) -> dict[str, dict[str, Path]]:
    """By group, and by name."""
    seed, quick = experiment.seed, experiment.quick

    def written(models: dict[str, Model]) -> dict[str, Path]:
        for name, model in models.items():
            model.writeProblem(str(folder / f"{name}.cip"), verbose=False)
        return {name: folder / f"{name}.cip" for name in models}

    def public(data: Path) -> dict[str, Path]:
        files = {path.name.split(".")[0]: path for path in sorted(data.glob("*"))}
        return {name: path for name, path in files.items() if not quick or name in _QUICK_MODELS}

    if experiment.data is not None:
        groups = {name: public(experiment.data / name) for name in ("miqp", "miqp-more")}
    else:
        sizes = [(6, 20)] if quick else [(10, 25), (20, 50), (30, 100)]
        models = {
            f"squfl-random-{sites}-{count}": facility_location(sites, count, seed) for sites, count in sizes
        }
        models |= {
            f"portfolio-{assets}": portfolio(assets, seed) for assets in ([12] if quick else [50, 100, 200])
        }
        groups = {"generated": written(models | {"lattice-fit": lattice_fit(5 if quick else 22, seed)})}
    forms = ("cardinality",) if quick else ("cardinality", "SOS1", "costs-times-u")
    return groups | {
        "forms": written({form: chosen_assets(form, 6 if quick else _ASSETS, seed) for form in forms})
    }


def run_ours(path: Path, limit: float, seed: int) -> Row:
    began = time.perf_counter()
    result = persp_bb.solve(path, gap=GAP, time_limit=limit, seed=seed)
    return _our_row(result, time.perf_counter() - began)


def run_scip(path: Path, limit: float, seed: int) -> Row:
    began, model = time.perf_counter(), Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams(_scip_parameters(limit, seed))
    model.optimize()
    return _scip_row(model, time.perf_counter() - began)


def run_cvxpy(form: str, assets: int, is_ours: bool, limit: float, seed: int) -> Row:
    """Objectives and bounds are those of the minimisation that CVXPY hands to a solver."""
    problem: Any = miqp_portfolios.FORMS[form](miqp_portfolios.market(assets, seed), miqp_portfolios.binaries)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            if is_ours:
                problem.solve(solver=persp_bb.CvxpySolver(), gap=GAP, time_limit=limit, seed=seed)
                return _our_row(problem.solver_stats.extra_stats, time.perf_counter() - began)
            problem.solve(solver=cp.SCIP, scip_params=_scip_parameters(limit, seed))
        except cp.SolverError:
            return {
                "seconds": time.perf_counter() - began,
                "status": "failed",
                "objective": None,
                "bound": None,
            }
    row = _scip_row(problem.solver_stats.extra_stats["model"], time.perf_counter() - began)
    # CVXPY keeps the objective's constant from SCIP.
    constant = float(problem.get_problem_data(cp.SCIP)[2][-1]["offset"])
    return row | {key: row[key] + constant for key in ("objective", "bound") if row[key] is not None}


def _scip_parameters(limit: float, seed: int) -> dict[str, float]:
    return {"limits/gap": GAP, "limits/time": limit, "randomization/randomseedshift": seed}


def _our_row(result: persp_bb.Result, seconds: float) -> Row:
    found = {"status": result.status, "objective": result.objective, "bound": result.bound}
    return {
        "seconds": seconds,
        **found,
        **{key: result.stats.get(key) for key in ("blocks", "method", "nodes")},
    }


def _scip_row(model: Model, seconds: float) -> Row:
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    objective, bound = (
        None if model.isInfinity(abs(value)) else value
        for value in (model.getPrimalbound(), model.getDualbound())
    )
    status = "optimal" if model.getStatus() in ("optimal", "gaplimit") else model.getStatus()
    return {"seconds": seconds, "status": status, "objective": objective, "bound": bound}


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
    """A time-out counts as the limit, so the speed-up is then a lower bound."""
    checked = verdict(ours, known)
    if checked is None and None not in (ours["bound"], scip["objective"]):
        is_undercut = scip["objective"] < ours["bound"] - _LEANING * abs(ours["bound"])
        checked = "CONTRADICTED" if is_undercut else None
    return {
        "model": ours["model"],
        "blocks": ours.get("blocks"),
        "method": ours.get("method"),
        "objective": None if ours["objective"] is None else f"{ours['objective']:.8g}",
        "published": checked,
        "seconds": ours["seconds"],
        "gap": _gap(ours),
        "SCIP seconds": scip["seconds"],
        "SCIP gap": _gap(scip),
        "speed-up": min(scip["seconds"], scip["limit"]) / ours["seconds"],
    }


def _gap(row: Row) -> str:
    if row["status"] == "optimal":
        return "proven"
    if not row["objective"] or row["bound"] is None:
        return "no solution" if row["objective"] is None else "no bound"
    return f"{abs(1 - row['bound'] / row['objective']):.2%}"


def summary(rows: Sequence[Row], limit: float) -> str:
    slowest, proven = min(rows, key=lambda row: row["speed-up"]), sum(row["gap"] == "proven" for row in rows)
    text = f"Proven: {proven} of {len(rows)}. SCIP's limit is {limit:g} s, and a time-out counts as that."
    text += f" Speed-up: {runner.geometric_mean(row['speed-up'] for row in rows):.3g} in geometric mean"
    if mean := runner.geometric_mean(row["speed-up"] for row in rows if row["model"].startswith("squfl")):
        text += f" ({mean:.3g} on facility location)"
    return f"{text}, and at least {slowest['speed-up']:.3g} (`{slowest['model']}`)."


def _runs(
    experiment: runner.Experiment, folder: Path
) -> dict[str, dict[str, tuple[Callable[..., Row], ...]]]:
    """By group and by model, our run and SCIP's. Each takes a limit and a seed."""
    runs: dict[str, dict[str, tuple[Callable[..., Row], ...]]] = {
        group: {name: (partial(run_ours, path), partial(run_scip, path)) for name, path in files.items()}
        for group, files in model_files(experiment, folder).items()
    }
    for form in ["variance-limit"] if experiment.quick else miqp_portfolios.FORMS:
        assets = 6 if experiment.quick else _ASSETS
        runs["forms"][form] = tuple(partial(run_cvxpy, form, assets, is_ours) for is_ours in (True, False))
    return runs


def main(argv: Sequence[str] | None = None) -> int:
    parser = runner.parser("miqp", __doc__)
    parser.add_argument("--limit", type=float, default=15.0, help="seconds per solve of SCIP's (default: 15)")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the models with this in their name")
    options = parser.parse_args(argv)
    contradicted, limits = False, {"persp_bb": _OUR_LIMIT * options.limit, "SCIP": options.limit}
    with runner.Experiment(options) as experiment, tempfile.TemporaryDirectory() as folder:
        # Imports and compiled code are loaded before any clock runs.
        for assets in [10] if options.quick else [10, 30]:
            persp_bb.solve(portfolio(assets, 0), node_limit=1)
        known = published_ranges(experiment.data)
        for group, models in _runs(experiment, Path(folder)).items():
            rows = []
            for name in (name for name in models if options.only in name):
                ours, scip = (
                    experiment.measure(
                        {"model": name, "limit": limit, "solver": solver}, partial(run, limit, options.seed)
                    )
                    for (solver, limit), run in zip(limits.items(), models[name], strict=True)
                )
                rows.append(comparison(ours, scip, known.get(name)))
            if rows:
                experiment.table(
                    group, f"Beside stock SCIP: {group}", rows, note=summary(rows, options.limit)
                )
            contradicted |= any(row["published"] == "CONTRADICTED" for row in rows)
    return int(contradicted)


if __name__ == "__main__":
    raise SystemExit(main())
