"""Turns nonlinear constraints into quadratic ones, where that is exact.

The square root of a convex form becomes the head of a cone. A product p p u loses its u, if u switches p.
"""

from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import sum_by
from persp_bb.miqp.detect.implications import implications
from persp_bb.miqp.detect.split import is_convex
from persp_bb.miqp.forms import Forms
from persp_bb.miqp.problem import Problem
from persp_bb.miqp.read.expressions import Polynomial, Ranged, parse_constraint
from persp_bb.miqp.view import View, extended


def with_nonlinear(problem: Problem, texts: dict[int, str]) -> tuple[View, list[int]]:
    """The problem with the constraints that could be read, and their numbers."""
    size, off_states = problem.size, cache(partial(_off_states, problem))
    bodies: list[Polynomial] = []
    radicands: list[Polynomial] = []
    equal, read = [], []
    for number, text in texts.items():
        ranged = parse_constraint(text)
        if ranged is not None and any(len(variables) > 2 for variables, _ in ranged.terms):
            ranged = _without_switches(ranged, off_states())
        if ranged is None or not _roots_are_cones(ranged, size):
            continue
        terms, lhs, rhs, roots = ranged
        if roots:
            terms = [(tuple(i if i >= 0 else size + len(radicands) + ~i for i in at), w) for at, w in terms]
            radicands += roots
        sides = [(1, rhs)] if lhs == rhs else [side for side in ((1, rhs), (-1, lhs)) if np.isfinite(side[1])]
        for sign, side in sides:
            bodies.append([*(terms if sign > 0 else [(at, -w) for at, w in terms]), ((), -sign * side)])
            equal.append(lhs == rhs)
        read.append(number)

    bodies += [[*radicand, ((size + k, size + k), -1.0)] for k, radicand in enumerate(radicands)]
    problem = problem.with_variables(np.zeros(len(radicands)), np.full(len(radicands), np.inf))
    forms = replace(
        _forms(bodies, problem.size), equal=np.array(equal + [False] * len(radicands), dtype=bool)
    )
    under_roots = _forms(radicands, size)
    return extended(replace(problem, forms=forms), size, lambda z: np.abs(under_roots.values(z)) ** 0.5), read


def _forms(bodies: list[Polynomial], size: int) -> Forms:
    count, terms = len(bodies), list(chain.from_iterable(bodies))
    owner = np.repeat(np.arange(count), np.fromiter(map(len, bodies), int, count))
    weights = np.fromiter((weight for _, weight in terms), float, len(terms))
    degree = np.fromiter((len(at) for at, _ in terms), np.int64, len(terms))
    factors = np.fromiter(chain.from_iterable(at for at, _ in terms), np.int64)
    first = np.cumsum(degree) - degree
    constant, linear, products = ((degree == k) & (weights != 0) for k in range(3))
    slopes = sparse.csr_array((weights[linear], (owner[linear], factors[first[linear]])), shape=(count, size))
    slopes.eliminate_zeros()
    return Forms(
        owner=owner[products],
        first=factors[first[products]],
        second=factors[first[products] + 1],
        weights=weights[products],
        linear=slopes,
        constant=sum_by(owner[constant], weights[constant], count),
        equal=np.zeros(count, dtype=bool),
    )


def _roots_are_cones(ranged: Ranged, size: int) -> bool:
    """Whether the constraint only wants each root small, and what is under it is never negative."""
    if not ranged.radicands:
        return True
    pressure = np.isfinite(ranged.rhs) * 1 - np.isfinite(ranged.lhs) * 1
    if any(min(at, default=0) < 0 and (len(at) > 1 or pressure * weight <= 0) for at, weight in ranged.terms):
        return False
    if any(len(at) > 2 or min(at, default=0) < 0 for radicand in ranged.radicands for at, _ in radicand):
        return False
    # With a variable that stands for 1, that is the convexity of a form of products alone.
    padded = [[((*at, size, size)[:2], weight) for at, weight in radicand] for radicand in ranged.radicands]
    return all(is_convex(_forms([radicand], size + 1).matrix()) for radicand in padded)


def _off_states(problem: Problem) -> dict[tuple[int, int], int]:
    """By (variable, binary), the binary's value that makes the variable 0, or that cannot be."""
    table = implications(problem, ~problem.binary)
    off = (table.pinned_at == 0) | (table.low > table.high)
    found = off.any(axis=1)
    pairs = zip(table.variable[found].tolist(), table.binary[found].tolist(), strict=True)
    return dict(zip(pairs, off[found].argmax(axis=1).tolist(), strict=True))


def _without_switches(ranged: Ranged, off_states: dict[tuple[int, int], int]) -> Ranged | None:
    """p u is p if u = 0 switches p off, and 0 if u = 1 does. None if a term of degree 3 remains."""
    terms = []
    for at, weight in ranged.terms:
        u, off = next(((u, off_states[p, u]) for p in at for u in at if (p, u) in off_states), (None, 0))
        at = tuple(i for i in at if i != u)
        if len(at) > 2:
            return None
        terms.append((at, 0.0 if off else weight))
    return ranged._replace(terms=terms)
