"""The user's own constraints across plants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucmodels.checker.audit import RELATIVE_TOLERANCE, Audit, Floats
from ucmodels.checker.units import Units
from ucmodels.instance import Instance, Plant, Term
from ucmodels.measures import table
from ucmodels.schedule import Schedule


class Constraints(NamedTuple):
    """See the fields of CheckReport."""

    activity: dict[str, Floats]
    excess: dict[str, Floats]
    penalty: float


class Quantities:
    """The series in a schedule that a term stands for."""

    def __init__(self, instance: Instance, schedule: Schedule, starts: np.ndarray) -> None:
        parts: tuple[tuple[str, Sequence[Plant], np.ndarray], ...] = (
            ("power", instance.units, schedule.power),
            ("on", instance.units, schedule.on),
            ("start", instance.units, starts),
            ("power", instance.renewables, schedule.renewable_power),
            ("power", instance.hydro, schedule.hydro_power),
            ("power", instance.storage, schedule.storage_discharge - schedule.storage_charge),
            ("charge", instance.storage, schedule.storage_charge),
            ("discharge", instance.storage, schedule.storage_discharge),
            ("power", instance.sources, schedule.source_power),
            ("power", instance.links, schedule.link_power),
        )
        self._series: dict[tuple[str, str, str | None], Floats] = {
            (of, plant.name, None): row
            for of, plants, rows in parts
            for plant, row in zip(plants, rows, strict=True)
        }
        for (product, plant), row in zip(instance.reserve_holders(), schedule.reserve_held, strict=True):
            self._series["reserve", plant, product] = row

    def weighted(self, terms: tuple[Term, ...]) -> Floats:
        """Terms by periods."""
        values = np.array([self._series[term.of, term.plant, term.product] for term in terms], dtype=float)
        return table(term.weight for term in terms) * values


def check_constraints(instance: Instance, schedule: Schedule, units: Units, audit: Audit) -> Constraints:
    if not instance.constraints:
        return Constraints({}, {}, 0.0)
    quantities = Quantities(instance, schedule, units.starts)
    activity, excess, penalty = {}, {}, 0.0
    for constraint in instance.constraints:
        name, terms = constraint.name, quantities.weighted(constraint.terms)
        # What the tolerance on power comes to in this row's own unit. Counts of units are exact.
        weights = table(0.0 if term.of in ("on", "start") else term.weight for term in constraint.terms)
        slack = audit.tolerance * np.abs(weights).max(axis=0) + RELATIVE_TOLERANCE * np.abs(terms).sum(axis=0)
        value, where = terms.sum(axis=0), np.ones(instance.periods, dtype=bool)
        if constraint.over == "horizon":
            value, slack, where[:-1] = value.sum(keepdims=True), slack.sum(), False
        low, high = table([constraint.min], -np.inf)[0], table([constraint.max])[0]
        rules = audit.rules("constraint", [name], slack)
        activity[name], excess[name] = value, rules.priced(np.maximum(low - value, value - high), value)
        if constraint.penalty is None:
            what = "the sum over the horizon" if constraint.over == "horizon" else "the sum"
            rules.at_least("min", what, value, low, where)
            rules.at_most("max", what, value, high, where)
        else:
            penalty += constraint.penalty * float(excess[name].sum())
    return Constraints(activity, excess, penalty)
