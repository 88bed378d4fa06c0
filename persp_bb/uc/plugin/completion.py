"""Completes or repairs a schedule for what the relaxations leave out, in a copy of the model."""

from collections.abc import Iterator

import numpy as np
from pyscipopt import Model

from persp_bb.core.arrays import Floats
from persp_bb.search.guard import interrupt
from persp_bb.uc.plugin.session import Part

_PARAMETERS = {
    "display/verblevel": 0,
    "limits/nodes": 200,
    "limits/totalnodes": -1,
    "limits/solutions": -1,
    "limits/bestsol": -1,
    # Its solutions must pass the model's own check with room to spare.
    "numerics/feastol": 1e-7,
}


def completed(model: Model, parts: list[Part], values: list[Floats], seconds: float) -> list[Floats] | None:
    """Values for each part that meet every constraint that SCIP can copy; None if none were found.

    First only the modeller's variables may move, then the dispatch too, and last more units may be started.
    """
    copy = Model(sourceModel=model, origcopy=True)
    ours, theirs = model.getVars(), copy.getVars()
    if len(ours) != len(theirs) or any(a.name != b.name for a, b in zip(ours, theirs, strict=True)):
        return None
    twin = {variable.ptr(): other for variable, other in zip(ours, theirs, strict=True)}
    twins = [[twin[variable.ptr()] for variable in part.layout.variables + part.own] for part in parts]
    for part, own in zip(parts, twins, strict=True):
        part.layout.add_first_cuts(copy, own)
    copy.setParams(_PARAMETERS | {"limits/gap": max(model.getParam("limits/gap") / 3, 1e-6)})
    for held in zip(*map(_held, parts, values), strict=True):
        pairs = [(own[k], x[k]) for own, x, columns in zip(twins, values, held, strict=True) for k in columns]
        bounds = [(variable, variable.getLbOriginal(), variable.getUbOriginal()) for variable, _ in pairs]
        for (variable, low, high), (_, value) in zip(bounds, pairs, strict=True):
            copy.chgVarLb(variable, min(max(value, low), high))
            copy.chgVarUb(variable, min(max(value, low), high))
        copy.setParam("limits/time", min(seconds, 1e20))
        copy.optimize()
        if copy.getStatus() == "userinterrupt":
            interrupt(model)
            return None
        if copy.getNSols():
            found = (np.fromiter(map(copy.getBestSol().__getitem__, own), float) for own in twins)
            return [part.layout.with_true_squares(x) for part, x in zip(parts, found, strict=True)]
        seconds = max(seconds - copy.getSolvingTime(), 0.0)
        copy.freeTransform()
        for variable, low, high in bounds:
            copy.chgVarLb(variable, low)
            copy.chgVarUb(variable, high)
    return None


def _held(part: Part, values: Floats) -> Iterator[list[int]]:
    """The variables that each attempt holds at their values."""
    on = part.layout.formulation.on.ravel()
    yield list(range(len(part.layout.variables)))
    yield on.tolist()
    yield on[values[on] > 0.5].tolist()
