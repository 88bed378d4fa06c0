"""The analytic centre of a polytope, by a primal-dual Newton method that may start outside it."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Floats

_MAX_STEPS = 60
# How far from 1 a product of slack and multiplier may be at the centre.
_CENTRED = 1e-4
_TO_BOUNDARY = 0.9


class Centre(NamedTuple):
    point: Floats
    # The reciprocal of each row's slack. Weighted by these, the rows add up to zero.
    multipliers: Floats


def find_centre(matrix: Floats, floor: Floats, point: Floats, slack: Floats) -> Centre | None:
    """Maximise the sum of `log(matrix @ x - floor)`, from a point and a positive guess of each slack.

    Returns None if the polytope has no interior that floating point can find.
    """
    multipliers = 1 / slack
    residual = matrix @ point - floor - slack
    inside = False
    for _ in range(_MAX_STEPS):
        if inside and np.abs(slack * multipliers - 1).max() < _CENTRED:
            return Centre(point, multipliers)
        ratio = multipliers / slack
        try:
            move = np.linalg.solve((matrix.T * ratio) @ matrix, (1 / slack - ratio * residual) @ matrix)
        except np.linalg.LinAlgError:
            return None
        slack_move = matrix @ move + residual
        multiplier_move = 1 / slack - multipliers - ratio * slack_move
        primal, dual = _step_length(slack, slack_move), _step_length(multipliers, multiplier_move)
        if not min(primal, dual) > 1e-12:
            return None
        point, slack = point + primal * move, slack + primal * slack_move
        multipliers = multipliers + dual * multiplier_move
        residual, inside = (1 - primal) * residual, primal == dual == 1
    return None


def _step_length(values: Floats, moves: Floats) -> float:
    """As much of the step, up to all of it, as keeps the values positive."""
    return _TO_BOUNDARY / max(-float((moves / values).min()), _TO_BOUNDARY)
