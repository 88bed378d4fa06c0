"""Which dual method should be the default: whole solves under each, and the dual alone.

With --data the fleets are OR-Library's; otherwise they are generated in that style.
"""

import time
from collections.abc import Sequence
from functools import partial

import persp_bb
import ucmodels
from experiments import runner
from experiments.runner import Row
from persp_bb.core.settings import DUAL_METHODS
from persp_bb.uc.dual_methods import maximise_dual
from persp_bb.uc.oracle import FleetOracle
from ucmodels import Instance

_TOLERANCE = 1e-5
_TIME_LIMIT = 60.0


def main(arguments: Sequence[str] | None = None) -> None:
    with runner.Experiment(runner.parser("dual_methods", __doc__).parse_args(arguments)) as experiment:
        instances = _instances(experiment)
        rows = [
            experiment.measure(
                {"instance": name, "method": method}, partial(_run, instance, method, experiment.seed)
            )
            for name, instance in instances.items()
            for method in DUAL_METHODS
        ]
        experiment.table("runs", "Each run", rows, show=False)
        note = f"Geometric means over {len(instances)} fleets. The dual alone is solved to {_TOLERANCE:g}."
        experiment.table(
            "methods", "Dual methods", [_means(rows, method) for method in DUAL_METHODS], note=note
        )


def _instances(experiment: runner.Experiment) -> dict[str, Instance]:
    if experiment.quick:
        return {"40 units": ucmodels.generate(40, 6, experiment.seed)}
    names = {f"{units}_0_{k}_w": (units, k) for units in (10, 50, 100, 200) for k in (1, 2)}
    if experiment.data:
        return {name: ucmodels.read(experiment.data / "orlib" / f"{name}.mod") for name in names}
    fleets = (ucmodels.generate(units, 24, 2 * experiment.seed + k) for units, k in names.values())
    return {fleet.name: fleet for fleet in fleets}


def _run(instance: Instance, method: str, seed: int) -> Row:
    # Load the compiled code before the clock starts.
    persp_bb.solve(ucmodels.generate(40, 4, seed), dual_method=method, gap=0.01)
    oracle = FleetOracle(instance)
    problem, start = oracle.problem(instance), oracle.first_prices(instance)
    began = time.perf_counter()
    solution = maximise_dual(method, problem, start, tolerance=_TOLERANCE, seed=seed, stop=None)
    dual_seconds = time.perf_counter() - began
    result = persp_bb.solve(instance, dual_method=method, seed=seed, time_limit=_TIME_LIMIT)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return {
        "dual bound": solution.bound,
        "dual converged": solution.converged,
        "dual passes": solution.component_evaluations / oracle.components,
        "dual seconds": dual_seconds,
        "solved": result.status == "optimal",
        "solve seconds": result.stats["seconds"],
    }


def _means(rows: list[Row], method: str) -> Row:
    own = [row for row in rows if row["method"] == method]
    counts = {column: sum(row[column] for row in own) for column in ("dual converged", "solved")}
    measures = ("dual passes", "dual seconds", "solve seconds")
    return {"method": method, **counts, **{m: runner.geometric_mean(row[m] for row in own) for m in measures}}


if __name__ == "__main__":
    main()
