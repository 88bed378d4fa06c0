"""Relax and fix: a schedule from a small MIP for each window in turn, with the later ones priced."""

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.search.explorer import doubt, only
from persp_bb.uc.lp.part import Part
from persp_bb.uc.lp.windows import Windows, spans

_STEP, _OVERLAP = 48, 12
_NODES, _SHARE_OF_GAP = 100, 0.1
_INTEGRAL = 1e-6


def relax_and_fix(windows: Windows, reach: int, other: Bools | None = None) -> None:
    """Offer a schedule that differs from the LPs' point only near the commitments that are in doubt.

    Those within `reach` periods of one in doubt are free too, or all if it is negative. So are
    those where the commitment `other` differs, and with any reach those where the incumbent does.
    """
    model, fixer = windows.model, _Fixer(windows, reach)
    best = model.incumbent.schedule
    others = [on for on in (other, best.on if best and reach else None) if on is not None]
    near = fixer.near(windows.x, others)
    first = _STEP - _STEP // 2 * (reach % 2)
    if all(
        fixer.fix(p, near) or fixer.fix_anyhow(p) for p in spans(model.system.periods, _STEP, _OVERLAP, first)
    ):
        model.offer(fixer.x)


class _Fixer:
    def __init__(self, windows: Windows, reach: int) -> None:
        self._windows, self._reach, self._model = windows, reach, windows.model
        model = self._model
        self.x, self._cut_periods = windows.x.copy(), model.cut_periods()
        gap = model.incumbent.settings.target_gap
        self._allowance_per_period = gap * abs(float(model.cost @ self.x)) / model.system.periods

    def near(self, x: Floats, others: list[Bools]) -> tuple[Floats, Floats]:
        share = x[self._model.formulation.on]
        free = (doubt(share) > _INTEGRAL) | (self._reach < 0)
        for on in others:
            free |= on != (share > 0.5)
        for _ in range(self._reach):
            free = free | np.pad(free, ((0, 0), (1, 0)))[:, :-1] | np.pad(free, ((0, 0), (0, 1)))[:, 1:]
        return self._model.bounds_within(only(share > 0.5) | free[..., None])

    def fix(self, periods: range, bounds: tuple[Floats, Floats]) -> bool:
        """Write a whole point for the window into x. False if none is found."""
        model, part = self._model, self._after_past(periods, bounds)
        if not part.is_feasible or model.incumbent.monitor.stop_reason:
            return False
        gap = _SHARE_OF_GAP * self._allowance_per_period * len(periods)
        part.make_integer(None, True, {"mip_abs_gap": gap, "mip_max_nodes": _NODES})
        if not part.solve_mip()[2]:
            return False
        own = self._windows.columns(periods)
        x = part.x[own]
        self.x[own] = np.where(model.integer[own], x.round(), x.clip(model.low[own], model.high[own]))
        return True

    def fix_anyhow(self, periods: range) -> bool:
        """The LPs' point may not fit the past that was chosen. Failing a new one, go ever further back."""
        everything = self._model.low, self._model.high
        part = self._after_past(periods, everything)
        if part.is_feasible and part.solve_lp() == "kOptimal" and self.fix(periods, self.near(part.x, [])):
            return True
        retreats = (range(max(periods.start - back, 0), periods.stop) for back in (0, _OVERLAP, _STEP))
        return any(self.fix(longer, everything) for longer in retreats)

    def _after_past(self, periods: range, bounds: tuple[Floats, Floats]) -> Part:
        """The window, given x's earlier periods."""
        windows, is_past = self._windows, self._model.period < periods.start
        cuts = np.flatnonzero((self._cut_periods >= periods.start) & (self._cut_periods < periods.stop))
        low, high = (np.where(is_past, self.x, end) for end in bounds)
        return windows.part(windows.rows(periods), cuts, (low, high), windows.slope)
