"""The user's own rows across plants: by period or over the horizon, hard or priced."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ucmodels.coupling.family import Family, Reading
from ucmodels.coupling.rows import WHOLE_HORIZON, entries
from ucmodels.holdings import held
from ucmodels.instance import Constraint

if TYPE_CHECKING:
    from ucmodels.system import System


class Constraints(Family):
    def __init__(self, system: System) -> None:
        self._system = system
        self._readings: list[Reading] = []
        for constraint in system.instance.constraints:
            self._add(constraint)

    def _add(self, constraint: Constraint) -> None:
        system, periods = self._system, self._system.periods
        by_period = constraint.over == "period"
        count = periods if by_period else 1
        cells, weights = np.zeros((2, len(constraint.terms), periods))
        for k, term in enumerate(constraint.terms):
            found = system.cells_of(term.plant, held(term.product) if term.product else term.of)
            if found is not None:
                cells[k], weights[k] = found, term.weight
        body = entries(np.arange(periods) * by_period, cells, weights, (count, system.cell_count))
        least, most = (
            np.broadcast_to(missing if limit is None else limit, count).astype(float)
            for limit, missing in ((constraint.min, -np.inf), (constraint.max, np.inf))
        )
        period = np.arange(periods) if by_period else np.full(1, WHOLE_HORIZON)
        sides = system.add_ranges(body, least, most, period, constraint.penalty)
        for name, (rows, weight) in zip(("min", "max"), sides, strict=True):
            present = np.flatnonzero(rows >= 0)
            reading = Reading("constraints", constraint.name, count, present, rows[present], weight[present])
            self._readings.append(reading)
            owners, numbers = system.coupling.families.get(
                f"constraint_{name}", ([], np.empty((0, periods), int))
            )
            line = np.pad(rows, (0, periods - count), constant_values=-1)
            system.coupling.families[f"constraint_{name}"] = (
                [*owners, constraint.name],
                np.vstack([numbers, line]),
            )

    def readings(self) -> Iterator[Reading]:
        return iter(self._readings)
