"""Tells whether a problem suits the dense relaxation, and sets that up."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.split import dense_part, split_diagonal
from persp_bb.miqp.structure import Structure
from persp_bb.miqp.switches import stated_bounds

if TYPE_CHECKING:
    from persp_bb.miqp.relaxation import Relaxation

# Below this many coupled variables the LP is done before the compiled code has loaded.
SMALLEST_GROUP = 16
_MOST_ITEMS = 4000
_MOST_ROWS = 150
_ROOT_TOLERANCE = 1e-7
_REWEIGHTINGS = 3


class DenseForm(NamedTuple):
    """Item i is variable `columns[i]`. The first items have the switches `binaries`, on at the value `on`."""

    structure: Structure
    relaxation: Relaxation
    columns: Ints
    binaries: Ints
    on: Ints
    # The working set at the root.
    start: Ints


def dense_form(structure: Structure, monitor: Monitor, reweight: bool) -> DenseForm | None:
    """None unless Q is dense, each binary switches one variable, and the other rows are few."""
    problem, switches = structure.problem, structure.switches
    largest = max((group.size for group in structure.objective.groups), default=0)
    if largest < SMALLEST_GROUP or not problem.linear_only:
        return None
    switched = np.array(list(switches))
    binaries, on = np.array([switch[:2] for switch in switches.values()]).T
    plain = np.ones(problem.cost.size, dtype=bool)
    unneeded = [epigraph.variable for epigraph in problem.epigraphs] + [i.slack for i in problem.indicators]
    plain[[*switched, *binaries, *structure.definitions.variables, *unneeded]] = False
    columns = np.concatenate([switched, np.flatnonzero(plain)])
    least, most = (bound[columns] for bound in stated_bounds(problem))
    least[: on.size], most[: on.size] = np.array([switch[2:4] for switch in switches.values()]).T
    rows = _coupling_rows(structure, switched, binaries)
    suits = (
        rows is not None
        and rows.sum() <= _MOST_ROWS
        and columns.size <= _MOST_ITEMS
        and np.unique(binaries).size == binaries.size
        and np.isfinite(most - least).all()
        and not problem.integer[columns].any()
        and not problem.quadratic.diagonal()[[*binaries, *unneeded]].any()
        and not problem.cost[unneeded].any()
        and not problem.rows[rows][:, unneeded].nnz
    )
    if rows is None or not suits:
        return None
    form = DenseForm(
        structure,
        _relaxation(structure, columns, binaries, on, rows, least, most),
        columns,
        binaries,
        on,
        columns[:0],
    )
    return _settle_root(form, monitor, reweight)


def _coupling_rows(structure: Structure, switched: Ints, binaries: Ints) -> Bools | None:
    """The rows that the items' ranges do not already express; None if an indicator is more than a link."""
    problem = structure.problem
    owner = np.arange(problem.cost.size)
    owner[binaries] = switched
    for indicator in problem.indicators:
        owner[indicator.slack] = owner[indicator.binary]
    rows, filled = problem.rows, np.diff(problem.rows.indptr) > 0
    owners, starts = owner[rows.indices], rows.indptr[:-1][filled]
    coupling = np.zeros(rows.shape[0], dtype=bool)
    coupling[filled] = np.minimum.reduceat(owners, starts) != np.maximum.reduceat(owners, starts)
    coupling[structure.definitions.rows] = False
    return None if any(coupling[indicator.row] for indicator in problem.indicators) else coupling


def _relaxation(
    structure: Structure, columns: Ints, binaries: Ints, on: Ints, chosen: Bools, least: Floats, most: Floats
) -> Relaxation:
    from persp_bb.miqp.relaxation import Relaxation

    problem, padding = structure.problem, columns.size - binaries.size
    diagonal = np.zeros(problem.cost.size)
    diagonal[structure.objective.switched] = structure.objective.diagonal
    # A binary is u where it switches on at 1, and 1 - u where it does so at 0.
    sign, rows = 2.0 * on - 1, problem.rows[chosen]
    a, b = rows[:, columns].toarray(), rows[:, binaries].toarray()
    lhs, rhs = problem.lhs[chosen] - b @ (1 - on), problem.rhs[chosen] - b @ (1 - on)
    b = np.pad(b * sign, ((0, 0), (0, padding)))
    above, below = np.isfinite(rhs), np.isfinite(lhs) & (lhs != rhs)
    a, b, sides = (np.concatenate([up[above], -down[below]]) for up, down in ((a, a), (b, b), (rhs, lhs)))
    length = np.maximum(np.abs(a * np.maximum(-least, most)) + np.abs(b), 1e-12).max(axis=1, initial=0.0)
    u_cost = np.pad(problem.cost[binaries] * sign, (0, padding))
    items = np.array([diagonal[columns], problem.cost[columns], u_cost, least, most])
    quadratic, reach = dense_part(problem.quadratic, columns), np.maximum(-least, most)
    return Relaxation(
        r=quadratic - np.diag(diagonal[columns]),
        items=items,
        a=np.ascontiguousarray(a / length[:, None]),
        b=np.ascontiguousarray(b / length[:, None]),
        sides=sides / length,
        equal=np.concatenate([(lhs == rhs)[above], np.zeros(below.sum(), dtype=bool)]),
        offset=float(problem.offset + problem.cost[binaries] @ (1 - on)),
        magnitude=float(np.mean(quadratic.diagonal() * reach**2 + np.abs(items[1]) * reach + np.abs(u_cost))),
    )


def _settle_root(form: DenseForm, monitor: Monitor, reweight: bool) -> DenseForm | None:
    """Solve the root, to learn the size of the cost and a working set. None if the method fails on it."""
    relaxation, size = form.relaxation, form.columns.size
    lower, upper = (np.arange(size) >= form.on.size).astype(float), np.ones(size)
    root = relaxation.solve(lower, upper, np.arange(size), _ROOT_TOLERANCE)
    if not (root.converged and np.isfinite(root.bound)):
        return None
    size_of_cost = min(abs(root.bound - relaxation.offset), abs(root.bound))
    relaxation = replace(relaxation, magnitude=max(size_of_cost, 1e-6 * relaxation.magnitude))
    start = np.flatnonzero(root.u > 1e-3)
    form = form._replace(relaxation=relaxation, start=start)
    return _reweighted(form, lower, upper, monitor) if reweight else form


def _reweighted(form: DenseForm, lower: Floats, upper: Floats, monitor: Monitor) -> DenseForm:
    return form
