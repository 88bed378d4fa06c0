"""Every limited line's flow after every outage. Nothing is kept from one outage to the next."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU

from ucmodels.checker.audit import Bools, Floats
from ucmodels.compiled import kernel

Ints = NDArray[np.int64]

# Outages worked out side by side.
_BATCH = 16
# If the other lines carry less than this share of a transfer across a line, they cannot replace it.
_NO_DETOUR = 1e-10


def overloads_after_outages(
    factors: SuperLU, ends: Ints, susceptance: Floats, lost: Ints, flows: Floats, limit: Floats
) -> tuple[Floats, Ints, float]:
    """For [line, t], the worst overload and the outage that causes it; and the sum of all overloads."""
    # The triangular solves as one list of steps `x[target] -= weight * x[source]`.
    lower = sp.tril(factors.L, -1, "csc").tocoo()
    pivots = factors.U.diagonal()
    upper = sp.triu(factors.U, 1, "csc").tocoo()
    steps = np.hstack([lower.coords, np.array(upper.coords)[:, ::-1]]).astype(np.int64)
    weights = np.concatenate([lower.data, (upper.data / pivots[upper.col])[::-1]])
    rows, columns = (order[ends].astype(np.int64) for order in (factors.perm_r, factors.perm_c))
    watched = np.flatnonzero(np.isfinite(limit).any(axis=1))
    lost = lost[_is_in_a_loop(ends, len(pivots))[lost]]
    flows, limit = np.array(flows, order="C"), np.array(limit, order="C")
    return _overloads(steps, weights, pivots, rows, columns, susceptance.copy(), lost, watched, flows, limit)


def _is_in_a_loop(ends: Ints, buses: int) -> Bools:
    """Each line outside a spanning forest closes a loop, and marks all of it with random bits.

    A bridge gets no mark. The chance that another line's marks cancel is 1 in 2^63 (Pritchard and
    Thurimella 2011).
    """
    graph = sp.csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(buses, buses))
    parent, order = np.full(buses, -1), []
    is_seen = np.bincount(ends.ravel(), minlength=buses) == 0
    while not is_seen.all():
        reached, parents = breadth_first_order(graph, is_seen.argmin(), directed=False)
        is_seen[reached], parent[reached] = True, parents[reached]
        order += reached[:0:-1].tolist()
    child = np.select([parent[ends[:, 0]] == ends[:, 1], parent[ends[:, 1]] == ends[:, 0]], ends.T, -1)
    children, tree = np.unique(child, return_index=True)
    tree = tree[children >= 0]
    marks = np.random.default_rng(0).integers(1, 2**63 - 1, len(ends))
    marks[tree] = 0
    leaving = np.zeros(buses, np.int64)
    np.bitwise_xor.at(leaving, ends, marks[:, None])
    for bus in order:
        leaving[parent[bus]] ^= leaving[bus]
    marks[tree] = leaving[child[tree]]
    return marks != 0


@kernel
def _overloads(
    steps: Ints,
    weights: Floats,
    pivots: Floats,
    rows: Ints,
    columns: Ints,
    susceptance: Floats,
    lost: Ints,
    watched: Ints,
    flows: Floats,
    limit: Floats,
) -> tuple[Floats, Ints, float]:
    worst, cause, total = np.zeros(flows.shape), np.zeros(flows.shape, np.int64), 0.0
    margin, largest = np.full(len(flows), np.inf), np.zeros(len(flows))
    for line in range(len(flows)):
        for t in range(flows.shape[1]):
            margin[line] = min(margin[line], limit[line, t] - abs(flows[line, t]))
            largest[line] = max(largest[line], abs(flows[line, t]))
    angles, multiple, reach = np.empty((len(pivots), _BATCH)), np.empty(_BATCH), np.empty(_BATCH)
    for first in range(0, len(lost), _BATCH):
        batch = lost[first : first + _BATCH]
        angles.fill(0.0)
        for j, outage in enumerate(batch):
            angles[rows[outage, 0], j], angles[rows[outage, 1], j] = 1.0, -1.0
        for step, weight in enumerate(weights):
            target, source = angles[steps[0, step]], angles[steps[1, step]]
            for j in range(len(target)):
                target[j] -= weight * source[j]
        for bus, pivot in enumerate(pivots):
            for j in range(_BATCH):
                angles[bus, j] /= pivot
        # An outage acts as the transfer across the line that the line would just carry away again.
        for j, outage in enumerate(batch):
            detour = 1 - susceptance[outage] * (angles[columns[outage, 0], j] - angles[columns[outage, 1], j])
            multiple[j], reach[j] = (1 / detour if abs(detour) > _NO_DETOUR else 0.0), largest[outage]
        for line in watched:
            tail, head = columns[line, 0], columns[line, 1]
            for j, outage in enumerate(batch):
                share = susceptance[line] * (angles[tail, j] - angles[head, j]) * multiple[j]
                if abs(share) * reach[j] <= margin[line] or outage == line or multiple[j] == 0:
                    continue
                for t in range(flows.shape[1]):
                    overload = abs(flows[line, t] + share * flows[outage, t]) - limit[line, t]
                    total += max(overload, 0.0)
                    if overload > worst[line, t]:
                        worst[line, t], cause[line, t] = overload, outage
    return worst, cause, total
