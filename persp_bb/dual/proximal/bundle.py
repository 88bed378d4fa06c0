"""A cutting-plane model for each component, which can forget its older cuts."""

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from persp_bb.dual.ceiling import ceiling, rounding_margin
from persp_bb.dual.master.pool import Master
from persp_bb.dual.oracle import DualProblem, Plans
from persp_bb.dual.proximal.qp import Pool, solve_proximal

# The linear master needs finite prices: it gets this many times the size of the best ones.
_REACH = 1e3


class Bundle:
    """The plans seen so far, each with the last iteration that saw it, after a slack per finite limit."""

    def __init__(self, problem: DualProblem) -> None:
        self._problem = problem
        self._components = problem.oracle.components
        scale = np.diag(1 + np.abs(problem.rhs))
        cost = np.concatenate([scale.diagonal() * problem.upper, -scale.diagonal() * problem.lower])
        finite = np.isfinite(cost)
        self._slacks = self._count = count = int(finite.sum())
        usage = np.vstack([scale, -scale])[finite]
        self._store = Pool(cost[finite], usage, np.full(count, self._components), np.zeros(count))
        self._seen = np.zeros(count, np.int64)
        # Where each plan is, by a hash of it: a plan that comes again is renewed, not stored twice.
        self._place: dict[int, int] = {}

    def add(self, components: Ints, plans: Plans, iteration: int) -> None:
        if self._count + len(components) > len(self._seen):
            self._grow(2 * (self._count + len(components)))
        places = [
            self._place.setdefault(hash((owner, usage.tobytes())), self._slacks + len(self._place))
            for owner, usage in zip(components.tolist(), plans.usage, strict=True)
        ]
        store, count = self._store, self._slacks + len(self._place)
        store.cost[places], store.usage[places], store.owner[places] = plans.cost, plans.usage, components
        store.weights[self._count : count] = 0.0
        self._seen[places], self._count = iteration, count

    def forget_before(self, iteration: int) -> None:
        kept = self._seen[: self._count] >= iteration
        kept[: self._slacks] = True
        if not kept.all():
            moved = (np.cumsum(kept) - 1).tolist()
            self._place = {plan: moved[place] for plan, place in self._place.items() if kept[place]}
            for array in (*self._store, self._seen):
                array[: moved[-1] + 1] = array[: self._count][kept]
            self._count = moved[-1] + 1

    def propose(self, centre: Floats, step: float) -> Floats:
        """The prices that maximise the model less `|prices - centre|^2 / (2 step)`.

        A component with no cut has a model of zero, and takes its share of the right-hand side with it.
        """
        pool = self._columns(0)
        rhs = self._problem.rhs * (self._normalise_weights() / self._components)
        prices = centre + step * (rhs - pool.weights @ pool.usage)
        solve_proximal(pool, self._components, prices, step, self._margin())
        return np.clip(prices, self._problem.lower, self._problem.upper)

    def model_value(self, prices: Floats) -> float:
        """At least the dual's value at `prices`; infinite while a component has no cut."""
        plans = self._columns(self._slacks)
        least = np.full(self._components, np.inf)
        np.minimum.at(least, plans.owner, plans.cost - plans.usage @ prices)
        return float(least.sum() + prices @ self._problem.rhs)

    def ceiling(self, prices: Floats) -> float:
        """The model's maximum with no proximal term, by the linear master. Every component needs a cut."""
        problem, plans = self._problem, self._columns(self._slacks)
        order = np.argsort(plans.cost - plans.usage @ prices)
        best = order[np.unique(plans.owner[order], return_index=True)[1]]
        master = Master(self._components, len(prices))
        for part in (best, np.setdiff1d(order, best)):
            master.add(plans.owner[part], Plans(plans.cost[part], plans.usage[part]))
        reach = _REACH * (float(np.abs(prices).max()) or 1.0)
        box = np.maximum(problem.lower, -reach), np.minimum(problem.upper, reach)
        mixture = master.solve(problem.rhs, *box, self._margin())
        return ceiling(mixture.cost, mixture.shortfall, problem.rhs, problem.lower, problem.upper)

    def _normalise_weights(self) -> int:
        """Make the weights of each component that has a cut add up to 1. Returns how many have one."""
        _, _, owner, weights = self._columns(self._slacks)
        np.maximum(weights, 0.0, out=weights)
        newest = np.full(self._components, -1)
        np.maximum.at(newest, owner, np.arange(len(owner)))
        weights[newest[(newest >= 0) & (np.bincount(owner, weights, self._components) == 0)]] = 1.0
        weights /= np.bincount(owner, weights)[owner]
        return int((newest >= 0).sum())

    def _margin(self) -> float:
        return rounding_margin(self._columns(self._slacks).cost, self._components)

    def _columns(self, first: int) -> Pool:
        cost, usage, owner, weights = self._store
        used = slice(first, self._count)
        return Pool(cost[used], usage[used], owner[used], weights[used])

    def _grow(self, capacity: int) -> None:
        self._store = Pool._make(np.resize(array, (capacity, *array.shape[1:])) for array in self._store)
        self._seen = np.resize(self._seen, capacity)
