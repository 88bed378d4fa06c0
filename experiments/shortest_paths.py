"""The resource-constrained shortest path problem (Harada 2023, section 4.3) as a dual oracle."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual import DualProblem, Plans

ARCS_PER_NODE = 10
RESOURCES = 5
# Costs and resources are of one size, so a price of 10 is far above any that matters.
HIGHEST_PRICE = 10.0


class PathOracle:
    """One component: a path from the first node to the last. Its rows are `resources used <= limit`."""

    components = 1

    def __init__(self, nodes: int, tails: Ints, heads: Ints, cost: Floats, resources: Floats) -> None:
        """The arcs must be distinct, and in order of tail and then head."""
        self.nodes, self.tails, self.heads, self.cost, self.resources = nodes, tails, heads, cost, resources
        self._graph = csr_array(
            (cost.copy(), heads, np.searchsorted(tails, np.arange(nodes + 1))), (nodes, nodes)
        )
        self._keys = tails * nodes + heads

    def evaluate(self, prices: Floats, components: Ints) -> Plans:
        # These rows have prices of at most 0, so no arc's length is negative.
        self._graph.data[:] = self.cost - self.resources @ prices
        _, previous = dijkstra(self._graph, indices=0, return_predecessors=True)
        node, keys = self.nodes - 1, []
        while previous[node] >= 0:
            keys.append(int(previous[node]) * self.nodes + node)
            node = int(previous[node])
        arcs = np.searchsorted(self._keys, keys)
        cost = self.cost[arcs].sum() if node == 0 else np.inf
        return Plans(np.array([cost]), self.resources[arcs].sum(axis=0, keepdims=True))

    def problem(self, limits: Floats) -> DualProblem:
        return DualProblem(self, limits, np.full(len(limits), -HIGHEST_PRICE), np.zeros(len(limits)))

    def paper_limits(self) -> list[Floats]:
        """The paper's seven patterns: 80% or 90% of what the unconstrained shortest path uses."""
        count = self.resources.shape[1]
        used = self.evaluate(np.zeros(count), np.arange(1)).usage[0]
        return list(used * (0.8 + 0.1 * np.vstack([np.zeros(count), np.eye(count), np.ones(count)])))


def random_graph(nodes: int, seed: int) -> PathOracle:
    """Each node has arcs to its successor and to random nodes up to a quarter of the graph further on."""
    random = np.random.default_rng(seed)
    reach = max(nodes // 4, ARCS_PER_NODE)
    hops = np.array(
        [[1, *(2 + random.choice(reach - 1, ARCS_PER_NODE - 1, replace=False))] for _ in range(nodes)]
    )
    tails = np.repeat(np.arange(nodes), ARCS_PER_NODE)
    # An arc that would overshoot the last node leads as far back instead.
    heads = np.where(tails + hops.ravel() < nodes, tails + hops.ravel(), tails - hops.ravel())
    order = np.lexsort((heads, tails))
    cost, resources = random.uniform(1, 100, len(tails)), random.uniform(1, 100, (len(tails), RESOURCES))
    return PathOracle(nodes, tails[order], heads[order], cost, resources)
