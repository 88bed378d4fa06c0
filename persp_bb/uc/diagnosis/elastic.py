"""Causes that span periods or units, from a model in which demand and reserve may be missed at a price.

Its optimum is the closest schedule. A rule binds if the closest schedule without it is closer.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from persp_bb.core.arrays import Floats
from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis.wording import RESERVE, SHORT, SURPLUS, by_period, listed, megawatts
from ucmodels import Cost, Instance
from ucmodels.formulations import formulate
from ucmodels.formulations.solvers import to_highs

# The answer is known by now, so its explanation may not take long.
_MOST_SECONDS = 20.0
_NEGLIGIBLE_MW = 1e-5
# Where a MW could be missing from either, it is the reserve that gives way, as it would in operation.
_RESERVE_WEIGHT = 0.999
_GAP = 1e-4


class _Closest(NamedTuple):
    """The MW missed in each period, by kind of miss, and whether no schedule misses less."""

    misses: dict[str, Floats]
    proven: bool
    # Whether commitments could be fractional.
    relaxed: bool
    seconds: float

    @property
    def total(self) -> float:
        return float(sum(amounts.sum() for amounts in self.misses.values()))


class _Budget:
    """Solves elastic models for as long as the diagnosis may take."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._deadline = monitor.seconds + min(_MOST_SECONDS, monitor.remaining)

    @property
    def left(self) -> float:
        return 0.0 if self._monitor.stop_reason else max(0.0, self._deadline - self._monitor.seconds)

    def closest(self, instance: Instance, seconds: float, relaxed: bool) -> _Closest | None:
        seconds = min(seconds, self.left)
        return _solve(instance, self._monitor, seconds, relaxed) if seconds > 0 else None


def elastic_causes(instance: Instance, monitor: Monitor) -> tuple[str, ...]:
    """For an instance whose plants can each keep their own rules. Empty if it is feasible after all."""
    budget = _Budget(monitor)
    base = _best_evidence(instance, budget)
    if base is None:
        return ("no single period is at fault, and there was no time to find the rules that conflict",)
    if not base.total:
        return ()
    subject = "in the closest schedule" if base.proven else "in the closest schedule found"
    subject = "even with units partly on" if base.relaxed else subject
    causes = [f"{subject}, {by_period(what, mw)}" for what, mw in base.misses.items() if mw.any()]
    variants = list(_without_each_rule(instance))
    outcomes = {}
    for done, (rule, variant) in enumerate(variants):
        # Better to test a few rules than to run out of time on each.
        seconds = max(2 * base.seconds, budget.left / (len(variants) - done))
        outcomes[rule] = budget.closest(variant, seconds, base.relaxed)
    return (*causes, *_binding_rules(base, outcomes))


def _best_evidence(instance: Instance, budget: _Budget) -> _Closest | None:
    """The closest schedule if it can be proven; else a miss that fractional commitments cannot avoid."""
    floor = budget.closest(instance, budget.left, relaxed=True)
    if floor is None or (floor.total and floor.seconds > _MOST_SECONDS / 20):
        return floor
    whole = budget.closest(instance, budget.left / (4 if floor.total else 2), relaxed=False)
    if whole is not None and whole.proven:
        return whole
    if floor.total:
        return floor
    # An early incumbent that misses by a lot shows only that the search was cut short.
    return whole if whole is not None and whole.total < 0.01 * sum(instance.demand) else None


def _binding_rules(base: _Closest, outcomes: dict[str, _Closest | None]) -> Iterator[str]:
    better = {
        rule: outcome.total
        for rule, outcome in outcomes.items()
        if outcome is not None and outcome.total < (1 - 20 * _GAP) * base.total
    }
    untested = [
        rule for rule, found in outcomes.items() if rule not in better and not (found and found.proven)
    ]
    for rule in sorted(better, key=better.__getitem__):
        effect = f"the total miss falls from {megawatts(base.total)} to {megawatts(better[rule])}"
        yield f"without {rule}, {effect if better[rule] else 'nothing is missed'}"
    if untested:
        yield f"there was no time to test {listed(untested)}"
    elif not better:
        yield "no single rule is the cause: the miss remains when any one of them is lifted"


