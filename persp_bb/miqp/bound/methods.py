"""Which of our own relaxations suits a convex problem, and the search with it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from persp_bb.miqp.bound.branching import GiveUp, search_ranges
from persp_bb.miqp.bound.conic import solve_conic
from persp_bb.miqp.bound.form import relax
from persp_bb.miqp.bound.relaxator import Method, Relaxator
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.structure import Structure
from persp_bb.miqp.incumbent import ModelIncumbent
from persp_bb.miqp.primal.completion import Completion
from persp_bb.miqp.view import View, extended

# Below these sizes another method is as quick.
SMALLEST_DENSE_GROUP = 25
FEWEST_CONIC_BLOCKS = 100
_BLOCKS_PER_BINARY = 4
# Above these, dense matrices are too large.
_MOST_DENSE_ITEMS = 4000
_MOST_DENSE_ROWS = 150
_MOST_CURVES = 4
_MOST_ACTIVE_SET_VARIABLES = 1500
_MOST_ACTIVE_SET_ROWS = 3000
# Unless its quadratic is dense, a problem suits QPs if it is tiny, or small with this share in products.
_TINY, _SMALL, _CURVED_SHARE = 60, 200, 0.25
# The dense method leaves out an inequality of at most this many terms until it is broken.
_SHORT_ROW = 4
_ROOT_TOLERANCE = 1e-6


def suits_dense(structure: Structure) -> bool:
    """Many coupled variables, each with a binary of its own, and few rows that always count."""
    problem, switches = structure.problem, structure.switches
    binaries, lengths = switches.binary[switches.found], np.diff(problem.rows.indptr)
    lasting = np.count_nonzero((lengths > _SHORT_ROW) | (problem.lhs == problem.rhs))
    always_on = problem.size - 2 * binaries.size
    return bool(
        np.unique(binaries).size == binaries.size >= SMALLEST_DENSE_GROUP
        and not problem.in_products[binaries].any()
        and switches.reach.max() <= WIDE
        and problem.size - binaries.size <= _MOST_DENSE_ITEMS
        and max(int(lasting), always_on) <= _MOST_DENSE_ROWS
        and lengths.size <= 4 * _MOST_DENSE_ITEMS
        and len(structure.rows) <= _MOST_CURVES
        and structure.largest_group >= SMALLEST_DENSE_GROUP
    )


def suits_conic(structure: Structure) -> bool:
    """Few binaries that each switch many squares, as in facility location: too many cuts for an LP."""
    problem, switches = structure.problem, structure.switches
    many = structure.blocks >= max(FEWEST_CONIC_BLOCKS, _BLOCKS_PER_BINARY * int(problem.integer.sum()))
    return many and not structure.largest_group and switches.reach[switches.found].max() <= WIDE


def suits_qp(structure: Structure) -> bool:
    """Small, and not so nearly linear that the simplex method and SCIP's cuts are sure to do better."""
    problem = structure.problem
    if problem.size > _MOST_ACTIVE_SET_VARIABLES or problem.lhs.size > _MOST_ACTIVE_SET_ROWS:
        return False
    is_curved = problem.in_products.mean() >= _CURVED_SHARE
    return bool(problem.size <= _TINY or (is_curved and (problem.size <= _SMALL or structure.is_dense)))


def with_count(structure: Structure) -> View:
    """With a last integer that counts the binaries that are on, to be branched on like any other."""
    problem, binaries = structure.problem, structure.switches.binary[structure.switches.found]
    wider = problem.with_variables(np.zeros(1), np.full(1, 1.0 * binaries.size), integer=True)
    row = np.zeros((1, wider.size))
    row[0, binaries], row[0, -1] = 1, -1
    counted = extended(wider.with_rows(row, 0.0, 0.0), problem.size, lambda z: z[binaries].sum(keepdims=True))
    return structure.view.followed_by(counted)


def dense_method(structure: Structure) -> Method:
    """For a structure that was analysed `with_count`."""
    from persp_bb.miqp.bound.dense import Dense

    form = relax(structure, secants=True)
    lengths = np.diff(sparse.hstack([form.relaxation.a, form.relaxation.b], format="csr").indptr)
    lasting = form.relaxation.equal | (lengths > _SHORT_ROW)
    lasting[[curve.row for curve in form.relaxation.curves]] = True
    form = form.densified()
    return Method("dense", form, Dense(form.relaxation), lasting, counter=structure.problem.size - 1)


def conic_method(structure: Structure) -> Method:
    form = relax(structure)
    return Method("conic", form, solve_conic, np.ones(form.relaxation.sides.size, dtype=bool))


def qp_method(structure: Structure) -> Method:
    """For any convex problem. The active-set method takes the small ones with linear constraints."""
    form = relax(structure)
    if structure.rows or not suits_qp(structure):
        return Method("conic", form.compact(), solve_conic)
    from persp_bb.miqp.bound.active_set import ActiveSet

    form = form.densified()
    return Method("qp", form, ActiveSet(form.relaxation, form.binaries.size))


def never(nodes: int) -> bool:
    return False


def search_with(
    method: Method, incumbent: ModelIncumbent, give_up: GiveUp = never, reweight: bool = False
) -> None:
    """Nothing is done if the root has no finite bound."""
    form = method.form
    if (relaxation := form.within(form.root)) is None:
        incumbent.raise_bound(np.inf)
        return
    start = (
        None if method.lasting is None else relaxation.everything._replace(rows=method.lasting.nonzero()[0])
    )
    root = method.solve(relaxation, start, _ROOT_TOLERANCE)
    if not root.is_settled:
        return
    incumbent.stats |= {
        "method": method.name,
        "root_bound": max(root.bound, incumbent.stats.get("root_bound", -np.inf)),
    }
    incumbent.raise_bound(root.bound)
    if not incumbent.begin_search():
        return
    size = min(abs(root.bound - relaxation.offset), abs(root.bound))
    method = method._replace(form=form.with_relaxation(magnitude=max(size, 1e-3 * relaxation.magnitude)))
    improve: Callable[[Method], Method] = _unchanged
    if reweight:
        from persp_bb.miqp.bound.reweight import Reweighting

        improve = Reweighting(root, incumbent.monitor)
    relaxator = Relaxator(method, Completion(form.structure, incumbent, method.counter), improve)
    search_ranges(relaxator, incumbent, method.start_after(relaxation, root), root.bound, give_up)


def _unchanged(method: Method) -> Method:
    return method
