"""The flows after the loss of a line, screened without a matrix of all lines by all outages.

When line k is lost, line l takes up `factor[l, k]` times its flow. Most factors are tiny. The others
are kept, and the tiny ones are bounded together; only where that bound leaves a doubt is a line's
whole row worked out again.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ucmodels.compiled import inner, kernel
from ucmodels.network.circuit import Circuit
from ucmodels.network.limits import NO_OUTAGE, Floats, Ints

# Smaller factors are not kept. On national grids that drops all but a few in a hundred.
SIGNIFICANT = 0.005
# If the rest of the grid carries less than this share of a transfer across a line, it cannot replace it.
_LEAST_DETOUR = 1e-10
# Right-hand sides solved together: enough to vectorise, and few enough to stay in the cache.
_BLOCK = 16


class _Factors(NamedTuple):
    """An LU factorisation, by rows and without its diagonal, and each line's place in it."""

    lower: tuple[Ints, Ints, Floats]
    upper: tuple[Ints, Ints, Floats]
    pivot: Floats
    # [line, end]: the equation of the bus at each end, or -1 at a reference; and the unknown of its angle.
    equation: Ints
    unknown: Ints
    susceptance: Floats


class Outages:
    """The worst overload of each `watched` line over the loss of each of `lost`, which are no bridges."""

    def __init__(self, circuit: Circuit, watched: Ints, lost: Ints) -> None:
        lu, ends = circuit.lu, np.column_stack([circuit.tail, circuit.head])
        self._factors = _Factors(
            _by_rows(sp.tril(lu.L, -1)),
            _by_rows(sp.triu(lu.U, 1)),
            lu.U.diagonal(),
            np.where(circuit.is_free[ends] > 0, lu.perm_r[ends], -1).astype(np.int64),
            lu.perm_c[ends].astype(np.int64),
            circuit.susceptance,
        )
        detour = 1 - _own_shares(self._factors, lost)
        # Negative susceptances can cancel a path that the topology has.
        is_bearable = np.abs(detour) > _LEAST_DETOUR
        self.watched, self.lost, self._gain = watched, lost[is_bearable], 1 / detour[is_bearable]
        self._significant = _outage_factors(self._factors, watched, self.lost, self._gain, SIGNIFICANT)

    def worst(self, flows: Floats, limit: Floats, floor: Floats, skipped: Ints) -> tuple[Floats, Ints, Ints]:
        """For [watched line, t]: the largest overload above `floor`, its outage, and the sign of its flow.

        The outage is NO_OUTAGE where there is none. `skipped` has rows of line, outage, period and sign.
        """
        lines, periods = flows.shape
        line, outage, period, sign = skipped.T
        codes = np.sort(((line * lines + outage) * periods + period) * 2 + (sign > 0))
        found = _scan(*self._significant, self.watched, flows, limit, floor, codes)

        unseen = SIGNIFICANT * np.abs(flows[self.lost]).max(axis=0, initial=0.0)
        doubtful = np.flatnonzero((np.abs(flows[self.watched]) + unseen - limit > found[0]).any(axis=1))
        for first in range(0, len(doubtful), _BLOCK):
            rows = doubtful[first : first + _BLOCK]
            whole = _outage_factors(self._factors, self.watched[rows], self.lost, self._gain, 0.0)
            exact = _scan(*whole, self.watched[rows], flows, limit[rows], floor[rows], codes)
            for target, values in zip(found, exact, strict=True):
                target[rows] = values
        return found


def _by_rows(triangle: sp.coo_array) -> tuple[Ints, Ints, Floats]:
    rows = sp.csr_array(triangle)
    rows.eliminate_zeros()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data


@inner
def _eliminate(triangle: tuple[Ints, Ints, Floats], row: int, angles: Floats) -> None:
    start, column, value = triangle
    target = angles[row]
    for entry in range(start[row], start[row + 1]):
        source, weight = angles[column[entry]], value[entry]
        for j in range(len(target)):
            target[j] -= weight * source[j]


