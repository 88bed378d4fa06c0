"""Moves the diagonal of a dense split to the variables where it raises the bound.

The largest trace treats all variables alike, but only those that are fractional somewhere in the tree
gain from their diagonal, and the others can give theirs up. So the trace is weighted by how
near each variable is, at the root, to changing its state.
"""

import numpy as np

from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.form import IN_USE, Form, solve_root
from persp_bb.miqp.detect.split import dense_part, split_diagonal
from persp_bb.miqp.detect.structure import share_of_time

_ROUNDS = 2
_LARGEST_GROUP = 700
_LEAST_WEIGHT = 1e-3
# Items whose worth is within this share of the cost may come into use below the root.
_NEAR = 3e-3
_SHARE_OF_TIME = 0.2


def reweighted(form: Form, monitor: Monitor) -> Form:
    """The form with the best diagonal found. Each one is verified like any other split."""
    relaxation, columns, objective = form.relaxation, form.items.columns, form.structure.objective
    if form.method != "dense" or max(map(len, objective.groups)) > _LARGEST_GROUP:
        return form
    from persp_bb.miqp.bound.dense import DenseRelaxation

    assert isinstance(relaxation, DenseRelaxation)
    stop, root, best = share_of_time(monitor, _SHARE_OF_TIME), form.root, form
    diagonal, weights = np.zeros((2, objective.matrix.shape[0]))
    diagonal[objective.switched] = objective.diagonal
    switched = diagonal > 0
    for _ in range(_ROUNDS):
        nearness = 1 / (1 + np.abs(root.worth) / (_NEAR * relaxation.magnitude)) ** 2
        weights[columns] += nearness + _LEAST_WEIGHT
        for group in objective.groups:
            matrix = dense_part(objective.matrix, group)
            diagonal[group] = split_diagonal(matrix, switched[group], "trace", weights[group], stop)
        relaxation = relaxation.with_diagonal(diagonal[columns])
        root = solve_root(relaxation, form.items, np.flatnonzero(root.u > IN_USE))
        if stop() or not root.converged:
            break
        if root.bound > form.root.bound:
            best = form._replace(relaxation=relaxation, root=root)
    return best
