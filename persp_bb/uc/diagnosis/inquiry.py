"""Causes that span periods or plants. A rule binds if the closest schedule without it is closer."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any

import msgspec
from msgspec.structs import replace

from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis.elastic import GAP, OWN_RESERVE, Closest, Elastic, bare, is_slack
from persp_bb.uc.diagnosis.rules import NOUNS, RULES, Rule
from persp_bb.uc.diagnosis.wording import listed, named
from ucmodels import Instance

# Seconds of CPU, so that a busy machine says the same. A search that has a schedule by then settles for it.
_FIRST_EFFORT, _RULE_EFFORT = 4.0, 1.0
# Seconds of CPU for making the lists of plants shorter, which adds no cause.
_NARROWING_EFFORT = 3.0
_MOST_PLANTS, _MOST_MISSES = 5, 6


class Inquiry:
    """It ends early only at the solve's own limit. It finds nothing if the instance is feasible after all."""

    def __init__(self, instance: Instance, monitor: Monitor) -> None:
        # As tuples, which can be compared, whatever sequences the instance was made of.
        plain = msgspec.convert(
            msgspec.to_builtins(instance, enc_hook=lambda array: array.tolist()), Instance
        )
        self._instance, self._elastic = bare(plain), Elastic(instance, monitor)
        self._relaxed, self._narrowing_left = False, _NARROWING_EFFORT

    def causes(self) -> tuple[str, ...]:
        base = self._best_evidence()
        if base is None:
            return (
                "no single period is at fault, and the limit left no time to find the rules that conflict",
            )
        if base.schedule is None:
            return tuple(self._plants_at_fault())
        if not base.total:
            return ()
        subject = "in the closest schedule" if base.proven else "in the closest schedule found"
        subject = "even with units partly on" if self._relaxed else subject
        misses = [f"{subject}, {miss}" for miss in self._elastic.misses(self._instance, base.schedule)]
        if len(misses) > _MOST_MISSES:
            misses[_MOST_MISSES:] = [f"{len(misses) - _MOST_MISSES} more limits are missed"]
        return (*misses, *self._binding_rules(base))

    def _best_evidence(self) -> Closest | None:
        """The closest schedule if it can be proven; else a miss that fractional commitments cannot avoid."""
        floor = self._elastic.closest(self._instance, 0.0, relaxed=True)
        if floor is None or floor.schedule is None:
            return floor
        if not (floor.total and floor.seconds > _FIRST_EFFORT / 4):
            whole = self._elastic.closest(self._instance, _FIRST_EFFORT)
            if not floor.total or (whole is not None and whole.proven):
                return whole
        self._relaxed = True
        return floor

    def _without(self, rules: Sequence[Rule], names: Sequence[str] | None = None) -> Closest | None:
        variant = reduce(lambda instance, rule: rule.lifted(instance, names), rules, self._instance)
        return self._elastic.closest(variant, _RULE_EFFORT, self._relaxed)

    def _binding_rules(self, base: Closest) -> Iterator[str]:
        outcomes = {rule: self._without([rule]) for rule in RULES if rule.owners(self._instance)}
        # Against a miss that is not proven, only its complete removal shows that a rule binds.
        enough = (1 - 20 * GAP) * base.bound
        better = {rule: found for rule, found in outcomes.items() if found and found.total <= enough}
        for rule in sorted(better, key=lambda rule: better[rule].total):
            yield self._effect([rule], better[rule], base)
        if untested := [rule.title for rule, found in outcomes.items() if found is None]:
            yield f"the limit left no time to test {listed(list(dict.fromkeys(untested)))}"
        elif all(found.total for found in better.values()):
            yield from self._joint_cause(base, outcomes, single=not better)

    def _joint_cause(self, base: Closest, outcomes: dict[Rule, Any], single: bool) -> Iterator[str]:
        """Rules that remove the miss only together, none of which can be spared."""
        rules = sorted(outcomes, key=lambda rule: -outcomes[rule].total)
        best = self._without(rules) if len(rules) > 1 else None
        if best is None or best.total:
            if single:
                yield "no rule was found without which the miss is less; the plants may be too small"
            return
        for rule in list(rules):
            fewer = [other for other in rules if other is not rule]
            if len(fewer) > 1 and (found := self._without(fewer)) and not found.total:
                rules, best = fewer, found
        yield self._effect(sorted(rules, key=RULES.index), best, base)

    def _effect(self, rules: Sequence[Rule], found: Closest, base: Closest) -> str:
        names = self._needed_owners(rules, found)
        titles: dict[str, list[str]] = {}
        for rule in rules:
            owners = [name for name in rule.owners(self._instance) if name in names and name != OWN_RESERVE]
            noun = NOUNS[rule.field][len(owners) > 1]
            titles.setdefault(f" of {noun} {named(owners)}" if owners else "", []).append(rule.title)
        phrases = [listed(shared) + whose for whose, shared in titles.items()]
        share = f"{1 - found.total / base.total:.1%}".replace(".0%", "%")
        return f"without {listed(phrases)}, " + (
            f"the total miss is {share} less" if found.total else "nothing is missed"
        )

    def _needed_owners(self, rules: Sequence[Rule], found: Closest) -> list[str]:
        """Those whose rules the schedule breaks, less as many as can keep them at no loss."""
        owners = list(dict.fromkeys(name for rule in rules for name in rule.owners(self._instance)))
        names = owners
        if found.schedule is not None and not self._relaxed:
            broken = {
                violation.name for violation in self._elastic.violations(self._instance, found.schedule)
            }
            names = [name for name in owners if name in broken] or owners
        size = len(names) // 2
        while size and self._narrowing_left > 0:
            for spared in [names[first : first + size] for first in range(0, len(names), size)]:
                fewer, began = [name for name in names if name not in spared], time.thread_time()
                trial = self._without(rules, fewer) if fewer and self._narrowing_left > 0 else None
                self._narrowing_left -= time.thread_time() - began
                if trial is not None and trial.total <= found.total * (1 + 10 * GAP):
                    names = fewer
            size //= 2
        return names

    def _plants_at_fault(self) -> Iterator[str]:
        """Even with every row between plants missed there is no schedule, so some plant has none alone."""
        plants = [
            (field, replace(plant, bus=None))
            for field in ("units", "hydro", "storage", "sources")
            for plant in getattr(self._instance, field)
            if not is_slack(plant)
        ]
        for field, plant in islice(self._infeasible(plants), _MOST_PLANTS):
            own = [rule for rule in RULES if rule.field == field and rule.lift(plant) != plant]
            ways = [rule.title for rule in own if self._has_schedule([(field, rule.lift(plant))])]
            hint = f"; it could without {listed(ways, 'or')}" if ways else ""
            yield f"{NOUNS[field][0]} {plant.name!r} cannot keep its own rules, whatever the demand{hint}"

    def _infeasible(self, plants: Sequence[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        if self._has_schedule(plants) is not False:
            return
        if len(plants) == 1:
            yield plants[0]
        else:
            yield from self._infeasible(plants[: len(plants) // 2])
            yield from self._infeasible(plants[len(plants) // 2 :])

    def _has_schedule(self, plants: Sequence[tuple[str, Any]]) -> bool | None:
        """None if there was no time to tell."""
        fields: dict[str, Any] = {"units": ()}
        for field, plant in plants:
            fields[field] = (*fields.get(field, ()), plant)
        alone = Instance(demand=self._instance.demand, period_hours=self._instance.period_hours, **fields)
        found = self._elastic.closest(bare(alone), 0.0)
        return None if found is None else found.total < math.inf
