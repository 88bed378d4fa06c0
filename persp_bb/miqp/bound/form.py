"""A convex problem in the form of a `Relaxation`, and the way between its variables and the items."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.miqp.bound.relaxation import FAR, Curve, Guess, Relaxation
from persp_bb.miqp.detect.big_m import WIDE
from persp_bb.miqp.detect.split import sparse_square_root
from persp_bb.miqp.detect.structure import ConvexRow, Structure, norm_of
from persp_bb.miqp.problem import row_numbers

IN_USE = 1e-3
_MOST_DENSE_ENTRIES = 50_000


class Secant(NamedTuple):
    """A cone's row has `weight` times the square of x number `head` on its right. A chord replaces it."""

    row: int
    head: int
    weight: float


@dataclass(frozen=True)
class Form:
    """A node gives ranges to `variables`: the `binaries`, which are the first u, then the `ranged` x."""

    structure: Structure
    relaxation: Relaxation
    binaries: Ints
    # The variable that each x is.
    columns: Ints
    ranged: Ints
    secants: tuple[Secant, ...]

    @property
    def variables(self) -> Ints:
        return np.append(self.binaries, self.columns[self.ranged])

    @property
    def root(self) -> Floats:
        """The widest ranges, as `[variable, end]`."""
        problem, relaxation = self.structure.problem, self.relaxation
        switched = relaxation.owner[self.ranged] < self.binaries.size
        low, high = relaxation.least[self.ranged], relaxation.most[self.ranged]
        low, high = np.where(switched, np.minimum(low, 0), low), np.where(switched, np.maximum(high, 0), high)
        return np.column_stack(
            [np.append(problem.lower[self.binaries], low), np.append(problem.upper[self.binaries], high)]
        )

    def within(self, ranges: Floats) -> Relaxation | None:
        """The relaxation of a node; None if its ranges contradict each other."""
        relaxation, count = self.relaxation, self.binaries.size
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        least, most = relaxation.least.copy(), relaxation.most.copy()
        lower[:count], upper[:count] = ranges[:count].T
        if self.ranged.size:
            # A range without 0 switches its item on, and one that is only 0 may switch it off.
            (low, high), items = ranges[count:].T, relaxation.owner[self.ranged]
            lower[items[(low > 0) | (high < 0)]] = 1
            low, high = np.maximum(low, least[self.ranged]), np.minimum(high, most[self.ranged])
            upper[items[low > high]] = 0
            least[self.ranged], most[self.ranged] = low, np.maximum(low, high)
        if (lower > upper).any():
            return None
        node = replace(relaxation, lower=lower, upper=upper, least=least, most=most)
        return self._with_chords(node) if self.secants else node

    def _with_chords(self, node: Relaxation) -> Relaxation:
        a, sides = node.a.copy(), node.sides.copy()
        for row, head, weight in self.secants:
            a[row, head] -= weight * (node.least[head] + node.most[head])
            sides[row] -= weight * node.least[head] * node.most[head]
        return replace(node, a=a, sides=sides)

    def values(self, guess: Guess) -> Floats:
        """Those of `variables`."""
        return np.concatenate([guess.u[: self.binaries.size], guess.x[self.ranged]])

    def point(self, relaxation: Relaxation, guess: Guess) -> Floats:
        """The problem's variables. An x whose u is fixed is put exactly within its range, or at 0."""
        z, owner = np.empty(self.structure.problem.size), relaxation.owner
        fixed = np.clip(guess.x, relaxation.least, relaxation.most) * relaxation.upper[owner]
        z[self.columns] = np.where((relaxation.lower == relaxation.upper)[owner], fixed, guess.x)
        z[self.binaries] = guess.u[: self.binaries.size]
        return z

    def with_relaxation(self, **changes: Any) -> Self:
        return replace(self, relaxation=replace(self.relaxation, **changes))

    def compact(self) -> Self:
        """Dense if it is small, since sparse matrices then cost more in calls than they save."""
        entries = self.columns.size * (self.columns.size + self.relaxation.sides.size)
        return self.densified() if entries <= _MOST_DENSE_ENTRIES else self

    def densified(self) -> Self:
        relaxation = self.relaxation
        curves = tuple(curve._replace(factor=curve.factor.toarray()) for curve in relaxation.curves)
        matrices = {name: getattr(relaxation, name).toarray(order="C") for name in ("r", "a", "b")}
        return self.with_relaxation(curves=curves, **matrices)


