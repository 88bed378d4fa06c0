"""Solves a problem that has been read: scales it, finds its blocks, and tries the methods that suit it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from persp_bb.core.arrays import Bools
from persp_bb.core.compiling import WENT_WITHOUT
from persp_bb.core.fallback import fall_back
from persp_bb.miqp.bound import methods
from persp_bb.miqp.bound.branching import GiveUp
from persp_bb.miqp.bound.lp import search_as_written, search_with_lp
from persp_bb.miqp.bound.outer import cuts_needed, search_outer
from persp_bb.miqp.bound.trial import Trial, is_nearly_tight
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.definitions import multiply_out
from persp_bb.miqp.detect.prepare import Admitted, admit, expose_blocks
from persp_bb.miqp.detect.ranges import within_cost
from persp_bb.miqp.detect.structure import Structure, analyse, with_diagonals, within_rows
from persp_bb.miqp.detect.switches import measured_from
from persp_bb.miqp.detect.tidy import tidy
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.miqp.problem import Infeasible
from persp_bb.miqp.view import View

# The most nodes spent on a first point, where a node is cheap and where it is not.
_CHEAP_SCOUTING, _DEAR_SCOUTING = 1000, 20
_SCALED_AGAIN = "SCIP left the gap open, so it began again on a scaled model."
_TAKEN_OVER = "SCIP's tolerances left the gap open, so a tree of QPs took over."


def no_blocks(reason: str) -> str:
    return f"No on/off block was found, as {reason}."


def solve_problem(read: View, incumbent: ModelIncumbent, split: str) -> None:
    """`read` leads from the user's variables to the problem."""
    _solve(read, View(read.problem), incumbent, split)
    if incumbent.wants_centring and (point := incumbent.best[1]) is not None:
        # Far from the origin, a sum of squares multiplies out to huge terms. Near a good point it does not.
        _solve(read, measured_from(replace(read.problem, source=None), point), incumbent, split)


def _solve(read: View, start: View, incumbent: ModelIncumbent, split: str) -> None:
    try:
        with incumbent.monitor.phase("analysis"):
            admitted = admit(start.problem)
            admitted = admitted._replace(view=start.followed_by(admitted.view))
            incumbent.admit(read, admitted.view, admitted.measure)
        if admitted.view.problem.size:
            _Pipeline(read, admitted, incumbent, split).run()
        else:
            incumbent.offer(admitted.view, np.empty(0))
            incumbent.raise_bound(math.inf)
    except Infeasible:
        incumbent.raise_bound(math.inf)


