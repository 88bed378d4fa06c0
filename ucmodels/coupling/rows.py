"""The coupling: sparse rows over the plants' cells, each `>= rhs` or `== rhs`."""

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ucmodels.measures import Array

WHOLE_HORIZON = -1


class Role(IntEnum):
    """What heuristics and cuts may assume of a row."""

    BALANCE = 0
    UPWARD_RESERVE = 1
    OTHER = 2


class Coupling:
    """Rows are only ever appended, so their count tells whether a copy is out of date."""

    def __init__(self) -> None:
        self.matrix = sparse.csr_array((0, 0))
        self.rhs = np.empty(0)
        self.is_equal = np.empty(0, dtype=bool)
        # A row that every plan meets. It keeps its place, so that a family has a row for each period.
        self.is_idle = np.empty(0, dtype=bool)
        self.period = np.empty(0, dtype=np.int64)
        self.role = np.empty(0, dtype=np.int64)
        # By name: the owners, and each one's row in each period or -1.
        self.families: dict[str, tuple[Sequence[str], Array]] = {}
        self._by_period: dict[int, tuple[list[int], ...]] = defaultdict(lambda: tuple([] for _ in Role))

    def __len__(self) -> int:
        return len(self.rhs)

    def append(
        self,
        matrix: sparse.csr_array,
        rhs: Array,
        period: ArrayLike,
        *,
        role: Role = Role.OTHER,
        is_equal: ArrayLike = False,
        is_idle: ArrayLike = False,
    ) -> Array:
        """Returns the new rows' numbers. The matrix may have more cells than there were."""
        numbers = len(self) + np.arange(len(rhs))
        self.matrix.resize((len(self), matrix.shape[1]))
        self.matrix = sparse.vstack([self.matrix, matrix], format="csr")
        new = {"rhs": rhs, "period": period, "role": int(role), "is_equal": is_equal, "is_idle": is_idle}
        for name, values in new.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, len(rhs))))
        stated = numbers[~self.is_idle[numbers]]
        for row, t in zip(stated.tolist(), self.period[stated].tolist(), strict=True):
            self._by_period[t][role].append(row)
        return numbers

    def rows_by_role(self, t: int) -> tuple[list[int], ...]:
        """For each role, the rows of period t that ask for something."""
        return self._by_period[t]


def entries(row: ArrayLike, column: ArrayLike, weight: ArrayLike, shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse matrix from three arrays that broadcast together. Repeated entries add up."""
    rows, columns, weights = (part.ravel() for part in np.broadcast_arrays(row, column, weight))
    kept = weights != 0
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.csr_array((weights[kept].astype(float), places), shape=shape)
