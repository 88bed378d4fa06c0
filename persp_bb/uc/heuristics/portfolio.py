"""Schedules from the relaxation: recombination by annealing, the beam search, and dives."""

import math
from collections.abc import Callable

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.fallback import fall_back
from persp_bb.search.explorer import Node, doubt, only
from persp_bb.search.witness import ProofError
from persp_bb.uc.heuristics.beams import Beams
from persp_bb.uc.heuristics.exclusions import Exclusions
from persp_bb.uc.heuristics.recombine import Recombination
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.bounding import INTEGRAL, Bounder
from persp_bb.uc.lagrangian.relaxation import PricePoint

# In a large fleet, settling one unit unsettles another. After this many steps a dive only rounds up.
_CAREFUL_STEPS = 25
_BACKTRACKS = 3
# Dives around the incumbent free the units that differ from it, and this many more in turn.
_EXTRA_UNITS = (0, 4, 12)
# Work is counted in units priced, never in seconds, so that a seed decides the outcome.
_MOVES_PER_PRICING = 100
_RECOMBINATION_SHARE = 0.2
_DIVE_SHARE = 0.2
_BEAM_SHARE = 0.12
_SWEEPS = 6
_EFFORT_OF_A_MOVE = 3e-7


class Heuristics:
    """Each method needs the relaxation to hold the node's mixture, and may leave it with another."""

    def __init__(self, bounder: Bounder, incumbent: FleetIncumbent, prices: PricePoint, beams: Beams) -> None:
        self._bounder, self._relaxation, self._beams = bounder, bounder.relaxation, beams
        self._incumbent, self._prices, self._monitor = incumbent, prices, incumbent.monitor
        self._random = np.random.default_rng(incumbent.settings.seed)
        self._recombination_work = self._dive_work = self._dives = 0
        # By how much the last recombination underestimated its cost.
        self._optimism = 0.0

    @property
    def needs_annealing(self) -> bool:
        """Without ramps a choice shows its worth at once, and the beam leaves annealing nothing to find."""
        return not self._beams.suffices or self._relaxation.system.thermal.table.has_ramps

    def take_turn(self, node: Node) -> None:
        """Run a heuristic that has had less than its share of the work, if there is one."""
        work = self._relaxation.oracle.evaluations
        if self._recombination_work < _RECOMBINATION_SHARE * work and self.needs_annealing:
            self.recombine(node, _SWEEPS)
        elif self._beams.is_due(_BEAM_SHARE):
            self.beam(node)
        elif self._dive_work < _DIVE_SHARE * work and self._relaxation.is_whole:
            self.dive(node)

    def recombine(self, node: Node, sweeps: int) -> None:
        self._attempt("recombination", lambda: self._recombine(node, sweeps))

    def beam(self, node: Node) -> None:
        """It searches all schedules, guided by the node's prices, and leaves the mixture alone."""
        guide = self._relaxation.guide(node.start)
        uncut = self._relaxation.aligned(self._prices)[: len(guide.prices)]
        self._attempt("beam search", lambda: self._beams.take_turn(guide, uncut))

    def top_up(self, node: Node, on: Bools, cutoff: float) -> None:
        """Complete a commitment that lacks a little capacity: the dual says what else to switch on."""
        self._complete(_keep_on(node, on), cutoff)

    def repair(self, node: Node, on: Bools) -> None:
        """Mend a commitment by switching more on; failing that, by switching off; failing that, by a dive."""
        node = self._bounder.revisit(node)
        for kept in (_keep_on(node, on), _keep(node, ~on, False), node):
            if self._incumbent.schedule is None:
                self._complete(kept, self._bounder.cutoff)

    def _complete(self, node: Node, cutoff: float) -> None:
        self._attempt("dive", lambda: self._dive(self._bounder.bound(node, cutoff), cutoff, 0))

    def dive(self, node: Node) -> None:
        """Dive for a schedule below the cutoff, around the incumbent if there is one."""
        began, cutoff = self._relaxation.oracle.evaluations, self._bounder.cutoff
        self._attempt("dive", lambda: self._dive(self._near_incumbent(node, cutoff), cutoff, _CAREFUL_STEPS))
        self._dive_work += self._relaxation.oracle.evaluations - began
        self._dives += 1

    def _attempt(self, name: str, heuristic: Callable[[], None]) -> None:
        try:
            heuristic()
        except ProofError:
            raise
        except Exception:
            fall_back(f"a {name} failed; the search goes on without it")

    def _recombine(self, node: Node, sweeps: int) -> None:
        incumbent, oracle = self._incumbent, self._relaxation.oracle
        began = oracle.evaluations
        node, prices = self._without_exclusions(node)
        best, allowed, start = incumbent.schedule, node.allowed, None
        if best is not None and not self._relaxation.is_whole:
            allowed, start = oracle.allowed, best.on
        recombination = Recombination(self._relaxation, prices, allowed, node.start.stored, start)
        on, estimate, fits = recombination.search(sweeps, self._random, incumbent.settings.target_gap)
        incumbent.effort += _EFFORT_OF_A_MOVE * recombination.moves
        if estimate + self._optimism < incumbent.cost or incumbent.schedule is None:
            cost = incumbent.offer_commitment(on).cost if fits else math.inf
            if math.isfinite(cost):
                self._optimism = 0.5 * min(max(cost - estimate, 0.0), 1e-3 * abs(cost))
            elif start is None and (estimate < self._bounder.cutoff or incumbent.schedule is None):
                self.top_up(node, on, self._bounder.cutoff)
        self._recombination_work += oracle.evaluations - began + recombination.moves // _MOVES_PER_PRICING

    def _without_exclusions(self, node: Node) -> tuple[Node, PricePoint]:
        """A part of the node that meets any rows over commitments alone, and prices that leave those out."""
        relaxation, prices = self._relaxation, self._prices
        if not (exclusions := Exclusions(relaxation.system)):
            return node, prices
        limit = min(self._incumbent.cost, relaxation.oracle.worst_cost)
        allowed = exclusions.settled(node.allowed, relaxation.on_share())
        part = self._bounder.bound(node._replace(allowed=allowed), limit)
        if part.bound >= limit:
            return self._bounder.revisit(node), prices
        return part, prices._replace(values=prices.values * ~np.isin(prices.row_ids, exclusions.rows))

    def _near_incumbent(self, node: Node, cutoff: float) -> Node:
        """The node with most units held to the incumbent, where its mixture agrees (Danna et al. 2005)."""
        schedule = self._incumbent.schedule
        if schedule is None:
            return node
        allowed = self._relaxation.narrow(node.allowed, node.start, cutoff)
        held = np.abs(self._relaxation.on_share() - schedule.on).max(axis=1) < INTEGRAL
        freedom = allowed.all(axis=2).sum(axis=1) * held * self._random.random(len(held))
        held[np.argsort(-freedom)[: _EXTRA_UNITS[self._dives % len(_EXTRA_UNITS)]]] = False
        allowed[held] &= only(schedule.on[held])
        return self._bounder.bound(node._replace(allowed=allowed), cutoff)

    def _dive(self, node: Node, cutoff: float, careful_steps: int) -> None:
        bounder, backtracks = self._bounder, _BACKTRACKS
        alternatives: list[Node] = []
        while not (self._monitor.stop_reason or bounder.must_yield()):
            if node.bound < cutoff:
                share = self._relaxation.on_share()
                if (doubt(share) * node.free).max() < INTEGRAL:
                    self._incumbent.offer_commitment(share > 0.5)
                    return
                node, alternative = (_settle_unit if careful_steps > 0 else _round_up)(node, share)
                alternatives.append(alternative)
            elif alternatives and backtracks:
                node, backtracks = alternatives.pop(), backtracks - 1
            else:
                return
            node = bounder.bound(node, cutoff)
            if careful_steps > 0:
                node, careful_steps = bounder.cut(node, cutoff), careful_steps - 1


