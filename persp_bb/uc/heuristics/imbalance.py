"""What an imbalance costs a committed fleet, read from how its output responds to shifted prices.

If raising a price by s brings forth an amount a(s) more, then making up a shortfall of a(s) costs the
integral of s over that amount. A few shifts give a convex curve for each period, of output and of reserve.
"""

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.search.explorer import only
from persp_bb.uc.heuristics.annealing import OUTPUT, RESERVE, Imbalance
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
    """The two sums of rows that annealing keeps in balance: all output, and all upward reserve, by period.

    Every other row is seen only through its price.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        coupling, count = relaxation.system.coupling, relaxation.oracle.rows
        self.periods = relaxation.oracle.periods
        # [OUTPUT or RESERVE][family, t]
        self.rows = [
            np.flatnonzero(coupling.role[:count] == role).reshape(-1, self.periods)
            for role in (Role.BALANCE, Role.UPWARD_RESERVE)
        ]
        self.has_reserve = len(self.rows[RESERVE]) > 0

    def of(self, usage: Floats) -> Floats:
        """[..., row] as [..., t, OUTPUT or RESERVE]."""
        return np.stack([usage[..., rows].sum(axis=-2) for rows in self.rows], axis=-1)

    def typical_price(self, prices: Floats) -> float:
        energy = np.abs(prices[self.rows[OUTPUT]])
        return float(np.median(energy)) or float(energy.max()) or 1.0


def model_imbalance(
    relaxation: Relaxation, totals: Totals, prices: Floats, on: Bools, responsive: Ints, shortfall: Floats
) -> Imbalance:
    """Shift all periods' prices together, with the `responsive` components held to the commitment `on`."""
    oracle, allowed = relaxation.oracle, only(on)
    size = np.maximum(np.abs(prices[totals.rows[OUTPUT]]).mean(axis=0), totals.typical_price(prices))
    wanted = _SHIFTS[:, None] * size

    def respond(quantity: int) -> tuple[Floats, Floats, Floats]:
        """[t, point]: the shortfall that is made up, its cost, and the reserve that comes with it."""
        rows = totals.rows[quantity]
        shifts = np.maximum(wanted, (relaxation.lower[rows] - prices[rows]).min(axis=0))
        trials = np.tile(prices, (len(shifts), 1))
        # A higher reserve price alone would lower output too; raising both prices leaves output alone.
        trials[:, np.vstack(totals.rows[: quantity + 1])] += shifts[:, None]
        if quantity == RESERVE:
            trials[:, rows] = trials[:, rows].clip(min=0)
        usage = np.array([oracle.plans(trial, responsive, allowed)[0].usage.sum(axis=0) for trial in trials])
        response = totals.of(usage - usage[_UNSHIFTED])
        # A first point is added: where a price can go no lower, any surplus can be thrown away.
        is_free = shifts[0] > wanted[0]
        response, shifts = (
            np.insert(response, 0, response[0], axis=0),
            np.insert(shifts, 0, shifts[0], axis=0),
        )
        made_up = response[..., : quantity + 1].sum(axis=-1)
        made_up[0] -= _ANY_SURPLUS * is_free
        return *_integrate(made_up, shifts), response[..., RESERVE].T

    amount, cost = np.zeros((2, totals.periods, 2, len(_SHIFTS) + 1))
    amount[:, OUTPUT], cost[:, OUTPUT], reserve_gain = respond(OUTPUT)
    if totals.has_reserve:
        amount[:, RESERVE], cost[:, RESERVE], _ = respond(RESERVE)
    return Imbalance(
        start=totals.of(shortfall),
        shortfall=amount,
        cost=cost,
        reserve_gain=reserve_gain.copy(),
        has_reserve=totals.has_reserve,
        excess_price=size,
        least_excess=_LEAST_EXCESS * float(np.median(relaxation.system.thermal.table.size)),
    )


def _integrate(amount: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """[t, point] of the curve that is zero at the unshifted sample, from samples [k, t] of its slope."""
    width = np.maximum(np.diff(amount, axis=0), 1e-7)
    rise = width * (slope[1:] + slope[:-1]) / 2
    x, y = (np.cumsum(np.vstack([0 * part[0], part]), axis=0) for part in (width, rise))
    return (x - x[_UNSHIFTED + 1]).T, (y - y[_UNSHIFTED + 1]).T
