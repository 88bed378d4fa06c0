"""Tells whether a problem's nodes are better bounded by a `Relaxation` than by the LP, and sets that up."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.conic import ConicRelaxation
from persp_bb.miqp.bound.relaxation import NodeSolution, Relaxation
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.detect.switches import lone_values, stated_bounds

# Below these sizes the LP is as quick.
SMALLEST_DENSE_GROUP = 25
FEWEST_CONIC_BLOCKS = 100
_BLOCKS_PER_BINARY = 4
# Above these, dense matrices are too large.
_MOST_DENSE_ITEMS = 4000
_MOST_DENSE_ROWS = 150
_ROOT_TOLERANCE = 1e-6
IN_USE = 1e-3


class Items(NamedTuple):
    """x[k] is variable `columns[k]`, of item `owner[k]`. Item i is on while `binaries[i]` is `on[i]`."""

    columns: Ints
    owner: Ints
    binaries: Ints
    on: Ints


class Form(NamedTuple):
    method: str
    structure: Structure
    items: Items
    relaxation: Relaxation
    root: NodeSolution


def relaxed_form(structure: Structure, monitor: Monitor) -> Form | None:
    """None unless all rows are linear, all integers are switches, all ranges finite, and the shape suits."""
    if not (structure.blocks and structure.problem.linear_only) or (items := _items(structure)) is None:
        return None
    coupling = _coupling_rows(structure)
    if coupling is None or (method := _method(structure, items, int(coupling.sum()))) is None:
        return None
    data = _costs(structure, items)
    reach = np.maximum(-data["least"], data["most"])
    if not np.isfinite(reach).all() or monitor.stop_reason:
        return None
    data |= _rows(structure, items, coupling, reach)
    sizes = (data["r"].diagonal() + data["curvature"]) * reach**2 + np.abs(data["x_cost"]) * reach
    data["magnitude"] = float(sizes.mean() + np.abs(data["u_cost"]).mean())
    if method == "conic":
        relaxation: Relaxation = ConicRelaxation(**data)
    else:
        from persp_bb.miqp.bound.dense import DenseRelaxation, load_kernel

        load_kernel(monitor)
        relaxation = DenseRelaxation(**data | {key: data[key].toarray(order="C") for key in ("r", "a", "b")})
    root = solve_root(relaxation, items, np.arange(relaxation.u_cost.size))
    if not (root.converged and np.isfinite(root.bound)):
        return None
    size = max(min(abs(root.bound - relaxation.offset), abs(root.bound)), 1e-6 * relaxation.magnitude)
    return Form(method, structure, items, replace(relaxation, magnitude=size), root)


def solve_root(relaxation: Relaxation, items: Items, start: Ints) -> NodeSolution:
    always_on = np.arange(relaxation.u_cost.size) >= items.binaries.size
    return relaxation.solve(always_on.astype(float), np.ones(always_on.size), start, _ROOT_TOLERANCE)


def _method(structure: Structure, items: Items, rows: int) -> str | None:
    largest = max((group.size for group in structure.objective.groups), default=0)
    if items.binaries.size == len(structure.switches):
        small_enough = rows <= _MOST_DENSE_ROWS and items.columns.size <= _MOST_DENSE_ITEMS
        return "dense" if largest >= SMALLEST_DENSE_GROUP and small_enough else None
    many = structure.blocks >= max(FEWEST_CONIC_BLOCKS, _BLOCKS_PER_BINARY * items.binaries.size)
    return "conic" if many and not largest else None


def _items(structure: Structure) -> Items | None:
    problem, switches = structure.problem, structure.switches
    pairs = np.array([switch[:2] for switch in switches.values()])
    states, owner = np.unique(pairs, axis=0, return_inverse=True)
    binaries, on = states.T
    order = np.argsort(owner, kind="stable")
    unneeded = [epigraph.variable for epigraph in problem.epigraphs] + [i.slack for i in problem.indicators]
    is_plain = np.isnan(lone_values(problem))
    is_plain[[*switches, *binaries, *structure.definitions.variables, *unneeded]] = False
    plain = np.flatnonzero(is_plain)
    if (
        np.unique(binaries).size < binaries.size
        or not np.array_equal(np.flatnonzero(problem.integer), binaries)
        or np.diff(problem.quadratic.indptr)[[*binaries, *unneeded]].any()
        or problem.cost[unneeded].any()
    ):
        return None
    columns = np.concatenate([np.array(list(switches))[order], plain])
    return Items(columns, np.concatenate([owner[order], binaries.size + np.arange(plain.size)]), binaries, on)


def _coupling_rows(structure: Structure) -> Bools | None:
    """The rows that the items' ranges do not already express; None if an indicator is more than a link."""
    problem = structure.problem
    rows, lengths = problem.rows, np.diff(problem.rows.indptr)
    # The binary that a variable belongs to, or stands for in an indicator's row.
    home, stands_for = np.full(problem.cost.size, -1), np.arange(problem.cost.size)
    home[list(structure.switches)] = [switch.binary for switch in structure.switches.values()]
    for indicator in problem.indicators:
        stands_for[indicator.slack] = indicator.binary
    coupling = lengths > 1
    single, double = np.flatnonzero(lengths == 1), np.flatnonzero(lengths == 2)
    coupling[single] = problem.integer[rows.indices[rows.indptr[single]]]
    first, second = rows.indices[rows.indptr[double]], rows.indices[rows.indptr[double] + 1]
    coupling[double] = (home[first] != stands_for[second]) & (home[second] != stands_for[first])
    coupling[structure.definitions.rows] = False
    slacks = [indicator.slack for indicator in problem.indicators]
    return None if rows[coupling][:, slacks].nnz else coupling