def _keep_on(node: Node, on: Bools) -> Node:
    return _keep(node, on, True)


def _keep(node: Node, where: Bools, on: bool) -> Node:
    allowed = node.allowed.copy()
    allowed[where & node.free, int(not on)] = False
    return node._replace(allowed=allowed)


def _settle_unit(node: Node, share: Floats) -> tuple[Node, Node]:
    """Round the unit that is nearest to settled. The second node has its least sure period the other way."""
    unsure = doubt(share) * node.free
    worst = unsure.max(axis=1)
    unit = np.where(worst >= INTEGRAL, worst, np.inf).argmin()
    rises = (share[unit] >= 0.5) & (unsure[unit] >= INTEGRAL)
    allowed, other = node.allowed.copy(), node.allowed.copy()
    if rises.any():
        allowed[unit, (share[unit] >= 0.5) & node.free[unit], 0] = False
        other[unit, (unsure[unit] * rises).argmax(), 1] = False
    else:
        allowed[unit, unsure[unit] >= INTEGRAL, 1] = False
        other[unit, unsure[unit].argmax(), 0] = False
    return node._replace(allowed=allowed), node._replace(allowed=other)


def _round_up(node: Node, share: Floats) -> tuple[Node, Node]:
    """Keep on what is mostly on, and the likeliest of the rest. Also returns the node with that one off."""
    unit, t = np.unravel_index((share * (doubt(share) * node.free >= INTEGRAL)).argmax(), share.shape)
    other = node.allowed.copy()
    other[unit, t, 1] = False
    return _keep_on(node, share >= min(share[unit, t], 0.7)), node._replace(allowed=other)
