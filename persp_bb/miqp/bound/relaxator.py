"""Bounds the nodes of a convex problem by its `Relaxation`, with no LP."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats
from persp_bb.miqp.bound.conic import solve_conic
from persp_bb.miqp.bound.form import Form
from persp_bb.miqp.bound.relaxation import Relaxation, Solved, Solver, Subset
from persp_bb.miqp.bound.working_set import next_start, solve_by_parts
from persp_bb.miqp.primal.completion import Completion
from persp_bb.search.explorer import Node

# A node's working set; None where the solver takes the whole relaxation.
Start = Subset | None

_WHOLE = 1e-6
# After this many roundings in a row have found nothing, every other node goes without, and so on.
_PATIENCE = 8


class Method(NamedTuple):
    """A form with its solver."""

    name: str
    form: Form
    solver: Solver
    # The rows that are in every working set; None for a solver that uses none.
    lasting: Bools | None = None
    # The integer that counts the binaries that are on, if there is one.
    counter: int = -1

    def solve(self, relaxation: Relaxation, start: Start, tolerance: float, cutoff: float = np.inf) -> Solved:
        """Where the quick solver fails, Clarabel is asked, and the better bound is kept."""

        def solve_with(solver: Solver, start: Start, tolerance: float) -> tuple[Solved, Start]:
            if start is None:
                return relaxation.solve(solver, tolerance), None
            return solve_by_parts(relaxation, solver, start, tolerance, cutoff)

        solved, start = solve_with(self.solver, start, tolerance)
        if solved.bound >= cutoff or solved.is_settled:
            return solved
        second, _ = solve_with(solve_conic, start, min(tolerance, 1e-9))
        return second if second.is_settled or second.bound > solved.bound else solved

    def start_after(self, relaxation: Relaxation, solved: Solved) -> Start:
        return None if self.lasting is None else next_start(relaxation, solved, self.lasting)


class Relaxator:
    """A node's restriction is a range for each of its form's `variables`."""

    worst_cost = np.inf

    def __init__(self, method: Method, completion: Completion, improve: Callable[[Method], Method]) -> None:
        """`improve` is asked before each node, and may return the method with a tighter relaxation."""
        self.method, self._complete, self._improve = method, completion, improve
        self._incumbent = completion.incumbent
        variables, problem = method.form.variables, method.form.structure.problem
        self.is_integer = problem.integer[variables]
        # Once these are fixed, the rest follow.
        self.decides = self.is_integer & (variables != method.counter)
        self._rounded: set[int] = set()
        self._failures = self._pause = 0
        # The node that was bounded last.
        self.relaxation: Relaxation
        self.solved: Solved

    @property
    def tolerance(self) -> float:
        """A small part of the gap, relative to the relaxation's magnitude."""
        share = min(abs(self._incumbent.cost) / self.method.form.relaxation.magnitude, 1.0)
        return min(max(share * self._incumbent.settings.target_gap / 50, 1e-11), 1e-5)

    def bound(self, node: Node[Start], cutoff: float) -> tuple[Node[Start], Floats]:
        self.method = method = self._improve(self.method)
        if node.bound >= cutoff or (relaxation := method.form.within(node.allowed)) is None:
            return node._replace(bound=node.bound if node.bound >= cutoff else np.inf), node.allowed[:, 0]
        self.relaxation = relaxation
        self.solved = method.solve(relaxation, node.start, self.tolerance, cutoff)
        if self.solved.bound >= cutoff:
            return node._replace(bound=self.solved.bound), node.allowed[:, 0]
        start = method.start_after(relaxation, self.solved)
        return node._replace(bound=max(node.bound, self.solved.bound), start=start), self._values(node)

    def _values(self, node: Node[Start]) -> Floats:
        """Under a big M, a binary of almost 0 still switches its x on. It is given a value that says so."""
        relaxation, guess = self.relaxation, self.solved.guess
        if relaxation.wide.size:
            amount, u = np.abs(guess.x[relaxation.wide]), guess.u.copy()
            np.maximum.at(u, relaxation.owner[relaxation.wide], amount / (1 + amount))
            guess = guess._replace(u=u)
        return np.minimum(np.maximum(self.method.form.values(guess), node.allowed[:, 0]), node.allowed[:, 1])

    def find_points(self, node: Node[Start], values: Floats) -> None:
        """Round to the nearest, but switch on as many items as are used in all, the most used first."""
        rounded, binaries = values.round(), self.method.form.binaries.size
        self._pause -= 1
        if self._pause > 0 and np.abs(values - rounded)[self.decides].max(initial=0) > _WHOLE:
            return
        before, used = self._incumbent.cost, values[:binaries]
        rank = np.argsort(np.argsort(-used))
        for how_many in (round(used.sum()), int(used.sum()) + 1, np.count_nonzero(used > _WHOLE)):
            rounded[:binaries] = (rank < how_many) & (node.allowed[:binaries, 1] > 0)
            self._try(rounded, node.start)
            if self._incumbent.cost < np.inf:
                break
        self._failures = 0 if self._incumbent.cost < before else self._failures + 1
        self._pause = int(np.sqrt(self._failures / _PATIENCE)) + 1

    def _try(self, values: Floats, start: Start) -> None:
        """Two cheap bounds spare most exact solves: the node's own prices, then the quick solver."""
        form, incumbent, binaries = self.method.form, self._incumbent, self.method.form.binaries.size
        if (key := hash((values[self.decides] + 0.0).tobytes())) in self._rounded:
            return
        self._rounded.add(key)
        worth, free = self.solved.dual.worth[:binaries], self.relaxation.lower < self.relaxation.upper
        forced = np.maximum(np.where(values[:binaries] > 0, worth, -worth), 0.0) @ free[:binaries]
        leaf = form.within(np.where(self.decides[:, None], values[:, None], form.root))
        if leaf is None or self.solved.bound + forced >= incumbent.cost:
            return
        if start is None:
            solved = leaf.solve(self.method.solver, self.tolerance)
        else:
            solved = self.method.solve(leaf, start, self.tolerance, incumbent.cost)
        if solved.bound < incumbent.cost - self.tolerance * leaf.magnitude:
            self._complete.offer(form.point(leaf, solved.guess), is_exact=start is None)

    def narrow(self, node: Node[Start], cutoff: float) -> Floats:
        """At the node's prices, moving a variable from its best value raises the bound by a known amount."""
        form = self.method.form
        relaxation = self.relaxation
        dual = self.solved.dual
        room = cutoff - self.solved.bound
        if room == np.inf or not self.solved.is_settled:
            return node.allowed
        ranges, binaries = node.allowed.copy(), form.binaries.size
        free = relaxation.lower[:binaries] < relaxation.upper[:binaries]
        settled = np.flatnonzero(free & (np.abs(dual.worth[:binaries]) >= room))
        ranges[settled] = dual.worth[settled, None] < 0
        if form.ranged.size:
            # A step d from the best value, down or up, adds curvature d^2 + slope d.
            best, curvature = dual.best[form.ranged], dual.curvature[form.ranged]
            slope = (dual.slope[form.ranged] + 2 * curvature * best)[:, None] * [-1, 1]
            with np.errstate(divide="ignore"):
                steps = 2 * room / (slope + np.sqrt(slope**2 + 4 * room * curvature[:, None]))
            steps = np.where(self.is_integer[binaries:, None], np.floor(steps + 1e-9), steps)
            steps[relaxation.lower[relaxation.owner[form.ranged]] == 0] = np.inf
            ranges[binaries:, 0] = np.maximum(ranges[binaries:, 0], best - steps[:, 0])
            ranges[binaries:, 1] = np.minimum(ranges[binaries:, 1], best + steps[:, 1])
        return node.allowed if np.array_equal(ranges, node.allowed) else ranges

    def settle(self, values: Floats) -> float:
        z = np.zeros(self.method.form.structure.problem.size)
        z[self.method.form.variables] = values
        return self._complete(z)