def _costs(structure: Structure, items: Items) -> dict[str, Any]:
    problem, (columns, owner, binaries, on) = structure.problem, items
    least, most = stated_bounds(problem)
    for p, switch in structure.switches.items():
        least[p], most[p] = switch.least, switch.most
    diagonal = np.zeros(problem.cost.size)
    diagonal[structure.objective.switched] = structure.objective.diagonal
    remainder = sparse.csr_array(problem.quadratic - sparse.diags_array(diagonal))
    remainder.eliminate_zeros()
    # A binary is u where it switches on at 1, and 1 - u where it does so at 0.
    u_cost = np.zeros(owner[-1] + 1)
    u_cost[: on.size] = problem.cost[binaries] * (2 * on - 1)
    lone_cost = np.nansum(problem.cost * lone_values(problem))
    return {
        "r": remainder[columns][:, columns],
        "owner": owner,
        "curvature": diagonal[columns],
        "x_cost": problem.cost[columns],
        "least": least[columns],
        "most": most[columns],
        "u_cost": u_cost,
        "offset": float(problem.offset + problem.cost[binaries] @ (1 - on) + lone_cost),
    }


def _rows(structure: Structure, items: Items, chosen: Bools, reach: Floats) -> dict[str, Any]:
    """Equations first, then the other rows as upper limits."""
    problem, (columns, owner, binaries, on) = structure.problem, items
    equal = chosen & (problem.lhs == problem.rhs)
    above, below = (chosen & ~equal & np.isfinite(side) for side in (problem.rhs, problem.lhs))
    rows = sparse.vstack([problem.rows[equal], problem.rows[above], -problem.rows[below]], format="csr")
    a, b = rows[:, columns], rows[:, binaries]
    sides = np.concatenate([problem.rhs[equal], problem.rhs[above], -problem.lhs[below]]) - b @ (1 - on)
    b = sparse.csr_array(b * (2 * on - 1))
    b.resize(sides.size, owner[-1] + 1)
    largest = abs(sparse.hstack([a * reach, b], format="csr")).max(axis=1).toarray().ravel()
    shrink = sparse.diags_array(1 / np.where(largest > 0, largest, 1.0), shape=(sides.size, sides.size))
    a, b = sparse.csc_array(shrink @ a), sparse.csc_array(shrink @ b)
    return {"a": a, "b": b, "sides": shrink @ sides, "equal": np.arange(sides.size) < equal.sum()}
