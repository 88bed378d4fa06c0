"""Each unit's rules as states and the arcs between them.

A state is a rest of some length, or a run of some age. A unit that must come down before it stops decides
to stop that many periods ahead, and its *tail* counts them down.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats, Ints
from ucmodels.states import FULL, OFF, REACH, TAILS
from ucmodels.units import UnitTable

_LONGEST_TAIL = 8
# What an arc pays: nothing, the shut-down cost, or a step of the start-up cost from this number on.
FREE, STOP, FIRST_STEP = 0, 1, 2


class Automaton(NamedTuple):
    """All units' states, laid end to end. A unit's first state is the one before the horizon."""

    first_state: Ints
    # By state: its name in `ucmodels.states`, and its limits on output and on output plus reserve.
    kind: Ints
    floor: Floats
    ceiling: Floats
    reach: Floats
    first_arc: Ints
    # By arc.
    target: Ints
    switch: Ints
    # By unit.
    ramp_up: Floats
    ramp_down: Floats
    ramps_limit_reserve: bool


class _State(NamedTuple):
    is_on: bool
    age: int
    tail: int = 0
    # False for the run before the horizon, whose output follows its initial power and not its age.
    has_head: bool = True


def most_states(fleet: UnitTable) -> float:
    """Roughly, and without building them."""
    return float((fleet.min_up + np.maximum(fleet.min_down, fleet.steps.cold_after) + _LONGEST_TAIL).sum())


def automaton_of(fleet: UnitTable) -> Automaton:
    first_state, first_arc = [0], [0]
    limits: list[tuple[int, float, float, float]] = []
    arcs: list[tuple[int, int]] = []
    for i in range(len(fleet.size)):
        unit = _Unit(fleet, i)
        states = [unit.initial]
        numbers: dict[_State, int] = {}
        # The list grows as states are reached.
        for place, state in enumerate(states):
            for following, switch in unit.arcs(state, is_initial=place == 0):
                if following not in numbers:
                    numbers[following] = first_state[-1] + len(states)
                    states.append(following)
                arcs.append((numbers[following], switch))
            first_arc.append(len(arcs))
        limits += map(unit.limits, states)
        first_state.append(len(limits))
    kind, floor, ceiling, reach = np.array(limits).T.copy()
    targets, switches = np.array(arcs).T.copy()
    return Automaton(
        first_state=np.array(first_state),
        kind=kind.astype(np.int64),
        floor=floor,
        ceiling=ceiling,
        reach=reach,
        first_arc=np.array(first_arc),
        target=targets,
        switch=switches,
        ramp_up=fleet.ramp_up[:, 0].copy(),
        ramp_down=fleet.ramp_down[:, 0].copy(),
        ramps_limit_reserve=fleet.reserve_rule != "headroom",
    )


class _Unit:
    def __init__(self, fleet: UnitTable, i: int) -> None:
        self._fleet, self._i, size = fleet, i, fleet.size[i, 0]
        self._min_up, self._min_down = int(fleet.min_up[i, 0]), int(fleet.min_down[i, 0])
        self._rises = fleet.startup_limit[i, 0] < size or fleet.startup_floor[i, 0] > 0
        self._oldest_run = max(self._min_up, REACH + 1 if self._rises else 1)
        self._oldest_rest = max(self._min_down, int(fleet.steps.cold_after[i, 0]))
        fall = (size - fleet.shutdown_limit[i, 0]) / max(fleet.ramp_down[i, 0], 1e-9)
        self._tail = max(math.ceil(min(fall, _LONGEST_TAIL)), int(fleet.shutdown_floor[i, 0] > 0))
        is_on = bool(fleet.was_on[i, 0])
        oldest = self._oldest_run if is_on else self._oldest_rest
        self.initial = _State(is_on, int(min(fleet.initial_duration[i, 0], oldest)), has_head=not is_on)

    def arcs(self, state: _State, is_initial: bool) -> Iterator[tuple[_State, int]]:
        if not state.is_on:
            yield _State(False, min(state.age + 1, self._oldest_rest)), FREE
            if state.age >= self._min_down:
                step = FIRST_STEP + int(self._fleet.steps.step(state.age)[self._i, 0])
                yield from ((run, step) for run in self._runs(1, range(self._tail + 1), True))
            return
        if is_initial:
            tails = set(range(self._tail + 1))
        else:
            tails = {0, self._tail} if state.tail == 0 else {state.tail - 1} - {0}
        yield from ((run, FREE) for run in self._runs(state.age + 1, sorted(tails), state.has_head))
        if state.tail == 1 or (state.age >= self._min_up and (is_initial or self._tail == 0)):
            yield _State(False, 1), STOP

    def _runs(self, age: int, tails: Iterable[int], has_head: bool) -> Iterator[_State]:
        for tail in tails:
            if tail == 0 or age + tail > self._min_up:
                # Once the stop is decided, the age matters only near the start.
                told = self._oldest_run if tail and age > REACH else min(age, self._oldest_run)
                yield _State(True, told, tail, has_head or told > REACH or not self._rises)

    def limits(self, state: _State) -> tuple[int, float, float, float]:
        if not state.is_on:
            return OFF, 0.0, 0.0, 0.0
        fleet, i, tail = self._fleet, self._i, state.tail
        head = state.age if self._rises and state.has_head and state.age <= REACH else 0
        floor, ceiling, reach = 0.0, math.inf, math.inf
        if head:
            ceiling = reach = fleet.startup_limit[i, 0] + (head - 1) * fleet.ramp_up[i, 0]
            floor = fleet.startup_floor[i, 0] * (head == 1)
        if tail:
            ceiling = min(ceiling, fleet.shutdown_limit[i, 0] + (tail - 1) * fleet.ramp_down[i, 0])
        if tail == 1:
            floor, reach = (
                max(floor, fleet.shutdown_floor[i, 0]),
                min(reach, fleet.shutdown_reserve_limit[i, 0]),
            )
        return FULL + head * TAILS + tail * (tail <= REACH), float(floor), float(ceiling), float(reach)
