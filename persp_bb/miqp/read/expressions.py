"""Reads a nonlinear constraint from SCIP's CIP text, if it is a polynomial with perhaps square roots."""

import math
import re
from typing import NamedTuple

# The variables of each term, and its weight.
Polynomial = list[tuple[tuple[int, ...], float]]

NUMBER = r"\d+\.?\d*(?:e[+-]?\d+)?"
_SIDES = re.compile(rf"(?:([+-]?{NUMBER}) <= )?(\S+) (<=|>=|==) ([+-]?{NUMBER})")
# A whole product of two variables is one token, since a dense cost has a great many.
_TOKEN = re.compile(
    rf"([+-]?)(?:(?:({NUMBER})\*)?<x(\d+)>(?:\*<x(\d+)>)?|({NUMBER})|(\()|\)(?:\^({NUMBER}))?|\*|(.))"
)
_HIGHEST_DEGREE = 3
_MOST_TERMS = 20_000_000


class Ranged(NamedTuple):
    """lhs <= terms <= rhs. Variable number `~k` stands for the square root of `radicands[k]`."""

    terms: Polynomial
    lhs: float
    rhs: float
    radicands: list[Polynomial]


class _Unreadable(Exception):
    pass


def parse_constraint(text: str) -> Ranged | None:
    if (sides := _SIDES.fullmatch(text)) is None:
        return None
    radicands: list[Polynomial] = []
    try:
        terms = _parse_sum(sides[2], radicands)
    except _Unreadable:
        return None
    lhs = float(sides[1] or "-inf") if sides[3] == "<=" else float(sides[4])
    return Ranged(terms, lhs, math.inf if sides[3] == ">=" else float(sides[4]), radicands)


def _parse_sum(text: str, radicands: list[Polynomial]) -> Polynomial:
    """`total` is the finished terms within the innermost bracket, and `term` the one being multiplied up."""
    outer: list[tuple[Polynomial, Polynomial | None]] = []
    total: Polynomial = []
    term: Polynomial | None = None
    for token in _TOKEN.finditer(text):
        sign, weight, first, second, number, opening, power, stray = token.groups()
        if sign:
            total += term or ()
            term = [((), -1.0)] if sign == "-" else None
        if first:
            variables = (int(first), int(second)) if second else (int(first),)
            term = _product(term, [(variables, float(weight or 1))])
        elif number:
            term = _product(term, [((), float(number))])
        elif opening:
            outer.append((total, term))
            total, term = [], None
        elif token[0][0] == ")":
            inside = _power([*total, *(term or ())], float(power or 1), radicands)
            total, term = outer.pop()
            term = _product(term, inside)
        elif stray:
            raise _Unreadable
    return [*total, *(term or ())]


def _power(base: Polynomial, exponent: float, radicands: list[Polynomial]) -> Polynomial:
    if exponent == 0.5:
        radicands.append(base)
        return [((-len(radicands),), 1.0)]
    if exponent not in (1, 2):
        raise _Unreadable
    return base if exponent == 1 else _product(base, base)


def _product(left: Polynomial | None, right: Polynomial) -> Polynomial:
    if left is None:
        return right
    if len(left) * len(right) > _MOST_TERMS:
        raise _Unreadable
    terms = [(mine + theirs, a * b) for mine, a in left for theirs, b in right]
    if any(len(variables) > _HIGHEST_DEGREE for variables, _ in terms):
        raise _Unreadable
    return terms
