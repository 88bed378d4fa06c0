"""Mixed-integer rounding of one capacity row (after Marchand and Wolsey 2001).

Whatever component i gives is at most z_i, and the z_i must add up to the need. For any references r_i,
and any F that is subadditive and rising with F(0) = 0,

    sum F(z_i - r_i) >= F(need - sum r_i).

F is the rounding function for a divisor. Either z_i is the ceiling of the unit's state, or it is
the output itself, and then F(z_i - r_i) <= F(floor - r_i) + (output - floor), as F's slope is at most 1.
So the cut is valid however the divisor, the references and the kinds of z_i are chosen; a local search
chooses them to make it violated.
"""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from ucmodels.compiled import inner, kernel

_MOST_DIVISORS = 24
_SWEEPS = 2


class CapacityRow(NamedTuple):
    """One period of a mixture. The arrays are indexed by [component, state], and `output` by component."""

    ceiling: Floats
    # The least output in each state; NaN for a component whose output may not stand for it.
    floor: Floats
    share: Floats
    output: Floats
    need: float


class _Choices(NamedTuple):
    """The ways in which the undecided components can enter the cut, as lists laid end to end."""

    component: Ints
    first_choice: Ints
    reference: Floats
    # Output above the floor if the output stands for the component; negative if its ceiling does.
    excess: Floats
    # A term is a level other than the choice's reference, and the mixture's share at that level.
    first_term: Ints
    deviation: Floats
    share: Floats


