"""Orbital branching on identical units (Ostrowski, Anjos and Vannelli 2012).

Two identical units that a node restricts alike can swap schedules within it at no cost. So if any of them
is on in a period, it may as well be the one branched on, and the other child has them all off.
"""

from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace

from persp_bb.core.arrays import Ints
from persp_bb.search.explorer import Explorer, Node
from persp_bb.search.pseudocosts import Decision
from persp_bb.uc.incumbent import FleetIncumbent
from ucmodels.measures import transform


class OrbitalExplorer(Explorer[Any]):
    incumbent: FleetIncumbent

    def child(self, node: Node[Any], decision: Decision) -> Node[Any]:
        child = super().child(node, decision)
        if not decision.on:
            alike = np.flatnonzero(self._kinds == self._kinds[decision.item])
            orbit = alike[(node.allowed[alike] == node.allowed[decision.item]).all(axis=(1, 2))]
            child.allowed[orbit, decision.period, 1] = False
        return child

    @cached_property
    def _kinds(self) -> Ints:
        """Equal for units with the same data, the same offers of reserve and the same part in every row."""
        system = self.incumbent.system
        thermal, by_cell = system.thermal, system.coupling.matrix.tocsc()
        by_cell.sort_indices()
        numbers: dict[tuple[Any, ...], int] = {}

        def kind(i: int, cells: Ints) -> int:
            ends = by_cell.indptr[cells[0] : cells[-1] + 2]
            own, holdings = slice(ends[0], ends[-1]), thermal.holdings
            arrays = (
                ends - ends[0],
                by_cell.indices[own],
                by_cell.data[own],
                holdings.most[:, i],
                holdings.cost[:, i],
            )
            unit = transform(replace(system.instance.units[i], name=""), _as_bytes)
            key = (repr(unit), *(array.tobytes() for array in arrays))
            return numbers.setdefault(key, len(numbers))

        return np.array([kind(i, cells) for i, cells in enumerate(thermal.component_cells)])


def _as_bytes(value: Any, _: object) -> bytes:
    """The repr of an array would round it."""
    return np.asarray(value, dtype=float).tobytes()
