"""The Lagrangian heuristic at the root, and what is done at each node below it."""

import math

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Prices
from persp_bb.core.settings import UC_GAP, Settings
from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Explorer, Node, doubt
from persp_bb.search.pseudocosts import Pseudocosts
from persp_bb.uc.heuristics.portfolio import Heuristics
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.bounding import INTEGRAL, ROOT_PATIENCE, Bounder
from persp_bb.uc.lagrangian.relaxation import Relaxation

_MAX_ROOT_ROUNDS = 30
# Where the bound is not used, cuts serve only to guide the heuristics, each of which gets its turn.
_ROUNDS_FOR_A_SCHEDULE = 9
# The root's rounds of cuts that are preceded by a recombination, and how many sweeps that makes.
_SWEEPS_BEFORE_ROUND = {0: 0, 2: 1, 4: 3, 8: 6}
_DIVE_BEFORE_ROUND = 5
# The root ends when two rounds have closed less than this share of what is left.
_TAILING_OFF = 0.1
_EXACT_PRICES = 1e-6


def dual_tolerance(gap: float) -> float:
    """How near its optimum the dual without cuts is taken."""
    return min(0.1 * gap, 1e-4)


class Lagrangian:
    """Under any strategy but `auto` it only supplies a schedule, and keeps its bound to itself."""

    def __init__(
        self,
        relaxation: Relaxation,
        incumbent: FleetIncumbent,
        settings: Settings,
        monitor: Monitor,
        start: Floats | None,
    ) -> None:
        """Maximise the dual without cuts, from the prices `start` if there are any."""
        self._relaxation, self._incumbent, self._monitor = relaxation, incumbent, monitor
        self.proves = settings.strategy == "auto" and not settings.paper
        self._gap = settings.target_gap if self.proves else max(settings.target_gap, UC_GAP)
        self._bounder = Bounder(relaxation, incumbent, self._gap, monitor)

        oracle = relaxation.oracle
        self.worst_cost = oracle.worst_cost
        self.explorer = Explorer(self, incumbent, Pseudocosts(oracle.fleet.units["p_max"], oracle.periods))
        first = None if start is None else relaxation.point(start)
        self._dual = dual = relaxation.ascend(oracle.allowed, first, self._dual_is_done)
        self.publish(dual.bound)
        self.root = Node(oracle.allowed, dual.bound, relaxation.point(dual.centre))
        self._heuristics = Heuristics(self._bounder, incumbent, dual.centre, settings.seed, monitor)

    @property
    def cutoff(self) -> float:
        return self._bounder.cutoff

    def publish(self, bound: float) -> None:
        """Note a bound on all the schedules that are still being searched."""
        if self.proves:
            self.explorer.publish(bound)

    def _dual_is_done(self, ascent: Ascent) -> bool:
        self.publish(ascent.bound)
        monitor = self._monitor
        # A schedule from rough prices is worth more than exact prices and no schedule.
        is_late = self._incumbent.schedule is None and monitor.remaining < 0.5 * monitor.seconds
        converged = ascent.ceiling - ascent.bound <= dual_tolerance(self._gap) * abs(ascent.bound)
        is_infeasible = ascent.bound >= self._relaxation.oracle.worst_cost
        return converged or is_late or is_infeasible or bool(monitor.stop_reason)

    def convex_hull_prices(self) -> Prices:
        dual, periods = self._dual, self._relaxation.oracle.periods
        short = (dual.ceiling - dual.bound) / max(abs(dual.bound), 1.0)
        caveat = None
        if not short <= _EXACT_PRICES:
            distance = f"up to {short:.1e} (relative) short" if math.isfinite(short) else "short"
            caveat = f"approximate: the dual stopped {distance} of its optimum; a smaller gap takes it closer"
        reserve = dual.centre[periods:] if len(dual.centre) > periods else np.zeros(periods)
        return Prices(dual.centre[:periods], reserve, caveat)

    def work_root(self) -> None:
        """Alternate heuristics and rounds of cuts until the gap is closed or the cuts tail off."""
        bounder, bounds = self._bounder, [self.root.bound]
        sheds_anyway = self._mixture_sheds()
        for number in range(_MAX_ROOT_ROUNDS if self.proves else _ROUNDS_FOR_A_SCHEDULE):
            if self._is_open() and number in _SWEEPS_BEFORE_ROUND:
                self._heuristics.recombine(self.root, _SWEEPS_BEFORE_ROUND[number])
            if self._is_open() and number == _DIVE_BEFORE_ROUND:
                self._heuristics.dive(bounder.revisit(self.root))
            if not self._is_open():
                break
            self.root = bounder.cut(bounder.revisit(self.root), self.cutoff, ROOT_PATIENCE)
            self.publish(self.root.bound)
            bounds.append(self.root.bound)
            left = min(self.cutoff - bounds[-1], UC_GAP * abs(bounds[-1]))
            if number >= 2 and bounds[-1] - bounds[-3] <= _TAILING_OFF * left:
                break
        if self._is_open() and self._incumbent.schedule is None:
            self._heuristics.dive(bounder.revisit(self.root))
        if not sheds_anyway:
            self._avoid_shedding()

    def _is_open(self) -> bool:
        return self.root.bound < self.cutoff and not self._monitor.stop_reason

    def _mixture_sheds(self) -> bool:
        master, oracle = self._relaxation.master, self._relaxation.oracle
        return bool(master.weights @ (master.cost * (master.owner >= oracle.units)) > INTEGRAL)

    def _avoid_shedding(self) -> None:
        """A schedule within the gap may shed a sliver of load needlessly, which would read as a shortage."""
        schedule = self._incumbent.schedule
        if schedule is not None and schedule.shed.max() > INTEGRAL and not self._monitor.stop_reason:
            self._heuristics.top_up(self.root, schedule.on, self._incumbent.cost)

    def bound(self, node: Node, cutoff: float) -> tuple[Node, Floats]:
        node = self._bounder.cut(self._bounder.bound(node, cutoff), cutoff)
        return node, self._relaxation.on_share()

    def find_points(self, node: Node, share: Floats) -> None:
        if doubt(share).max(initial=0.0) < INTEGRAL:
            self._incumbent.offer_commitment(share > 0.5)
        elif not self._monitor.stop_reason:
            self._heuristics.take_turn(node)

    def narrow(self, node: Node, cutoff: float) -> Bools:
        return self._relaxation.narrow(node.allowed, node.start, cutoff)

    def settle(self, on: Bools) -> float:
        cost = self._incumbent.cost_of(on)
        return -math.inf if math.isnan(cost) else cost
