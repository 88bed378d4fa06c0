"""The Lagrangian relaxation of a system, with cuts, under any restriction of the commitments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.dual.boxstep import Ascent, dual_value, first_radius
from persp_bb.dual.master.pool import Master, Tags
from persp_bb.dual.oracle import Plans
from persp_bb.uc.oracle import Details, FleetOracle
from ucmodels.compiled import kernel
from ucmodels.pricing.usage import Cuts, States
from ucmodels.states import OFF, STATES

# Cuts are numbered from here, so that the coupling's rows come first however many it gains.
_FIRST_CUT = 2**40


class Cut(NamedTuple):
    """Over all components, `by_state[state] + by_usage * usage of row parent` adds up to at least `rhs`."""

    period: int
    parent: int
    by_state: Floats
    by_usage: Floats
    rhs: float


class PricePoint(NamedTuple):
    """Prices that stay meaningful while rows come and go."""

    row_ids: Ints
    values: Floats


class Relaxation:
    """One master serves every restriction, so each ascent starts from the plans and basis of the last."""

    def __init__(self, oracle: FleetOracle) -> None:
        self.oracle, self.system = oracle, oracle.system
        problem, components = oracle.problem(), oracle.components
        self.rhs, self.lower = problem.rhs, problem.lower
        self.everyone = np.arange(components)
        self.master = Master(components, len(self.rhs))
        self._row_ids = np.arange(oracle.rows)
        self.guess = self.point(oracle.first_prices())
        self.cuts_added = 0
        no_rows = np.empty(0, np.int64)
        self.cuts = Cuts(no_rows, no_rows, np.empty((0, components, STATES)), np.empty((0, components)))
        self._radius = first_radius(self.guess.values)

    @property
    def details(self) -> Details:
        """Of the master's plans."""
        return Details(*self.master.tags)

    def point(self, prices: Floats) -> PricePoint:
        """Prices for the first of the present rows, in the form that outlasts them."""
        return PricePoint(self._row_ids[: len(prices)], prices)

    def aligned(self, prices: PricePoint) -> Floats:
        """The prices of the present rows; 0 for one that is new."""
        place = np.minimum(np.searchsorted(prices.row_ids, self._row_ids), len(prices.row_ids) - 1)
        return np.where(prices.row_ids[place] == self._row_ids, prices.values[place], 0.0)

    def ascend(self, allowed: Bools, start: PricePoint | None, enough: Callable[[Ascent], bool]) -> Ascent:
        """Raise the bound for the schedules within `allowed` until `enough` says so."""
        master = self.master

        def evaluate(prices: Floats) -> tuple[Plans, Tags]:
            return self.oracle.plans(prices, self.everyone, allowed, self.cuts)

        self.take_in_rows()
        if master.count:
            fits = np.empty(master.count, np.bool_)
            _fit(master.owner, self.details.states, allowed, fits)
            master.restrict(fits, 1e3 * self.oracle.worst_cost)
        prices, limits = self.aligned(start or self.guess), (self.lower, np.full(len(self.rhs), np.inf))
        ascent = Ascent(master, evaluate, self.rhs, limits, prices, self._radius, rough=start is None)
        while not (ascent.finished or enough(ascent)):
            ascent.step()
        return ascent

    def narrow(self, allowed: Bools, prices: PricePoint, cutoff: float) -> Bools:
        """Forbid each commitment that alone lifts the dual's value at `prices` to `cutoff`."""
        self.take_in_rows()
        values, regret = self.aligned(prices), np.empty(allowed.shape)
        plans, _ = self.oracle.plans(values, self.everyone, allowed, self.cuts, regret)
        if plans.cost.max() == np.inf:
            return np.zeros_like(allowed)
        return allowed & (dual_value(plans, values, self.rhs) + regret < cutoff)

    def on_share(self) -> Floats:
        """[unit, t]: how much of the latest mixture has the unit on."""
        master, share = self.master, np.zeros((self.oracle.components, self.oracle.periods))
        used = np.flatnonzero(master.weights > 0)
        np.add.at(share, master.owner[used], master.weights[used, None] * (self.details.states[used] != OFF))
        return np.minimum(share[: self.oracle.units], 1.0)

    def add_broken_rows(self) -> bool:
        """Add the lazy rows that the latest mixture breaks, and return whether there were any."""
        if not (self.system.is_lazy and self.master.count):
            return False
        used = np.flatnonzero(self.master.weights > 0)
        return self.system.separate(self.master.weights[used] @ self._cell_values(used))

    def take_in_rows(self) -> None:
        """Catch up with the coupling, to which a dispatch may have added rows too."""
        coupling, known = self.system.coupling, self.oracle.rows
        if len(coupling) == known:
            return
        self.oracle.refresh()
        new = coupling.matrix[known:]
        usage = (self._cell_values(np.arange(self.master.count)) @ new.T).toarray()
        self.master.add_rows(usage, known)
        self.rhs = np.insert(self.rhs, known, coupling.rhs[known:])
        self.lower = np.insert(self.lower, known, np.where(coupling.is_equal[known:], -np.inf, 0.0))
        self._row_ids = np.insert(self._row_ids, known, np.arange(known, len(coupling)))

    def _cell_values(self, plans: Ints) -> sparse.csr_array:
        """[plan, cell]. A plan that is older than some of its component's cells has them at 0."""
        lines = [line for cells in self.oracle.cells for line in cells]
        values = self.details.values[plans] if len(plans) else ()
        cells = [
            lines[owner][: len(own)] for owner, own in zip(self.master.owner[plans], values, strict=True)
        ]
        starts = np.cumsum([0, *map(len, values)])
        flat = np.concatenate([np.empty(0), *values]), np.concatenate([np.empty(0, np.int64), *cells])
        matrix = sparse.csr_array((*flat, starts), shape=(len(plans), self.system.cell_count))
        matrix.eliminate_zeros()
        return matrix

    def add_cuts(self, cuts: list[Cut]) -> None:
        *parts, rhs = (np.array(part) for part in zip(*cuts, strict=True))
        new, master, lines = Cuts(*parts), self.master, np.arange(len(cuts))
        owner, states = master.owner[:, None], self.details.states[:, new.period]
        master.add_rows(
            new.by_state[lines, owner, states] + new.by_usage[lines, owner] * master.usage[:, new.parent]
        )
        self.cuts = Cuts._make(map(np.concatenate, zip(self.cuts, new, strict=True)))
        self.rhs, self.lower = np.append(self.rhs, rhs), np.append(self.lower, np.zeros(len(cuts)))
        self._row_ids = np.append(self._row_ids, _FIRST_CUT + self.cuts_added + lines)
        self.cuts_added += len(cuts)

    def drop_idle_cuts(self, prices: PricePoint) -> None:
        """Drop the cuts that neither the mixture nor the bound at `prices` leans on."""
        kept = ~self.master.loose_rows() | (self.aligned(prices) >= 0.01 * self._radius)
        kept[: self.oracle.rows] = True
        if not kept.all():
            self.master.keep_rows(kept)
            self.cuts = Cuts._make(part[kept[self.oracle.rows :]] for part in self.cuts)
            self.rhs, self.lower, self._row_ids = self.rhs[kept], self.lower[kept], self._row_ids[kept]


@kernel
def _fit(owner: Ints, states: States, allowed: Bools, fits: Bools) -> None:
    """Write which plans keep to the restriction."""
    for j in range(len(owner)):
        fits[j] = True
        for t in range(states.shape[1] if owner[j] < len(allowed) else 0):
            if not allowed[owner[j], t, int(states[j, t] != OFF)]:
                fits[j] = False
                break
