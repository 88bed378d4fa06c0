"""The sets of instances: public files where a folder of them is given, and generated fleets otherwise."""

import csv
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

import ucmodels
from experiments.benchmark.real import made_real, mixed_fleet, with_curve
from experiments.runner import Experiment
from ucmodels import Instance, Renewable, Reservoir


@dataclass(frozen=True)
class Case:
    name: str
    load: Callable[[], Instance]
    # The original file, which Egret reads for itself.
    pglib_file: Path | None = None


class CaseSet(NamedTuple):
    title: str
    cases: Callable[[Experiment], list[Case]]
    gap: float
    # How many times faster than the faster peer we aim to be; None for a set without peers.
    target: float | None


def generated(units: int, periods: int, seed: int) -> Case:
    return Case(f"generated-{units}x{periods}-{seed}", partial(ucmodels.generate, units, periods, seed))


def thermal(experiment: Experiment) -> list[Case]:
    if experiment.data:
        return _files(experiment, "orlib/*_0_*_w.mod")
    if experiment.quick:
        return [generated(5, 8, experiment.seed)]
    sizes = (10, 20, 50, 75, 100, 150, 200)
    return [generated(units, 24, 3 * experiment.seed + k) for units in sizes for k in range(3)]


def _hydro(experiment: Experiment) -> list[Case]:
    if experiment.data:
        return _files(experiment, "orlib-hydro/*.mod")
    shapes = [(4, 8)] if experiment.quick else [(20, 24), (50, 24), (200, 24)]
    return [_variant("hydro", _with_reservoirs, *shape, experiment.seed) for shape in shapes]


def _pglib(experiment: Experiment) -> list[Case]:
    if experiment.data:
        return _files(experiment, "pglib-uc/*.json*")
    shapes = [(4, 8)] if experiment.quick else [(75, 48), (300, 48)]
    return [_variant("piecewise", _in_pglib_style, *shape, experiment.seed) for shape in shapes]


def _identical(experiment: Experiment) -> list[Case]:
    copies, periods = (2, 4) if experiment.quick else (10, 24)
    return [Case(f"kazarlis{10 * copies}", partial(_copied_kazarlis, copies, periods))]


def _scaling(experiment: Experiment) -> list[Case]:
    sizes, horizons = ((20, 200), (6,)) if experiment.quick else ((200, 500, 1000, 2000), (24, 168))
    return [generated(units, periods, experiment.seed) for periods in horizons for units in sizes]


def _real(experiment: Experiment) -> list[Case]:
    """Where there are several fleets of a size, the first."""

    def load(plain: Case) -> Instance:
        return made_real(plain.load(), random.Random(experiment.seed))

    sized = {len(case.load().units): case for case in reversed(thermal(experiment))}
    plain = [case for units, case in sorted(sized.items()) if units >= 50 or experiment.quick] + _pglib(
        experiment
    )
    return [Case(f"{case.name}-real", cache(partial(load, case))) for case in plain]


def _long(experiment: Experiment) -> list[Case]:
    if experiment.data:
        files = _files(experiment, "long/*.json*") + _files(experiment, "grids/ucjl/UC_168h*")
        return [Case(case.name, case.load) for case in files]
    return [generated(units, periods, experiment.seed) for units, periods in ((10, 168), (20, 72), (50, 168))]


def _mixed(experiment: Experiment) -> list[Case]:
    seeds = range(1000 * experiment.seed, 1000 * experiment.seed + (2 if experiment.quick else 200))
    return [Case(f"mixed-{seed:03}", partial(mixed_fleet, seed)) for seed in seeds]


SETS = {
    "thermal": CaseSet("Thermal fleets", thermal, 1e-3, 10),
    "thermal-fine": CaseSet("Thermal fleets to a finer gap", thermal, 1e-4, 3),
    "hydro": CaseSet("Hydro-thermal fleets", _hydro, 1e-3, 10),
    "pglib": CaseSet("Piecewise costs, renewables and ramp-limited reserve", _pglib, 1e-3, 3),
    "identical": CaseSet("Copies of the Kazarlis system", _identical, 1e-3, 5),
    "real": CaseSet("Outages, fuel prices, storage, two reserves and an emission cap", _real, 1e-3, 20),
    "long": CaseSet("Weeks, months and a year", _long, 1e-3, 10),
    "mixed": CaseSet("Small fleets of mixed kinds", _mixed, 1e-3, 1),
    "scaling": CaseSet("Growth with size", _scaling, 1e-3, None),
}


def known_bounds(experiment: Experiment) -> dict[str, tuple[float, float]]:
    """The range of each public instance's optimum, from `reference.csv` in the data folder."""
    if experiment.data is None or not (path := experiment.data / "reference.csv").exists():
        return {}
    with path.open(encoding="utf-8") as file:
        return {row["instance"]: (float(row["lower"]), float(row["upper"])) for row in csv.DictReader(file)}


def _files(experiment: Experiment, pattern: str) -> list[Case]:
    assert experiment.data is not None
    paths = sorted(experiment.data.glob(pattern), key=_by_size)
    if not paths:
        raise SystemExit(f"{experiment.data} has no file like {pattern}")
    return [
        Case(
            path.name.split(".")[0], partial(ucmodels.read, path), path if ".json" in path.suffixes else None
        )
        for path in paths[: 1 if experiment.quick else None]
    ]


def _by_size(path: Path) -> tuple[int, str]:
    units = path.name.partition("_")[0]
    return int(units) if units.isdigit() else path.stat().st_size, path.name


def _variant(
    name: str, change: Callable[[Instance, random.Random], Instance], units: int, periods: int, seed: int
) -> Case:
    base = generated(units, periods, seed)
    return Case(base.name.replace("generated", name), lambda: change(base.load(), random.Random(seed)))


def _with_reservoirs(instance: Instance, rng: random.Random) -> Instance:
    """One reservoir for every two units. Water may be spilled freely, so the fleet stays feasible."""

    def reservoirs() -> Iterator[Reservoir]:
        for index in range(len(instance.units) // 2):
            size = rng.uniform(20, 80)
            inflow = tuple(size * rng.uniform(0.1, 0.4) for _ in instance.demand)
            yield Reservoir(
                name=f"H{index + 1}", p_max=size, initial_volume=3 * size, max_volume=6 * size, inflow=inflow
            )

    return replace(instance, hydro=tuple(reservoirs()))


def _in_pglib_style(instance: Instance, rng: random.Random) -> Instance:
    wind = tuple(load * rng.uniform(0.05, 0.15) for load in instance.demand)
    return replace(
        instance,
        units=tuple(map(with_curve, instance.units)),
        renewables=(Renewable(name="wind", p_min=(0.0,) * instance.periods, p_max=wind),),
        reserve=tuple(0.03 * load for load in instance.demand),
        reserve_rule="ramp_limited",
    )


def _copied_kazarlis(copies: int, periods: int) -> Instance:
    base = ucmodels.example("kazarlis10")
    return replace(
        base,
        units=tuple(replace(unit, name=f"{unit.name}-{k + 1}") for k in range(copies) for unit in base.units),
        demand=tuple(copies * load for load in base.demand[:periods]),
        reserve=tuple(copies * spare for spare in base.reserve[:periods]),
    )
