"""What version 1 of the native instance could state. Such an instance is still written as version 1."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

# The keys that could hold a list, and those that could not, of each object in version 1.
_TOP = (
    "demand reserve units renewables hydro",
    "$schema version name balance reserve_rule shed_cost",
)
_PLANTS = {
    "units": (
        "startup_cost",
        "name p_min p_max cost min_up min_down ramp_up ramp_down startup_limit shutdown_limit "
        "shutdown_reserve_limit initial_status initial_power must_run",
    ),
    "renewables": ("p_min p_max", "name"),
    "hydro": ("inflow", "name p_max power_per_flow max_spill initial_volume min_volume max_volume"),
}
_COST = ("points", "quadratic linear no_load")
# Version 1 let the slopes of a convex curve fall by this share.
_SLOPE_ROUNDING = 1e-9


def beyond_version_1(document: dict[str, Any]) -> Iterator[str]:
    """The things in a valid document that version 1 lacks."""
    yield from _new_keys(document, _TOP)
    if not document.get("units"):
        yield "a fleet with no units"
    if min(document.get("demand") or [0]) < 0:
        yield "negative demand"
    if document.get("reserve_rule") == "two_way_ramp":
        yield "two_way_ramp"
    for kind, keys in _PLANTS.items():
        for plant in document.get(kind, ()):
            yield from _new_keys(plant, keys)
    for unit in document.get("units", ()):
        yield from _new_keys(unit["cost"], _COST)
        steps, points = unit.get("startup_cost"), unit["cost"].get("points") or ()
        if isinstance(steps, list) and any(
            not isinstance(s, dict) or isinstance(s["cost"], list) for s in steps
        ):
            yield "a series of start-up costs"
        if any(isinstance(number, list) for point in points for number in point):
            yield "a series of cost points"
        elif not _is_convex(points):
            yield "a cost curve that is not convex"


def _new_keys(entries: dict[str, Any], keys: tuple[str, str]) -> Iterator[str]:
    lists, numbers = (names.split() for names in keys)
    for key, value in entries.items():
        if key not in lists and key not in numbers:
            yield f"the key {key!r}"
        elif key in numbers and isinstance(value, list):
            yield f"a series of {key}"


def _is_convex(points: Sequence[list[float]]) -> bool:
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points) if x1 > x0]
    return all(
        after >= before - _SLOPE_ROUNDING * max(1.0, abs(before)) for before, after in pairwise(slopes)
    )