def relax(structure: Structure, secants: bool = False) -> Form:
    """What is not convex or not understood is left out; the objective must be convex.

    A cone is kept as it is, unless `secants` asks for its square with a chord: that lets its blocks have
    their perspective, and needs branching on its head.
    """
    problem, switches, objective = structure.problem, structure.switches, structure.objective
    assert objective is not None
    binaries = np.unique(switches.binary[switches.found])
    is_u = np.isin(np.arange(problem.size), binaries)
    # A binary that is in a product is also an x, with the range [1, 1].
    switch = np.where(is_u, np.arange(problem.size), switches.binary)
    columns = np.flatnonzero(~is_u | problem.in_products)
    plain = switch[columns] < 0
    owner = np.where(plain, binaries.size + np.cumsum(plain) - 1, np.searchsorted(binaries, switch[columns]))
    columns, owner = columns[np.argsort(owner, kind="stable")], np.sort(owner)
    least, most = (np.clip(np.where(is_u, 1.0, end)[columns], -FAR, FAR) for end in switches[1:])
    whole = np.flatnonzero((problem.integer & ~is_u)[columns])
    least[whole], most[whole] = np.ceil(least[whole] - 1e-6), np.floor(most[whole] + 1e-6)

    rows, sides, equal = _linear_rows(structure)
    curves, chords = [], []
    for row in structure.rows:
        is_norm = row.head >= 0 and not secants
        curve, linear, side = (_norm if is_norm else _square)(structure, row, sides.size)
        curves.append(curve._replace(factor=curve.factor[:, columns], diagonal=curve.diagonal[columns]))
        if row.head >= 0 and secants:
            chords.append(Secant(sides.size, int(np.flatnonzero(columns == row.head)[0]), row.weight))
        rows = sparse.vstack([rows, linear], format="csr")
        sides, equal = np.append(sides, side), np.append(equal, False)

    items, reach = binaries.size + int(plain.sum()), np.maximum(-least, most)
    b, u_cost = rows[:, binaries], np.append(problem.cost[binaries], np.zeros(items - binaries.size))
    b.resize(sides.size, items)
    a, x_cost = sparse.csr_array(rows[:, columns] * ~is_u[columns]), (problem.cost * ~is_u)[columns]
    a.eliminate_zeros()
    near = np.minimum(reach, 1.0)
    terms = np.append(problem.quadratic.diagonal()[columns] * near**2 + np.abs(x_cost) * near, np.abs(u_cost))
    relaxation = Relaxation(
        r=objective.remainder[columns][:, columns],
        a=a,
        b=b,
        sides=sides,
        equal=equal,
        curves=tuple(curves),
        offset=problem.offset,
        owner=owner,
        curvature=objective.diagonal[columns],
        x_cost=x_cost,
        least=least,
        most=most,
        whole=whole,
        wide=np.flatnonzero(reach > WIDE),
        u_cost=u_cost,
        lower=np.where(np.arange(items) < binaries.size, 0.0, 1.0),
        upper=np.ones(items),
        magnitude=float(np.median(terms[terms > 0])) if terms.any() else 1.0,
    )
    ranged = np.append(whole, np.unique([chord.head for chord in chords])).astype(np.int64)
    return Form(structure, relaxation, binaries, columns, ranged, tuple(chords))


def _linear_rows(structure: Structure) -> tuple[sparse.csr_array, Floats, Bools]:
    """The rows that the items' ranges do not express: the equations, and then the others as upper limits."""
    problem = structure.problem.without_rows(structure.switches.links(structure.problem))
    equal = problem.lhs == problem.rhs
    limits, sides = problem.without_rows(equal).inequalities
    rows = sparse.vstack([problem.rows[equal], limits], format="csr")
    sides, largest = np.append(problem.rhs[equal], sides), np.zeros(rows.shape[0])
    np.maximum.at(largest, row_numbers(rows), np.abs(rows.data) * ~problem.binary[rows.indices])
    shrink = 1 / np.where(largest > 0, largest, 1.0)
    return sparse.csr_array(rows * shrink[:, None]), sides * shrink, np.arange(sides.size) < equal.sum()


def _square(structure: Structure, row: ConvexRow, number: int) -> tuple[Curve, sparse.csr_array, float]:
    forms, (remainder, diagonal) = structure.problem.forms, row.part
    factor = sparse_square_root(remainder, remainder.diagonal() + diagonal)
    curve = Curve(number, factor, np.zeros(factor.shape[0]), diagonal, is_norm=False)
    return curve, forms.linear[[row.number]], -float(forms.constant[row.number])


def _norm(structure: Structure, row: ConvexRow, number: int) -> tuple[Curve, sparse.csr_array, float]:
    problem = structure.problem
    curve = Curve(number, *norm_of(problem, row), np.zeros(problem.size), is_norm=True)
    return curve, problem.terms((np.array([row.head]), -1.0)), 0.0
