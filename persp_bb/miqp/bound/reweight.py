"""Moves the diagonal of a dense split to the variables where it raises the bound.

The largest trace treats all variables alike, but only those that are fractional somewhere in the tree
gain from their diagonal, and the others can give theirs up. So the trace is weighted by how
near each variable is, at the root, to changing its state.
"""

import numpy as np

from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.dense import Dense
from persp_bb.miqp.bound.relaxation import Solved
from persp_bb.miqp.bound.relaxator import Method
from persp_bb.miqp.detect.structure import Convex, share_of_time, split_part

_ROUNDS = 2
_LARGEST_GROUP = 700
_LEAST_WEIGHT = 1e-3
# Items whose worth is within this share of the cost may come into use below the root.
_NEAR = 3e-3
_SHARE_OF_TIME = 0.2
_TOLERANCE = 1e-6
# Reweighting n items costs about as much as n^2 over this many nodes.
_COST_DIVISOR = 100


class Reweighting:
    """Asked before each node. It acts once, when the tree has cost as much as that will."""

    def __init__(self, root: Solved, monitor: Monitor) -> None:
        self._root, self._monitor = root, monitor
        self._wait = root.guess.u.size**2 // _COST_DIVISOR + 1

    def __call__(self, method: Method) -> Method:
        self._wait -= 1
        if self._wait or method.form.structure.largest_group > _LARGEST_GROUP:
            return method
        stop = share_of_time(self._monitor, _SHARE_OF_TIME)
        root = self._root
        best = (self._root.bound, method)
        form, structure = method.form, method.form.structure
        whole = Convex(structure.problem.quadratic, np.zeros(structure.problem.size))
        weights = np.zeros(structure.problem.size)
        for _ in range(_ROUNDS):
            nearness = 1 / (1 + np.abs(root.dual.worth) / (_NEAR * form.relaxation.magnitude)) ** 2
            weights[form.columns] += nearness + _LEAST_WEIGHT
            if (pairs := structure.pairs) is not None:
                weights[pairs.long] = np.maximum(weights[pairs.long], weights[pairs.short])
            remainder, diagonal = split_part(
                whole, structure.switches.found, pairs, "trace", stop, weights * structure.weights
            )
            r = remainder[form.columns][:, form.columns].toarray()
            form = form.with_relaxation(r=r, curvature=diagonal[form.columns])
            method = method._replace(form=form, solver=Dense(form.relaxation))
            if (relaxation := form.within(form.root)) is None or stop():
                break
            root = method.solve(relaxation, method.start_after(relaxation, root), _TOLERANCE)
            best = max(best, (root.bound, method), key=lambda entry: entry[0])
        return best[1]
