"""Capacity cuts against a point of the tight formulation, written in its columns.

A recent start or a coming stop tells a unit's state only where the minimum up time rules out having
both. So each unit's states are merged into classes that are linear in those columns, and a class has
the highest ceiling and the lowest floor of its states.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Floats, Ints, sum_by
from persp_bb.uc.cuts.capacity import CapacityCuts, Cut
from ucmodels.coupling.rows import entries
from ucmodels.formulations import Formulation
from ucmodels.states import FULL, OFF, REACH, STATES, TAILS
from ucmodels.system import System

_FRACTIONAL = 1e-6
_TIGHT = 1e-5
_STEPS = np.arange(1, REACH + 1)
# The state that stands for each class but OFF and FULL: the heads, and then the tails.
_CLASSES = FULL + np.append(_STEPS * TAILS, _STEPS)


class LinearCuts(CapacityCuts):
    def __init__(self, system: System, formulation: Formulation) -> None:
        super().__init__(system)
        min_up = system.thermal.table.min_up
        heads = np.minimum(np.ceil(min_up / 2), REACH)
        # [unit, class]
        self._is_told = np.hstack([heads >= _STEPS, min_up - heads >= _STEPS])
        head, tail = np.divmod(np.arange(STATES) - FULL, TAILS)
        by_tail = np.where((tail > 0) & (tail <= min_up - heads), FULL + tail, FULL)
        # [unit, state]: the state that stands for it.
        self._class = np.where((head > 0) & (head <= heads), FULL + head * TAILS, by_tail)
        self._class[:, OFF] = OFF
        self.use(formulation)

    def use(self, formulation: Formulation) -> None:
        """Go on with a formulation that has more of the coupling's rows."""
        self._formulation, cells = formulation, formulation.cells
        self._member = np.zeros(formulation.cost.size, dtype=np.int64)
        member = self._system.member_of_cells()[: cells.shape[0]]
        self._member[cells.indices] = np.repeat(member, np.diff(cells.indptr))
        periods, pad = self._system.periods, ((0, 0), (REACH, REACH))
        start, stop = (
            np.pad(formulation.columns[name], pad, constant_values=-1) for name in ("start", "stop")
        )
        heads = [start[:, REACH - k + 1 :][:, :periods] for k in _STEPS]
        tails = [stop[:, REACH + k :][:, :periods] for k in _STEPS]
        # [t, unit, class]: the start or the stop that puts a unit in the class, or -1.
        self._columns: Ints = np.where(self._is_told, np.array(heads + tails).T, -1)

    def against(self, x: Floats, periods: range) -> list[Cut]:
        """Cuts of these periods that x violates."""
        formulation, system, units = self._formulation, self._system, len(self._class)
        matrix, places = formulation.matrix, formulation.coupling_rows
        on, columns = x[formulation.on[:, periods].T][..., None], self._columns[periods]
        told = np.where(columns >= 0, x[columns], 0.0)
        classes = np.concatenate([1 - on, on - told.sum(axis=2, keepdims=True), told], axis=2)
        classes[classes < _FRACTIONAL] = 0.0

        period, is_tight = system.coupling.period[: places.size], np.zeros(places.size, dtype=bool)
        here = np.flatnonzero((period >= periods.start) & (period < periods.stop) & (places >= 0))
        is_tight[here] = matrix[places[here]] @ x[: matrix.shape[1]] < system.coupling.rhs[here] + _TIGHT

        def usage(row: int) -> Floats:
            own = slice(*matrix.indptr[places[row] : places[row] + 2])
            column = matrix.indices[own]
            return sum_by(self._member[column], matrix.data[own] * x[column], system.members)

        cuts, share = [], np.zeros((system.members, STATES))
        share[units:, OFF] = 1.0
        for k in np.flatnonzero(((classes > 0).sum(axis=2) > 1).any(axis=1)).tolist():
            share[:units, [OFF, FULL, *_CLASSES]] = classes[k]
            cuts += self.in_period(periods[k], share, usage, is_tight)
        return cuts

    def rows(self, cuts: Sequence[Cut], width: int) -> tuple[sparse.csr_array, Floats]:
        """The cuts as `matrix @ x >= least`, where x has `width` columns, the formulation's first."""
        formulation, units, shape = self._formulation, len(self._class), (len(cuts), width)
        if not cuts:
            return sparse.csr_array(shape), np.empty(0)
        period, parent, by_state, by_usage, least = (np.array(part) for part in zip(*cuts, strict=True))
        terms = formulation.matrix[formulation.coupling_rows[parent]].tocoo()
        by_use = entries(
            terms.row, terms.col, terms.data * by_usage[terms.row, self._member[terms.col]], shape
        )
        line, full, columns = np.arange(len(cuts))[:, None], by_state[:, :units, FULL], self._columns[period]
        drops = (by_state[:, :units, _CLASSES] - full[..., None]) * (columns >= 0)
        by_class = entries(line, formulation.on[:, period].T, full, shape)
        return by_use + by_class + entries(line[..., None], columns, drops, shape), least

    def _find_extent(self, rows: tuple[int, ...], t: int) -> tuple[Floats, Floats]:
        ceiling, floor = super()._find_extent(rows, t)
        place = np.arange(len(self._class))[:, None], self._class
        for values, widen in ((ceiling, np.fmax), (floor, np.fmin)):
            widen.at(values, place, values[: len(self._class)].copy())
            values[: len(self._class)] = values[place]
        return ceiling, floor
