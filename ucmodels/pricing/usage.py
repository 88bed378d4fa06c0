"""Between rows and cells: the rows' prices pulled back to each cell, and each plan's usage of the rows.

The rows are the coupling's, and then the cuts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.compiled import kernel
from ucmodels.pricing.tables import Floats, Ints

States = NDArray[np.int8]


class Columns(NamedTuple):
    """The coupling's matrix, compressed by cell."""

    first_entry: NDArray[np.int32]
    row: NDArray[np.int32]
    weight: Floats


class Cuts(NamedTuple):
    """Rows about one period each. A component adds `by_state[cut, member, its state]` to one, and
    `by_usage[cut, member]` times its usage of the coupling's row `parent[cut]`.
    """

    period: Ints
    parent: Ints
    by_state: Floats
    by_usage: Floats


@kernel
def pull_back(
    columns: Columns, cuts: Cuts, prices: Floats, cells: Ints, member: Ints, asked: Ints, result: Floats
) -> None:
    """Write the price of each cell in `cells[asked]`. `member` is each component's place in a cut."""
    rows = len(prices) - len(cuts.period)
    faced = prices[:rows].copy()
    for k, own in enumerate(asked):
        for cut, parent in enumerate(cuts.parent):
            faced[parent] += prices[rows + cut] * cuts.by_usage[cut, member[own]]
        for slot, cell in enumerate(cells[own]):
            total = 0.0
            for entry in range(columns.first_entry[cell], columns.first_entry[cell + 1]):
                total += columns.weight[entry] * faced[columns.row[entry]]
            result[k, slot] = total
        for parent in cuts.parent:
            faced[parent] = prices[parent]


@kernel
def add_usage(
    columns: Columns,
    cuts: Cuts,
    values: Floats,
    states: States,
    cells: Ints,
    member: Ints,
    asked: Ints,
    usage: Floats,
) -> None:
    """Fill `usage[k]`, which comes zeroed, for the plan with `values[k]` in `cells[asked[k]]`."""
    rows = usage.shape[1] - len(cuts.period)
    for k, own in enumerate(asked):
        for slot, value in enumerate(values[k]):
            if value != 0:
                cell = cells[own, slot]
                for entry in range(columns.first_entry[cell], columns.first_entry[cell + 1]):
                    usage[k, columns.row[entry]] += columns.weight[entry] * value
        for cut, parent in enumerate(cuts.parent):
            by_state = cuts.by_state[cut, member[own], states[k, cuts.period[cut]]]
            usage[k, rows + cut] = by_state + cuts.by_usage[cut, member[own]] * usage[k, parent]
