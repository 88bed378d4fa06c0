"""The Lagrangian relaxation of a system, with cuts, under any restriction of the commitments."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.dual.boxstep import Ascent, dual_value, first_radius
from persp_bb.dual.master.pool import Master, Tags
from persp_bb.dual.oracle import Plans
from persp_bb.uc.beam import Guide
from persp_bb.uc.cuts.capacity import CapacityCuts, Cut, stacked
from persp_bb.uc.oracle import Details, FleetOracle
from ucmodels.compiled import kernel
from ucmodels.coupling.rows import WHOLE_HORIZON
from ucmodels.pricing.usage import Cuts, States
from ucmodels.states import OFF, STATES

# Cuts are numbered from here, so that the coupling's rows come first however many it gains.
_FIRST_CUT = 2**40


class PricePoint(NamedTuple):
    """Prices that stay meaningful while rows come and go, and the mixtures that they were found with."""

    row_ids: Ints
    values: Floats
    # The rows after the coupling's.
    cuts: tuple[Cut, ...]
    # [unit, t]: how much of the mixture is on; and [row]: what its plants with memory give.
    share: Floats
    stored: Floats


class Relaxation:
    """One master serves every restriction, so each ascent starts from the plans and basis of the last.

    The master has the rows of the periods in *focus*, at first all. The other rows keep their prices, which
    count as part of each plan's cost; so an ascent's bound is one on the whole horizon either way.
    """

    def __init__(self, oracle: FleetOracle) -> None:
        self.oracle, self.system = oracle, oracle.system
        problem = oracle.problem()
        self.rhs, self.lower = problem.rhs, problem.lower
        self.everyone = np.arange(oracle.components)
        self._row_ids = np.arange(oracle.rows)
        no_share = np.zeros(oracle.allowed.shape[:2])
        self.guess = PricePoint(self._row_ids, oracle.first_prices(), (), no_share, np.zeros(oracle.rows))
        self.cuts_added = 0
        self._radius = first_radius(self.guess.values)
        self.focus(range(oracle.periods), self.guess)

    def focus(self, periods: range, prices: PricePoint) -> None:
        """Go back to the cuts of `prices`, and start a new master on the rows of these periods."""
        self.periods, self._held, rows, count = periods, prices, self.oracle.rows, len(prices.cuts)
        self._cut_list, self.cuts = prices.cuts, stacked(prices.cuts, self.system.members)
        self.rhs = np.append(self.rhs[:rows], [cut.rhs for cut in prices.cuts])
        self.lower = np.append(self.lower[:rows], np.zeros(count))
        self._row_ids = np.append(self._row_ids[:rows], prices.row_ids[len(prices.row_ids) - count :])
        self._is_active = self._in_focus(np.append(self.system.coupling.period[:rows], self.cuts.period))
        self.master = Master(self.oracle.components, int(self._is_active.sum()))

    @property
    def is_whole(self) -> bool:
        return len(self.periods) == self.oracle.periods

    def _in_focus(self, period: Ints) -> Bools:
        return ((period >= self.periods.start) & (period < self.periods.stop)) | (period == WHOLE_HORIZON)

    @property
    def details(self) -> Details:
        """Of the master's plans."""
        return Details(*self.master.tags)

    def point(self, prices: Floats) -> PricePoint:
        """The prices of all rows, given those of the master's."""
        values, master, is_active = self.aligned(self._held), self.master, self._is_active[: self.oracle.rows]
        values[self._is_active], stored = prices, np.zeros(is_active.size)
        if self.oracle.has_memory.any():
            stored[: self._held.stored.size] = self._held.stored
            weights = master.weights * self.oracle.has_memory[master.owner]
            stored[is_active] = weights @ master.usage[:, : is_active.sum()]
        return PricePoint(self._row_ids, values, self._cut_list, self.on_share(), stored)

    def aligned(self, prices: PricePoint) -> Floats:
        """The prices of the present rows; 0 for one that is new."""
        place = np.minimum(np.searchsorted(prices.row_ids, self._row_ids), len(prices.row_ids) - 1)
        return np.where(prices.row_ids[place] == self._row_ids, prices.values[place], 0.0)

    def ascend(self, allowed: Bools, start: PricePoint | None, enough: Callable[[Ascent], bool]) -> Ascent:
        """Raise the bound for the schedules within `allowed` until `enough` says so."""
        self.take_in_rows()
        master, active = self.master, self._is_active
        if master.count:
            fits = np.empty(master.count, np.bool_)
            _fit(master.owner, self.details.states, allowed, fits)
            master.restrict(fits, 1e3 * self.oracle.worst_cost)
        prices, limits = (
            self.aligned(start or self.guess)[active],
            (self.lower[active], np.full(master.rows, np.inf)),
        )
        ascent = Ascent(
            master, self._pricer(allowed), self.rhs[active], limits, prices, self._radius, start is None
        )
        while not (ascent.finished or enough(ascent)):
            ascent.step()
        return ascent

    def _pricer(self, allowed: Bools) -> Callable[[Floats], tuple[Plans, Tags]]:
        def price_all(prices: Floats) -> tuple[Plans, Details]:
            return self.oracle.plans(prices, self.everyone, allowed, self.cuts)

        if (active := self._is_active).all():
            return price_all
        held = self.aligned(self._held) * ~active
        constant = dual_value(Plans(np.zeros(1), np.zeros((1, held.size))), held, self.rhs)

        def price_in_focus(prices: Floats) -> tuple[Plans, Details]:
            whole = held.copy()
            whole[active] = prices
            plans, details = price_all(whole)
            cost = plans.cost - plans.usage @ held + constant / len(plans.cost)
            return Plans(cost, np.ascontiguousarray(plans.usage[:, active])), details

        return price_in_focus

    def regrets(self, allowed: Bools, prices: PricePoint) -> tuple[float, Floats]:
        """The dual's value at `prices`, and [unit, t, s]: by how much each choice alone would lift it."""
        self.take_in_rows()
        values, regret = self.aligned(prices), np.zeros(allowed.shape)
        plans, _ = self.oracle.plans(values, self.everyone, allowed, self.cuts, regret)
        return dual_value(plans, values, self.rhs), regret

    def narrow(self, allowed: Bools, prices: PricePoint, cutoff: float) -> Bools:
        """Forbid each commitment that alone lifts the dual's value at `prices` to `cutoff`."""
        value, regret = self.regrets(allowed, prices)
        return allowed & (value + regret < cutoff)

    def on_share(self) -> Floats:
        """[unit, t]: how much of the latest mixture has the unit on; out of focus, of an earlier one."""
        master, units, span = self.master, self.oracle.units, slice(self.periods.start, self.periods.stop)
        share = self._held.share.copy()
        if master.count:
            used = np.flatnonzero((master.weights > 0) & (master.owner < units))
            weighted = master.weights[used, None] * (self.details.states[used, span] != OFF)
            cells = master.owner[used, None] * len(self.periods) + np.arange(len(self.periods))
            share[:, span] = sum_by(cells.ravel(), weighted.ravel(), share[:, span].size).reshape(
                share[:, span].shape
            )
        return np.minimum(share, 1.0)

    def guide(self, prices: PricePoint) -> Guide:
        rows = prices.stored.size
        return Guide(
            prices.values[:rows],
            stacked(prices.cuts, self.system.members),
            prices.values[rows:],
            prices.stored,
        )

    def add_broken_rows(self) -> bool:
        """Add the lazy rows in focus that the latest mixture breaks, and return whether there were any."""
        if not (self.system.is_lazy and self.master.count):
            return False
        used = np.flatnonzero(self.master.weights > 0)
        return self.system.separate(self.master.weights[used] @ self._cell_values(used), self.periods)

    def take_in_rows(self) -> None:
        """Catch up with the coupling, to which a dispatch may have added rows too."""
        coupling, known = self.system.coupling, self.oracle.rows
        if len(coupling) == known:
            return
        self.oracle.refresh()
        is_active = self._in_focus(coupling.period[known:])
        new = coupling.matrix[known + np.flatnonzero(is_active)]
        usage = (self._cell_values(np.arange(self.master.count)) @ new.T).toarray()
        self.master.add_rows(usage, int(self._is_active[:known].sum()))
        self.rhs = np.insert(self.rhs, known, coupling.rhs[known:])
        self.lower = np.insert(self.lower, known, np.where(coupling.is_equal[known:], -np.inf, 0.0))
        self._row_ids = np.insert(self._row_ids, known, np.arange(known, len(coupling)))
        self._is_active = np.insert(self._is_active, known, is_active)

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

    def violated_cuts(self, separator: CapacityCuts) -> list[Cut]:
        """Cuts against the latest mixture, in the periods in focus."""
        master, members, units = self.master, self.system.members, self.oracle.units
        used = np.flatnonzero(master.weights > 1e-9)
        member, weights, states = (
            self.oracle.member[master.owner[used]],
            master.weights[used],
            self.details.states[used],
        )
        place, is_tight, cuts = np.cumsum(self._is_active) - 1, self._is_active.copy(), []
        is_tight[self._is_active] = ~master.loose_rows()

        def usage(row: int) -> Floats:
            return sum_by(member, weights * master.usage[used, place[row]], members)

        for t in self.periods:
            share = sum_by(member * STATES + states[:, t], weights, members * STATES).reshape(-1, STATES)
            share[units:, OFF] = 1.0
            if np.count_nonzero(share) > members:
                cuts += separator.in_period(t, share, usage, is_tight[: self.oracle.rows])
        return cuts

    def add_cuts(self, cuts: list[Cut]) -> None:
        """The cuts must be of periods in focus."""
        new, master, lines = stacked(cuts, self.system.members), self.master, np.arange(len(cuts))
        self._cut_list, rhs = (*self._cut_list, *cuts), [cut.rhs for cut in cuts]
        usage = np.empty((0, len(cuts)))
        if master.count:
            member, states = self.oracle.member[master.owner, None], self.details.states[:, new.period]
            parents = master.usage[:, (np.cumsum(self._is_active) - 1)[new.parent]]
            usage = new.by_state[lines, member, states] + new.by_usage[lines, member] * parents
        master.add_rows(usage)
        self.cuts = Cuts._make(map(np.concatenate, zip(self.cuts, new, strict=True)))
        self.rhs, self.lower = np.append(self.rhs, rhs), np.append(self.lower, np.zeros(len(cuts)))
        self._row_ids = np.append(self._row_ids, _FIRST_CUT + self.cuts_added + lines)
        self._is_active = np.append(self._is_active, np.ones(len(cuts), dtype=bool))
        self.cuts_added += len(cuts)

    def drop_idle_cuts(self, prices: PricePoint) -> None:
        """Drop the cuts in focus that neither the mixture nor the bound at `prices` leans on."""
        kept = ~self._is_active | (self.aligned(prices) >= 0.01 * self._radius)
        kept[self._is_active] |= ~self.master.loose_rows()
        kept[: self.oracle.rows] = True
        if not kept.all():
            self.master.keep_rows(kept[self._is_active])
            self.cuts = Cuts._make(part[kept[self.oracle.rows :]] for part in self.cuts)
            self._cut_list = tuple(compress(self._cut_list, kept[self.oracle.rows :]))
            self.rhs, self.lower = self.rhs[kept], self.lower[kept]
            self._row_ids, self._is_active = self._row_ids[kept], self._is_active[kept]


@kernel
def _fit(owner: Ints, states: States, allowed: Bools, fits: Bools) -> None:
    """Write which plans keep to the restriction."""
    for j in range(len(owner)):
        fits[j] = True
        for t in range(states.shape[1] if owner[j] < len(allowed) else 0):
            if not allowed[owner[j], t, int(states[j, t] != OFF)]:
                fits[j] = False
                break
