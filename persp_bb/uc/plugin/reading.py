"""What the modeller has added to the fleets, as a relaxation of each. Their bounds add up.

A relaxation may leave out any row. So it takes those that are linear in its own fleet's `power`, `on` and
`start` and in the modeller's variables, and no variable is shared between two fleets.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from pyscipopt import Constraint, Model, Variable
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.plugin.ranges import Addition, bounded
from ucmodels import Instance
from ucmodels.scale import Scale

# The master holds every equation, in a dense basis.
_MOST_EQUATIONS = 1000
_NOBODY = -1


class Row(NamedTuple):
    variables: Sequence[Variable]
    weights: Sequence[float]
    least: float
    most: float


class Attachment:
    """A fleet as it was put into the model, so that later changes to it can be told."""

    def __init__(
        self,
        model: Model,
        instance: Instance,
        scale: Scale,
        layout: Layout,
        cells: list[tuple[Variable, int, float]],
        first_row: int,
    ) -> None:
        """`cells` has each variable that the modeller is given, with its cell and its unit."""
        self.instance, self.scale, self.layout, self.cells = instance, scale, layout, cells
        self.rows: list[Constraint] = model.getConss(transformed=False)[first_row:]
        self.bounds = _bounds(layout.variables)

    def is_intact(self, model: Model, present: set[int], bounds: Floats, integer: Bools) -> bool:
        """Whether its rows are as they were, and its variables no freer."""
        formulation = self.layout.formulation
        return bool(
            present.issuperset(map(id, self.rows))
            and (bounds[0] >= self.bounds[0]).all()
            and (bounds[1] <= self.bounds[1]).all()
            and integer[: formulation.integer.size][formulation.integer].all()
            and self._has_its_numbers(model)
        )

    def _has_its_numbers(self, model: Model) -> bool:
        """The formulation's rows follow the handler's constraint. A row's weights are told by their sum."""
        formulation = self.layout.formulation
        rows = self.rows[1 : 1 + formulation.row_lower.size]
        ends = map(model.getLhs, rows), map(model.getRhs, rows), map(sum, map(model.getConsVals, rows))
        found = _with_infinities(np.array([np.fromiter(end, float) for end in ends]))
        stated = formulation.row_lower, formulation.row_upper, formulation.matrix.sum(axis=1)
        return np.allclose(found, stated, rtol=1e-9, atol=1e-6)


class Share(NamedTuple):
    """One fleet's relaxation. `rate` times its cost is its share of the objective, made a minimisation."""

    scale: Scale
    addition: Addition
    variables: list[Variable]
    rate: float
    # What is outside the addition's bounds costs at least this.
    floor: float


def linear_row(model: Model, row: Constraint) -> Row | None:
    """None unless the constraint is linear and binds every solution."""
    if not (row.isLinear() and row.isChecked()) or row.isModifiable() or row.isLocal():
        return None
    return Row(model.getConsVars(row), model.getConsVals(row), model.getLhs(row), model.getRhs(row))


