"""Sees through variables that only carry a quadratic somewhere else: into the objective, or into one row."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by
from persp_bb.miqp.detect.ranges import activities
from persp_bb.miqp.detect.split import is_convex
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem, row_numbers
from persp_bb.miqp.view import View, fixed


def unfold_perspectives(problem: Problem) -> View:
    """For a binary u and w >= 0, squares <= w u says that squares <= w, and that u switches them."""
    forms, count = problem.forms, len(problem.forms)
    is_square = (forms.first == forms.second) & (forms.weights > 0) & ~problem.binary[forms.first]
    u = np.where(problem.binary[forms.first], forms.first, forms.second)
    w = forms.first + forms.second - u
    is_product = problem.binary[u] & ~problem.integer[w] & (problem.lower[w] >= 0) & (forms.weights < 0)
    suits = (np.bincount(forms.owner[~is_square], None, count) == 1) & ~forms.equal
    suits &= (np.diff(forms.linear.indptr) == 0) & (forms.constant == 0)
    products = is_product & suits[forms.owner]
    if not products.any():
        return View(problem)
    owners, switch = forms.owner[products], np.full(count, -1)
    switch[owners] = u[products]
    squares = is_square & (switch[forms.owner] >= 0)
    linear = sparse.csr_array((forms.weights[products], (owners, w[products])), shape=forms.linear.shape)
    problem = problem.with_indicators(forms.first[squares], switch[forms.owner[squares]])
    return View(replace(problem, forms=replace(forms.with_terms(~products), linear=forms.linear + linear)))


def fold_epigraphs(problem: Problem) -> View:
    """Put each epigraph variable's quadratic in its place."""
    carriers, numbers, direction = _epigraphs(problem)
    if not carriers.size:
        return View(problem)
    forms, size = problem.forms, problem.size
    values = _values_of(forms, carriers, numbers)
    total = values.combined(sparse.csr_array(problem.cost[None, carriers]))

    # The rows that hold a carrier, and its bound on the far side, become quadratic constraints.
    holding = np.diff(problem.rows[:, carriers].indptr) > 0
    far = np.where(direction > 0, problem.upper[carriers], -problem.lower[carriers])
    limited = problem.without_rows(~holding).with_rows(problem.terms((carriers, direction)), -np.inf, far)
    matrix, sides = limited.inequalities
    limits = values.combined(matrix[:, carriers])
    limits = replace(limits, linear=limits.linear + matrix, constant=limits.constant - sides)

    folded = replace(
        problem.without_rows(holding),
        quadratic=sparse.csr_array(problem.quadratic + total.matrix()),
        cost=problem.cost + total.linear.toarray()[0],
        offset=problem.offset + float(total.constant[0]),
        forms=forms.take(~np.isin(np.arange(len(forms)), numbers)).joined(limits),
    )
    view = fixed(folded, carriers, np.zeros(carriers.size))

    def back(y: Floats) -> Floats:
        z = view.back(y)
        return z + sum_by(carriers, values.values(z), size)

    return view._replace(back=back)


def _values_of(forms: Forms, carriers: Ints, numbers: Ints) -> Forms:
    """What each carrier is, where its form is 0."""
    weights, lines = forms.linear[numbers, carriers], np.arange(carriers.size)
    values = forms.combined(sparse.csr_array((-1 / weights, (lines, numbers)), (carriers.size, len(forms))))
    values.linear.data[values.linear.indices == carriers[row_numbers(values.linear)]] = 0.0
    values.linear.eliminate_zeros()
    return values


def _epigraphs(problem: Problem) -> tuple[Ints, Ints, Floats]:
    """The variables that are pressed against one form, those forms, and 1 for each that is pressed down."""
    forms, size = problem.forms, problem.size
    matrix, _ = problem.inequalities
    row_uses = np.bincount(matrix.indices, None, size)
    in_row, linear = np.sign(sum_by(matrix.indices, matrix.data, size)), forms.linear
    direction = np.sign(np.sign(problem.cost) + in_row)
    pressed = (row_uses <= 1) & (direction != 0) & (np.bincount(linear.indices, None, size) == 1)
    pressed &= ~problem.integer & problem.replaceable & ~problem.in_products
    owners, columns = row_numbers(linear), linear.indices.astype(np.int64)
    usable = pressed[columns] & (forms.equal[owners] | (direction[columns] * linear.data < 0))
    # One to a form: of those that it has, the one with the loosest bound on the side it is pressed to.
    near = np.where(direction > 0, problem.lower, -problem.upper)
    order = np.flatnonzero(usable)[np.argsort(near[columns[usable]], kind="stable")]
    numbers, first = np.unique(owners[order], return_index=True)
    carriers = columns[order[first]]
    if carriers.size:
        oriented = _values_of(forms, carriers, numbers).combined(
            sparse.diags_array(direction[carriers]).tocsr()
        )
        safe = _never_below(oriented, near[carriers], problem)
        carriers, numbers = carriers[safe], numbers[safe]
    return carriers, numbers, direction[carriers]


def _never_below(forms: Forms, least: Floats, problem: Problem) -> Bools:
    safe = activities(forms.linear, problem.lower, problem.upper)[0] + forms.constant >= least
    doubtful = np.unique(forms.owner[(forms.first != forms.second) | (forms.weights < 0)])
    for number in doubtful[safe[doubtful] & np.isfinite(least[doubtful])]:
        safe[number] = is_convex(forms.matrix(number))
    return safe


def square_norm(problem: Problem) -> tuple[View, float] | None:
    """To minimise a norm alone is to minimise its square. Returns that problem, and the norm's weight."""
    forms, priced = problem.forms, np.flatnonzero(problem.cost)
    if problem.quadratic.nnz or priced.size != 1:
        return None
    head = priced[0]
    own = (forms.first == head) | (forms.second == head)
    if not (own.sum() == 1 and forms.first[own] == forms.second[own] and forms.weights[own] < 0):
        return None
    number, is_its = int(forms.owner[own][0]), np.arange(len(forms)) == forms.owner[own]
    square = forms.with_terms(~own).matrix(number) / -forms.weights[own][0]
    constant = float(forms.constant[number] / -forms.weights[own][0])
    if not (
        problem.cost[head] > 0
        and (problem.lower[head], problem.upper[head]) == (0, np.inf)
        and problem.replaceable[head]
        and not (problem.integer[head] or head in problem.rows.indices or head in forms.linear.indices)
        and not (forms.equal[number] or forms.linear[[number]].nnz or constant < 0)
        and is_convex(square)
    ):
        return None
    squared = replace(
        problem, quadratic=square, cost=0 * problem.cost, offset=constant, forms=forms.take(~is_its)
    )
    view = fixed(squared, priced, np.zeros(1))

    def back(y: Floats) -> Floats:
        z = view.back(y)
        z[head] = np.sqrt(max(squared.objective(z), 0.0))
        return z

    return view._replace(back=back), float(problem.cost[head])
