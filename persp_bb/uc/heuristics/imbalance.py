"""What an imbalance costs a committed fleet, read from how its output responds to shifted prices.

If raising a price by s brings forth an amount a(s) more, then making up a shortfall of a(s) costs the
integral of s over that amount. A few shifts give a convex curve for each period, of output and of reserve.
"""

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.search.explorer import only
from persp_bb.uc.heuristics.annealing import OUTPUT, Imbalance
from persp_bb.uc.lagrangian.relaxation import Relaxation
from ucmodels.coupling.rows import Role

# The shifts at which the response is sampled, as fractions of the price.
_SIZES = np.array([0.004, 0.03, 0.08, 0.16, 0.35, 1.0, 4.0])
_SHIFTS = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
_UNSHIFTED = len(_SIZES)
_ANY_SURPLUS = 1e6
# Even a sliver of excess must weigh about as much as the unit that would cover it: this share of one.
_LEAST_EXCESS = 0.3


class Totals:
    """The sums of rows that annealing keeps in balance in each period. Others are seen only by their prices.

    The first is all output. As reserve products share the units' room, the others are the dearest upward
    product, the dearest two, and all of them.
    """

    def __init__(self, relaxation: Relaxation, prices: Floats) -> None:
        role, periods = relaxation.system.coupling.role[: len(prices)], relaxation.oracle.periods
        balances, reserves = (
            np.flatnonzero(role == own).reshape(-1, periods) for own in (Role.BALANCE, Role.UPWARD_RESERVE)
        )
        reserves = np.take_along_axis(reserves, np.argsort(-prices[reserves], axis=0, kind="stable"), axis=0)
        counts = sorted({min(count, len(reserves)) for count in (1, 2, len(reserves))} - {0})
        # For each total, its rows as [k, t].
        self.rows = [balances, *(reserves[:count] for count in counts)]
        energy = np.abs(prices[balances])
        self.typical_price = float(np.median(energy)) or float(energy.max()) or 1.0

    def of(self, usage: Floats) -> Floats:
        """[..., row] as [..., t, total]."""
        return np.ascontiguousarray(np.stack([usage[..., rows].sum(axis=-2) for rows in self.rows], axis=-1))


def model_imbalance(
    relaxation: Relaxation, totals: Totals, prices: Floats, on: Bools, responsive: Ints, shortfall: Floats
) -> Imbalance:
    """Shift all periods' prices together, with the `responsive` components held to the commitment `on`."""
    oracle, allowed, balances = relaxation.oracle, only(on), totals.rows[OUTPUT]
    size = np.maximum(np.abs(prices[balances]).mean(axis=0), totals.typical_price)
    wanted = _SHIFTS[:, None] * size
    known: dict[bytes, Floats] = {}

    def usage_at(trial: Floats) -> Floats:
        if (key := trial.tobytes()) not in known:
            known[key] = oracle.plans(trial, responsive, allowed)[0].usage.sum(axis=0)
        return known[key]

    def respond(total: int) -> tuple[Floats, Floats, Floats]:
        """[t, point]: the shortfall that is made up and its cost; and [t, total, point] of every total."""
        rows = totals.rows[total]
        shifts = np.maximum(wanted, (relaxation.lower[rows] - prices[rows]).max(axis=0))
        trials = np.tile(prices, (len(shifts), 1))
        # A higher reserve price alone would lower output too; raising both prices leaves output alone.
        trials[:, np.vstack([balances, rows]) if total else rows] += shifts[:, None]
        response = totals.of(np.array([usage_at(trial) - usage_at(prices) for trial in trials]))
        # A first point is added: where a price can go no lower, any surplus can be thrown away.
        is_free = shifts[0] > wanted[0]
        response, shifts = (
            np.insert(response, 0, response[0], axis=0),
            np.insert(shifts, 0, shifts[0], axis=0),
        )
        made_up = response[..., OUTPUT] + (response[..., total] if total else 0.0)
        made_up[0] -= _ANY_SURPLUS * is_free
        return *_integrate(made_up, shifts), response.transpose(1, 2, 0)

    amounts, costs, gains = zip(*map(respond, range(len(totals.rows))), strict=True)
    return Imbalance(
        start=totals.of(shortfall),
        shortfall=np.stack(amounts, axis=1).copy(),
        cost=np.stack(costs, axis=1).copy(),
        reserve_gain=gains[OUTPUT].copy(),
        excess_price=size,
        least_excess=_LEAST_EXCESS * float(np.median(relaxation.system.thermal.table.size)),
    )


def _integrate(amount: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """[t, point] of the curve that is zero at the unshifted sample, from samples [k, t] of its slope."""
    width = np.maximum(np.diff(amount, axis=0), 1e-7)
    rise = width * (slope[1:] + slope[:-1]) / 2
    x, y = (np.cumsum(np.vstack([0 * part[0], part]), axis=0) for part in (width, rise))
    return (x - x[_UNSHIFTED + 1]).T, (y - y[_UNSHIFTED + 1]).T
