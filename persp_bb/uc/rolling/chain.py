"""Solving window after window, and going back where one leads to a dead end."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable
from numbers import Integral

from persp_bb.core.arrays import Bools
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Progress, Result, Status
from persp_bb.core.settings import Settings
from persp_bb.uc.diagnosis import quick_causes
from persp_bb.uc.first_use import compile_kernels
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.rolling.seams import Piece, fits, holding_reserve, joined, joined_prices
from persp_bb.uc.rolling.windows import is_relaxation, windows
from persp_bb.uc.start import use_start
from ucmodels import Instance, check, continue_from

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


class _Chain:
    def __init__(
        self, solver: Solver, instance: Instance, settings: Settings, monitor: Monitor, start: Bools | None
    ) -> None:
        self._solver = solver
        self._instance, self._settings, self._monitor, self._start = instance, settings, monitor, start
        self._incumbent = FleetIncumbent(instance, settings, monitor)
        self._pieces: list[Piece] = []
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
        while (piece := self._solve_window(end, keep, share)) is None and self._status is None:
            if not self._pieces:
                # The first window has failed, and yet proves nothing about the whole.
                end = keep = self._instance.periods
            self._counts["merged_windows"] += len(self._pieces[-retreat:])
            del self._pieces[-retreat:]
            retreat *= 2
        if piece is not None:
            self._pieces.append(piece)

    def _solve_window(self, end: int, keep: int, share: float) -> Piece | None:
        """None at a dead end; also None, with the status set, if the whole solve is over."""
        begin, last = self._reached, self._pieces[-1] if self._pieces else None
        rest = continue_from(last.rest, last.plan, last.length) if last else self._instance
        forms = windows(rest, end - begin)
        for window in forms:
            # Only a relaxation of the whole can show that the whole is infeasible.
            decides = last is None and window is forms[-1] and is_relaxation(rest, end)
            result = self._solve(window, begin, share, decides)
            if last and result.schedule is not None and not fits(last, result.schedule):
                result = self._solve(holding_reserve(window, last, result.schedule), begin, share, decides)
            if result.schedule is not None and (last is None or fits(last, result.schedule)):
                return Piece(begin, keep, rest, result, result.schedule)
            if result.schedule is None and (result.status != "infeasible" or decides):
                self._status, self._diagnosis = result.status, result.diagnosis
                break
        return None

    def _solve(self, window: Instance, begin: int, share: float, decides: bool) -> Result:
        """Solve within a share of the time left, which a window with no schedule yet may overdraw."""
        monitor, allowance = self._monitor, share * self._monitor.remaining
        start = None if self._start is None else self._start[:, begin : begin + window.periods]

        def relay(progress: Progress) -> bool:
            monitor.report(
                self._incumbent.cost * self._incumbent.unit, None, self._counts["nodes"] + progress.nodes
            )
            overdrawn = progress.objective is not None and progress.seconds > allowance
            pointless = progress.phase == "diagnosis" and not decides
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
        schedule = joined([piece.kept for piece in pieces])
        if math.isinf(self._incumbent.offer_schedule(schedule, joined_prices(pieces))):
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