@kernel
def round_capacity(
    row: CapacityRow, prefer_ceilings: bool, by_state: Floats, by_output: Floats
) -> tuple[float, float]:
    """Write the most violated cut found. Returns its right-hand side and its score, or zeros."""
    components, states = row.share.shape
    most = 0
    for i in range(components):
        for state in range(states):
            most += 2 * (row.share[i, state] > 0)
    choices = _Choices(
        np.empty(components, np.int64),
        np.empty(components + 1, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(most + 1, np.int64),
        np.empty(most * states),
        np.empty(most * states),
    )
    reference, uses_output = np.empty(components), np.empty(components, np.bool_)
    count, need = _list_choices(row, choices, reference, uses_output, np.empty(states), np.empty(states))
    terms = choices.first_term[choices.first_choice[count]]
    chosen, doubt = np.empty(count, np.int64), np.empty(terms)
    for term in range(terms):
        doubt[term] = abs(choices.deviation[term]) * min(choices.share[term], 1 - choices.share[term])

    best_divisor, best_score = 0.0, 0.0
    for _ in range(_MOST_DIVISORS):
        divisor = _next_divisor(choices, doubt)
        if divisor == 0:
            break
        for k in range(count):
            chosen[k] = _nearest_choice(row, choices, k, prefer_ceilings)
        score = _improve(choices, chosen, need, divisor)
        if score > best_score:
            best_divisor, best_score = divisor, score
            for k in range(count):
                reference[choices.component[k]] = choices.reference[chosen[k]]
                uses_output[choices.component[k]] = choices.excess[chosen[k]] >= 0
    if best_score == 0:
        return 0.0, 0.0
    return _write_cut(row, reference, uses_output, best_divisor, by_state, by_output), best_score


@inner
def _round(value: float, divisor: float, remainder: float) -> float:
    whole = np.floor(value / divisor)
    return whole * remainder + min(value - whole * divisor, remainder)


@inner
def _write_cut(
    row: CapacityRow,
    reference: Floats,
    uses_output: Bools,
    divisor: float,
    by_state: Floats,
    by_output: Floats,
) -> float:
    """Write the cut so that state 0 has no coefficient, and return its right-hand side."""
    # Lowering the need a little keeps the cut valid where rounding errors meet an exact fit.
    need = row.need - 1e-10 * (1 + abs(row.need))
    for i in range(len(reference)):
        need -= reference[i]
    remainder = need - np.floor(need / divisor) * divisor
    rhs = _round(need, divisor, remainder)
    for i in range(len(reference)):
        by_output[i] = 1.0 if uses_output[i] else 0.0
        for state in range(by_state.shape[1]):
            level = row.floor[i, state] if uses_output[i] else row.ceiling[i, state]
            by_state[i, state] = _round(level - reference[i], divisor, remainder) - by_output[i] * level
        constant = by_state[i, 0]
        rhs -= constant
        for state in range(by_state.shape[1]):
            by_state[i, state] -= constant
    return rhs


@inner
def _list_choices(
    row: CapacityRow, choices: _Choices, reference: Floats, uses_output: Bools, levels: Floats, shares: Floats
) -> tuple[int, float]:
    """Settle the components on a ceiling or a floor. Returns how many are left, and what they must give."""
    need, count, choice = row.need, 0, 0
    choices.first_choice[0] = choices.first_term[0] = 0
    for i in range(len(reference)):
        has_floor = not np.isnan(row.floor[i, 0])
        for by_output in range(1 + has_floor):
            values = row.floor[i] if by_output else row.ceiling[i]
            distinct, mean = _distribution(values, row.share[i], levels, shares)
            if distinct == 1 and (not has_floor or abs(row.output[i] - mean) < 1e-6):
                reference[i], uses_output[i] = levels[0], by_output
                need -= levels[0]
                choice = choices.first_choice[count]
                break
            for level in range(distinct):
                choices.reference[choice] = levels[level]
                choices.excess[choice] = max(row.output[i] - mean, 0.0) if by_output else -1.0
                term = choices.first_term[choice]
                for other in range(distinct):
                    if other != level:
                        choices.deviation[term], choices.share[term] = (
                            levels[other] - levels[level],
                            shares[other],
                        )
                        term += 1
                choice += 1
                choices.first_term[choice] = term
        if choice > choices.first_choice[count]:
            choices.component[count] = i
            count += 1
            choices.first_choice[count] = choice
    return count, need


@inner
def _distribution(values: Floats, weights: Floats, levels: Floats, shares: Floats) -> tuple[int, float]:
    """Gather the weight on each distinct value. Returns how many there are, and their mean."""
    distinct, mean = 0, 0.0
    for state in range(len(values)):
        if weights[state] > 0:
            mean += weights[state] * values[state]
            level = 0
            while level < distinct and levels[level] != values[state]:
                level += 1
            if level == distinct:
                levels[level], shares[level] = values[state], 0.0
                distinct += 1
            shares[level] += weights[state]
    return distinct, mean


@inner
def _next_divisor(choices: _Choices, doubt: Floats) -> float:
    """The most undecided jump between two levels that has not been tried; 0 if none is left."""
    divisor, most = 0.0, 1e-4
    for term in range(len(doubt)):
        if doubt[term] > most:
            divisor, most = abs(choices.deviation[term]), doubt[term]
    for term in range(len(doubt)):
        if abs(abs(choices.deviation[term]) - divisor) < 1e-9:
            doubt[term] = 0.0
    return divisor


@inner
def _nearest_choice(row: CapacityRow, choices: _Choices, k: int, prefer_ceilings: bool) -> int:
    """The choice whose reference lies nearest to what the component does."""
    i = choices.component[k]
    spare = -row.output[i]
    for state in range(row.share.shape[1]):
        spare += row.share[i, state] * row.ceiling[i, state]
    nearest, least = choices.first_choice[k], np.inf
    for choice in range(choices.first_choice[k], choices.first_choice[k + 1]):
        distance = (
            spare if choices.excess[choice] < 0 else np.inf if prefer_ceilings else choices.excess[choice]
        )
        for term in range(choices.first_term[choice], choices.first_term[choice + 1]):
            distance += choices.share[term] * abs(choices.deviation[term])
        if distance < least:
            nearest, least = choice, distance
    return nearest


@inner
def _improve(choices: _Choices, chosen: Ints, need: float, divisor: float) -> float:
    """Change one component's choice at a time while the score rises. Returns the score."""
    best = _score(choices, chosen, need, divisor)
    for _ in range(_SWEEPS):
        before = best
        for k in range(len(chosen)):
            kept = first = chosen[k]
            for choice in range(choices.first_choice[k], choices.first_choice[k + 1]):
                chosen[k] = choice
                score = best if choice == first else _score(choices, chosen, need, divisor)
                if score > best + 1e-9:
                    kept, best = choice, score
            chosen[k] = kept
        if best == before:
            break
    return best


@inner
def _score(choices: _Choices, chosen: Ints, need: float, divisor: float) -> float:
    """The cut's violation, per length of its coefficients on the levels that the mixture uses."""
    for choice in chosen:
        need -= choices.reference[choice]
    remainder = need - np.floor(need / divisor) * divisor
    if not 0.01 * divisor < remainder < 0.999 * divisor:
        return -np.inf
    violation, length = _round(need, divisor, remainder), remainder * remainder
    for choice in chosen:
        violation -= max(choices.excess[choice], 0.0)
        for term in range(choices.first_term[choice], choices.first_term[choice + 1]):
            coefficient = _round(choices.deviation[term], divisor, remainder)
            violation -= choices.share[term] * coefficient
            length += coefficient * coefficient
    return violation / np.sqrt(length)
