"""A network stated in full, by angles and flows, for a solver that cannot ask for limits as it needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ucmodels.coupling.rows import entries
from ucmodels.errors import InputError
from ucmodels.formulations.program import Formulation
from ucmodels.measures import Array, table
from ucmodels.schedule import Schedule
from ucmodels.system import System

if TYPE_CHECKING:
    from ucmodels.network import Grid, Limits

# Beyond this, the file alone would fill gigabytes.
MOST_LIMITS = 5_000_000


def with_network(base: Formulation, system: System, grid: Grid) -> Formulation:
    """`base`, which balances each island, with Kirchhoff's laws and every limit on a flow."""
    if (count := grid.count_limits()) > MOST_LIMITS:
        raise InputError(
            f"too large to state in full: the lines and their contingencies have {count:,} limits, "
            f"and {MOST_LIMITS:,} is the most"
        )
    periods, circuit, limits = system.periods, grid.circuit, grid.all_limits()
    buses, lines = list(grid.bus_index), list(grid.line_index)
    supply = system.injection @ base.cells[: system.injection.shape[1]]

    def each_period(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.kron(matrix, sparse.eye_array(periods), format="csr")

    def injection(schedule: Schedule) -> Array:
        return (supply @ base.point(schedule)).reshape(grid.demand.shape) - grid.demand

    # A reference bus has no angle, and its balance follows from its island's.
    free = np.repeat(circuit.is_free > 0, periods)
    incidence = each_period(circuit.incidence)[:, free]
    susceptance = np.repeat(circuit.susceptance, periods)
    shift = np.repeat(table(line.shift for line in system.instance.lines), periods)
    is_soft = np.isfinite(limits.penalty)
    _, payers, overload = np.unique(limits.overload[is_soft], return_index=True, return_inverse=True)
    priced = limits.take(is_soft).take(payers)
    blocks = [
        [sparse.csr_array(base.matrix), None, None, None],
        [supply[free], None, -incidence.T, None],
        [None, -sparse.diags_array(susceptance) @ incidence, sparse.eye_array(len(shift)), None],
        [
            None,
            None,
            -_signed_flows(grid, limits, periods),
            entries(np.flatnonzero(is_soft), overload, 1.0, (limits.size, priced.size)),
        ],
    ]
    equal = np.concatenate([grid.demand.ravel()[free], -susceptance * shift])
    unbounded = np.full(len(equal), np.inf)

    columns, rows = _Families(base.cost.size, periods), _Families(base.row_lower.size, periods)
    columns.add("angle", buses, np.flatnonzero(free))
    columns.add("flow", lines, np.arange(len(shift)))
    is_shared = system.instance.contingency_penalty is None
    columns.add_limits("overload", grid, priced, with_outage=not is_shared)
    rows.add("bus_balance", buses, np.flatnonzero(free))
    rows.add("flow_of_angles", lines, np.arange(len(shift)))
    rows.add_limits("flow_limit", grid, limits, with_side=True)
    added = len(equal) + priced.size
    return replace(
        base,
        cost=np.concatenate([base.cost, np.zeros(len(equal)), priced.penalty]),
        quadratic=np.pad(base.quadratic, (0, added)),
        lower=np.concatenate([base.lower, -unbounded, np.zeros(priced.size)]),
        upper=np.pad(base.upper, (0, added), constant_values=np.inf),
        integer=np.pad(base.integer, (0, added)),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.concatenate([base.row_lower, equal, -limits.bound]),
        row_upper=np.concatenate([base.row_upper, equal, np.full(limits.size, np.inf)]),
        columns=base.columns | columns.numbers,
        rows=base.rows | rows.numbers,
        owners=base.owners | columns.owners | rows.owners,
        cells=sparse.hstack([base.cells, sparse.csr_array((base.cells.shape[0], added))], format="csr"),
        _value_rules=base._value_rules
        | {
            "angle": lambda schedule: grid.angles(injection(schedule)),
            "flow": lambda schedule: grid.flows(injection(schedule)),
            "overload": None,
        },
    )


def _signed_flows(grid: Grid, limits: Limits, periods: int) -> sparse.csr_array:
    """What each limit bounds, in terms of the flows with every line in service."""
    sums, after = grid.weights[limits.element].tocoo(), np.flatnonzero(limits.outage >= 0)
    share = grid.outage_factors(limits.element[after], limits.outage[after])
    row, line = np.append(sums.row, after), np.append(sums.col, limits.outage[after])
    weight = limits.sign[row] * np.append(sums.data, share)
    return entries(
        row, line * periods + limits.period[row], weight, (limits.size, grid.weights.shape[1] * periods)
    )


class _Families:
    """The numbers and the owners of columns, or of rows, that come after `first` others."""

    def __init__(self, first: int, periods: int) -> None:
        self._next, self._periods = first, periods
        self.numbers: dict[str, Array] = {}
        self.owners: dict[str, Sequence[str]] = {}

    def add(self, name: str, owners: Sequence[str], places: Array) -> None:
        """`places` are flat indices into [owner, period]."""
        self.numbers[name], self.owners[name] = np.full((len(owners), self._periods), -1), owners
        self.numbers[name].flat[places] = self._next + np.arange(len(places))
        self._next += len(places)

    def add_limits(
        self, name: str, grid: Grid, limits: Limits, with_outage: bool = True, with_side: bool = False
    ) -> None:
        keys = np.column_stack([limits.element, (limits.outage + 1) * with_outage, limits.sign * with_side])
        distinct, owner = np.unique(keys, axis=0, return_inverse=True)
        owners = [
            grid.name_of(element)
            + (f" without {grid.name_of(lost - 1)}" if lost else "")
            + ("", " max", " min")[side]
            for element, lost, side in distinct.tolist()
        ]
        self.add(name, owners, owner * self._periods + limits.period)
