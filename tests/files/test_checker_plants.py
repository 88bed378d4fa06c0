"""The checker on the rules of version 2, each broken by a known amount."""

import numpy as np
import pytest
from msgspec.structs import replace

from experiments.differential import variants
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from ucmodels import (
    Constraint,
    Cost,
    InputError,
    Instance,
    Link,
    Offer,
    ReserveProduct,
    Reservoir,
    Schedule,
    Source,
    Storage,
    Term,
    Unit,
    check,
)

UNIT = Unit(name="a", p_min=10, p_max=100, cost=Cost())
BATTERY = Storage(name="b", charge_max=10, discharge_max=10, energy_max=20, initial_energy=10)


def checked(fields, tolerance=None, **parts):
    """The report on these parts of a schedule, for an instance with no demand to speak of."""
    parts = {name: np.atleast_2d(np.array(values, dtype=float)) for name, values in parts.items()}
    periods = next(iter(parts.values())).shape[1]
    nothing = dict.fromkeys(
        ("power", "renewable_power", "hydro_power", "hydro_spill"), np.empty((0, periods))
    )
    schedule = Schedule(**nothing | parts, on=(nothing | parts)["power"] > 0, shed=np.zeros(periods))
    instance = Instance(**{"demand": (-99,) * periods, "balance": "at_least", "units": ()} | fields)
    return check(instance, schedule, tolerance=tolerance)


def broken(report):
    return [(v.rule, v.period, v.value, v.limit) for v in report.violations]


def stored(energy, charge=(0, 0), discharge=(0, 0), spill=(0, 0)):
    return {
        "storage_energy": energy,
        "storage_charge": charge,
        "storage_discharge": discharge,
        "storage_spill": spill,
    }


@pytest.mark.parametrize(
    ("fields", "power", "expected"),
    [
        ({"p_max": (100, 0)}, [20, 20], [("p_max", 2, 20, 0)]),
        ({"fixed_status": (0, None, 1)}, [20, 20, 0], [("fixed_status", 1, 1, 0), ("fixed_status", 3, 0, 1)]),
        ({"startup_floor": 30}, [20, 10], [("startup_floor", 1, 20, 30)]),
        (
            {"shutdown_floor": 30, "initial_status": 1, "initial_power": 20},
            [0],
            [("shutdown_floor", 1, 20, 30)],
        ),
    ],
)
def test_units(fields, power, expected):
    assert broken(checked({"units": (replace(UNIT, **fields),)}, power=power)) == expected


@pytest.mark.parametrize(
    ("fields", "parts", "expected"),
    [
        ({"loss": 0.5, "charge_efficiency": 0.5}, stored([10, 3], [10, 0], [0, 2]), []),
        ({}, stored([10, 11]), [("energy", 2, 11, 10)]),
        ({"cyclic": True}, stored([7, 3], [4, 0], [0, 4]), []),
        ({"cyclic": True}, stored([10, 6], discharge=[0, 4]), [("energy", 1, 10, 6)]),
        ({"final_energy": 11}, stored([10, 10]), [("final_energy", 2, 10, 11)]),
        ({"final_energy_max": 9}, stored([10, 10]), [("final_energy_max", 2, 10, 9)]),
        ({}, stored([20, 21], [10, 1]), [("energy_max", 2, 21, 20)]),
        ({"charge_min": 3}, stored([12, 12], [2, 0]), [("charge_min", 1, 2, 3)]),
        ({"simultaneous": False}, stored([11, 11], [2, 0], [1, 0]), [("simultaneous", 1, 2, 1)]),
        ({"inflow": 1}, stored([9, 10], spill=[2, 0]), [("inflow", 1, 2, 1)]),
    ],
)
def test_storage(fields, parts, expected):
    assert broken(checked({"storage": (replace(BATTERY, **fields),)}, **parts)) == expected


def test_sources_and_links():
    tie = Source(name="s", p_min=-5, p_max=20, cost=(2, 3), ramp_up=10, initial_power=0)
    link = Link(name="l", from_bus="x", to_bus="y", p_max=10, efficiency=0.5, cost=1)
    fields = {"sources": (tie,), "links": (link,), "demand": (7, -6), "balance": "equal"}
    report = checked(fields, source_power=[12, -6], link_power=[10, 0])
    assert (broken(report), report.cost) == ([("p_min", 2, -6, -5), ("ramp_up", 1, 12, 10)], 24 - 18 + 10)


