"""The linear part of a formulation, loaded into HiGHS or SCIP. The quadratic terms are the caller's."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ucmodels.formulations.program import Formulation
from ucmodels.measures import Array

if TYPE_CHECKING:
    from highspy import Highs
    from pyscipopt import Model, Variable


def to_highs(formulation: Formulation) -> Highs:
    """A silent HiGHS model with the formulation's column and row numbers."""
    bounds, sides = (formulation.lower, formulation.upper), (formulation.row_lower, formulation.row_upper)
    return load_highs(formulation.cost, bounds, formulation.matrix, sides, formulation.integer)


def load_highs(
    cost: Array,
    bounds: tuple[Array, Array],
    matrix: Any,
    sides: tuple[Array, Array],
    integer: Array | None = None,
) -> Highs:
    """A silent HiGHS model from a matrix that is compressed by row."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    status = highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        *bounds,
        *sides,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model: a number in it is too large")
    return highs


def to_scip(formulation: Formulation) -> tuple[Model, list[Variable]]:
    """A silent SCIP model, and its variables in the order of the columns."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    return model, add_to_scip(model, formulation, formulation.cost)


def add_to_scip(
    model: Model, formulation: Formulation, cost: Array, names: Sequence[str] | None = None
) -> list[Variable]:
    """Add the columns, with this objective, and the rows."""
    from pyscipopt import Expr, ExprCons
    from pyscipopt.scip import Term

    is_binary = (formulation.lower >= 0) & (formulation.upper <= 1)
    kinds = np.where(formulation.integer, np.where(is_binary, "B", "I"), "C")
    fields = (field.tolist() for field in (kinds, formulation.lower, formulation.upper, cost))
    variables = [
        model.addVar(name, kind, lower, upper, weight)
        for name, kind, lower, upper, weight in zip(names or [""] * cost.size, *fields, strict=True)
    ]
    # Making each expression from a dictionary is several times faster than adding up its terms.
    monomials = [Term(variable) for variable in variables]
    terms = [monomials[index] for index in formulation.matrix.indices.tolist()]
    weights = formulation.matrix.data.tolist()
    spans = pairwise(formulation.matrix.indptr.tolist())
    sides = formulation.row_lower.tolist(), formulation.row_upper.tolist()
    for (begin, end), lower, upper in zip(spans, *sides, strict=True):
        body = Expr(dict(zip(terms[begin:end], weights[begin:end], strict=True)))
        model.addCons(ExprCons(body, lower, upper))
    return variables
