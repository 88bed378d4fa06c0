"""The closest schedule: the one that misses the rows between plants by the least in all.

It is the optimum of another instance, in which plants cost nothing and each hard row has a price.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis.wording import RESERVE, SHORT, SURPLUS, by_period, megawatts
from ucmodels import Constraint, Cost, Instance, ReserveProduct, Schedule, Source, Violation, check
from ucmodels.checker import power_tolerance
from ucmodels.formulations.assemble import assemble
from ucmodels.formulations.solvers import to_highs
from ucmodels.measures import Measure, transform
from ucmodels.scale import Scale, power_unit
from ucmodels.system import System

GAP = 1e-4
# A MW of demand weighs 1. Where a MW could be missing from either, the lighter row gives way.
# Lines are light because one MW too many may overload several.
_RESERVE_WEIGHT, _LINE_WEIGHT, _CONSTRAINT_WEIGHT = 0.999, 0.1, 0.9
# Names that no user would give.
OWN_RESERVE, _SLACK = "\0reserve", "\0slack"
# In the power unit: more than any miss, and no strain on a solver.
_MOST_MISSED, _USUAL_OUTPUT = 1e7, 100.0


class Closest(NamedTuple):
    """The weighted total that a schedule misses, and the least that any does. Infinite if there is none."""

    total: float
    bound: float
    schedule: Schedule | None
    seconds: float

    @property
    def proven(self) -> bool:
        return self.total <= self.bound * (1 + 10 * GAP)


def bare(instance: Instance) -> Instance:
    """The instance without its costs and its soft rows, and with a way to miss the balance at each bus.

    Its own reserve becomes a product, so that it can have a price like the others.
    """

    def free(value: Any, measure: Measure) -> Any:
        return 0.0 if measure.money else value

    units = tuple(replace(unit, cost=Cost(), startup_cost=()) for unit in instance.units)
    instance = transform(replace(instance, units=units), free)
    own = [ReserveProduct(name=OWN_RESERVE, requirement=instance.reserve)] if len(instance.reserve) else []
    products = (
        product if product.shortfall_cost is None else replace(product, requirement=0.0)
        for product in instance.reserve_products
    )
    most = _MOST_MISSED * power_unit(instance)
    buses: list[str | None] = [bus.name for bus in instance.buses]
    slacks = (
        Source(
            name=f"{_SLACK}{sign}{bus}",
            p_min=min(0, sign * most),
            p_max=max(0, sign * most),
            cost=sign,
            bus=bus,
        )
        for sign in (1.0, -1.0)
        for bus in buses or [None]
    )
    return replace(
        instance,
        reserve=(),
        sources=(*instance.sources, *slacks),
        reserve_products=(*products, *own),
        constraints=tuple(row for row in instance.constraints if row.penalty is None),
        lines=tuple(
            line if line.penalty is None else replace(line, limit=None, emergency_limit=None, penalty=None)
            for line in instance.lines
        ),
        interfaces=tuple(interface for interface in instance.interfaces if interface.penalty is None),
        contingencies=instance.contingencies if instance.contingency_penalty is None else (),
        contingency_penalty=None,
    )


def is_slack(plant: Any) -> bool:
    return bool(plant.name.startswith(_SLACK))


def _softened(instance: Instance, unit: float) -> Instance:
    def price(constraint: Constraint) -> float:
        """So that it is missed by the MW of its heaviest term."""
        per_mw = (
            np.abs(term.weight).max() / (_USUAL_OUTPUT * unit if term.of in ("on", "start") else 1.0)
            for term in constraint.terms
        )
        return _CONSTRAINT_WEIGHT / (float(max(per_mw)) or 1.0)

    return replace(
        instance,
        reserve_products=tuple(replace(p, shortfall_cost=_RESERVE_WEIGHT) for p in instance.reserve_products),
        constraints=tuple(replace(row, penalty=price(row)) for row in instance.constraints),
        lines=tuple(replace(line, penalty=_LINE_WEIGHT) for line in instance.lines),
        interfaces=tuple(replace(interface, penalty=_LINE_WEIGHT) for interface in instance.interfaces),
    )


class Elastic:
    """Finds the closest schedules of `bare` instances that are in the same units of measure as `original`."""

    def __init__(self, original: Instance, monitor: Monitor) -> None:
        self._monitor, self._unit = monitor, power_unit(original)
        self.tolerance = power_tolerance(original)

    def closest(self, instance: Instance, effort: float, relaxed: bool = False) -> Closest | None:
        """`effort` is the CPU time after which any schedule will do. None if the solve had to stop."""
        began, scale = time.thread_time(), Scale(_softened(instance, self._unit))
        system = System(scale.scaled)
        while not self._monitor.stop_reason and self._monitor.remaining > 0:
            formulation = assemble(system, "tight")
            highs = to_highs(formulation)
            exact = relaxed or not formulation.integer.any()
            status = self._run(highs, began + effort, relaxed)
            if status in ("kInfeasible", "kUnboundedOrInfeasible"):
                return Closest(math.inf, math.inf, None, time.thread_time() - began)
            if status != "kOptimal" and (exact or not highs.getSolution().value_valid):
                break
            x, info = np.array(highs.getSolution().col_value), highs.getInfo()
            if not system.separate(formulation.cells @ x):
                ends = (
                    info.objective_function_value,
                    info.objective_function_value if exact else info.mip_dual_bound,
                )
                total, bound = (
                    end * scale.money * (end * scale.money > self.tolerance / 10) for end in np.fmax(ends, 0)
                )
                return Closest(
                    total, bound, scale.to_user(formulation.schedule(x)), time.thread_time() - began
                )
        return None

    def _run(self, highs: Any, deadline: float, relaxed: bool) -> str:
        monitor = self._monitor
        options: dict[str, Any] = {"time_limit": monitor.remaining, "mip_rel_gap": GAP, "mip_abs_gap": 1e-9}
        if relaxed:
            # With no costs the LP is so degenerate that the simplex method takes several times longer.
            count = highs.getNumCol()
            highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.zeros(count, np.uint8))
            options["solver"] = "ipm"
        for name, value in options.items():
            highs.setOptionValue(name, value)

        def watch(event: Any) -> None:
            has_enough = event.data_out.mip_primal_bound < math.inf and time.thread_time() > deadline
            event.interrupt(has_enough or monitor.stop_reason is not None)

        highs.cbMipInterrupt.subscribe(watch)
        for callback in (highs.cbIpmInterrupt, highs.cbSimplexInterrupt):
            callback.subscribe(lambda event: event.interrupt(monitor.stop_reason is not None))
        highs.run()
        return str(highs.getModelStatus().name)

    def violations(self, instance: Instance, schedule: Schedule) -> tuple[Violation, ...]:
        return check(instance, schedule, tolerance=self.tolerance).violations

    def misses(self, instance: Instance, schedule: Schedule) -> Iterator[str]:
        """A phrase for each row that the schedule misses."""
        slacks = schedule.source_power[[is_slack(source) for source in instance.sources]]
        for what, amounts in zip((SHORT, SURPLUS), np.split(np.abs(slacks), 2), strict=True):
            amounts = np.where(amounts > self.tolerance, amounts, 0.0)
            places = [repr(bus.name) for bus, row in zip(instance.buses, amounts, strict=False) if row.any()]
            if amounts.any():
                yield by_period(
                    f"{what} at bus {places[0]}" if len(places) == 1 else what, amounts.sum(axis=0)
                )
        yield from self._missed_rows(instance, schedule)

    def _missed_rows(self, instance: Instance, schedule: Schedule) -> Iterator[str]:
        missed: dict[str, Floats] = defaultdict(lambda: np.zeros(instance.periods))
        horizon = {row.name for row in instance.constraints if row.over == "horizon"}
        for violation in self.violations(instance, schedule):
            amount, what = abs(violation.value - violation.limit), _missed_row(violation)
            if what and what.startswith("constraint") and violation.name in horizon:
                yield f"{what} by {amount:.7g} over the horizon"
            elif what:
                missed[what][violation.period - 1] = amount
        for row, amounts in sorted(missed.items(), key=lambda item: -item[1].sum()):
            yield by_period(row, amounts, "{:.7g}".format if row.startswith("constraint") else megawatts)


def _missed_row(violation: Violation) -> str | None:
    """None for a plant's own rule, which only a fractional commitment breaks."""
    rule, name, message = violation.rule, violation.name, violation.message
    if rule == "requirement":
        return RESERVE if name == OWN_RESERVE else f"reserve product {name!r} falls short"
    kind = message.partition(" ")[0]
    if kind not in ("constraint", "line", "interface"):
        return None
    _, has_outage, outage = message.rpartition(": without line ")
    after = f"without line {outage.rpartition(', flow')[0]}, " if has_outage else ""
    return f"{after}{kind} {name!r} is {'below' if rule == 'min' else 'above'} its {rule}"
