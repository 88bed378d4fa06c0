"""The long form: solve many random fleets, and print each one that is not right."""

import math
import pickle
import random
import sys
import time
from collections import Counter
from pathlib import Path

import click

import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.milp import Optimum
from experiments.differential.reference import optimum
from experiments.differential.trial import Case, judge, restated
from persp_bb.core.settings import STRATEGIES

# The share of the fleets that go to the explicit strategies, which are slower.
_EXPLICIT_SHARE = 0.15


def drawn(seed: int, cache: Path | None = None) -> tuple[Case, str]:
    """The case of this seed, and the strategy that is to solve it."""
    fleet, rng = random_fleet(seed), random.Random(f"statement {seed}")
    explicit = [strategy for strategy in STRATEGIES if strategy != "auto"]
    strategy = rng.choice(explicit) if rng.random() < _EXPLICIT_SHARE else "auto"
    return restated(Case(fleet, _reference(fleet, cache)), rng), strategy


def _reference(fleet: ucmodels.Instance, cache: Path | None) -> Optimum:
    path = cache and cache / f"{fleet.name}.pickle"
    if path and path.exists() and (kept := pickle.loads(path.read_bytes()))[0] == fleet:
        return kept[1]
    best = optimum(fleet, seconds=5.0)
    if path:
        path.write_bytes(pickle.dumps((fleet, best)))
    return best


@click.command(help=__doc__)
@click.argument("seeds", nargs=-1, type=int)
@click.option("--first", default=0, show_default=True, help="The first seed, if none is named.")
@click.option("--count", default=5000, show_default=True, help="The number of fleets.")
@click.option("--time-limit", default=20.0, show_default=True, help="Seconds for each solve.")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the fleets that are not right here, and keep the reference's answers for the next run.",
)
def main(seeds: tuple[int, ...], first: int, count: int, time_limit: float, folder: Path | None) -> None:
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    tally: Counter[str] = Counter()
    for seed in seeds or range(first, first + count):
        case, strategy = drawn(seed, folder)
        verdict = judge(case, time_limit, strategy=strategy)
        tally.update([verdict.kind, *(["infeasible"] if case.optimum.bound == math.inf else [])])
        if verdict.kind != "right":
            size = f"{len(case.fleet.units)} x {case.fleet.periods}"
            print(f"seed {seed} ({size}, {strategy}): {verdict.kind}: {verdict.detail}", flush=True)
            if folder:
                ucmodels.write(case.fleet, folder / f"{case.fleet.name}.json")
    counts = ", ".join(
        f"{tally[kind]} {kind}" for kind in ("right", "wrong", "crash", "fall-back", "time-out")
    )
    print(f"{counts}; {tally['infeasible']} were infeasible; {time.process_time():.0f} s of CPU")
    sys.exit(1 if tally["wrong"] or tally["crash"] else 0)


if __name__ == "__main__":
    main()