def product(name, **fields):
    return ReserveProduct(**{"name": name, "requirement": 0} | fields)


FAST, SLOW = product("fast", response_time=0.25), product("slow", response_time=0.5)


@pytest.mark.parametrize(
    ("products", "held", "expected"),
    [
        ([FAST, SLOW], [5, 5], []),
        ([FAST, SLOW], [5, 6], [("ramp_reach", 1, 11, 10)]),
        ([replace(FAST, shares_ramp=False), SLOW], [5, 10], []),
        ([product("r")], [21], [("ramp_room", 1, 21, 20)]),
        ([product("r"), product("long", response_time=9)], [20, 31], [("headroom", 1, 51, 50)]),
        ([product("r", direction="down")], [41], [("footroom", 1, 41, 40)]),
        ([product("r", offers=(Offer(plant="a", max=3),))], [4], [("offer", 1, 4, 3)]),
        ([product("r", requirement=5)], [4], [("requirement", 1, 4, 5)]),
    ],
)
def test_a_units_reserve(products, held, expected):
    unit = replace(UNIT, ramp_up=20, initial_status=1, initial_power=50)
    fields = {"units": (unit,), "reserve_rule": "ramp_limited", "reserve_products": tuple(products)}
    assert broken(checked(fields, power=[50], reserve_held=np.transpose([held]))) == expected


def test_the_own_reserve_is_what_the_products_leave():
    fields = {"units": (replace(UNIT, ramp_down=30),), "reserve_rule": "two_way_ramp"}
    report = checked(fields | {"reserve_products": (product("r"),)}, power=[50, 40], reserve_held=[5, 5])
    assert report.reserve.tolist() == [[15, 55]]


def test_storage_and_reservoirs_hold_what_they_could_deliver():
    lake = Reservoir(name="h", p_max=50, power_per_flow=2, initial_volume=5, max_volume=9, inflow=(0, 0))
    products = (product("up", plants=("h", "b")), product("down", plants=("b",), direction="down"))
    fields = {"hydro": (lake,), "storage": (BATTERY,), "reserve_products": products, "period_hours": 2}
    parts = stored([10, 10]) | {"hydro_power": [0, 0], "hydro_spill": [0, 0]}
    report = checked(fields, reserve_held=[[10, 11], [5, 6], [5, 6]], **parts)
    assert broken(report) == [("water_left", 2, 11, 10), ("energy_left", 2, 6, 5), ("space_left", 2, 6, 5)]


def test_constraints_are_reported_or_priced():
    terms = (Term(plant="a", weight=0.5), Term(plant="a", of="start", weight=7))
    hard = Constraint(name="{hard}", over="horizon", terms=terms, max=30)
    soft = Constraint(name="soft", terms=terms, min=(0, 20), penalty=3)
    report = checked({"units": (UNIT,), "constraints": (hard, soft)}, power=[20, 30])
    assert (broken(report), report.cost) == ([("max", 2, 32, 30)], 15)
    assert (report.activity["soft"].tolist(), report.excess["{hard}"].tolist()) == ([17, 15], [2])


def test_a_tolerance_allows_for_rounding():
    assert checked({"units": (UNIT,)}, tolerance=0.01, power=[9.995]).feasible
    assert not checked({"units": (UNIT,)}, power=[9.995]).feasible
    with pytest.raises(InputError, match="tolerance"):
        checked({"units": (UNIT,)}, tolerance=-1, power=[10])


@pytest.mark.parametrize("seed", range(40))
def test_the_verdict_and_the_cost_are_the_references_in_any_units(seed):
    fleet = random_fleet(seed, (3, 4))
    _, cost, schedule = optimum(fleet)
    for factor in () if schedule is None else (1e-6, 1, 1e6):
        scales = variants.Scales(power=factor, money=3, water=1 / factor, rows=factor**0.5)
        instance, right = variants.rescaled(fleet, scales), variants.rescaled_schedule(schedule, scales)
        report = check(instance, right)
        assert (report.violations, report.cost) == ((), pytest.approx(3 * cost))
        right.shed[0] = -0.01 * factor
        assert not check(instance, right).feasible
