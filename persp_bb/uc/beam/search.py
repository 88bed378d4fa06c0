"""The beam over a whole horizon, a stretch at a time so that its tables stay small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.uc.beam.automaton import automaton_of, most_states
from persp_bb.uc.beam.costs import PIECES, CostModel, Costs, Guide
from persp_bb.uc.beam.frontier import CHILD, Frontier, Judgement, Workspace, advance
from persp_bb.uc.beam.future import NO_POWER, Future, look_ahead
from persp_bb.uc.beam.heap import Heap
from persp_bb.uc.beam.period import MOVE, Dispatch
from ucmodels.coupling.rows import Role
from ucmodels.states import OFF, STATES
from ucmodels.system import System

# A stretch's schedule is kept for a step. The beam goes on for an overlap, and the future twice as far.
_STEP, _OVERLAP = 168, 24
_MOST_STATES = 20_000
_PROMISING_PER_SCHEDULE, _CHILDREN_PER_SCHEDULE = 2, 40
_REALISM, _MOST_ALIKE = 0.4, 2
# The price of what lacks, in typical prices; and the least that counts as lacking, in typical units.
_LENIENT, _STRICT, _LEAST_LACKING = 0.3, 30.0, 0.3
# A beam that ran short saw it too late. It is run again with the price raised there, by these typical prices.
_WARNINGS = (0.05, 0.15, 0.5)


class _Path(NamedTuple):
    """By period."""

    state: Ints
    power: Floats
    lacking: Floats


class Beam:
    def __init__(self, system: System, must_stop: Callable[[], object]) -> None:
        self._system, self._fleet, self._must_stop = system, system.thermal.table, must_stop
        self._rules = automaton_of(self._fleet)
        # Roughly how many numbers have been worked out.
        self.work = 0

    @staticmethod
    def suits(system: System) -> bool:
        return 0 < most_states(system.thermal.table) <= _MOST_STATES

    @staticmethod
    def is_faithful(system: System) -> bool:
        """Whether its model of a period leaves out no row, and holds no plant still."""
        roles = np.bincount(system.coupling.role, minlength=len(Role))
        has_other_rows = system.is_lazy or roles[Role.OTHER] or roles.max() > system.periods
        return not (has_other_rows or any(kind.has_memory for kind in system.kinds)) and Beam.suits(system)

    def search(self, guide: Guide, allowed: Bools, width: int) -> Bools | None:
        """The best commitment found with so many partial schedules a period. It may lack capacity."""
        fleet, model = self._fleet, CostModel(self._system, guide, allowed)
        price, size = model.typical_price, float(np.median(fleet.size))
        judgement = Judgement(_REALISM, _LENIENT * price, _STRICT * price, _LEAST_LACKING * size, _MOST_ALIKE)
        work, on = self._workspace(width), np.empty(allowed.shape[:2], dtype=bool)
        last = self._rules.first_state[:-1], np.where(fleet.knows_power, fleet.initial_power, NO_POWER)[:, 0]
        for begin in range(0, fleet.periods, _STEP):
            costs = model.of(range(begin, min(begin + _STEP + 2 * _OVERLAP, fleet.periods)))
            path = self._best_path(costs, judgement, work, last)
            for warning in _WARNINGS:
                if path is not None and path.lacking.any():
                    costs.price[: len(path.lacking)] += warning * price * np.sign(path.lacking)[:, None]
                    path = self._best_path(costs, judgement, work, last)
            if path is None:
                return None
            on[:, begin : begin + _STEP] = self._rules.kind[path.state.T] != OFF
            last = path.state[-1], path.power[-1]
        return on

    def _best_path(
        self, costs: Costs, judgement: Judgement, work: Workspace, last: tuple[Ints, Floats]
    ) -> _Path | None:
        """The step that follows these states and outputs. None if there is none, or no time."""
        rules, shape = self._rules, (len(costs.demand), len(self._rules.kind))
        future = Future(np.zeros((*shape, PIECES + 1)), np.zeros(shape, np.int64), np.zeros(shape, np.int64))
        look_ahead(rules, costs, future)
        self.work += 2 * future.value.size
        frontiers, count = [_frontier(work.best_move.shape)], 1
        frontiers[0].state[0], frontiers[0].power[0] = last
        for t in range(min(len(costs.demand), _STEP + _OVERLAP)):
            frontiers.append(_frontier(work.best_move.shape))
            count, tried = advance(rules, costs, future, judgement, work, t, count, *frontiers[-2:])
            self.work += tried * len(rules.ramp_up) * 5
            if not count or self._must_stop():
                return None
        steps, best = [], 0
        for frontier in reversed(frontiers[1:]):
            steps.append((frontier.state[best], frontier.power[best], frontier.lacking[best]))
            best = frontier.parent[best]
        return _Path._make(map(np.array, zip(*steps[::-1][:_STEP], strict=True)))

    def _workspace(self, width: int) -> Workspace:
        rules, units = self._rules, len(self._fleet.size)
        children, promising = _CHILDREN_PER_SCHEDULE * width, _PROMISING_PER_SCHEDULE * width
        arcs = int(np.maximum.reduceat(np.diff(rules.first_arc), rules.first_state[:-1]).sum())
        random, unit = np.random.default_rng(0), np.repeat(np.arange(units), np.diff(rules.first_state))
        exact, by_kind = random.integers(2**62, size=unit.size), random.integers(2**62, size=(units, STATES))
        return Workspace(
            moves=np.zeros(width * arcs + 1, MOVE),
            best_move=np.zeros((width, units), np.int64),
            children=np.zeros(children, CHILD),
            promising=_heap(promising + 1),
            bases=np.zeros(promising, np.int64),
            ranked=_heap(children),
            own=Dispatch(np.zeros(units, np.int64), np.zeros(units), np.zeros(units)),
            codes=np.array([exact, by_kind[unit, rules.kind]]),
            seen=np.zeros(8 * width + 1, np.int64),
            times_seen=np.zeros(8 * width + 1, np.int64),
        )


def _frontier(shape: tuple[int, ...]) -> Frontier:
    return Frontier(
        np.empty(shape, np.int64),
        np.empty(shape),
        np.zeros(shape[0]),
        np.zeros(shape[0]),
        np.empty(shape[0], np.int64),
    )


def _heap(size: int) -> Heap:
    return Heap(np.zeros(size), np.zeros(size, np.int64), np.zeros(1, np.int64))
