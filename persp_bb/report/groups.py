"""Units in groups, so that a plot of a thousand is as readable as one of ten."""

from typing import NamedTuple

import numpy as np

from persp_bb.core.arrays import Ints
from persp_bb.core.result import Result
from persp_bb.report.accounts import schedule_of, unit_accounts
from ucmodels.checker import power_tolerance

MOST_BANDS = 12
MOST_GRID_ROWS = 40
_COST_BANDS = 6
# In a large fleet, a unit keeps a band of its own if it makes this share of the thermal energy.
_VISIBLE_SHARE = 0.04
_LONGEST_LABEL = 28


class Group(NamedTuple):
    label: str
    rows: Ints


def cost_bands(result: Result) -> list[Group]:
    """The units that run, cheapest per MW first: large ones alone, the rest with others of like cost."""
    instance, schedule = schedule_of(result)
    energy, cost = schedule.power.sum(axis=1), unit_accounts(result).cost
    least = power_tolerance(instance)
    average = cost / np.maximum(energy, least)
    running = np.flatnonzero(schedule.on.any(axis=1))
    running = running[np.argsort(average[running], kind="stable")]
    if len(running) <= MOST_BANDS:
        return [_alone(result, row) for row in running.tolist()]
    largest = running[np.argsort(-energy[running], kind="stable")][: MOST_BANDS - _COST_BANDS]
    large = largest[energy[largest] >= _VISIBLE_SHARE * energy.sum()]
    rest = running[~np.isin(running, large)]
    # Bands of equal energy, not of equal count, so that each is thick enough to see.
    below = (np.cumsum(energy[rest]) - energy[rest] / 2) / max(energy[rest].sum(), least)
    band = np.minimum((below * _COST_BANDS).astype(int), _COST_BANDS - 1)
    groups = [_alone(result, row) for row in large]
    for rows in (rest[band == index] for index in np.unique(band)):
        label = f"{len(rows):,} units at {cost[rows].sum() / max(energy[rows].sum(), least):,.4g} per MW"
        groups.append(Group(label, rows) if len(rows) > 1 else _alone(result, rows[0]))
    return sorted(groups, key=lambda group: average[group.rows].min())


def grid_rows(result: Result) -> list[Group]:
    """The rows of the commitment grid: a unit each in a small fleet, else units with like times on."""
    _, schedule = schedule_of(result)
    on = schedule.on
    if len(on) <= MOST_GRID_ROWS:
        return [_alone(result, row) for row in range(len(on))]
    always, never = np.flatnonzero(on.all(axis=1)), np.flatnonzero(~on.any(axis=1))
    cycling = np.flatnonzero(on.any(axis=1) & ~on.all(axis=1))
    cycling = cycling[np.lexsort((on[cycling].argmax(axis=1), -on[cycling].sum(axis=1)))]
    parts = np.array_split(cycling, min(len(cycling), MOST_GRID_ROWS - 2)) if len(cycling) else []
    groups = [
        Group(f"{len(always):,} always on", always),
        *(
            Group(f"{len(rows):,} units", rows) if len(rows) > 1 else _alone(result, rows[0])
            for rows in parts
        ),
        Group(f"{len(never):,} never on", never),
    ]
    return [group for group in groups if len(group.rows)]


def _alone(result: Result, row: int) -> Group:
    return Group(label_for(schedule_of(result)[0].units[row].name), np.array([row]))


def label_for(name: str) -> str:
    """A user's name as a plot can show it."""
    label = "".join(character if character.isprintable() else " " for character in name)
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 1] + "…"
    # Matplotlib reads text between dollar signs as a formula.
    return label.replace("$", r"\$")