class Reading:
    """The original problem is read, so nothing that presolve does can mislead it."""

    def __init__(self, model: Model, fleets: Sequence[Attachment], learnt: Sequence[Row]) -> None:
        self._variables = variables = model.getVars()
        self._column = {variable.ptr(): k for k, variable in enumerate(variables)}
        self._bounds = _bounds(variables)
        self._integer = np.array([variable.vtype() in ("BINARY", "INTEGER") for variable in variables])
        sense = 1 if model.getObjectiveSense() == "minimize" else -1
        self._cost = sense * np.fromiter(map(Variable.getObj, variables), float)
        # Why the relaxations' bounds say nothing about the model, if they do not.
        self.fault: str | None = None
        self.is_intact = True

        constraints = model.getConss(transformed=False)
        present, ours = set(map(id, constraints)), {id(row) for fleet in fleets for row in fleet.rows}
        theirs = [row for row in constraints if id(row) not in ours]
        if any(row.isModifiable() for row in theirs) or model.getParam("reoptimization/enable"):
            self.fault = "the model may gain variables or a new objective during the solve"
        self._owner, self._is_hidden = np.full(len(variables), _NOBODY), np.zeros(len(variables), dtype=bool)
        rows = [row for each in theirs if (row := linear_row(model, each))]
        places, stated = [self._columns(fleet.layout.variables) for fleet in fleets], len(rows)
        for number, (fleet, columns) in enumerate(zip(fleets, places, strict=True)):
            self._owner[columns], self._is_hidden[columns] = number, True
            self._is_hidden[self._columns([variable for variable, _, _ in fleet.cells])] = False
            if not fleet.is_intact(model, present, self._bounds[:, columns], self._integer[columns]):
                self.fault, self.is_intact = "a fleet's own rows or variables have been changed", False
            rows += self._narrowed(fleet, columns)
        self._is_own = self._owner == _NOBODY
        self._take_rows([*rows, *learnt])
        # Whether there are constraints that no relaxation has.
        self.leaves_out = len(theirs) > stated or self._matrix.shape[0] < len(rows) + len(learnt)
        rates = [self._rate(fleet, columns) for fleet, columns in zip(fleets, places, strict=True)]
        if None in rates:
            self.fault = "the objective is not fleet.cost plus linear terms"
            self._cost[:] = 0.0
        constants = [sense * model.getObjoffset()] + [0.0] * len(fleets)
        self.shares = [
            self._share(number, fleet, rates[number] or fleet.scale.money, constants[number])
            for number, fleet in enumerate(fleets)
        ]

    def _columns(self, variables: Sequence[Variable]) -> Ints:
        return np.array([self._column.get(variable.ptr(), -1) for variable in variables], dtype=np.int64)

    def _narrowed(self, fleet: Attachment, columns: Ints) -> list[Row]:
        """The modeller's bounds on a fleet's variables, as rows. Those on commitments need none."""
        is_narrowed = (self._bounds[:, columns] != fleet.bounds).any(axis=0) & ~self._is_hidden[columns]
        is_narrowed[fleet.layout.formulation.on] = False
        return [Row([self._variables[k]], [1.0], *self._bounds[:, k]) for k in columns[is_narrowed]]

    def _take_rows(self, rows: list[Row]) -> None:
        """Give each row and its variables to the one fleet that it touches, or else to the first."""
        kept: list[tuple[Row, Ints, int]] = []
        waiting = [(row, self._columns(row.variables)) for row in rows]
        waiting = [(row, at) for row, at in waiting if at.size and not (self._is_hidden[at] | (at < 0)).any()]
        equations = 0
        for row, columns in sorted(waiting, key=lambda pair: bool(self._is_own[pair[1]].all())):
            owners = set(self._owner[columns].tolist()) - {_NOBODY} or {0}
            equations += row.least == row.most
            if len(owners) == 1 and (row.least < row.most or equations <= _MOST_EQUATIONS):
                self._owner[columns] = owner = owners.pop()
                kept.append((row, columns, owner))
        self._owner[self._owner == _NOBODY] = 0
        weights = np.concatenate([[], *(row.weights for row, _, _ in kept)])
        columns = np.concatenate([np.empty(0, np.int64), *(at for _, at, _ in kept)])
        starts = np.cumsum([0, *(at.size for _, at, _ in kept)])
        self._matrix = sparse.csr_array((weights, columns, starts), shape=(len(kept), self._owner.size))
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()
        self._sides = _with_infinities(np.reshape([(row.least, row.most) for row, _, _ in kept], (-1, 2)).T)
        self._row_owner = np.array([owner for _, _, owner in kept])

    def _rate(self, fleet: Attachment, columns: Ints) -> float | None:
        """The positive multiple of the fleet's cost that the objective holds, which is taken out of it."""
        cost = np.pad(fleet.layout.cost, (0, columns.size - fleet.layout.cost.size))
        stated, is_hidden = self._cost[columns], self._is_hidden[columns]
        telling = np.flatnonzero(cost * is_hidden)
        rate = stated[telling[0]] / cost[telling[0]] if telling.size else fleet.scale.money
        rest = stated - rate * cost
        rest[np.abs(rest) <= 1e-12 * np.abs(stated)] = 0.0
        self._cost[columns] = rest
        return float(rate) if rate > 0 and not rest[is_hidden].any() else None

    def _share(self, number: int, fleet: Attachment, rate: float, constant: float) -> Share:
        system, own = fleet.layout.system, np.flatnonzero(self._is_own & (self._owner == number))
        variables, cell, unit = zip(*fleet.cells, strict=True)
        count = system.box.shape[1]
        places = np.append(self._columns(variables), own), np.append(cell, count + np.arange(own.size))
        shape = self._owner.size, count + own.size
        moved = sparse.csr_array((np.append(unit, np.ones(own.size)), places), shape=shape)
        rows = np.flatnonzero(self._row_owner == number)
        addition = Addition(
            self._matrix[rows] @ moved,
            self._sides[:, rows],
            np.hstack([system.box, self._bounds[:, own]]),
            self._cost @ moved / rate,
            np.append(np.zeros(count, dtype=bool), self._integer[own]),
            constant / rate,
        )
        addition, floor = bounded(addition, 1.0 + sum(kind.worst_cost for kind in system.kinds))
        own_variables = [self._variables[k] for k in own]
        return Share(self._with_fixings(fleet), self._finite(addition), own_variables, rate, floor)

    def _finite(self, addition: Addition) -> Addition:
        """A variable that is still unbounded is held at its cheapest value, and its rows are left out."""
        matrix, sides, bounds, cost, _, _ = addition
        is_free = np.isinf(bounds).any(axis=0)
        cheapest = np.where(cost == 0, np.clip(0.0, *bounds), np.where(cost > 0, *bounds))
        if np.isinf(cheapest).any():
            self.fault = "no linear row bounds a variable of the objective"
        value = np.where(np.isinf(cheapest), np.clip(0.0, *bounds), cheapest)
        kept = abs(matrix) @ is_free == 0
        self.leaves_out |= not kept.all()
        return addition._replace(
            matrix=matrix[kept], sides=sides[:, kept], bounds=np.where(is_free, value, bounds)
        )

    def _with_fixings(self, fleet: Attachment) -> Scale:
        """The scaled instance, with the commitments that the modeller has fixed by their bounds."""
        on, scale = fleet.layout.formulation.on, copy.copy(fleet.scale)
        low, high = self._bounds[:, self._columns(fleet.layout.on).reshape(on.shape)]
        is_new = (low == high) & (fleet.bounds[0, on] < fleet.bounds[1, on])
        units = list(scale.scaled.units)
        for k in np.flatnonzero(is_new.any(axis=1)):
            before = units[k].fixed_status if len(units[k].fixed_status) else [None] * on.shape[1]
            status = (round(low[k, t]) if is_new[k, t] else old for t, old in enumerate(before))
            units[k] = replace(units[k], fixed_status=tuple(status))
        scale.scaled = replace(scale.scaled, units=tuple(units))
        return scale


def _bounds(variables: Sequence[Variable]) -> Floats:
    """[end, variable]"""
    ends = np.array([list(map(end, variables)) for end in (Variable.getLbOriginal, Variable.getUbOriginal)])
    return _with_infinities(ends)


def _with_infinities(values: Floats) -> Floats:
    return np.where(np.abs(values) >= 1e20, np.copysign(math.inf, values), values)
