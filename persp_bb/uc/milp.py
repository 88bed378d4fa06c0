"""The search on LPs: HiGHS on the tight formulation, with perspective cuts in place of the squares.

Every cut lies below the true cost, so HiGHS's bound is a bound. Each schedule that it finds is dispatched,
and cuts at that dispatch make the model exact for its commitment (Duran and Grossmann 1986).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.search.explorer import only
from persp_bb.uc.dispatch.program import DEAREST
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.infeasibility import confirmed_by_scip
from ucmodels import Schedule
from ucmodels.coupling.rows import entries
from ucmodels.formulations.assemble import assemble
from ucmodels.formulations.solvers import to_highs

_FIRST_CUTS = 4
# HiGHS stops inside the gap, to leave room for what the cuts miss. Each run that falls short halves this.
_SHARE_OF_GAP = {True: 0.95, False: 0.7}
_MOST_FRUITLESS_RUNS = 4


class MilpSearch:
    """Schedules outside `allowed` must be proven to cost `floor` or more."""

    def __init__(
        self,
        incumbent: FleetIncumbent,
        allowed: Bools | None = None,
        floor: float = math.inf,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self._incumbent, self._system, self._floor = incumbent, incumbent.system, floor
        self._allowed = self._system.thermal.table.allowed() if allowed is None else allowed
        self._must_stop = must_stop
        self._tangents: list[Floats] = []
        self._excluded: list[Bools] = []
        self._dearest, self._presolves = DEAREST, True

    def run(self, node_limit: int | None = None) -> None:
        """Improve the incumbent and its bound until the gap is closed or a limit is reached."""
        incumbent, fruitless = self._incumbent, 0
        while incumbent.is_open and fruitless < _MOST_FRUITLESS_RUNS and not self._must_stop():
            self._build()
            limit = incumbent.settings.node_limit
            if limit is not None and incumbent.nodes >= limit:
                incumbent.stopped_by = "node_limit"
                return
            left = min(node_limit or math.inf, math.inf if limit is None else limit - incumbent.nodes)
            status, points = self._solve(left, 0.5**fruitless if fruitless < 2 else 0.0)
            learnt = sum(map(self._learn, points))
            if status == "kInfeasible":
                self._note_infeasible()
            elif status != "kOptimal" and (status != "kSolutionLimit" or left == node_limit):
                return
            fruitless = 0 if learnt else fruitless + 1

    def _note_infeasible(self) -> None:
        incumbent = self._incumbent
        # With the incumbent in the model, "infeasible" can only be HiGHS's mistake.
        if self._excluded if incumbent.schedule is not None else confirmed_by_scip(incumbent):
            incumbent.raise_bound(self._floor)
        self._presolves = False

    def _build(self) -> None:
        incumbent = self._incumbent
        self._formulation = formulation = assemble(self._system, "tight")
        self._highs = highs = to_highs(formulation)
        highs.setOptionValue("presolve", "choose" if self._presolves else "off")
        if self._excluded:
            highs.setOptionValue("objective_bound", incumbent.cost)
        allowed = self._allowed if incumbent.schedule is None else self._allowed | only(incumbent.schedule.on)
        # A commitment with no choice left holds nothing that is wanted, so either will do.
        low, high = ~allowed[..., 0] & allowed[..., 1], allowed[..., 1]
        on = formulation.on.ravel()
        low, high = (
            np.maximum(low.ravel(), formulation.lower[on]),
            np.minimum(high.ravel(), formulation.upper[on]),
        )
        highs.changeColsBounds(on.size, on, np.minimum(low, high), high)
        dear = np.flatnonzero(
            (formulation.cost > self._dearest) & ~formulation.integer & (formulation.lower == 0)
        )
        highs.changeColsCost(dear.size, dear.astype(np.int32), np.full(dear.size, self._dearest))
        self._dear = dear
        self._add_squares()
        for commitment in self._excluded:
            highs.addRow(1.0 - commitment.sum(), np.inf, on.size, on, np.where(commitment, -1.0, 1.0).ravel())
        if incumbent.schedule is not None:
            x = formulation.point(incumbent.scale.from_user(incumbent.schedule))
            x = np.append(x, (formulation.quadratic * x**2)[self._squared])
            highs.setSolution(x.size, np.arange(x.size, dtype=np.int32), x)

    def _add_squares(self) -> None:
        formulation, units, highs = self._formulation, self._system.thermal.table, self._highs
        is_squared = formulation.quadratic[formulation.power] > 0
        self._squared = power = formulation.power[is_squared]
        count, first = power.size, formulation.cost.size
        if not count:
            return
        highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        highs.changeColsCost(count, first + np.arange(count, dtype=np.int32), np.ones(count))
        low, high = (np.broadcast_to(end, is_squared.shape)[is_squared] for end in (units.p_min, units.p_max))
        points = [*np.linspace(low, high, _FIRST_CUTS), *(outputs[is_squared] for outputs in self._tangents)]
        if (best := self._incumbent.schedule) is not None:
            points.append(best.power[is_squared] / self._incumbent.scale.power)
        at = np.sort(points, axis=0)
        number, block = np.nonzero((at > 0) & (np.diff(at, axis=0, prepend=-1.0) > 1e-7 * high))
        x, a = at[number, block], formulation.quadratic[power[block]]
        columns = [first + block, power[block], formulation.on[is_squared][block]]
        cuts = entries(
            np.arange(x.size), columns, [np.ones(x.size), -2 * a * x, a * x * x], (x.size, first + count)
        )
        self._add_rows(cuts, np.zeros(x.size))

    def _add_rows(self, matrix: sparse.csr_array, least: Floats) -> None:
        most = np.full(least.size, np.inf)
        self._highs.addRows(least.size, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def _solve(self, node_limit: float, strictness: float) -> tuple[str, list[Floats]]:
        """HiGHS's status, and the points that it found."""
        incumbent, highs, settings = self._incumbent, self._highs, self._incumbent.settings
        options: dict[str, Any] = {
            "mip_rel_gap": settings.target_gap * _SHARE_OF_GAP[not self._squared.size] * strictness,
            "mip_abs_gap": 0.0,
            "time_limit": incumbent.monitor.remaining,
            "random_seed": settings.seed % 2**31,
        }
        options["mip_max_nodes"] = int(min(node_limit, 2**31 - 1))
        if settings.target_gap < 1e-5 or not strictness:
            options["mip_feasibility_tolerance"] = 1e-8
        for name, value in options.items():
            highs.setOptionValue(name, value)
        points: list[Floats] = []
        earlier_nodes = incumbent.nodes

        def watch(event: Any) -> None:
            incumbent.nodes = earlier_nodes + event.data_out.mip_node_count
            self._note_bound(event.data_out.mip_dual_bound)
            event.interrupt(not incumbent.is_open or self._must_stop())

        def take(event: Any) -> None:
            points.append(np.array(event.data_out.mip_solution))
            if incumbent.schedule is None or points[-1][: cost.size] @ cost < incumbent.cost:
                self._offer(self._formulation.schedule(points[-1]))

        cost = self._formulation.cost
        highs.cbMipInterrupt.subscribe(watch)
        highs.cbMipImprovingSolution.subscribe(take)
        highs.run()
        status, info = highs.getModelStatus().name, highs.getInfo()
        incumbent.nodes = earlier_nodes + max(info.mip_node_count, 1)
        if status == "kOptimal":
            points.append(np.array(highs.getSolution().col_value))
        if status in ("kOptimal", "kInterrupt", "kTimeLimit", "kSolutionLimit"):
            self._note_bound(
                info.mip_dual_bound if self._formulation.integer.any() else _lp_bound(status, info)
            )
        return status, points[-2:]

    def _note_bound(self, bound: float) -> None:
        # "Infeasible" is not taken from a running search.
        if math.isfinite(bound):
            self._incumbent.raise_bound(min(bound, self._floor))

    def _offer(self, schedule: Schedule) -> None:
        if self._incumbent.offer_commitment(schedule.on, schedule).cost == math.inf:
            self._incumbent.offer_scaled(schedule)

    def _learn(self, point: Floats) -> bool:
        """Mend what made the model think too well of a point. Returns whether there was anything to mend."""
        incumbent, formulation = self._incumbent, self._formulation
        x, schedule = point[: formulation.cost.size], formulation.schedule(point)
        self._offer(schedule)
        if (
            self._system.separate(formulation.cells @ x)
            or len(self._system.coupling) > formulation.coupling_rows.size
        ):
            return True
        if (x[self._dear] > 1e-7).any():
            self._dearest = math.inf
            return True
        underpriced = formulation.quadratic @ x**2 - point[x.size :].sum()
        learnt = bool(underpriced > 0.01 * incumbent.settings.target_gap * abs(formulation.objective(x)))
        if learnt:
            self._tangents.append(schedule.power)
        is_settled = incumbent.offer_commitment(schedule.on).bound
        if is_settled >= incumbent.cutoff_at(incumbent.settings.target_gap) and schedule.on.size:
            self._floor = min(self._floor, is_settled)
            self._excluded.append(schedule.on)
            return True
        return learnt


def _lp_bound(status: str, info: Any) -> float:
    return float(info.objective_function_value) if status == "kOptimal" else -math.inf
