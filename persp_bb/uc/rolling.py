"""A long horizon as a chain of short solves, each starting from the state that the last one left."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Prices, Progress, Result, Status
from persp_bb.core.settings import Settings
from persp_bb.uc.diagnosis import quick_causes
from persp_bb.uc.first_use import compile_kernels
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.start import use_start
from ucmodels import Instance, Schedule, Unit, check, continue_from

_COUNTS = ("nodes", "cuts", "delinearized")


Solver = Callable[[Instance, Settings, Monitor, Bools | None], Result]


def solve_rolling(
    solver: Solver,
    instance: Instance,
    settings: Settings,
    monitor: Monitor,
    window: int,
    step: int | None = None,
    start: Bools | None = None,
) -> Result:
    """Solve `window` periods at a time and keep the first `step` of them (default: all).

    A window's bound holds only for the state it was given, so the result has none.
    """
    step = window if step is None else step
    for name, value in (("window", window), ("step", step)):
        if not isinstance(value, Integral) or int(value) < 1:
            raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}")
    if step > window:
        raise ValueError(f"step ({step}) must not be above window ({window})")
    if window >= instance.periods:
        return solver(instance, settings, monitor, start)
    chain = _Chain(solver, instance, settings, monitor, start)
    return monitor.supervise(lambda: chain.run(int(window), int(step)), chain.result)


class _Piece(NamedTuple):
    """A solved window, of which periods `begin` to `end` of the whole horizon are kept."""

    begin: int
    end: int
    # The instance from `begin` to the end of the horizon.
    rest: Instance
    result: Result
    # The whole window's schedule, and its kept part.
    plan: Schedule
    kept: Schedule


class _Chain:
    def __init__(
        self, solver: Solver, instance: Instance, settings: Settings, monitor: Monitor, start: Bools | None
    ) -> None:
        self._solver = solver
        self._instance, self._settings, self._monitor, self._start = instance, settings, monitor, start
        self._incumbent = FleetIncumbent(instance, settings, monitor)
        self._pieces: list[_Piece] = []
        self._counts = Counter(dict.fromkeys((*_COUNTS, "windows", "merged_windows"), 0))
        self._notices: list[str] = []
        self._diagnosis: tuple[str, ...] = ()
        self._status: Status | None = None

    def run(self, window: int, step: int) -> Result:
        periods = self._instance.periods
        self._diagnosis = quick_causes(self._instance)
        if self._diagnosis:
            self._status = "infeasible"
        elif self._start is not None:
            self._notices += use_start(self._instance, self._start, self._incumbent)
        if self._status is None:
            # Here the user is told of it, and no window's share of the time pays for it.
            compile_kernels(self._monitor)
        while self._status is None and (begin := self._reached) < periods:
            end = min(begin + window, periods)
            windows_left = 1 + math.ceil((periods - end) / step)
            with self._monitor.phase(f"periods {begin + 1}-{end}"):
                self._extend(end, keep=end if end == periods else begin + step, share=1 / windows_left)
        if self._status is None:
            self._join()
        return self.result()

    @property
    def _reached(self) -> int:
        return self._pieces[-1].end if self._pieces else 0

    def _extend(self, end: int, keep: int, share: float) -> None:
        """Schedule the periods up to `keep`. At a dead end, solve again from ever further back."""
        retreat = 1
        while True:
            piece = self._solve_window(end, keep, share)
            if piece is not None:
                self._pieces.append(piece)
            if piece is not None or self._status is not None:
                return
            self._counts["merged_windows"] += len(self._pieces[-retreat:])
            del self._pieces[-retreat:]
            retreat *= 2

    def _solve_window(self, end: int, keep: int, share: float) -> _Piece | None:
        """None at a dead end; also None, with the status set, if the whole solve is over."""
        begin, last = self._reached, self._pieces[-1] if self._pieces else None
        rest = continue_from(last.rest, last.kept) if last else self._instance
        window = _first_periods(rest, end - begin)
        result = self._solve(window, begin, share)
        if last and result.schedule is not None and not _fits(last, result.schedule):
            result = self._solve(_hold_reserve(window, last, result.schedule), begin, share)
        if result.schedule is None:
            # Only the first periods from the true initial state are a relaxation of the whole.
            if result.status != "infeasible" or last is None:
                self._status, self._diagnosis = result.status, result.diagnosis
            return None
        if last and not _fits(last, result.schedule):
            return None
        return _Piece(begin, keep, rest, result, result.schedule, _cut(result.schedule, keep - begin))

    def _solve(self, window: Instance, begin: int, share: float) -> Result:
        """Solve within a share of the time left, which a window with no schedule yet may overdraw."""
        monitor, allowance = self._monitor, share * self._monitor.remaining
        start = None if self._start is None else self._start[:, begin : begin + window.periods]

        def relay(progress: Progress) -> bool:
            monitor.report(
                self._incumbent.cost * self._incumbent.unit, None, self._counts["nodes"] + progress.nodes
            )
            overdrawn = progress.objective is not None and progress.seconds > allowance
            # Why a later window is infeasible says nothing about the instance.
            pointless = progress.phase == "diagnosis" and begin > 0
            return overdrawn or pointless or monitor.stop_reason == "interrupted"

        inner = Monitor(monitor.remaining, relay)
        if monitor.stop_reason == "interrupted":
            inner.interrupt()
        with monitor.on_stop(inner.interrupt):
            result = self._solver(window, self._settings, inner, start)
        self._counts.update({name: result.stats.get(name, 0) for name in _COUNTS}, windows=1)
        if result.status == "interrupted":
            return dataclasses.replace(result, status=monitor.stop_reason or "time_limit")
        return result

    def _join(self) -> None:
        pieces = self._pieces
        schedule = _joined([piece.kept for piece in pieces])
        if math.isinf(self._incumbent.offer_schedule(schedule, _joined_prices(pieces))):
            violation = check(self._instance, schedule).violations[0]
            raise RuntimeError(f"the windows do not join: {violation}")
        limits = [piece.result.status for piece in pieces if piece.result.status != "optimal"]
        self._status = limits[-1] if limits else "feasible"
        if len(pieces) == 1 and (whole := pieces[0].result).bound is not None:
            # Dead ends have merged all windows into one, whose bound holds for the instance.
            self._incumbent.raise_bound(whole.bound / self._incumbent.unit)
            self._status = whole.status

    def result(self) -> Result:
        self._incumbent.stats |= self._counts
        return self._incumbent.fleet_result(
            status=self._status or self._monitor.stop_reason or "interrupted",
            notices=(*self._notices, *self._remarks()),
            diagnosis=self._diagnosis,
        )

    def _remarks(self) -> list[str]:
        if self._status == "infeasible":
            return []
        remarks = []
        if self._reached < self._instance.periods:
            remarks.append(
                f"the rolling horizon stopped after {self._reached} of {self._instance.periods} periods"
            )
        elif self._incumbent.bound == -math.inf:
            remarks.append("a rolling horizon proves no bound: the gap applies to each window alone")
        if merged := self._counts["merged_windows"]:
            remarks.append(
                f"{merged} window(s) left the fleet unable to go on, and were solved again with the next; "
                "a longer window or a shorter step looks further ahead"
            )
        return remarks


def _fits(last: _Piece, following: Schedule) -> bool:
    """Whether the rules hold across the seam."""
    seam = _joined([last.kept, _cut(following, 1)])
    return check(_first_periods(last.rest, seam.shed.size), seam).feasible


def _hold_reserve(window: Instance, last: _Piece, wanted: Schedule) -> Instance:
    """The window, without those stops in its first period that the period before cannot afford.

    A stop lowers a unit's ramp-limited reserve in its last period on, which the window does not see.
    """
    length = last.end - last.begin
    if not window.reserve:
        return window
    held = check(_first_periods(last.rest, length), last.kept).reserve[:, -1]
    all_stop = _cut(wanted, 1)
    all_stop = dataclasses.replace(all_stop, on=np.zeros_like(all_stop.on))
    loss = held - check(_first_periods(last.rest, length + 1), _joined([last.kept, all_stop])).reserve[:, -2]
    # Stops that the last window foresaw are known to fit, so they come first; then those now wanted.
    foreseen = ~last.plan.on[:, length] if last.plan.shed.size > length else np.zeros(loss.size, dtype=bool)
    order = np.lexsort((loss, wanted.on[:, 0], ~foreseen))
    spare = held.sum() - last.rest.reserve[length - 1]
    too_dear = order[(np.cumsum(loss[order]) > spare + 1e-6) & (loss[order] > 0)]
    units = (_kept_on(unit) if index in too_dear else unit for index, unit in enumerate(window.units))
    return replace(window, units=tuple(units))


def _kept_on(unit: Unit) -> Unit:
    """A running unit that owes one more period of its minimum up time."""
    min_up = max(unit.min_up, 2)
    return replace(unit, min_up=min_up, initial_status=min(unit.initial_status or 1, min_up - 1))


def _first_periods(instance: Instance, count: int) -> Instance:
    return replace(
        instance,
        demand=instance.demand[:count],
        reserve=instance.reserve[:count],
        renewables=tuple(
            replace(s, p_min=s.p_min[:count], p_max=s.p_max[:count]) for s in instance.renewables
        ),
        hydro=tuple(replace(plant, inflow=plant.inflow[:count]) for plant in instance.hydro),
    )


def _cut(schedule: Schedule, count: int) -> Schedule:
    return Schedule(**{name: values[..., :count] for name, values in vars(schedule).items()})


def _joined(parts: Sequence[Schedule]) -> Schedule:
    return Schedule(**{name: np.hstack([getattr(part, name) for part in parts]) for name in vars(parts[0])})


def _joined_prices(pieces: Sequence[_Piece]) -> Prices | None:
    energy, reserve = [], []
    for piece in pieces:
        if (prices := piece.result.prices) is None:
            return None
        energy.append(prices.energy[: piece.end - piece.begin])
        reserve.append(prices.reserve[: piece.end - piece.begin])
    if len(pieces) == 1:
        return prices
    caveat = "each price comes from its own window, and ignores the periods outside it"
    return Prices(np.hstack(energy), np.hstack(reserve), caveat)
