"""`attach_fleet` and the strategy TLS beside stock solvers, to a gap of 0.1%.

The first table adds a tradable emission cap and exclusion rows to each fleet. Our time is the median of
three runs, and includes building the model; a peer's is one solve alone. A peer is stopped once it has proven
the target with a margin, and its ratio is then a lower bound.
"""

import gc
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from pyscipopt import Model, quicksum

import persp_bb
import ucmodels
from experiments import peers
from experiments.runner import Experiment, Row, parser
from ucmodels import Constraint, Instance, Term
from ucmodels.units import UnitTable

GAP = 1e-3
_OWN_TARGET, _TLS_TARGET, _MARGIN = 10.0, 3.0, 1.3
# No solve is given longer than this, and no peer less than the other.
_LONGEST, _SHORTEST = 60.0, 5.0
_PAIRS, _REPEATS = 5, 3


class Policy(NamedTuple):
    """Permits are bought above the cap and sold below it. The two of a pair never run together."""

    rates: dict[str, float]
    cap: float
    price: float
    pairs: list[tuple[str, str]]


def policy_for(instance: Instance, seed: int) -> Policy:
    """One that binds: the cheapest schedule emits 5% too much, and runs each pair together."""
    random, result = np.random.default_rng(seed), persp_bb.solve(instance, gap=0.01)
    assert result.schedule is not None and result.objective is not None
    names, on = [unit.name for unit in instance.units], result.schedule.on
    rates = random.uniform(0.3, 1.0, len(names)).round(2)
    emitted = float(rates @ result.schedule.power.sum(axis=1))
    is_free = UnitTable(instance).allowed()[:, -6].all(axis=1) & ~on[:, 0]
    cycling = random.permutation(np.flatnonzero(on[:, -6] & is_free))
    pairs = [(names[a], names[b]) for a, b in zip(cycling[::2], cycling[1::2], strict=False)][:_PAIRS]
    price = round(0.2 * result.objective / emitted, 2)
    return Policy(dict(zip(names, rates.tolist(), strict=True)), round(emitted / 1.05), price, pairs)


def with_plugins(instance: Instance, policy: Policy) -> Row:
    began, periods = time.perf_counter(), range(instance.periods)
    model = Model()
    model.hideOutput()
    fleet = persp_bb.attach_fleet(model, instance)
    permits = model.addVar("permits", lb=-policy.cap)
    emitted = quicksum(rate * fleet.power[name, t] for name, rate in policy.rates.items() for t in periods)
    model.addCons(emitted <= policy.cap + permits)
    for a, b in policy.pairs:
        for t in periods:
            model.addCons(fleet.on[a, t] + fleet.on[b, t] <= 1)
    model.setObjective(fleet.cost + policy.price * permits)
    built = time.perf_counter() - began
    model.setParams({"limits/gap": GAP / (1 - GAP), "limits/time": _LONGEST})
    model.optimize()
    seconds, is_solved = time.perf_counter() - began, model.getStatus() in ("optimal", "gaplimit")
    return {
        "seconds": seconds,
        "built": built,
        "solved": is_solved,
        "bound": model.getDualbound(),
        "cost": model.getPrimalbound(),
    }


def as_instance(instance: Instance, policy: Policy) -> Instance:
    """The same model for the peers: the permits are the slack of a soft row, less a constant."""
    terms = tuple(Term(plant=name, of="power", weight=rate) for name, rate in policy.rates.items())
    rows = [Constraint(name="cap", over="horizon", terms=terms, max=0.0, penalty=policy.price)]
    for pair in policy.pairs:
        terms = tuple(Term(plant=name, of="on") for name in pair)
        rows.append(Constraint(name="+".join(pair), over="period", terms=terms, max=1.0))
    income = policy.price * policy.cap / instance.periods
    return replace(instance, constraints=tuple(rows), fixed_cost=-income)


