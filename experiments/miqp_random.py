"""Small random MIQPs against enumeration, in any units and with any big M, with the debug mode on.

A case is wrong if its status, its cost, its bound or its point is. The command fails if one is, or crashes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import persp_bb
from experiments import runner
from experiments.miqp_cases import Case, random_case
from experiments.miqp_writing import Disguise, Written
from experiments.runner import Row

_STRATEGIES = ("auto",) * 5 + ("TLS", "RDM", "000")
# Enumeration itself is about this exact.
_PRECISION = 2e-6


def verdict(case: Case, disguise: Disguise, debug: bool = True, **options: Any) -> str:
    """ "right", "time_limit", "numerical_trouble", or what is wrong."""
    written, best = Written(case, disguise), case.optimum()
    known = written.values(*best[1:]) if best and debug else None
    result = persp_bb.solve(written.model, debug_solution=known, **options)
    if best is None:
        return (
            "right"
            if result.status == "infeasible"
            else result.status
            if result.values is None
            else "wrong: a point"
        )
    slack = _PRECISION * (1 + abs(best[0]))
    if result.bound is not None and result.bound / written.factor > best[0] + slack:
        return "wrong: the bound"
    if result.values is not None and result.objective is not None:
        x, chosen = written.read(result.values)
        low, high, costs, on = np.array(chosen).T
        if max(case.violation(x), *(low - x), *(x - high)) > 1e-5 or on.sum() > case.most_on:
            return "wrong: the point is not feasible"
        if abs(result.objective / written.factor - case.cost(x) - costs.sum()) > 5 * slack:
            return "wrong: the cost is not the point's"
    if result.status != "optimal":
        return (
            result.status
            if result.status in ("time_limit", "numerical_trouble")
            else f"wrong: {result.status}"
        )
    gap = options.get("gap", 1e-4)
    if result.objective is None or result.gap is None or result.gap > max(gap, 1e-8):
        return "wrong: the gap"
    return (
        "right"
        if result.objective / written.factor <= best[0] + gap * abs(best[0]) + slack
        else "wrong: not the optimum"
    )


def trial(seed: int) -> tuple[Case, Disguise, dict[str, Any]]:
    """The case of this seed, how it is written, and the options that it is solved with."""
    rng = np.random.default_rng([seed, 1])
    disguise = Disguise(rng.choice([0.0, 1.0, 3.0, 6.0]), (None, None, 1e3, 1e6)[rng.integers(4)], seed)
    options = {
        "strategy": str(rng.choice(_STRATEGIES)),
        "gap": rng.choice([1e-4, 1e-4, 1e-6]),
        "debug": rng.random() < 0.5,
    }
    return random_case(seed), disguise, options


def run_batch(seeds: range, limit: float) -> Row:
    outcomes = {}
    for seed in seeds:
        case, disguise, options = trial(seed)
        try:
            outcomes[seed] = verdict(case, disguise, time_limit=limit, **options)
        except Exception as error:
            outcomes[seed] = f"crash: {error!r}"
    return {"others": [[seed, outcome] for seed, outcome in outcomes.items() if outcome != "right"]}


def main(argv: Sequence[str] | None = None) -> int:
    parser = runner.parser("miqp_random", __doc__)
    parser.add_argument("--count", type=int, help="how many cases (default: 3000, or 10 with --quick)")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds per solve (default: 10)")
    options = parser.parse_args(argv)
    count, first = options.count or (10 if options.quick else 3000), 10**6 * options.seed
    with runner.Experiment(options) as experiment:
        batches = [
            range(start, min(start + 100, first + count)) for start in range(first, first + count, 100)
        ]
        rows = [
            experiment.measure(
                {"from": seeds.start, "to": seeds.stop}, partial(run_batch, seeds, options.limit)
            )
            for seeds in batches
        ]
        others = [entry for row in rows for entry in row["others"]]
        counts = Counter(outcome.split(":")[0] for _, outcome in others)
        totals = {"cases": count, "right": count - len(others)}
        totals |= {kind: counts[kind] for kind in ("wrong", "crash", "time_limit", "numerical_trouble")}
        note = "\n".join(f"- Seed {seed}: {outcome}" for seed, outcome in others)
        experiment.table("miqp_random", "Random MIQPs against enumeration", [totals], note=note)
    return int(counts["wrong"] + counts["crash"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
