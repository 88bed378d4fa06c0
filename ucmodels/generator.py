"""Random fleets in the style of the OR-Library set of Frangioni, Gentile and Lacalandra."""

import random
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ucmodels.errors import InputError
from ucmodels.instance import Cost, Instance, StartupStep, Unit
from ucmodels.limits import require_size


class _Size(NamedTuple):
    """The ranges from which a unit of one size is drawn."""

    p_min: tuple[int, int]
    p_max: tuple[int, int]
    quadratic: tuple[float, float]
    linear: tuple[float, float]
    no_load: tuple[float, float]
    startup: tuple[float, float]
    min_time: tuple[int, int]


_SMALL = _Size((30, 50), (100, 130), (0.01, 0.1), (39, 50), (1200, 1600), (140, 195), (3, 4))
_MEDIUM = _Size((50, 65), (170, 220), (0.006, 0.009), (55, 65), (1700, 2800), (245, 320), (7, 8))
_LARGE = _Size((70, 100), (280, 330), (0.0015, 0.0065), (52, 62), (2800, 4100), (380, 520), (11, 14))
# Half the units are small and a fifth large, however few there are.
_MIX = (_SMALL, _MEDIUM, _SMALL, _LARGE, _SMALL, _MEDIUM, _SMALL, _LARGE, _SMALL, _MEDIUM)

# Demand as a share of the fleet's capacity, at some hours of the day.
_HOURS = (0, 2, 4, 6, 8, 11, 13, 16, 18, 20, 22, 24)
_LOAD = (0.53, 0.42, 0.41, 0.54, 0.76, 0.81, 0.75, 0.77, 0.72, 0.74, 0.64, 0.53)
_SHARE_INITIALLY_ON = 0.7
# Demand keeps this share away from either end of what the fleet can reach.
_SLACK = 0.1


def generate(units: int, periods: int = 24, seed: int = 0) -> Instance:
    """A feasible instance with ramps and an initial state. The same arguments give the same instance."""
    for name, value, least in (("units", units, 1), ("periods", periods, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    require_size(units, periods)
    rng = random.Random(int(seed))
    fleet = tuple(
        _draw_unit(
            rng, f"G{index + 1}", _MIX[index % len(_MIX)], on=index == 0 or rng.random() < _SHARE_INITIALLY_ON
        )
        for index in range(units)
    )
    capacity = sum(unit.p_max for unit in fleet)
    shape = np.interp(np.arange(periods) % 24, _HOURS, _LOAD)
    wanted = [capacity * share * rng.uniform(0.98, 1.02) for share in shape]
    return Instance(
        name=f"generated-{units}x{periods}-seed{seed}", demand=_reachable(fleet, wanted), units=fleet
    )


def _draw_unit(rng: random.Random, name: str, size: _Size, on: bool) -> Unit:
    def draw(low: float, high: float, digits: int = 2) -> float:
        return round(rng.uniform(low, high), digits)

    p_min, p_max = float(rng.randint(*size.p_min)), float(rng.randint(*size.p_max))
    span = p_max - p_min
    return Unit(
        name=name,
        p_min=p_min,
        p_max=p_max,
        cost=Cost(
            quadratic=draw(*size.quadratic, digits=6), linear=draw(*size.linear), no_load=draw(*size.no_load)
        ),
        min_up=rng.randint(*size.min_time),
        min_down=rng.randint(*size.min_time),
        ramp_up=draw(span / 3, span / 2),
        ramp_down=draw(span / 3, span / 2),
        startup_limit=p_min,
        shutdown_limit=p_min,
        startup_cost=(StartupStep(off_for=1, cost=draw(*size.startup)),),
        initial_status=rng.randint(1, size.min_time[1] + 2) * (1 if on else -1),
        initial_power=draw(p_min, p_min + 0.8 * span) if on else None,
    )


def _reachable(fleet: Sequence[Unit], wanted: Sequence[float]) -> tuple[float, ...]:
    """The demand nearest to `wanted` that one schedule meets: every unit starts when it may, and stays on."""
    p_min, p_max, ramp_up, ramp_down, power = (
        np.array([getattr(unit, name) or 0.0 for unit in fleet])
        for name in ("p_min", "p_max", "ramp_up", "ramp_down", "initial_power")
    )
    start = np.array(
        [-1 if unit.initial_power else max(0, unit.min_down + (unit.initial_status or 0)) for unit in fleet]
    )
    demand = []
    for t, target in enumerate(wanted):
        low = np.where(start < t, np.maximum(p_min, power - ramp_down), p_min * (start == t))
        high = np.where(start < t, np.minimum(p_max, power + ramp_up), low)
        least, room = low.sum(), (high - low).sum()
        demand.append(round(float(np.clip(target, least + _SLACK * room, least + (1 - _SLACK) * room)), 2))
        power = low + (high - low) * (demand[-1] - least) / room
    return tuple(demand)
