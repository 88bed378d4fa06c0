"""The root of the Lagrangian search: its dual, and the order of its cuts, heuristics and hand-overs."""

import math
from collections.abc import Callable

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.result import Prices
from persp_bb.core.settings import UC_GAP
from persp_bb.dual.boxstep import Ascent
from persp_bb.search.explorer import Node, doubt
from persp_bb.search.pseudocosts import Pseudocosts
from persp_bb.uc.heuristics.beams import Beams
from persp_bb.uc.heuristics.portfolio import Heuristics
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.bounding import INTEGRAL, ROOT_PATIENCE, Bounder
from persp_bb.uc.lagrangian.probing import ProbingExplorer
from persp_bb.uc.lagrangian.relaxation import PricePoint, Relaxation
from persp_bb.uc.lagrangian.relaxator import DualRelaxator
from persp_bb.uc.lagrangian.sweeps import sweep
from persp_bb.uc.lp.handover import Handover

_MAX_ROOT_ROUNDS = 30
# Where the bound is not used, cuts serve only to guide the heuristics, each of which gets its turn.
_ROUNDS_FOR_A_SCHEDULE = 9
# The root's rounds of cuts that are preceded by a recombination, and how many sweeps that makes.
_SWEEPS_BEFORE_ROUND = {0: 0, 2: 1, 4: 3, 8: 6}
_DIVE_BEFORE_ROUND = 5
# The beam waits for this round, as annealing is quicker on most fleets. Then it gets a share of the work.
_FIRST_BEAM, _BEAMS_SHARE, _BEAMS_PER_SWEEP = 2, 0.25, 3
# The root ends when two rounds have closed less than this share of what is left.
_TAILING_OFF = 0.1
_MANY_ROWS, _TURNS_IF_LARGE = 250, 3
_MOST_SWEEPS, _ROUNDS_IN_WINDOW, _WINDOW_PATIENCE = 10, 3, 0.03
_SWEEPS_BETWEEN_WINDOWS = 2
# A draft is dear, and rarely comes nearer to the bound than this.
_POOR = 4e-3
_EXACT_PRICES = 1e-6


def dual_tolerance(gap: float) -> float:
    """How near its optimum the dual without cuts is taken."""
    return min(0.1 * gap, 1e-4)


