"""Rows over commitments alone, such as "not both". Annealing does not see them; no dispatch mends them."""

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.plants.thermal import ON
from ucmodels.system import System

# How much a unit's share over the whole horizon counts beside a period's, so that runs are kept whole.
_PERSISTENCE = 0.5
_TOLERANCE = 1e-9


class Exclusions:
    def __init__(self, system: System) -> None:
        coupling, self._cells = system.coupling, system.thermal.cells[:, ON].ravel()
        # The coupling's rows that are of this kind.
        self.rows = self._over_commitments(coupling.matrix)
        self.rows = self.rows[~coupling.is_equal[self.rows]]
        parts = [(coupling.matrix[self.rows], coupling.rhs[self.rows])]
        for matrix, least in (rows for family in system.families for rows in family.waiting()):
            chosen = self._over_commitments(matrix)
            parts.append((matrix[chosen], least[chosen]))
        self._matrix = sparse.vstack([matrix[:, self._cells] for matrix, _ in parts], format="csr")
        self._least = np.concatenate([least for _, least in parts])

    def __bool__(self) -> bool:
        return self._least.size > 0

    def _over_commitments(self, matrix: sparse.csr_array) -> Ints:
        is_other = np.ones(matrix.shape[1])
        is_other[self._cells] = 0.0
        return np.flatnonzero((abs(matrix) @ is_other == 0) & (np.diff(matrix.indptr) > 0))

    def settled(self, allowed: Bools, share: Floats) -> Bools:
        """A restriction within which every commitment meets the rows.

        A row's room goes to the choices that the mixture `share` leans to most, and the rest are forbidden.
        """
        matrix, choices = self._matrix, allowed.reshape(-1, 2).copy()
        leaning = (share + _PERSISTENCE * share.mean(axis=1, keepdims=True)).ravel() / (1 + _PERSISTENCE)
        for row, least in enumerate(self._least.tolist()):
            span = slice(*matrix.indptr[row : row + 2])
            cell, weight = matrix.indices[span], matrix.data[span]
            harmful, is_free = (weight < 0).astype(int), choices[cell].all(axis=1)
            room = weight @ np.where(is_free, weight > 0, choices[cell, 1]) - least
            order = np.argsort(np.where(harmful, -leaning[cell], leaning[cell] - 1), kind="stable")
            for k in order[is_free[order]]:
                if abs(weight[k]) <= room + _TOLERANCE:
                    room -= abs(weight[k])
                else:
                    choices[cell[k], harmful[k]] = False
        return choices.reshape(allowed.shape)
