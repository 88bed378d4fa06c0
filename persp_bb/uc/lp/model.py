"""The tight formulation made linear: each square is a column of its own, held up by perspective cuts.

Every cut lies below the true cost, so any bound on this model is a bound on the instance.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.uc.dispatch.program import DEAREST
from persp_bb.uc.incumbent import FleetIncumbent
from ucmodels import Schedule
from ucmodels.coupling.rows import entries
from ucmodels.formulations.assemble import assemble
from ucmodels.measures import Array

if TYPE_CHECKING:
    from persp_bb.uc.cuts.capacity import Cut
    from persp_bb.uc.cuts.linear import LinearCuts

_FIRST_TANGENTS = 3
_FIRST_SLACK_KEY = 2**40


class Tangent(NamedTuple):
    """The perspective cut of one square at one output."""

    period: int
    square: int
    at: float


class LinearModel:
    """The formulation's columns come first, then the squares. Its matrix has no cut in it."""

    def __init__(self, incumbent: FleetIncumbent) -> None:
        self.incumbent, self.system = incumbent, incumbent.system
        # Penalties above this are lowered to it, which keeps every bound valid.
        self.dearest = DEAREST
        self.refresh()
        units, is_squared = self.system.thermal.table, self._is_squared
        self._range = [
            np.broadcast_to(end, is_squared.shape)[is_squared] for end in (units.p_min, units.p_max)
        ]
        # Capacity cuts and tangents, each with the price that it had when last in an LP.
        self.cuts: list[Cut | Tangent] = []
        self.cut_prices = np.empty(0)
        for outputs in np.linspace(self._range[0], self._range[1], _FIRST_TANGENTS):
            self.keep(self._tangents(np.flatnonzero(outputs > 0), outputs[outputs > 0]))

    @property
    def is_stale(self) -> bool:
        return self.formulation.coupling_rows.size < len(self.system.coupling)

    def refresh(self) -> None:
        """Take in the rows that the coupling has gained. The columns of its slacks are renumbered."""
        self.formulation = formulation = assemble(self.system, "tight")
        self._is_squared = formulation.quadratic[formulation.power] > 0
        self._power, self._on = formulation.power[self._is_squared], formulation.on[self._is_squared]
        self._weight, self.first_square = formulation.quadratic[self._power], formulation.cost.size
        nothing = np.zeros(self._power.size)
        self.low = np.append(formulation.lower, nothing)
        self.high = np.append(formulation.upper, self._weight * formulation.upper[self._power] ** 2)
        self.integer = np.append(formulation.integer, nothing).astype(bool)
        self.is_dear = np.append(formulation.cost > self.dearest, nothing).astype(bool)
        self.is_dear &= ~self.integer & (self.low == 0)
        self.cost = np.where(self.is_dear, self.dearest, np.append(formulation.cost, nothing + 1))
        matrix = formulation.matrix
        self.matrix = sparse.csr_array(
            (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], self.size)
        )
        self.period = np.append(np.zeros(self.first_square, np.int64), np.nonzero(self._is_squared)[1])
        for numbers in formulation.columns.values():
            self.period[numbers[numbers >= 0]] = np.nonzero(numbers >= 0)[1]
        # The columns of plants with no memory, which are in none but the coupling's rows.
        self.is_supply = np.ones(self.size, dtype=bool)
        own_rows = matrix.shape[0] - np.count_nonzero(formulation.coupling_rows >= 0)
        self.is_supply[matrix.indices[: matrix.indptr[own_rows]]] = self.is_supply[self.first_square :] = (
            False
        )
        # A row belongs to the last period that it touches.
        self.row_period = np.zeros(matrix.shape[0], np.int64)
        filled = np.flatnonzero(np.diff(matrix.indptr))
        self.row_period[filled] = np.maximum.reduceat(self.period[matrix.indices], matrix.indptr[filled])
        if "separator" in vars(self):
            self.separator.use(formulation)

    @property
    def size(self) -> int:
        return self.low.size

    @property
    def capacity_cuts(self) -> int:
        return sum(not isinstance(cut, Tangent) for cut in self.cuts)

    @cached_property
    def separator(self) -> LinearCuts:
        """Made on first use, since it alone needs a compiled kernel."""
        from persp_bb.uc.cuts.linear import LinearCuts

        return LinearCuts(self.system, self.formulation)

    def keys(self, columns: Ints) -> Ints:
        """Numbers for the columns that outlast a `refresh`."""
        keys = np.arange(self.size)
        keys[self.first_square :] = -1 - np.arange(self.size - self.first_square)
        slacks = self.formulation.columns.get("slack", np.empty(0, np.int64)).ravel()
        keys[slacks[slacks >= 0]] = _FIRST_SLACK_KEY + np.flatnonzero(slacks >= 0)
        return keys[columns]

    def keep(self, cuts: Sequence[Cut | Tangent], prices: Floats | None = None) -> None:
        self.cuts += cuts
        self.cut_prices = np.append(self.cut_prices, np.zeros(len(cuts)) if prices is None else prices)

    def cut_periods(self) -> Ints:
        return np.array([cut.period for cut in self.cuts], dtype=np.int64)

    def take(self, spans: Sequence[range]) -> list[tuple[list[Cut | Tangent], Floats]]:
        """Remove the cuts of these spans, which do not overlap. Returns each one's, with their prices."""
        span_of = np.full(self.system.periods, len(spans))
        for number, periods in enumerate(spans):
            span_of[periods] = number
        owner = span_of[self.cut_periods()]
        chosen = (np.flatnonzero(owner == number) for number in range(len(spans) + 1))
        *taken, (self.cuts, self.cut_prices) = [
            ([self.cuts[k] for k in own], self.cut_prices[own]) for own in chosen
        ]
        return taken

    def priced_capacity_cuts(self) -> tuple[list[Cut], Floats]:
        chosen = [
            (cut, price)
            for cut, price in zip(self.cuts, self.cut_prices, strict=True)
            if price > 0 and not isinstance(cut, Tangent)
        ]
        return [cut for cut, _ in chosen], np.array([price for _, price in chosen])

    def rows_of(self, cuts: Sequence[Cut | Tangent]) -> tuple[sparse.csr_array, Floats]:
        """`matrix @ x >= least`, a row for each cut."""
        is_tangent = np.array([isinstance(cut, Tangent) for cut in cuts], dtype=bool)
        _, square, at = np.array([cut for cut in cuts if isinstance(cut, Tangent)]).reshape(-1, 3).T
        square = square.astype(np.int64)
        a, columns = self._weight[square], [self.first_square + square, self._power[square], self._on[square]]
        matrix = entries(np.arange(at.size), columns, [at**0, -2 * a * at, a * at**2], (at.size, self.size))
        least = np.zeros(len(cuts))
        if not is_tangent.all():
            others = [cut for cut in cuts if not isinstance(cut, Tangent)]
            rounded, least[~is_tangent] = self.separator.rows(others, self.size)
            order = np.argsort(np.argsort(~is_tangent, kind="stable"))
            matrix = sparse.vstack([matrix, rounded], format="csr")[order]
        if self.incumbent.witness is not None and self.incumbent.known is not None:
            self.incumbent.witness.check_cuts(matrix @ self.point(self.incumbent.known), least)
        return matrix, least

    def tangents_against(self, x: Floats, periods: range, tolerance: float) -> list[Tangent]:
        """The deepest cut of each square that x underprices, unless all miss less than `tolerance`."""
        period, on = self.period[self.first_square :], x[self._on]
        square = np.flatnonzero((period >= periods.start) & (period < periods.stop) & (on > 1e-6))
        at = np.clip(x[self._power[square]] / on[square], *(end[square] for end in self._range))
        missed = self._weight[square] * at * (2 * x[self._power[square]] - at * on[square])
        missed -= x[self.first_square + square]
        chosen = (missed > tolerance / max(square.size, 1)) & (missed.clip(min=0).sum() > tolerance)
        return self._tangents(square[chosen], at[chosen])

    def tangents_at(self, schedule: Schedule) -> list[Tangent]:
        """The cuts that make the model exact at a scaled schedule."""
        outputs = schedule.power[self._is_squared]
        inside = (outputs > self._range[0] + 1e-6) & (outputs < self._range[1] - 1e-6)
        return self._tangents(np.flatnonzero(inside), outputs[inside])

    def _tangents(self, squares: Ints, outputs: Floats) -> list[Tangent]:
        periods = self.period[self.first_square + squares]
        return list(map(Tangent, periods.tolist(), squares.tolist(), outputs.tolist()))

    def point(self, schedule: Schedule) -> Floats:
        """The columns' values under a scaled schedule."""
        x = self.formulation.point(schedule)
        return np.append(x, self._weight * x[self._power] ** 2)

    def best_point(self) -> Floats | None:
        schedule = self.incumbent.schedule
        return None if schedule is None else self.point(self.incumbent.scale.from_user(schedule))

    def bounds_within(self, allowed: Bools) -> tuple[Floats, Floats]:
        """The columns' bounds under a restriction of the commitments."""
        low, high, formulation = self.low.copy(), self.high.copy(), self.formulation
        on, start, stop = (formulation.columns[name] for name in ("on", "start", "stop"))
        low[on], high[on] = np.maximum(low[on], ~allowed[..., 0]), np.minimum(high[on], allowed[..., 1])
        was_on = self.system.thermal.table.was_on

        def before(values: Array) -> Array:
            return np.hstack([was_on, values[:, :-1]])

        high[start], high[stop] = high[on] * (1 - before(low[on])), before(high[on]) * (1 - low[on])
        return low, high

    def offer(self, x: Floats) -> float:
        """Offer the commitment of a point whose binaries are whole. Returns its proven bound."""
        schedule = self.formulation.schedule(x)
        outcome = self.incumbent.offer_commitment(schedule.on, schedule)
        if outcome.cost == np.inf:
            self.incumbent.offer_scaled(schedule)
        return outcome.bound
