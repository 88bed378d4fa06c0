"""What reuse saves against independent solves, on 25 demand curves for 500 and for 5,000 units.

The curves are forecasts, whose error is a random walk of 0.7% a period. Both sides run in this process,
one scenario after another, to the default gap. The fleets are generated, so --data changes nothing.
"""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np

import persp_bb
import ucmodels
from experiments import runner
from experiments.runner import Row

_ERROR_PER_PERIOD = 0.007


def main(arguments: Sequence[str] | None = None) -> None:
    with runner.Experiment(runner.parser("scenarios", __doc__).parse_args(arguments)) as experiment:
        sizes, periods, count = ([200], 8, 4) if experiment.quick else ([500, 5000], 24, 25)
        rows = []
        for units in sizes:
            run = partial(_run, units, periods, count, experiment.seed)
            alone, shared = (
                experiment.measure({"units": units, "reuse": reuse}, partial(run, reuse))
                for reuse in (False, True)
            )
            rows.append(_compare(alone, shared))
        note = "A pass prices every unit once. Each ratio is reuse over independent solves."
        experiment.table("savings", f"{count} scenarios of {periods} periods", rows, note=note)


def _run(units: int, periods: int, count: int, seed: int, reuse: bool) -> Row:
    instance = ucmodels.generate(units, periods, seed)
    errors = np.random.default_rng(seed).normal(0, _ERROR_PER_PERIOD, (count, periods)).cumsum(axis=1)
    # Load the compiled code before the clock starts.
    persp_bb.solve(ucmodels.generate(100, periods, seed), gap=0.01)
    began = time.perf_counter()
    results = persp_bb.solve_scenarios(instance, instance.demand * (1 + errors), reuse=reuse, seed=seed)
    seconds, outcomes = time.perf_counter() - began, results.summary.outcomes
    if results.summary.interrupted:
        raise KeyboardInterrupt
    for outcome in outcomes:
        if outcome.error:
            raise RuntimeError(f"scenario {outcome.name} failed: {outcome.error}")
    for name, result in results.items():
        if (
            result.instance
            and result.schedule
            and not ucmodels.check(result.instance, result.schedule).feasible
        ):
            raise ArithmeticError(f"the schedule of scenario {name} breaks a rule")
    return {
        "proven": sum(outcome.status == "optimal" for outcome in outcomes),
        "passes": sum(outcome.oracle_evaluations or 0 for outcome in outcomes) / units,
        "seconds": seconds,
        "intervals": [(outcome.bound, outcome.objective) for outcome in outcomes],
    }


def _compare(alone: Row, shared: Row) -> Row:
    # A missing bound or cost becomes NaN, which contradicts nothing.
    bounds, costs = np.array([alone["intervals"], shared["intervals"]], dtype=float).T
    if (bounds.max(axis=1) > costs.min(axis=1) * (1 + 1e-9)).any():
        raise ArithmeticError("a bound of one run is above a cost of the other")
    row = {"units": alone["units"], "proven alone": alone["proven"], "proven with reuse": shared["proven"]}
    for measure in ("passes", "seconds"):
        row |= {f"{measure} alone": alone[measure], f"{measure} with reuse": shared[measure]}
        row[f"ratio of {measure}"] = shared[measure] / alone[measure]
    return row


if __name__ == "__main__":
    main()