def with_tls(instance: Instance) -> Row:
    began = time.perf_counter()
    result = persp_bb.solve(instance, gap=GAP, strategy="TLS", time_limit=_LONGEST)
    seconds, is_solved = time.perf_counter() - began, result.status == "optimal"
    return {"seconds": seconds, "solved": is_solved, "bound": result.bound, "cost": result.objective}


def typical(run: Callable[[], Row]) -> Row:
    """The median of a few runs, since ours are short enough for a passing disturbance to matter."""
    rows = []
    for _ in range(_REPEATS):
        gc.collect()
        rows.append(run())
    return sorted(rows, key=lambda row: row["seconds"])[_REPEATS // 2]


def race(instance: Instance, ours: Row, target: float, solvers: dict[str, Callable[..., Any]]) -> Row:
    """Run each peer for as long as the target needs, and hold its answer against ours."""
    limit = min(max(_MARGIN * target * ours["seconds"], _SHORTEST), _LONGEST)
    row, quickest = (
        {"ours (s)": f"{ours['seconds']:.2f}" + " (unsolved)" * (not ours["solved"])},
        (math.inf, ""),
    )
    if "built" in ours:
        row["of which building"] = f"{ours['built']:.2f}"
    for name, solver in solvers.items():
        answer = solver(instance, peers.Limits(GAP, limit))
        reports = [ucmodels.check(instance, schedule) for _, schedule in answer.schedules[-1:]]
        cost = min((report.cost for report in reports if report.feasible), default=math.inf)
        slack = 1e-6 * abs(ours["bound"])
        if ours["bound"] > cost + slack or (answer.bound or -math.inf) > ours["cost"] + slack:
            raise AssertionError(f"{instance.name}: {name} has {answer.bound} to {cost}, and we have {ours}")
        mark = "" if answer.status == "optimal" else "> "
        row[f"{name} (s)"], quickest = f"{mark}{answer.seconds:.1f}", min(quickest, (answer.seconds, mark))
    return row | {"ratio": f"{quickest[1]}{quickest[0] / ours['seconds']:.1f}" if ours["solved"] else ""}


def _fleet(experiment: Experiment, units: int, number: int) -> Instance:
    if experiment.data:
        return ucmodels.read(experiment.data / "orlib" / f"{units}_0_{number}_w.mod")
    return ucmodels.generate(units, 8 if experiment.quick else 24, 3 * experiment.seed + number)


def _own_rows(experiment: Experiment, units: int, number: int) -> Row:
    instance = _fleet(experiment, units, number)
    policy = policy_for(instance, experiment.seed + number)
    solvers = {"SCIP": peers.stock_scip, "HiGHS": peers.highs_with_cuts}
    ours = typical(partial(with_plugins, instance, policy))
    return race(as_instance(instance, policy), ours, _OWN_TARGET, solvers)


def _tls(experiment: Experiment, units: int, number: int) -> Row:
    instance = _fleet(experiment, units, number)
    return race(instance, typical(partial(with_tls, instance)), _TLS_TARGET, {"SCIP": peers.stock_scip})


def main(arguments: list[str] | None = None) -> None:
    with Experiment(parser("plugins", __doc__).parse_args(arguments)) as experiment:
        # Kernels and libraries are loaded before anything is timed.
        sample = ucmodels.generate(10, 8, 0)
        with_plugins(sample, policy_for(sample, 0))
        own = [(units, number) for units in (100, 150, 200) for number in (1, 2)]
        plain = [(units, number) for units in (10, 20, 50, 100) for number in (1, 2, 3)]
        for name, title, measure, cases in (
            ("own-rows", "A tradable cap and exclusions, with attach_fleet", _own_rows, own),
            ("tls", "The strategy TLS", _tls, plain),
        ):
            rows = [
                experiment.measure(
                    {"table": name, "units": n, "fleet": k}, partial(measure, experiment, n, k)
                )
                for n, k in ([(10, 1)] if experiment.quick else cases)
            ]
            experiment.table(name, title, [{k: v for k, v in row.items() if k != "table"} for row in rows])


if __name__ == "__main__":
    main()
