"""What is done at a node, whatever bounds it. Every node that is closed is closed here, on a proven bound.

A restriction is an array `allowed[item, t, s]`: whether that binary may be 0 (s = 0) and 1 (s = 1).
An explorer that overrides `divide` may have another kind, such as ranges of integers.
"""

import math
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from persp_bb.core.arrays import Bools, Floats
from persp_bb.search.incumbent import Incumbent
from persp_bb.search.pseudocosts import Decision, Pseudocosts

Start = TypeVar("Start")
Restriction = NDArray[Any]

# A child that is infeasible or pruned teaches the pseudo-costs a gain of at most this share of the bound.
_LARGEST_GAIN = 0.01


class Node(NamedTuple, Generic[Start]):
    """The points within a restriction, and a proven bound on their cost."""

    allowed: Restriction
    bound: float
    # Where its relaxation's solve begins.
    start: Start
    # The branching that made the node.
    decision: Decision | None = None

    @property
    def free(self) -> Bools:
        return self.allowed[..., 0] & self.allowed[..., 1]


def only(on: Bools) -> Bools:
    """The restriction that allows exactly these values."""
    return np.stack([~on, on], axis=-1)


def doubt(share: Floats) -> Floats:
    """How far each relaxed binary is from 0 or 1."""
    return np.minimum(share, 1 - share)


class Relaxator(Protocol[Start]):
    """A way to bound nodes: the Lagrangian dual, or a QP."""

    @property
    def worst_cost(self) -> float:
        """More than any point costs, so that a bound this high proves that there is none."""

    def bound(self, node: Node[Start], cutoff: float) -> tuple[Node[Start], Floats]:
        """The node with a bound that is no lower, and the relaxed value of each binary."""

    def find_points(self, node: Node[Start], share: Floats, /) -> None:
        """Offer the incumbent whatever points the relaxed values suggest."""

    def narrow(self, node: Node[Start], cutoff: float) -> Restriction:
        """The node's restriction, less choices that are proven to cost `cutoff` or more."""

    def settle(self, on: NDArray[Any], /) -> float:
        """Offer the best point with these binaries, and return a proven bound on all such points."""


class Explorer(Generic[Start]):
    """Bounds a node, looks for points in it, and splits it if it may still hold one that is wanted."""

    def __init__(
        self, relaxator: Relaxator[Start], incumbent: Incumbent[Any], pseudocosts: Pseudocosts
    ) -> None:
        self._relaxator, self.incumbent, self._pseudocosts = relaxator, incumbent, pseudocosts
        # The least bound of the points that pruning and fixing have set aside.
        self._set_aside = math.inf
        self.witness = incumbent.witness

    @property
    def is_open(self) -> bool:
        """Whether the search is to go on."""
        return self.incumbent.is_open

    @property
    def cutoff(self) -> float:
        """A node with this bound holds nothing that the gap asks for, or no point at all."""
        return min(self.incumbent.cutoff_at(self.incumbent.settings.target_gap), self._relaxator.worst_cost)

    def publish(self, bound: float) -> None:
        """Note a bound on all the points that are still being searched."""
        bound = min(bound, self._set_aside)
        self.incumbent.raise_bound(bound if bound < self._relaxator.worst_cost else math.inf)

    def explore(self, parent: Node[Start]) -> list[Node[Start]]:
        node, share = self._relaxator.bound(parent, self.cutoff)
        self._check(node.bound, parent.allowed)
        self.learn(parent, node.bound)
        if node.bound < self.cutoff:
            self._relaxator.find_points(node, share)
        if node.bound >= self.cutoff:
            return self._close(node.bound)
        return self.divide(self._narrowed(node), share)

    def learn(self, node: Node[Start], bound: float) -> float:
        """Teach the pseudo-costs that a node reached this bound. Returns the gain."""
        gain = min(min(bound, self.cutoff) - node.bound, self.largest_gain(node))
        if node.decision is not None:
            self._pseudocosts.learn(node.decision, gain)
        return gain

    def largest_gain(self, parent: Node[Start]) -> float:
        return _LARGEST_GAIN * abs(parent.bound)

    def divide(self, node: Node[Start], share: Floats) -> list[Node[Start]]:
        """The children of a node that has been bounded and narrowed."""
        if not node.allowed.any(axis=-1).all():
            return []
        if not node.free.any():
            return self.close_leaf(node, self._relaxator.settle(node.allowed[..., 1]))
        return self.branch(node, share)

    def branch(self, node: Node[Start], share: Floats) -> list[Node[Start]]:
        return [self.child(node, decision) for decision in self._pseudocosts.choose(share, node.free)]

    def child(self, node: Node[Start], decision: Decision) -> Node[Start]:
        allowed = node.allowed.copy()
        allowed[decision.item, decision.period, int(not decision.on)] = False
        return node._replace(allowed=allowed, decision=decision)

    def close_leaf(self, node: Node[Start], bound: float) -> list[Node[Start]]:
        self._check(bound, node.allowed)
        return self._close(max(node.bound, bound))

    def _narrowed(self, node: Node[Start]) -> Node[Start]:
        cutoff = self.cutoff
        allowed = self._relaxator.narrow(node, cutoff)
        if self.witness is not None:
            self.witness.check_fixing(node.allowed, allowed, cutoff)
        if allowed is not node.allowed:
            self._close(cutoff)
        return node._replace(allowed=allowed)

    def _close(self, bound: float) -> list[Node[Start]]:
        self._set_aside = min(self._set_aside, bound)
        return []

    def _check(self, bound: float, allowed: Restriction) -> None:
        if self.witness is not None:
            self.witness.check_bound(bound, allowed, "a node's bound")