def _solve(instance: Instance, monitor: Monitor, seconds: float, relaxed: bool) -> _Closest | None:
    formulation = formulate(_change_units(instance, cost=Cost(), startup_cost=()))
    integer = formulation.integer & (not relaxed)
    highs = to_highs(dataclasses.replace(formulation, cost=np.zeros(integer.size), integer=integer))
    balance, reserve = formulation.rows["balance"][0], formulation.rows["system_reserve"][0]
    slacks = {
        SHORT: (balance, 1.0, 1.0),
        SURPLUS: (balance, -1.0, 1.0),
        RESERVE: (reserve, 1.0, _RESERVE_WEIGHT),
    }
    for rows, sign, weight in slacks.values():
        for row in rows.tolist():
            highs.addCol(weight, 0.0, np.inf, int(row >= 0), [row], [sign])
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", _GAP)
    if relaxed:
        # With no costs the LP is so degenerate that the simplex method takes several times longer.
        highs.setOptionValue("solver", "ipm")
    highs.HandleUserInterrupt = True
    with monitor.on_stop(highs.cancelSolve):
        highs.run()
    proven = highs.getModelStatus().name == "kOptimal"
    if not proven and (relaxed or not highs.getSolution().value_valid):
        return None
    missed = np.reshape(highs.getSolution().col_value[integer.size :], (len(slacks), -1))
    misses = dict(zip(slacks, np.where(missed > _NEGLIGIBLE_MW, missed.round(5), 0.0), strict=True))
    return _Closest(misses, proven, relaxed, highs.getRunTime())


def _without_each_rule(instance: Instance) -> Iterator[tuple[str, Instance]]:
    for rule, lift in _RULES.items():
        if (variant := lift(instance)) != instance:
            yield rule, variant


def _change_units(instance: Instance, **fields: Any) -> Instance:
    return replace(instance, units=tuple(replace(unit, **fields) for unit in instance.units))


def _forget_initial_state(instance: Instance) -> Instance:
    """A unit that has long been on, at an unknown output, may do anything but restart early."""
    if all(unit.initial_status is None for unit in instance.units):
        return instance
    units = (replace(unit, initial_status=unit.min_up, initial_power=None) for unit in instance.units)
    return replace(instance, units=tuple(units))


def _unlimit_water(instance: Instance) -> Instance:
    plants = (
        replace(plant, max_spill=None, inflow=(plant.p_max / plant.power_per_flow,) * instance.periods)
        for plant in instance.hydro
    )
    return replace(instance, hydro=tuple(plants))


def _allow_curtailment(instance: Instance) -> Instance:
    plants = (
        replace(plant, p_min=tuple(min(0.0, low) for low in plant.p_min)) for plant in instance.renewables
    )
    return replace(instance, renewables=tuple(plants))


_RULES: dict[str, Callable[[Instance], Instance]] = {
    "the ramp-up limits": partial(_change_units, ramp_up=None),
    "the ramp-down limits": partial(_change_units, ramp_down=None),
    "the minimum down times": partial(_change_units, min_down=1),
    "the minimum up times": partial(_change_units, min_up=1),
    "the start-up limits": partial(_change_units, startup_limit=None),
    "the shut-down limits": partial(_change_units, shutdown_limit=None, shutdown_reserve_limit=None),
    "the initial state": _forget_initial_state,
    "the reserve requirement": lambda instance: replace(instance, reserve=()),
    "must-run": partial(_change_units, must_run=False),
    "the units' minimum output (p_min)": partial(_change_units, p_min=0.0),
    "the reservoirs' limits on water": _unlimit_water,
    "the renewables' minimum output": _allow_curtailment,
}
