"""The scale that is found at the door."""

import numpy as np
import pytest
from scipy import sparse

from persp_bb.miqp.detect.scale import scale
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem


@pytest.mark.parametrize("size", [10, 40_000])
def test_any_units_come_to_about_one_and_a_loose_bound_misleads_nothing(size):
    rng = np.random.default_rng(0)
    units, row_units = 10 ** rng.uniform(-6, 6, (2, size))
    neighbours = sparse.eye_array(size) + sparse.eye_array(size, k=1)
    problem = Problem(
        lower=np.full(size, -np.inf),
        upper=1e7 * units,
        integer=np.zeros(size, dtype=bool),
        hosted=np.full(size, -1),
        quadratic=sparse.diags_array(1e9 / units**2, format="csr"),
        cost=np.zeros(size),
        offset=0.0,
        rows=sparse.csr_array(neighbours * row_units[:, None] / units),
        lhs=row_units,
        rhs=row_units,
        forms=Forms.none(size),
    )
    view, unit, is_mild = scale(problem)
    assert np.abs(np.log2(view.forward(units))).max() < 4 and np.abs(np.log2(view.problem.rhs)).max() < 5
    assert unit * view.problem.objective(view.forward(units)) == pytest.approx(problem.objective(units))
    assert not is_mild
