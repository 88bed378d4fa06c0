"""The last resort: HiGHS on the whole linear model, with the cuts and the fixings that are known.

Each schedule that it finds is dispatched, and the model is mended where it thought too well of that
schedule: by tangents, by lazy rows, or by excluding the commitment (Duran and Grossmann 1986).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.search.explorer import only
from persp_bb.uc.lp.infeasibility import confirmed_by_scip
from persp_bb.uc.lp.model import LinearModel
from persp_bb.uc.lp.part import Part
from ucmodels.coupling.rows import entries

# HiGHS stops inside the gap; further inside where there are squares, to leave room for what the cuts miss.
_SHARE_OF_GAP, _SHARE_WITH_SQUARES = 0.98, 0.75
# The shares of that for runs that follow one from which nothing was learnt.
_STRICTNESS = (1.0, 0.5, 0.0, 0.0)
_MOST_NODES = 2**31 - 1


class MilpSearch:
    def __init__(self, model: LinearModel, must_stop: Callable[[], bool] = lambda: False) -> None:
        self._model, self._incumbent, self._must_stop = model, model.incumbent, must_stop
        self._allowed = model.system.thermal.table.allowed()
        self._excluded: list[Bools] = []
        # The least bound on the schedules that have been left out.
        self._floor = math.inf
        self._presolves = True

    def restrict(self, allowed: Bools, cutoff: float) -> None:
        """The schedules outside `allowed` are proven to cost `cutoff` or more."""
        if self._incumbent.witness is not None:
            self._incumbent.witness.check_fixing(self._allowed, allowed, cutoff)
        self._allowed, self._floor = self._allowed & allowed, min(self._floor, cutoff)

    def run(self, nodes: int = _MOST_NODES) -> None:
        """Improve the incumbent and its bound until the gap is closed, or a run takes so many nodes."""
        incumbent, fruitless = self._incumbent, 0
        while incumbent.is_open and fruitless < len(_STRICTNESS) and not self._must_stop():
            limit = incumbent.settings.node_limit
            left = nodes if limit is None else min(nodes, limit - incumbent.nodes)
            if left <= 0:
                incumbent.stopped_by = "node_limit"
                return
            part = self._part()
            status, found = (
                self._solve(part, left, _STRICTNESS[fruitless])
                if part.is_feasible
                else ("kInfeasible", False)
            )
            fruitless = 0 if found and self._learn(part.x) else fruitless + 1
            if status == "kInfeasible":
                self._note_infeasible()
            elif status == "kSolutionLimit" and left == nodes:
                return
            elif status != "kOptimal":
                self._presolves = False

    def _part(self) -> Part:
        model, incumbent = self._model, self._incumbent
        if model.is_stale:
            model.refresh()
        allowed, cuts = self._allowed, model.cuts
        if incumbent.schedule is not None:
            allowed = allowed | only(incumbent.schedule.on)
            cuts = [*cuts, *model.tangents_at(incumbent.scale.from_user(incumbent.schedule))]
        part = Part(model, np.arange(model.matrix.shape[0]), cuts, model.cost, model.bounds_within(allowed))
        if part.is_feasible and self._excluded:
            on = np.reshape(self._excluded, (len(self._excluded), -1))
            changes: sparse.csr_array = entries(
                np.arange(len(on))[:, None], model.formulation.on.ravel(), 1 - 2.0 * on, (len(on), model.size)
            )
            part.add_rows(changes, 1.0 - on.sum(axis=1))
        return part

    def _solve(self, part: Part, nodes: int, strictness: float) -> tuple[str, bool]:
        """HiGHS's status, and whether the part now holds a point."""
        model, incumbent = self._model, self._incumbent
        gap, earlier_nodes = incumbent.settings.target_gap, incumbent.nodes
        share = _SHARE_WITH_SQUARES if model.size > model.first_square else _SHARE_OF_GAP
        options: dict[str, Any] = {"mip_rel_gap": gap * share * strictness, "mip_max_nodes": nodes}
        options["presolve"] = "choose" if self._presolves else "off"
        if gap < 1e-5 or not strictness:
            options["mip_feasibility_tolerance"] = 1e-8
        if self._excluded:
            options["objective_bound"] = incumbent.cost
        part.make_integer(model.best_point(), False, options)

        def watch(event: Any) -> None:
            incumbent.nodes = earlier_nodes + event.data_out.mip_node_count
            # "Infeasible" is not taken from a running search.
            if math.isfinite(bound := event.data_out.mip_dual_bound):
                incumbent.raise_bound(min(bound, self._floor))
            event.interrupt(not incumbent.is_open or self._must_stop())

        def take(event: Any) -> None:
            if event.data_out.objective_function_value < incumbent.cost:
                model.offer(part.point_of(event.data_out.mip_solution))

        part.highs.cbMipInterrupt.subscribe(watch)
        part.highs.cbMipImprovingSolution.subscribe(take)
        status, bound, found = part.solve_mip()
        incumbent.nodes = earlier_nodes + max(part.highs.getInfo().mip_node_count, 1)
        if found:
            model.offer(part.x)
        incumbent.raise_bound(min(bound, self._floor))
        return status, found

    def _note_infeasible(self) -> None:
        incumbent = self._incumbent
        # With the incumbent in the model, "infeasible" can only be HiGHS's mistake.
        if self._excluded if incumbent.schedule is not None else confirmed_by_scip(incumbent):
            incumbent.raise_bound(self._floor)
        self._presolves = False

    def _learn(self, x: Floats) -> bool:
        """Mend what made the model think too well of a point. Returns whether there was anything to mend."""
        model, incumbent = self._model, self._incumbent
        if not incumbent.is_open:
            return False
        schedule, gap = model.formulation.schedule(x), incumbent.settings.target_gap
        tangents = model.tangents_against(
            x, range(model.system.periods), 0.01 * gap * abs(float(model.cost @ x))
        )
        model.keep(tangents)
        if model.system.separate(model.formulation.cells @ x[: model.first_square]) or model.is_stale:
            return True
        if (x[model.is_dear] > 1e-7).any():
            model.dearest = math.inf
            model.refresh()
            return True
        bound = model.offer(x)
        if is_settled := bool(schedule.on.size) and bound >= incumbent.cutoff_at(gap):
            self._floor = min(self._floor, bound)
            self._excluded.append(schedule.on)
        return is_settled or bool(tangents)
