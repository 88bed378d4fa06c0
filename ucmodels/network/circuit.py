"""The linear algebra and the topology of a DC network."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import splu

from ucmodels.instance import Instance
from ucmodels.network.limits import Floats, Ints


class Circuit:
    """Buses joined by lines. In each island a reference bus takes up whatever does not balance."""

    def __init__(self, instance: Instance) -> None:
        self.bus_index = index = {bus.name: position for position, bus in enumerate(instance.buses)}
        self.buses = buses = len(index)
        self.tail = tail = np.array([index[line.from_bus] for line in instance.lines], dtype=np.int64)
        self.head = head = np.array([index[line.to_bus] for line in instance.lines], dtype=np.int64)
        self.susceptance = susceptance = np.array([line.susceptance for line in instance.lines], dtype=float)
        lines = np.arange(len(tail))
        self.incidence = sp.csr_array(
            (np.repeat([1.0, -1.0], len(tail)), (np.tile(lines, 2), np.concatenate([tail, head]))),
            shape=(len(tail), buses),
        )
        self.islands, island = connected_components(_graph(buses, tail, head), directed=False)
        self.island: Ints = island.astype(np.int64)

        # The best connected bus lies in the meshed core, which leaves a radial line few shift factors.
        by_degree = np.argsort(-np.bincount(np.concatenate([tail, head]), minlength=buses), kind="stable")
        self.references: Ints = by_degree[np.unique(island[by_degree], return_index=True)[1]]
        self.is_free = np.ones(buses)
        self.is_free[self.references] = 0.0

        # A reference keeps its place in the matrix, as the equation `angle = 0`.
        grounded = self.incidence @ sp.diags_array(self.is_free)
        matrix = grounded.T @ sp.diags_array(susceptance) @ grounded + sp.diags_array(1 - self.is_free)
        self.lu = splu(
            sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True}
        )

    def angles(self, injection: Floats) -> Floats:
        """[bus, case] from [bus, case]."""
        return self.lu.solve(injection * self.is_free[:, None])

    def flows(self, injection: Floats) -> Floats:
        """[line, case] from [bus, case], with no phase shifts."""
        return self.susceptance[:, None] * (self.incidence @ self.angles(injection))

    def shift_factors(self, weights: sp.csr_array) -> Floats:
        """[sum, bus]: how each weighted sum of flows responds to an injection at each bus."""
        return self.angles((weights @ sp.diags_array(self.susceptance) @ self.incidence).T.toarray()).T

    def bridges(self) -> NDArray[np.bool_]:
        """Whether each line is the only path between its ends.

        Point the lines of a depth-first tree away from its root, and all others towards it. Two buses
        then reach each other unless a bridge lies between them (Robbins 1939).
        """
        root = self.buses
        tail = np.concatenate([self.tail, np.full(self.islands, root)])
        head = np.concatenate([self.head, self.references])
        order, parent = depth_first_order(_graph(root + 1, tail, head), root, directed=False)
        is_downward = np.argsort(order)[tail] < np.argsort(order)[head]
        upper, lower = np.where(is_downward, tail, head), np.where(is_downward, head, tail)
        # Of parallel lines, just one is in the tree.
        candidates = np.flatnonzero(parent[lower] == upper)
        tree = candidates[np.unique(lower[candidates], return_index=True)[1]]
        upper[tree], lower[tree] = lower[tree], upper[tree]
        _, part = connected_components(_graph(root + 1, lower, upper), connection="strong")
        return part[self.tail] != part[self.head]


def _graph(nodes: int, tail: Ints, head: Ints) -> sp.csr_array:
    return sp.csr_array((np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), (nodes, nodes))