class Lagrangian:
    """In the paper's setting it only supplies a schedule, and keeps its bound to itself."""

    def __init__(
        self,
        relaxation: Relaxation,
        incumbent: FleetIncumbent,
        start: PricePoint | None,
        by_windows: bool = False,
    ) -> None:
        """Maximise the dual without cuts, from the prices `start` if there are any."""
        self._relaxation, self._incumbent, self._monitor = relaxation, incumbent, incumbent.monitor
        settings, oracle = incumbent.settings, relaxation.oracle
        self.proves = not settings.paper
        self._gap = settings.target_gap if self.proves else max(settings.target_gap, UC_GAP)
        self._bounder = Bounder(relaxation, incumbent, self._gap)
        if self.proves:
            self._bounder.must_yield = self._must_yield
        self._has_yielded = self._cuts_by_windows = False
        self._beams = Beams(incumbent)
        self.handover = Handover(incumbent, self._beams)
        sizes = relaxation.system.thermal.table.size[:, 0]
        self.relaxator = DualRelaxator(self._bounder, incumbent, self._find_points)
        self._explorer = ProbingExplorer(self.relaxator, incumbent, Pseudocosts(sizes, oracle.periods))

        is_done = (lambda _: True) if by_windows else self._dual_is_done
        dual = self._bounder.ascend(oracle.allowed, start, is_done, math.inf)
        self.root = Node(oracle.allowed, dual.bound, relaxation.point(dual.centre))
        # How far the dual without cuts may be short of its optimum.
        self._short = (dual.ceiling - dual.bound) / max(abs(dual.bound), 1.0)
        self._has_converged = self._dual_is_done(dual) or by_windows
        if by_windows and dual.bound < self.worst_cost:
            self._sweep(0, shifted=False)
        self._uncut = self.root.start
        self._heuristics = Heuristics(self._bounder, incumbent, self._uncut, self._beams)

    @property
    def worst_cost(self) -> float:
        return self.relaxator.worst_cost

    def _must_yield(self) -> bool:
        """At the root, a master with many rows gives way as soon as the LP could have been paid for."""
        if self._has_yielded or self._beams.suffices:
            return False
        is_large = self._relaxation.master.rows > _MANY_ROWS
        return (
            self.handover.is_near if is_large else self._incumbent.schedule is None and self.handover.is_due
        )

    def _take_turns(self) -> None:
        """With many rows the tree has little to offer, so the LP-based methods keep the floor for longer."""
        self._has_yielded = True
        is_large = self._relaxation.master.rows > _MANY_ROWS and not self._beams.suffices
        self.handover.take_turns(self._uncut.values, self._uncut.share, _TURNS_IF_LARGE if is_large else 1)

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
        short = self._short
        caveat = None
        if not short <= _EXACT_PRICES:
            distance = f"up to {short:.1e} (relative) short" if math.isfinite(short) else "short"
            caveat = f"approximate: the dual stopped {distance} of its optimum; a smaller gap takes it closer"
        return self._incumbent.price_reader.of_duals(self._uncut.values, caveat)

    def repair(self, on: Bools) -> bool:
        """Look for a schedule near a commitment that does not fit. Returns whether one was found."""
        if self._is_open():
            self._heuristics.repair(self.root, on)
        return self._incumbent.schedule is not None

    def _sweep(self, rounds: int, shifted: bool) -> None:
        def note(bound: float) -> bool:
            self._publish(bound)
            # Leave time for a schedule from the prices that there are.
            is_late = not rounds and monitor.remaining < 0.5 * monitor.seconds
            return bound >= self._bounder.cutoff or is_late or bool(monitor.stop_reason)

        monitor = self._monitor
        yields, self._has_yielded = self._has_yielded, True
        tolerance = _WINDOW_PATIENCE * self._gap if rounds else dual_tolerance(self._gap)
        self.root = sweep(self._bounder, self.root, tolerance, rounds, shifted, note)
        self._has_yielded = yields
        self._publish(self.root.bound)

    def work_windows(self, draft: Callable[[int], None]) -> None:
        """Sweeps of cuts until they tail off. Drafts stand in for the beam where it misses too much."""
        beams, heuristics, self._cuts_by_windows = self._beams, self._heuristics, True
        if not (beams.is_promising and self.proves):
            draft(0)
        elif self._is_open():
            heuristics.beam(self.root)
        if self._is_open() and self.handover.comes_first:
            self._take_turns()
        for number in range(_MOST_SWEEPS * self.proves):
            before = self.root.bound
            if self._is_open():
                self._sweep(_ROUNDS_IN_WINDOW, shifted=number % 2 == 0)
            for _ in range(_BEAMS_PER_SWEEP):
                if self._is_open() and beams.is_due(_BEAMS_SHARE):
                    heuristics.beam(self.root)
            if self._is_open() and number % 2 and beams.has_succeeded and heuristics.needs_annealing:
                heuristics.recombine(self.root, _SWEEPS_BETWEEN_WINDOWS)
            is_poor = self._incumbent.cost - self.root.bound > _POOR * abs(self.root.bound)
            if self._is_open() and number < 2 and is_poor and not beams.suffices:
                draft(number)
            if self._has_tailed_off(before):
                break

    def _has_tailed_off(self, before: float) -> bool:
        return self.root.bound - before <= _TAILING_OFF * min(
            self._bounder.cutoff - before, UC_GAP * abs(before)
        )

    def work_root(self) -> None:
        """Alternate heuristics and rounds of cuts until the gap is closed or the cuts tail off."""
        if not (self._cuts_by_windows and self._beams.suffices) or self._incumbent.sheds:
            self._work_whole_horizon()
        if self._beams.suffices:
            self.relaxator.allow_windows(self._cuts_by_windows)

    def _work_whole_horizon(self) -> None:
        bounder, bounds = self._bounder, [self.root.bound]
        sheds_anyway = self._mixture_sheds()
        for number in range(_MAX_ROOT_ROUNDS if self.proves else _ROUNDS_FOR_A_SCHEDULE):
            if self._is_open() and self.proves and self._must_yield() and (number or not self._has_converged):
                break
            self._seek_schedules(number)
            if not self._is_open() or (self.proves and self._must_yield()):
                break
            self.root = bounder.cut(bounder.revisit(self.root), bounder.cutoff, ROOT_PATIENCE)
            self._publish(self.root.bound)
            bounds.append(self.root.bound)
            if number >= 2 and self._has_tailed_off(bounds[-3]):
                break
        if self._is_open() and self.proves and self._must_yield():
            self._take_turns()
        if self._is_open() and self._incumbent.schedule is None:
            self._heuristics.dive(bounder.revisit(self.root))
        if not sheds_anyway:
            self._avoid_shedding()

    def _seek_schedules(self, number: int) -> None:
        """The heuristics whose turn comes before this round of cuts."""
        heuristics, revisit = self._heuristics, self._bounder.revisit
        if self._is_open() and number in _SWEEPS_BEFORE_ROUND and heuristics.needs_annealing:
            heuristics.recombine(revisit(self.root), _SWEEPS_BEFORE_ROUND[number])
        if self._is_open() and number >= _FIRST_BEAM and self._beams.is_due(_BEAMS_SHARE):
            heuristics.beam(self.root)
        if self._is_open() and number == _DIVE_BEFORE_ROUND and not self._beams.suffices:
            heuristics.dive(revisit(self.root))

    def _is_open(self) -> bool:
        bound = max(self.root.bound, self._incumbent.bound)
        return bound < self._bounder.cutoff and not self._monitor.stop_reason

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

        # The tree takes turns at its nodes, and breaks off no ascent for them.
        self._has_yielded = True
        tree.search(self._explorer, self.root._replace(bound=max(self.root.bound, self._incumbent.bound)))
        if self._incumbent.is_open:
            self.handover.finish()

    def _find_points(self, node: Node, share: Floats) -> None:
        if self.handover.has_stalled():
            self._take_turns()
        elif doubt(share).max(initial=0.0) < INTEGRAL:
            self._incumbent.offer_commitment(share > 0.5)
        elif not self._monitor.stop_reason:
            self._heuristics.take_turn(node)
