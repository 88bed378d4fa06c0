"""Tells whether a problem is convex, and decides which of its quadratic terms become on/off blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.pairs import Pairs, find_pairs, pair_ranges, without_short_sides
from persp_bb.miqp.detect.ranges import confined
from persp_bb.miqp.detect.split import (
    LARGEST_GROUP,
    coupled_groups,
    dense_part,
    is_convex,
    sparse_square_root,
    split_diagonal,
)
from persp_bb.miqp.detect.switches import Switches, find_switches
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.view import View

# The largest-trace split is the default up to this much work, counted as the cube of a group's size
# plus an overhead per group: some seconds. It may also take this share of a time limit.
_TRACE_WORK = 1200**3
_GROUP_OVERHEAD = 200**3
_SHARE_OF_TIME = 0.2
# A problem with more quadratic constraints than this has them handled by SCIP, as they are.
_MOST_FORMS = 300
_DENSE_COUPLING = 8


class Convex(NamedTuple):
    """The function z'Rz + diagonal . z^2, of which both parts are convex."""

    remainder: sparse.csr_array
    diagonal: Floats


class ConvexRow(NamedTuple):
    """The products of a quadratic constraint: `part`, less `weight` times the square of a cone's `head`."""

    number: int
    part: Convex
    head: int = -1
    weight: float = 0.0


@dataclass(frozen=True)
class Structure:
    view: View
    switches: Switches
    pairs: Pairs | None
    # None if it is not convex.
    objective: Convex | None
    rows: list[ConvexRow]

    @property
    def problem(self) -> Problem:
        return self.view.problem

    @property
    def is_convex(self) -> bool:
        """Whether the whole problem is understood, and convex but for its integers."""
        problem = self.problem
        covered = self.switches.binary[problem.indicators[:, 0]] == problem.indicators[:, 1]
        convex = self.objective is not None and len(self.rows) == len(problem.forms)
        return bool(convex and problem.is_understood and covered.all())

    @property
    def parts(self) -> list[Convex]:
        return [part for part in (self.objective, *(row.part for row in self.rows)) if part is not None]

    def blocks_of(self, part: Convex) -> Bools:
        return (part.diagonal > 0) & self.switches.found

    @property
    def blocks(self) -> int:
        """The two sides of a position count as one."""
        shorts = np.empty(0, dtype=int) if self.pairs is None else self.pairs.short
        return sum(int(np.delete(self.blocks_of(part), shorts).sum()) for part in self.parts)

    @property
    def largest_group(self) -> int:
        """The most variables that products join."""
        return max((g.size for part in self.parts for g in coupled_groups(part.remainder)[1]), default=0)

    @property
    def is_dense(self) -> bool:
        """Whether variables meet so many others in products that an LP would need a great many cuts."""
        counts = [np.diff(part.remainder.indptr) for part in self.parts]
        return any(count.any() and count[count > 0].mean() >= _DENSE_COUPLING for count in counts)

    @property
    def weights(self) -> Floats:
        """What a unit of each variable's diagonal is worth, in any units of measure: its range, squared."""
        reach = self.switches.reach
        if self.pairs is not None:
            reach[self.pairs.long] = np.maximum(
                reach[self.pairs.long], self.pairs.ratio * reach[self.pairs.short]
            )
        return np.where((reach > 0) & (reach <= WIDE), reach, 1.0) ** 2

    @property
    def why_no_blocks(self) -> str:
        problem = self.problem
        if not problem.in_products.any():
            return (
                "the model is linear"
                if problem.is_understood
                else "the model has no quadratic term that could be one"
            )
        if self.objective is None:
            return "the objective is not convex, or is too large to be shown so"
        if not (self.switches.found & problem.in_products).any():
            return "no binary forces a variable of a quadratic term to 0"
        if len(self.rows) < len(problem.forms):
            return "the quadratic constraints on switched variables are not convex"
        return "no diagonal can be split off the quadratic terms of the switched variables"


def analyse(view: View) -> Structure:
    """The structure with the blocks that need no split: the squares that stand alone."""
    problem = view.problem
    rows = [row for number in _inequalities(problem) if (row := _convex_row(problem, number)) is not None]
    objective = _apart(problem.quadratic) if is_convex(problem.quadratic) else None
    switches, pairs = find_switches(problem), None
    if objective is not None and len(rows) == len(problem.forms) and switches.found.any():
        pairs = find_pairs(problem, switches.binary, switches.least)
        switches = Switches(switches.binary, *pair_ranges(problem, pairs, switches.binary, switches[1:]))
    return Structure(view, switches, pairs, objective, rows)