class _Pipeline:
    """Our relaxations prefer sums of squares multiplied out (`whole`); the LP prefers them `sparse`."""

    def __init__(self, read: View, admitted: Admitted, incumbent: ModelIncumbent, split: str) -> None:
        self._read, self._admitted, view = read, admitted, admitted.view
        self._incumbent, self._monitor, self._split = incumbent, incumbent.monitor, split
        with self._monitor.phase("analysis"):
            multiplied = view.then(multiply_out)
            self._whole = analyse(expose_blocks(multiplied.then(within_rows)))
        self._sparse, self._is_split = None if multiplied is view else view, False
        self._is_auto = incumbent.settings.strategy == "auto" and not incumbent.settings.paper

    def run(self) -> None:
        incumbent = self._incumbent
        stated = self._whole
        if self._whole.is_convex and self._whole.problem.in_products.any():
            with self._monitor.phase("search"):
                self._confine()
                # A strategy says how blocks are cut, and so has nothing to say where there are none.
                if self._is_auto or not (incumbent.settings.paper or self._for_lp().blocks):
                    self._search_without_lp()
        # Where the search ended before any split, the blocks are still counted.
        if incumbent.is_open or not (self._is_split or self._monitor.stop_reason):
            structure = self._for_lp()
            if incumbent.is_open:
                with self._monitor.phase("search"):
                    self._search_with_milp_solvers(structure)
        if self._is_split and not (incumbent.stats["blocks"] or incumbent.wants_centring):
            is_settled = stated is not self._whole and not self._whole.switches.found.any()
            reason = "the cost of a first point settled every switch" if is_settled else stated.why_no_blocks
            incumbent.notices.append(no_blocks(reason))
        if incumbent.is_open and self._whole.is_convex:
            incumbent.notices.append(fall_back(_TAKEN_OVER))
            with self._monitor.phase("search"):
                self._search_exactly(self._whole)

    def _search_exactly(self, structure: Structure) -> None:
        """A large problem gets only as long as its gap keeps closing."""
        give_up = methods.never if methods.suits_qp(structure) else Trial(structure, self._incumbent)
        self._search_qps(structure, give_up)

    def _with_blocks(self, structure: Structure, chosen: Bools | None = None) -> Structure:
        chosen = structure.switches.found if chosen is None else chosen
        with self._monitor.phase("analysis"):
            structure = with_diagonals(structure, chosen, self._split, self._monitor)
        self._incumbent.stats["blocks"], self._is_split = structure.blocks, True
        return structure

    def _confine(self) -> None:
        """Where a big M or a free variable leaves a range loose, keep only what beats a first point."""
        structure, incumbent = self._whole, self._incumbent
        switches, squared = structure.switches, structure.problem.in_products
        if not (
            incumbent.is_open and switches.found[squared].any() and (switches.reach[squared] > WIDE).any()
        ):
            return
        most = _CHEAP_SCOUTING if methods.suits_qp(structure) else _DEAR_SCOUTING
        self._search_qps(structure, lambda nodes: incumbent.cost < math.inf or nodes >= most)
        if incumbent.cost < math.inf and incumbent.is_open:
            view = structure.view.then(partial(within_cost, cost=incumbent.cost), tidy)
            confined = analyse(expose_blocks(view))
            if confined.is_convex and confined.problem.size:
                self._whole, self._sparse = confined, None

    def _search_qps(self, structure: Structure, give_up: GiveUp) -> None:
        methods.search_with(methods.qp_method(structure), self._incumbent, give_up)

    def _search_without_lp(self) -> None:
        whole, incumbent = self._whole, self._incumbent
        is_dense, has_cones = methods.suits_dense(whole), any(row.head >= 0 for row in whole.rows)
        if methods.suits_conic(whole):
            methods.search_with(methods.conic_method(self._with_blocks(whole)), incumbent)
        elif methods.suits_qp(whole) and not is_dense:
            self._try_qps(whole)
        elif methods.suits_qp(whole) and has_cones:
            # The dense method has only a chord for a cone, which pays where the cone's own bound is weak.
            self._search_qps(whole, lambda nodes: not is_nearly_tight(incumbent, nodes))
        if is_dense and incumbent.is_open:
            self._search_densely(whole)

    def _try_qps(self, structure: Structure) -> None:
        # The bound gains from the diagonal of a whole variable too, and needs one where a range is open.
        chosen = structure.switches.found | structure.problem.integer | (structure.switches.reach > WIDE)
        structure, incumbent = self._with_blocks(structure, chosen), self._incumbent
        if incumbent.is_open:
            self._search_qps(structure, Trial(structure, incumbent))

    def _search_densely(self, structure: Structure) -> None:
        from persp_bb.miqp.bound.dense import load_kernel

        def meanwhile(has_come: Callable[[], bool]) -> bool:
            self._search_qps(structure, lambda _: has_come())
            return self._incumbent.is_open

        if not load_kernel(self._monitor, meanwhile):
            if not self._incumbent.closed:
                self._incumbent.notices.append(WENT_WITHOUT)
            return
        structure = self._with_blocks(analyse(methods.with_count(structure)))
        reweight = self._split == "auto" and bool(structure.blocks) and not structure.rows
        if self._incumbent.is_open:
            methods.search_with(methods.dense_method(structure), self._incumbent, reweight=reweight)

    def _for_lp(self) -> Structure:
        structure = self._with_blocks(self._whole)
        if self._sparse is not None:
            sparse = self._with_blocks(analyse(expose_blocks(self._sparse)))
            structure = structure if structure.blocks > sparse.blocks else sparse
        self._incumbent.stats["blocks"] = structure.blocks
        return structure

    def _search_with_milp_solvers(self, structure: Structure) -> None:
        incumbent = self._incumbent
        if self._is_auto and (count := cuts_needed(structure, incumbent.settings.target_gap)):
            search_outer(structure, incumbent, count)
        if incumbent.is_open and self._has_nothing_to_add(structure):
            search_as_written(self._read, structure, incumbent, self._admitted.measure.unit)
            if incumbent.is_open:
                incumbent.notices.append(fall_back(_SCALED_AGAIN))
        if incumbent.is_open:
            search_with_lp(structure, incumbent)

    def _has_nothing_to_add(self, structure: Structure) -> bool:
        """No blocks, no dense quadratic to factorise, no bad numbers, and no debug solution to follow."""
        if structure.blocks or structure.is_dense or not self._admitted.is_plain:
            return False
        return structure.problem.source is not None and self._incumbent.settings.debug_solution is None
