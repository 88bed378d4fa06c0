"""Splits Q into a diagonal D, for perspective cuts, and a convex remainder (Frangioni and Gentile 2007)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints

# Above this many coupled variables, dense linear algebra is out of the question.
LARGEST_GROUP = 4000
# Eigenvalues this near 0, in a matrix scaled to a unit diagonal, are rounding.
_ZERO = 1e-12
# A variable this little involved in the null space of Q may still have a diagonal term.
_UNINVOLVED = 1e-9
_SMALLEST_SHARE = 1e-6


def coupled_groups(matrix: sparse.csr_array) -> tuple[Ints, list[Ints]]:
    """The variables that have only a square, and the groups that products join."""
    counts, diagonal = np.diff(matrix.indptr), matrix.diagonal()
    alone = (counts == 1) & (diagonal != 0)
    joined = np.flatnonzero((counts > 0) & ~alone)
    if not joined.size:
        return np.flatnonzero(alone), []
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(matrix[joined][:, joined], directed=False)[1]
    ordered = joined[np.argsort(labels, kind="stable")]
    return np.flatnonzero(alone), np.split(ordered, np.cumsum(np.bincount(labels))[:-1])


def dense_part(matrix: sparse.csr_array, group: Ints) -> Floats:
    return np.asarray(matrix[group][:, group].toarray())


def is_convex(matrix: sparse.csr_array) -> bool:
    """Whether the matrix is shown to be positive semidefinite, up to rounding."""
    diagonal = matrix.diagonal()
    dominant = 2 * diagonal >= abs(matrix).sum(axis=1)
    if dominant.all():
        return True
    alone, groups = coupled_groups(matrix)
    return bool(dominant[alone].all()) and all(
        group.size <= LARGEST_GROUP and is_semidefinite(dense_part(matrix, group), diagonal[group])
        for group in groups
        if not dominant[group].all()
    )


def is_semidefinite(matrix: Floats, scale: Floats) -> bool:
    """Test by Cholesky factorisation, allowing for rounding in entries as large as `scale`."""
    return bool((scale > 0).all()) and _cholesky(matrix + np.diag(_ZERO * scale)) is not None


def split_diagonal(
    matrix: Floats,
    switched: Bools,
    method: str,
    weights: Floats | None = None,
    stop: Callable[[], object] = lambda: False,
) -> Floats:
    """A diagonal d >= 0, zero where not `switched`, such that matrix - diag(d) is verified semidefinite.

    "eigenvalue" takes the largest multiple of 1 / weights, and "trace" the largest weights . d; the
    weights are 1 unless given. If `stop` says so, the best diagonal so far is returned.
    """
    scale, diagonal = matrix.diagonal(), np.zeros(len(matrix))
    unit = matrix / np.sqrt(np.outer(scale, scale))
    if _cholesky(unit - 1e3 * _ZERO * np.eye(len(unit))) is None:
        unit, switched = _lift_null_space(unit, switched)
    chosen = np.flatnonzero(switched)
    if not chosen.size:
        return diagonal
    worth = (scale if weights is None else scale * weights)[chosen]
    if method == "eigenvalue":
        share = _largest_multiple(unit, chosen, 1 / worth)
    else:
        share = _largest_trace(unit, chosen, worth / worth.mean(), stop)
    diagonal[chosen] = np.where(share > _SMALLEST_SHARE, share, 0.0) * scale[chosen]
    # The bound rests on this test and on nothing above it.
    for kept in (1.0, 1 - 1e-9, 1 - 1e-6, 0.99, 0.5):
        if is_semidefinite(matrix - np.diag(kept * diagonal), scale):
            return kept * diagonal
    return np.zeros_like(diagonal)


def square_root(remainder: Floats, scale: Floats) -> Floats:
    """F with remainder = F'F up to rounding in entries of size `scale`, and as few rows as its rank."""
    root = np.sqrt(scale)
    values, vectors = np.linalg.eigh(remainder / np.outer(root, root))
    kept = values > _ZERO
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * root)


def sparse_square_root(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    """`square_root` for a sparse matrix, group by group."""
    (alone, groups), size = coupled_groups(matrix), matrix.shape[0]
    identity = sparse.eye_array(size, format="csr")
    roots = sparse.diags_array(np.sqrt(np.maximum(matrix.diagonal(), 0.0)), format="csr")[alone]
    parts = [sparse.csr_array(square_root(dense_part(matrix, g), scale[g])) @ identity[g] for g in groups]
    return sparse.vstack([roots, *parts], format="csr")


def _lift_null_space(unit: Floats, switched: Bools) -> tuple[Floats, Bools]:
    """No variable in a null vector can give up any curvature; for the others, those vectors do not matter."""
    values, vectors = np.linalg.eigh(unit)
    null = vectors[:, values < 2e3 * _ZERO]
    return unit + null @ null.T, switched & (np.linalg.norm(null, axis=1) < _UNINVOLVED)


def _largest_multiple(unit: Floats, chosen: Ints, direction: Floats) -> Floats:
    inverse = np.linalg.inv(unit)[np.ix_(chosen, chosen)]
    return np.asarray(direction / np.linalg.eigvalsh(inverse * np.sqrt(np.outer(direction, direction)))[-1])


def _largest_trace(unit: Floats, chosen: Ints, worth: Floats, stop: Callable[[], object]) -> Floats:
    """Maximise worth . d + mu (log det(unit - D) + sum log d) by Newton's method, for falling mu.

    With only a diagonal to find, a step costs one inverse: the Hessian is its elementwise square.
    """
    share, mu = 0.5 * _largest_multiple(unit, chosen, np.ones(chosen.size)), 1.0
    barrier, factor = _barrier(unit, chosen, share)
    for _ in range(200):
        if factor is None or stop():
            break
        inverse = _inverse(factor)[np.ix_(chosen, chosen)]
        gradient = worth / mu - inverse.diagonal() + 1 / share
        step = np.linalg.solve(inverse**2 + np.diag(share**-2), gradient)
        decrement, length = gradient @ step, 1.0
        while length > 1e-6:
            value, trial = _barrier(unit, chosen, share + length * step)
            if value - barrier + length * (worth @ step) / mu >= 0.1 * length * decrement:
                share, barrier, factor = share + length * step, value, trial
                break
            length /= 2
        if decrement < 1 + 0.05 * chosen.size or length <= 1e-6:
            # The barrier keeps the sum about this far from its best; compare that with what is left in R.
            if mu * len(unit) <= 3e-3 * (worth @ (1 - share)) or mu < 1e-8:
                break
            mu /= 4
    return share


def _barrier(unit: Floats, chosen: Ints, share: Floats) -> tuple[float, Floats | None]:
    rest = unit.copy()
    rest[chosen, chosen] -= share
    factor = _cholesky(rest) if (share > 0).all() else None
    if factor is None:
        return -np.inf, None
    return float(2 * np.log(factor.diagonal()).sum() + np.log(share).sum()), factor


def _inverse(factor: Floats) -> Floats:
    from scipy.linalg.lapack import dpotri

    lower = dpotri(factor, lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


def _cholesky(matrix: Floats) -> Floats | None:
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        return None