def within_rows(problem: Problem) -> View:
    """With the bounds that follow from the convex quadratic constraints."""
    forms = problem.forms
    for number in _inequalities(problem):
        if is_convex(matrix := forms.matrix(number)):
            problem = confined(problem, matrix, forms.linear[[number]].toarray()[0], -forms.constant[number])
    return View(problem)


def with_diagonals(structure: Structure, chosen: Bools, method: str, monitor: Monitor) -> Structure:
    """With as much as `method` finds of each quadratic moved to the diagonal of the chosen variables."""
    stop = share_of_time(monitor, _SHARE_OF_TIME)

    def split(part: Convex) -> Convex:
        return split_part(part, chosen, structure.pairs, method, stop, structure.weights)

    rows = [row._replace(part=split(row.part)) for row in structure.rows]
    return replace(structure, objective=structure.objective and split(structure.objective), rows=rows)


def split_part(
    part: Convex,
    chosen: Bools,
    pairs: Pairs | None,
    method: str,
    stop: Callable[[], bool],
    weights: Floats,
) -> Convex:
    """A pair is split as one variable, since d (p - q)^2 = d p^2 + d q^2 while one of them is 0."""
    matrix = part.remainder if pairs is None else without_short_sides(part.remainder, pairs)
    (alone, groups), diagonal = coupled_groups(matrix), np.zeros(chosen.size)
    diagonal[alone] = (matrix.diagonal() * chosen)[alone]
    groups = [group for group in groups if chosen[group].any() and group.size <= LARGEST_GROUP]
    if method == "auto":
        work = sum(group.size**3 + _GROUP_OVERHEAD for group in groups)
        method = "trace" if work <= _TRACE_WORK else "eigenvalue"
    for group in groups:
        diagonal[group] = split_diagonal(
            dense_part(matrix, group), chosen[group], method, weights[group], stop
        )
    remainder = matrix - sparse.diags_array(diagonal)
    if pairs is not None and pairs.long.size:
        opposed = sparse.csr_array((-pairs.ratio, (pairs.long, pairs.short)), shape=matrix.shape)
        spread = sparse.eye_array(chosen.size) + opposed
        remainder = spread.T @ remainder @ spread
        diagonal[pairs.short] = pairs.ratio**2 * diagonal[pairs.long]
    return Convex(sparse.csr_array(remainder), part.diagonal + diagonal)


def share_of_time(monitor: Monitor, share: float) -> Callable[[], bool]:
    """A test for whether this share of the time now left is used up, or the solve must stop."""
    deadline = monitor.seconds + share * monitor.remaining
    return lambda: monitor.seconds > deadline or monitor.stop_reason is not None


def _inequalities(problem: Problem) -> list[int]:
    """The numbers of the quadratic constraints that may be convex, unless there are too many to look at."""
    return np.flatnonzero(~problem.forms.equal).tolist() if len(problem.forms) <= _MOST_FORMS else []


def _apart(matrix: sparse.csr_array) -> Convex:
    diagonal = matrix.diagonal() * (np.diff(matrix.indptr) == 1)
    return Convex(sparse.csr_array(matrix - sparse.diags_array(diagonal)), diagonal)


def _convex_row(problem: Problem, number: int) -> ConvexRow | None:
    """None unless the form is convex, or is a norm's square less that of a variable that is not negative."""
    matrix = problem.forms.matrix(number)
    heads = np.flatnonzero(matrix.diagonal() < 0)
    if not heads.size:
        return ConvexRow(number, _apart(matrix)) if is_convex(matrix) else None
    head = int(heads[0])
    if heads.size > 1 or problem.lower[head] < 0 or matrix[[head]].nnz > 1 or problem.integer[head]:
        return None
    bordered = _bordered(problem, number)
    return (
        ConvexRow(number, _apart(bordered[:-1, :-1]), head, -matrix[head, head])
        if is_convex(bordered)
        else None
    )


def norm_of(problem: Problem, cone: ConvexRow) -> tuple[sparse.csr_array, Floats]:
    """F and g with which the cone reads |F z + g| <= head."""
    bordered = _bordered(problem, cone.number) / cone.weight
    factor = sparse_square_root(bordered, bordered.diagonal())
    return factor[:, :-1], factor[:, [-1]].toarray()[:, 0]


def _bordered(problem: Problem, number: int) -> sparse.csr_array:
    """A cone's form without its head, as products alone: with a last variable that stands for 1."""
    matrix, half = problem.forms.matrix(number), problem.forms.linear[[number]] / 2
    rest = matrix - sparse.diags_array(np.minimum(matrix.diagonal(), 0.0))
    constant = sparse.csr_array([[problem.forms.constant[number]]])
    return sparse.block_array([[rest, half.T], [half, constant]], format="csr")
