"""Completes a partial start at its true cost.

SCIP completes one in a copy of the model, which the blocks cannot follow it into. The integers that it
finds are good, so the rest is found again in a copy that has the blocks.
"""

from collections.abc import Callable
from dataclasses import replace

from pyscipopt import Model, Variable

from persp_bb.perspective.blocks import Block, QuadraticBlock

Values = list[tuple[Variable, float]]


def completed(
    model: Model, start: Values, blocks: list[Block], attach: Callable[[Model, list[Block]], None]
) -> Values:
    """The best values for the integers of `start`, which lists every variable; none if there are none."""
    copy = Model(sourceModel=model, origcopy=True)
    ours, theirs = model.getVars(), copy.getVars()
    if [variable.name for variable in ours] != [variable.name for variable in theirs]:
        return []
    twin = {variable.ptr(): other for variable, other in zip(ours, theirs, strict=True)}
    for variable, value in start:
        if variable.vtype() != "CONTINUOUS":
            copy.fixVar(twin[variable.ptr()], round(value))
    attach(copy, [_moved(block, lambda variable: twin[variable.ptr()]) for block in blocks])
    copy.setParams(
        {"display/verblevel": 0, "limits/gap": 0.0, "limits/solutions": -1, "misc/catchctrlc": False}
    )
    copy.optimize()
    return list(zip(ours, map(copy.getVal, theirs), strict=True)) if copy.getNSols() else []


def _moved(block: Block, twin: Callable[[Variable], Variable]) -> Block:
    if isinstance(block, QuadraticBlock):
        return replace(block, p=twin(block.p), u=twin(block.u), v=twin(block.v))
    return replace(block, arguments=list(map(twin, block.arguments)), u=twin(block.u), v=twin(block.v))
