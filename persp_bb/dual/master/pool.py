"""The cutting-plane model of a dual, kept as its LP dual: the cheapest mixture of the plans seen so far."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.master.basis import Basis, Columns
from persp_bb.dual.master.simplex import optimise
from persp_bb.dual.oracle import Plans
from ucmodels.compiled import kernel

# Whatever a caller wants to remember about each plan, as arrays with a line per plan.
Tags = tuple[NDArray[Any], ...]

# Every pivot scans the pool, so a larger one saves oracle calls and costs time in the master.
_PLANS_PER_COMPONENT = 2
_PLANS_PER_ROW = 2


class Mixture(NamedTuple):
    cost: float
    # What the mixture lacks of each right-hand side; negative for a surplus.
    shortfall: Floats
    prices: Floats


class Master:
    """A pool of plans and a warm simplex basis over it. The first plans added must be one per component."""

    def __init__(self, components: int, rows: int) -> None:
        self.components = components
        self.rows = rows
        self.count = 0
        self._cost = np.empty(0)
        self._charged = np.empty(0)
        self._usage = np.empty((0, rows))
        self._owner = np.empty(0, np.int64)
        self._usable = np.empty(0, np.bool_)
        self._weights = np.empty(0)
        self._last_used = np.empty(0, np.int64)
        self._tags: Tags = ()
        self._solves = 0
        self._basis = _basis(-1 - 2 * np.arange(rows), np.arange(components))

    @property
    def owner(self) -> Ints:
        return self._owner[: self.count]

    @property
    def cost(self) -> Floats:
        return self._cost[: self.count]

    @property
    def usage(self) -> Floats:
        return self._usage[: self.count, : self.rows]

    @property
    def usable(self) -> Bools:
        return self._usable[: self.count]

    @property
    def tags(self) -> Tags:
        return tuple(tag[: self.count] for tag in self._tags)

    @property
    def weights(self) -> Floats:
        """Each plan's share of its component in the latest mixture."""
        return self._weights[: self.count]

    def add(self, components: Ints, plans: Plans, tags: Tags = ()) -> None:
        """Add a plan for each of `components`."""
        begin, end = self.count, self.count + len(components)
        if begin == 0:
            self._tags = tuple(np.empty((len(self._cost), *tag.shape[1:]), tag.dtype) for tag in tags)
        if end > len(self._cost):
            self._reserve(2 * end)
        self._cost[begin:end] = self._charged[begin:end] = plans.cost
        self._usage[begin:end, : self.rows] = plans.usage
        self._owner[begin:end] = components
        self._usable[begin:end] = True
        self._weights[begin:end] = 0.0
        self._last_used[begin:end] = self._solves
        for kept, tag in zip(self._tags, tags, strict=True):
            kept[begin:end] = tag
        self.count = end

    def add_improving(self, components: Ints, plans: Plans, tags: Tags, prices: Floats, margin: float) -> int:
        """Add the plans that beat their component's key plan by `margin` at `prices`. Returns how many."""
        if self.count:
            keys, better = self._basis.key[components], np.empty(len(components), np.bool_)
            _beat(self._columns(), keys, plans.cost, plans.usage, prices, margin, better)
            components, plans = components[better], Plans(plans.cost[better], plans.usage[better])
            tags = tuple(tag[better] for tag in tags)
        self.add(components, plans, tags)
        return len(components)

    def solve(self, rhs: Floats, lower: Floats, upper: Floats, tolerance: float) -> Mixture:
        """The cheapest mixture when a shortfall costs `upper` and a surplus earns `lower`."""
        self._solves += 1
        shortfall = np.empty(self.rows)
        cost = optimise(self._columns(), self._basis, rhs, lower, upper, tolerance, self.weights, shortfall)
        self._last_used[: self.count][self.weights > 0] = self._solves
        return Mixture(cost, shortfall, self._basis.prices.copy())

    def restrict(self, usable: Bools, penalty: float) -> None:
        """Use only these plans from now on. `penalty` must exceed what any other plan could gain."""
        self._usable[: self.count] = usable
        self._charged[: self.count] = self.cost + penalty * ~usable

    def trim(self) -> None:
        """Once the pool has outgrown its size, forget the plans that have gone unused longest."""
        size = _PLANS_PER_COMPONENT * self.components + _PLANS_PER_ROW * self.rows
        if self.count <= 1.5 * size + self.components + self.rows:
            return
        basic, key = self._basis.basic, self._basis.key
        structural = basic >= 0
        kept = np.zeros(self.count, np.bool_)
        recency = self._last_used[: self.count].copy()
        recency[key] = recency[basic[structural]] = -1
        kept[np.argsort(recency, kind="stable")[-size:]] = True
        kept[key] = kept[basic[structural]] = True
        place = np.cumsum(kept) - 1
        key[:], basic[structural] = place[key], place[basic[structural]]
        count = int(place[-1]) + 1
        for array in self._per_plan():
            array[:count] = array[: self.count][kept]
        self.count = count

    def add_rows(self, usage: Floats, at: int | None = None) -> None:
        """Insert rows before row `at`, or append them, given each plan's usage of them."""
        at, count = self.rows if at is None else at, usage.shape[1]
        rows = self.rows + count
        if rows > self._usage.shape[1]:
            self._usage = np.pad(self._usage, ((0, 0), (0, rows + 8 - self._usage.shape[1])))
        self._usage[: self.count, at + count : rows] = self._usage[: self.count, at : self.rows]
        self._usage[: self.count, at : at + count] = usage
        basic = self._basis.basic
        moved = np.where(basic <= -1 - 2 * at, basic - 2 * count, basic)
        slacks = -1 - 2 * np.arange(at, at + count)
        self.rows, self._basis = rows, _basis(np.append(moved, slacks), self._basis.key)

    def loose_rows(self) -> Bools:
        """The rows whose slack is basic. Only these can be dropped."""
        loose = np.zeros(self.rows, np.bool_)
        loose[(-1 - self._basis.basic[self._basis.basic < 0]) // 2] = True
        return loose

    def keep_rows(self, kept: Bools) -> None:
        basic = self._basis.basic
        row = np.maximum(-1 - basic, 0) // 2
        renumbered = np.where(basic < 0, -1 - 2 * (np.cumsum(kept) - 1)[row], basic)
        self._usage[: self.count, : kept.sum()] = self.usage[:, kept]
        self.rows, self._basis = (
            int(kept.sum()),
            _basis(renumbered[(basic >= 0) | kept[row]], self._basis.key),
        )

    def _columns(self) -> Columns:
        return Columns(self._charged[: self.count], self._usage, self._owner, self._usable)

    def _per_plan(self) -> list[NDArray[Any]]:
        return [*(getattr(self, name) for name in _PER_PLAN), *self._tags]

    def _reserve(self, capacity: int) -> None:
        def grown(old: NDArray[Any]) -> NDArray[Any]:
            new = np.empty((capacity, *old.shape[1:]), old.dtype)
            new[: self.count] = old[: self.count]
            return new

        for name in _PER_PLAN:
            setattr(self, name, grown(getattr(self, name)))
        self._tags = tuple(map(grown, self._tags))


_PER_PLAN = ("_cost", "_charged", "_usage", "_owner", "_usable", "_weights", "_last_used")


def _basis(basic: Ints, key: Ints) -> Basis:
    rows = len(basic)
    return Basis(basic, key, np.empty(rows), np.empty((rows, rows)), np.zeros(rows), np.array([-1]))


@kernel
def _beat(
    columns: Columns, keys: Ints, cost: Floats, usage: Floats, prices: Floats, margin: float, better: Bools
) -> None:
    for k, key in enumerate(keys):
        gain = columns.cost[key] - cost[k]
        for row in range(len(prices)):
            gain -= prices[row] * (columns.usage[key, row] - usage[k, row])
        better[k] = gain > margin
