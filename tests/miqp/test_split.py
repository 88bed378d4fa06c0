"""The diagonal splits, against CVXPY's semidefinite programs."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from persp_bb.miqp.detect.split import is_convex, split_diagonal, square_root


def covariance(seed, size=8):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, size))
    return factors.T @ factors + np.diag(rng.uniform(0.1, 3, size))


@pytest.mark.parametrize("method", ["eigenvalue", "trace"])
@pytest.mark.parametrize("seed", range(4))
def test_splits_are_the_best_of_their_kind(seed, method):
    matrix, switched = covariance(seed), np.arange(8) >= seed
    d = cp.multiply(switched, cp.Variable(8 if method == "trace" else (), nonneg=True))
    best = cp.Problem(cp.Maximize(cp.sum(d)), [matrix - cp.diag(d) >> 0]).solve(solver=cp.CLARABEL)
    diagonal = split_diagonal(matrix, switched, method)
    assert 0.98 * best <= diagonal.sum() <= best * (1 + 1e-6)
    assert (diagonal >= 0).all() and not diagonal[~switched].any()
    remainder = matrix - np.diag(diagonal)
    assert np.linalg.eigvalsh(remainder)[0] > -1e-11
    root = square_root(remainder, matrix.diagonal())
    assert root.T @ root == pytest.approx(remainder, abs=1e-10)


@pytest.mark.parametrize("method", ["eigenvalue", "trace"])
def test_variables_in_the_null_space_give_up_nothing(method):
    matrix = np.ones((3, 3)) + np.diag([0, 0, 2.0])
    assert split_diagonal(matrix, np.ones(3, dtype=bool), method) == pytest.approx([0, 0, 2], rel=1e-2)


def test_a_split_that_is_stopped_is_still_valid():
    diagonal = split_diagonal(covariance(0), np.ones(8, dtype=bool), "trace", stop=lambda: True)
    assert diagonal.min() > 0 and np.linalg.eigvalsh(covariance(0) - np.diag(diagonal))[0] > 0


@pytest.mark.parametrize(("shift", "convex"), [(0.0, True), (1e-8, False)])
def test_convexity_is_told_sharply(shift, convex):
    assert is_convex(sparse.csr_array(np.ones((4, 4)) - shift * np.eye(4))) == convex
