"""One solve by the product, held to the reference."""

import contextlib
import logging
import math
import random
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import persp_bb
from experiments.differential import variants
from experiments.differential.milp import Optimum
from persp_bb.core import fallback
from ucmodels import InputError, Instance, check
from ucmodels.validate import validate

GAP = 1e-5
# What the solvers' feasibility tolerances can move a cost by, as a share of it and of a unit's usual cost.
_NOISE, _USUAL_COST = 2e-6, 1000.0


class Case(NamedTuple):
    """A fleet as the product gets it, and its optimum in the same units of measure."""

    fleet: Instance
    optimum: Optimum
    money: float = 1.0


class Verdict(NamedTuple):
    kind: Literal["right", "wrong", "crash", "fall-back", "time-out"]
    detail: str = ""


def rescaled(case: Case, scales: variants.Scales) -> Case:
    bound, cost, schedule = case.optimum
    best = Optimum(
        bound * scales.money, cost * scales.money, schedule and variants.rescaled_schedule(schedule, scales)
    )
    return Case(variants.rescaled(case.fleet, scales), best, case.money * scales.money)


def restated(case: Case, rng: random.Random) -> Case:
    """The case as some user might state it: any units of measure, loose limits, huge penalties, any order."""
    fleet, best, _ = case
    if best.schedule is not None and rng.random() < 0.3:
        fleet = variants.hardened(fleet, best.schedule, rng.choice([1e7, 1e9, 1e12]))
    if rng.random() < 0.4:
        fleet = variants.loosened(fleet, rng)
    if rng.random() < 0.2:
        fleet = variants.reordered(variants.with_useless_unit(fleet, rng), rng)
        best = best._replace(schedule=None)
    if fleet.balance == "at_least" and rng.random() < 0.3:
        fleet, best = variants.with_free_sink(fleet), best._replace(schedule=None)
    case = Case(fleet, best)
    while rng.random() < 0.7:
        factors = (10.0 ** rng.randint(-6, 6) if rng.random() < 0.6 else 1.0 for _ in variants.Scales._fields)
        changed = rescaled(case, variants.Scales(*factors))
        # Two extreme factors can pass the largest number that an instance may hold.
        with contextlib.suppress(InputError):
            validate(changed.fleet)
            return changed
    return case


def judge(case: Case, time_limit: float = 20.0, **options: Any) -> Verdict:
    """Solve the case, with every bound and cut checked against the reference's schedule."""
    try:
        with _fall_backs() as reasons:
            result = persp_bb.solve(
                case.fleet, gap=GAP, time_limit=time_limit, debug_solution=case.optimum.schedule, **options
            )
    except Exception as error:
        is_proof = type(error).__name__ == "ProofError"
        return Verdict("wrong" if is_proof else "crash", f"{type(error).__name__}: {error}")
    if fault := next(_faults(case, result), None):
        return Verdict("wrong", fault)
    if reasons:
        return Verdict("fall-back", reasons[0])
    if result.status in ("optimal", "infeasible"):
        return Verdict("right")
    kind: Any = "time-out" if result.status == "time_limit" else "fall-back"
    return Verdict(kind, f"{result.status}, at a gap of {result.gap}")


def _faults(case: Case, result: persp_bb.Result) -> Iterator[str]:
    least, most, _ = case.optimum
    cost, bound = result.objective, result.bound
    noise = _NOISE * (_USUAL_COST * case.money + abs(most if math.isfinite(most) else cost or 0.0))
    if result.status == "infeasible" and math.isfinite(most):
        yield f"called infeasible, but a schedule costs {most:.10g}"
    if result.status == "infeasible" and not result.diagnosis:
        yield "called infeasible, with no cause"
    if bound is not None and bound > most + noise:
        yield f"the bound is {bound:.10g}, but a schedule costs {most:.10g}"
    if cost is None or result.schedule is None:
        yield from ["optimal, with no schedule"] if result.status == "optimal" else []
        return
    report = check(case.fleet, result.schedule)
    yield from map(str, report.violations)
    if not math.isclose(report.cost, cost, rel_tol=1e-9, abs_tol=1e-3 * noise):
        yield f"the cost is given as {cost:.10g}, but is {report.cost:.10g}"
    if cost < least - noise:
        yield f"the cost is {cost:.10g}, below the reference's bound of {least:.10g}"
    if result.status == "optimal" and (bound is None or cost - bound > GAP * abs(cost) + noise):
        yield f"optimal at {cost:.10g}, with a bound of {bound}"


@contextlib.contextmanager
def _fall_backs() -> Iterator[list[str]]:
    reasons: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        reasons.append(record.getMessage() + (f": {record.exc_info[1]!r}" if record.exc_info else ""))
        return True

    fallback.logger.addFilter(keep)
    try:
        yield reasons
    finally:
        fallback.logger.removeFilter(keep)