@inner
def _transfer(factors: _Factors, lines: Ints, angles: Floats) -> None:
    """Column j of `angles` becomes the response to sending 1 from end to end of line j."""
    angles[:] = 0.0
    for j in range(len(lines)):
        for end in range(2):
            equation = factors.equation[lines[j], end]
            if equation >= 0:
                angles[equation, j] += 1 - 2 * end
    for row in range(len(angles)):
        _eliminate(factors.lower, row, angles)
    for row in range(len(angles) - 1, -1, -1):
        _eliminate(factors.upper, row, angles)
        inverse = 1 / factors.pivot[row]
        for j in range(angles.shape[1]):
            angles[row, j] *= inverse


@kernel
def _own_shares(factors: _Factors, lines: Ints) -> Floats:
    """The share that each line carries of a transfer between its own ends."""
    shares, angles = np.empty(len(lines)), np.empty((len(factors.pivot), _BLOCK))
    for first in range(0, len(lines), _BLOCK):
        block = lines[first : first + _BLOCK]
        _transfer(factors, block, angles)
        for j, line in enumerate(block):
            across = angles[factors.unknown[line, 0], j] - angles[factors.unknown[line, 1], j]
            shares[first + j] = factors.susceptance[line] * across
    return shares


@kernel
def _outage_factors(
    factors: _Factors, lines: Ints, lost: Ints, gain: Floats, least: float
) -> tuple[Ints, Ints, Floats]:
    """The factors of at least `least`, as sparse rows. The matrix is symmetric, so a row takes one solve."""
    angles = np.empty((len(factors.pivot), _BLOCK))
    dense = np.empty((_BLOCK, len(lost)))
    start = np.zeros(len(lines) + 1, np.int64)
    outage, value, count = np.empty(dense.size, np.int64), np.empty(dense.size), 0
    for first in range(0, len(lines), _BLOCK):
        block = lines[first : first + _BLOCK]
        _transfer(factors, block, angles)
        for k in range(len(lost)):
            tail, head = factors.unknown[lost[k], 0], factors.unknown[lost[k], 1]
            for j in range(_BLOCK):
                dense[j, k] = gain[k] * (angles[tail, j] - angles[head, j])
        if count + dense.size > len(value):
            outage, value = np.concatenate((outage, outage)), np.concatenate((value, value))
        for j, line in enumerate(block):
            for k in range(len(lost)):
                factor = factors.susceptance[line] * dense[j, k]
                if abs(factor) >= least and lost[k] != line:
                    outage[count], value[count] = lost[k], factor
                    count += 1
            start[first + j + 1] = count
    return start, outage[:count].copy(), value[:count].copy()


@inner
def _contains(ordered: Ints, value: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low < len(ordered) and ordered[low] == value


@kernel
def _scan(
    start: Ints,
    outage: Ints,
    factor: Floats,
    lines: Ints,
    flows: Floats,
    limit: Floats,
    floor: Floats,
    skipped: Ints,
) -> tuple[Floats, Ints, Ints]:
    periods = flows.shape[1]
    worst, cause, sign = floor.copy(), np.full(floor.shape, NO_OUTAGE), np.ones(floor.shape, np.int64)
    peak = np.zeros(len(flows))
    for line in range(len(flows)):
        for t in range(periods):
            peak[line] = max(peak[line], abs(flows[line, t]))
    for row, line in enumerate(lines):
        room = np.inf
        for t in range(periods):
            room = min(room, limit[row, t] + floor[row, t] - abs(flows[line, t]))
        for entry in range(start[row], start[row + 1]):
            lost = outage[entry]
            if abs(factor[entry]) * peak[lost] <= room:
                continue
            for t in range(periods):
                flow = flows[line, t] + factor[entry] * flows[lost, t]
                overload = abs(flow) - limit[row, t]
                if overload > worst[row, t]:
                    code = ((line * len(flows) + lost) * periods + t) * 2 + (flow > 0)
                    if not _contains(skipped, code):
                        worst[row, t], cause[row, t], sign[row, t] = overload, lost, 1 if flow > 0 else -1
    return worst, cause, sign
