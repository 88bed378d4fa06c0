"""Compiles every kernel beforehand. Tiny solves of each kind, in plain Python, show which there are."""

from collections.abc import Callable

from msgspec.structs import replace

from persp_bb.api import solve
from persp_bb.core.compiling import compile_apart
from persp_bb.core.monitor import Monitor
from persp_bb.miqp.bound.dense import load_kernel
from persp_bb.uc.first_use import call_beam_kernels
from ucmodels import Bus, Cost, InputError, Instance, Line, Reservoir, Unit
from ucmodels.compiled import missing_in

_UNITS = tuple(
    Unit(name=name, p_min=20.0, p_max=100.0, cost=Cost(quadratic=0.01, linear=linear, no_load=200.0))
    for name, linear in (("a", 10.0), ("b", 20.0))
)
_FLEET = Instance(demand=(50.0, 130.0), units=_UNITS)
_LAKE = Reservoir(name="lake", p_max=5.0, initial_volume=5.0, max_volume=5.0, inflow=(0.0, 0.0))
_GRID = replace(
    _FLEET,
    units=tuple(replace(unit, bus=unit.name) for unit in _UNITS),
    buses=(Bus(name="a"), Bus(name="b", demand=_FLEET.demand)),
    lines=tuple(
        Line(name=name, from_bus="a", to_bus="b", susceptance=1.0, limit=60.0, emergency_limit=70.0)
        for name in "12"
    ),
    contingencies=("1", "2"),
)


def _solve_each_kind() -> None:
    solve(replace(_FLEET, hydro=(_LAKE,)), node_limit=1)
    solve(_FLEET, paper=True, gap=0, node_limit=2)
    load_kernel(Monitor())
    solve(_FLEET, dual_method="incremental", node_limit=1)
    solve(_GRID, node_limit=1)
    call_beam_kernels()


def compile_everything(announce: Callable[[int], object]) -> int:
    """Returns how many kernels were missing, which `announce` is told first if there are any."""
    missing = missing_in(_solve_each_kind)
    if not all(each.entry.writable_path for each in missing):
        raise InputError("no folder for the kernels can be written to; name one in NUMBA_CACHE_DIR")
    if missing:
        announce(len(missing))
        compile_apart(missing)
    return len(missing)
