"""The Lagrangian heuristic at the root, and the dual as the relaxator of the tree below it."""

import math

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.result import Prices
from persp_bb.core.settings import UC_GAP
from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Explorer, Node, doubt
from persp_bb.search.pseudocosts import Pseudocosts
from persp_bb.uc.heuristics.portfolio import Heuristics
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.bounding import INTEGRAL, ROOT_PATIENCE, Bounder
from persp_bb.uc.lagrangian.relaxation import PricePoint, Relaxation
from persp_bb.uc.prices import PriceReader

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

    def __init__(self, relaxation: Relaxation, incumbent: FleetIncumbent, start: PricePoint | None) -> None:
        """Maximise the dual without cuts, from the prices `start` if there are any."""
        self._relaxation, self._incumbent, self._monitor = relaxation, incumbent, incumbent.monitor
        settings, oracle = incumbent.settings, relaxation.oracle
        self.proves = settings.cut_strategy == "auto"
        self._gap = settings.target_gap if self.proves else max(settings.target_gap, UC_GAP)
        self._bounder = Bounder(relaxation, incumbent, self._gap)
        sizes = relaxation.system.thermal.table.size[:, 0]
        self._explorer = Explorer(self, incumbent, Pseudocosts(sizes, oracle.periods))

        self._dual = dual = self._bounder.ascend(oracle.allowed, start, self._dual_is_done, math.inf)
        self._publish(dual.bound)
        self.root = Node(oracle.allowed, dual.bound, relaxation.point(dual.centre))
        self._heuristics = Heuristics(self._bounder, incumbent, self.root.start)

    @property
    def worst_cost(self) -> float:
        return self._relaxation.oracle.worst_cost

    def _publish(self, bound: float) -> None:
        if self.proves:
            self._explorer.publish(bound)

    def _dual_is_done(self, ascent: Ascent) -> bool:
        self._publish(ascent.bound)
        monitor = self._monitor
        # A schedule from rough prices is worth more than exact prices and no schedule.
        is_late = self._incumbent.schedule is None and monitor.remaining < 0.5 * monitor.seconds
        converged = ascent.ceiling - ascent.bound <= dual_tolerance(self._gap) * abs(ascent.bound)
        return converged or is_late or ascent.bound >= self.worst_cost or bool(monitor.stop_reason)

    def convex_hull_prices(self) -> Prices:
        dual = self._dual
        short = (dual.ceiling - dual.bound) / max(abs(dual.bound), 1.0)
        caveat = None
        if not short <= _EXACT_PRICES:
            distance = f"up to {short:.1e} (relative) short" if math.isfinite(short) else "short"
            caveat = f"approximate: the dual stopped {distance} of its optimum; a smaller gap takes it closer"
        return PriceReader(self._relaxation.system, self._incumbent.scale).of_duals(dual.centre, caveat)

    def repair(self, on: Bools) -> bool:
        """Look for a schedule near a commitment that does not fit. Returns whether one was found."""
        if self._is_open():
            self._heuristics.repair(self.root, on)
        return self._incumbent.schedule is not None

    def work_root(self) -> None:
        """Alternate heuristics and rounds of cuts until the gap is closed or the cuts tail off."""
        bounder, bounds = self._bounder, [self.root.bound]
        sheds_anyway = self._mixture_sheds()
        for number in range(_MAX_ROOT_ROUNDS if self.proves else _ROUNDS_FOR_A_SCHEDULE):
            if self._is_open() and number in _SWEEPS_BEFORE_ROUND:
                self._heuristics.recombine(bounder.revisit(self.root), _SWEEPS_BEFORE_ROUND[number])
            if self._is_open() and number == _DIVE_BEFORE_ROUND:
                self._heuristics.dive(bounder.revisit(self.root))
            if not self._is_open():
                break
            self.root = bounder.cut(bounder.revisit(self.root), bounder.cutoff, ROOT_PATIENCE)
            self._publish(self.root.bound)
            bounds.append(self.root.bound)
            left = min(bounder.cutoff - bounds[-1], UC_GAP * abs(bounds[-1]))
            if number >= 2 and bounds[-1] - bounds[-3] <= _TAILING_OFF * left:
                break
        if self._is_open() and self._incumbent.schedule is None:
            self._heuristics.dive(bounder.revisit(self.root))
        if not sheds_anyway:
            self._avoid_shedding()

    def _is_open(self) -> bool:
        return self.root.bound < self._bounder.cutoff and not self._monitor.stop_reason

    def _mixture_sheds(self) -> bool:
        master = self._relaxation.master
        sheds = self._relaxation.oracle.is_shedding[master.owner]
        return bool(master.weights @ (master.cost * sheds) > INTEGRAL)

    def _avoid_shedding(self) -> None:
        """A schedule within the gap may shed a sliver of load needlessly, which would read as a shortage."""
        incumbent = self._incumbent
        if incumbent.schedule is not None and incumbent.sheds and not self._monitor.stop_reason:
            self._heuristics.top_up(self.root, incumbent.schedule.on, incumbent.cost)

    def search(self) -> None:
        """The tree below the root."""
        from persp_bb.search import tree

        tree.search(self._explorer, self.root)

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
        return self._incumbent.offer_commitment(on).bound
