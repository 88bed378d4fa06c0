"""What an imbalance costs a committed fleet, read from how its output responds to shifted prices."""

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.search.explorer import only
from persp_bb.uc.heuristics.annealing import OUTPUT, RESERVE, Imbalance
from persp_bb.uc.lagrangian.relaxation import Relaxation

# The shifts at which the response is sampled, as fractions of the price.
_SHIFTS = np.array([0.004, 0.03, 0.08, 0.16, 0.35, 1.0, 4.0])
_STEPS = np.concatenate([-_SHIFTS[::-1], [0.0], _SHIFTS])
_ANY_SURPLUS = 1e6


def by_period(rows: Floats, periods: int) -> Floats:
    """[..., row] as [..., t, OUTPUT or RESERVE]."""
    table = np.zeros((*rows.shape[:-1], periods, 2))
    table[..., OUTPUT] = rows[..., :periods]
    if rows.shape[-1] > periods:
        table[..., RESERVE] = rows[..., periods:]
    return table


def typical_price(energy_prices: Floats) -> float:
    return float(np.median(np.abs(energy_prices))) or float(np.abs(energy_prices).max()) or 1.0


def model_imbalance(
    relaxation: Relaxation, prices: Floats, on: Bools, responsive: Ints, shortfall: Floats
) -> Imbalance:
    """Shift all periods' prices together, with the `responsive` components held to the commitment `on`."""
    oracle, periods, allowed = relaxation.oracle, on.shape[1], only(on)
    scale = np.maximum(np.abs(prices[:periods]), typical_price(prices[:periods]))
    shifts = _STEPS[:, None] * scale
    amount, cost = np.zeros((2, periods, 2, len(_STEPS) + 1))
    reserve_gain = np.zeros((periods, len(_STEPS) + 1))
    for quantity in (OUTPUT, RESERVE)[: 1 + oracle.has_reserve]:
        rows = slice(quantity * periods, (quantity + 1) * periods)
        bounded = np.maximum(shifts, relaxation.lower[rows] - prices[rows])
        # A higher reserve price alone would lower output too; raising both prices leaves output alone.
        shifted = prices + np.hstack([bounded, bounded * quantity])[:, : len(prices)]
        totals = [oracle.plans(trial, responsive, allowed)[0].usage.sum(axis=0) for trial in shifted]
        response = by_period(np.array(totals) - totals[len(_SHIFTS)], periods)
        made_up = response[:, :, OUTPUT] + quantity * response[:, :, RESERVE]
        # Where a price can go no lower, any surplus can be thrown away.
        made_up = np.vstack([made_up[0] - _ANY_SURPLUS * (bounded[0] > shifts[0]), made_up])
        amount[:, quantity], cost[:, quantity] = _integrate(made_up, np.vstack([bounded[0], bounded]))
        if quantity == OUTPUT:
            reserve_gain[:] = np.vstack([response[0, :, RESERVE], response[:, :, RESERVE]]).T
    # Even a sliver of excess must weigh about as much as the unit that would cover it.
    least_excess = 0.3 * float(np.median(oracle.fleet.units["p_max"]))
    return Imbalance(
        by_period(shortfall, periods), amount, cost, reserve_gain, oracle.has_reserve, scale, least_excess
    )


def _integrate(amount: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """[t, point] of the curve that is zero at the unshifted sample, from samples [k, t] of its slope."""
    width = np.maximum(np.diff(amount, axis=0), 1e-7)
    rise = width * (slope[1:] + slope[:-1]) / 2
    x, y = (np.cumsum(np.vstack([0 * part[0], part]), axis=0) for part in (width, rise))
    unshifted = len(_SHIFTS) + 1
    return (x - x[unshifted]).T, (y - y[unshifted]).T
