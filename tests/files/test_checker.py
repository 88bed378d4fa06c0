import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests import tiny
from ucmodels import Cost, InputError, Instance, Renewable, Reservoir, Schedule, StartupStep, Unit, check


def fleet(demand, system=None, **fields):
    unit = Unit(**{"name": "a", "p_min": 10, "p_max": 100, "cost": Cost(linear=1)} | fields)
    return Instance(demand=tuple(demand), units=(unit,), **system or {})


def plan(power, on=None, renewable=(), hydro=(), spill=None, shed=None):
    power, periods = np.array([power], dtype=float), len(power)
    hydro = np.reshape(hydro, (-1, periods))
    return Schedule(
        on=power > 0 if on is None else np.array([on], dtype=bool),
        power=power,
        renewable_power=np.reshape(renewable, (-1, periods)),
        hydro_power=hydro,
        hydro_spill=np.zeros_like(hydro) if spill is None else np.array([spill]),
        shed=np.zeros(periods) if shed is None else np.array(shed),
    )


def broken(instance, schedule):
    return [(v.rule, v.period, v.value, v.limit) for v in check(instance, schedule).violations]


RUNNING = {"initial_status": 1, "initial_power": 50}


@pytest.mark.parametrize(
    ("fields", "power", "expected"),
    [
        ({}, [10, 100, 0], []),
        ({}, [9, 101], [("p_min", 1, 9, 10), ("p_max", 2, 101, 100)]),
        ({"ramp_up": 20}, [90, 50, 71], [("ramp_up", 3, 21, 20)]),
        ({"ramp_down": 20}, [50, 29, 0], [("ramp_down", 2, 21, 20)]),
        ({"ramp_up": 20, **RUNNING}, [71], [("ramp_up", 1, 21, 20)]),
        ({"ramp_up": 20, "ramp_down": 20, "initial_status": 1}, [100], []),
        ({"startup_limit": 30}, [31, 90, 0, 30], [("startup_limit", 1, 31, 30)]),
        ({"shutdown_limit": 30}, [31, 0, 90], [("shutdown_limit", 2, 31, 30)]),
        ({"shutdown_limit": 30, **RUNNING}, [0], [("shutdown_limit", 1, 50, 30)]),
        ({"shutdown_limit": 30, "initial_status": 1}, [0], []),
        ({"min_up": 3}, [10, 10, 0, 10], [("min_up", 3, 2, 3)]),
        ({"min_up": 3, "initial_status": 2}, [10, 0], []),
        ({"min_up": 3, "initial_status": 2}, [0], [("min_up", 1, 2, 3)]),
        ({"min_down": 3, "initial_status": -1}, [0, 10], [("min_down", 2, 2, 3)]),
        ({"min_down": 3}, [10, 0], []),
        ({"must_run": True}, [10, 0], [("must_run", 2, 0, 1)]),
    ],
)
def test_unit_rules(fields, power, expected):
    assert broken(fleet(power, **fields), plan(power)) == expected


def test_a_violation_names_unit_period_and_values():
    (violation,) = check(fleet([50, 80], ramp_up=20), plan([50, 80])).violations
    assert str(violation) == "unit 'a', period 2: rise in output 30 is above ramp_up 20"


def test_output_while_off():
    assert broken(fleet([20]), plan([20], on=[0])) == [("off", 1, 20, 0)]


def test_nan_is_never_feasible():
    assert not check(fleet([20]), plan([math.nan], on=[1])).feasible


def test_balance_and_its_tolerance():
    assert broken(fleet([50, 50]), plan([49, 51])) == [("demand", 1, 49, 50), ("demand", 2, 51, 50)]
    assert broken(fleet([50, 50], {"balance": "at_least"}), plan([49, 51])) == [("demand", 1, 49, 50)]
    assert check(fleet([50]), plan([50.00005])).feasible
    assert not check(fleet([50]), plan([50.0001])).feasible


def test_shed_load_needs_a_price_and_is_paid_for():
    schedule = plan([100], shed=[20])
    assert broken(fleet([120]), schedule) == [("maximum", 1, 20, 0)]
    report = check(fleet([120], {"shed_cost": 1000}), schedule)
    assert (report.feasible, report.cost) == (True, 20100)


@pytest.mark.parametrize(
    ("rule", "fields", "expected"),
    [
        ("headroom", {}, [80, 70, 65, 0, 80]),
        ("ramp_limited", {}, [5, 20, 5, 0, 5]),
        ("ramp_limited", {"shutdown_reserve_limit": 52}, [5, 20, 17, 0, 5]),
    ],
)
def test_reserve(rule, fields, expected):
    power, limits = [20, 30, 35, 0, 20], {"ramp_up": 30, "startup_limit": 25, "shutdown_limit": 40}
    system = {"reserve_rule": rule, "reserve": (*expected[:4], expected[4] + 1)}
    instance = fleet(power, system, **limits, **fields)
    assert check(instance, plan(power)).reserve.tolist() == [expected]
    assert [violation[:2] for violation in broken(instance, plan(power))] == [("reserve", 5)]


def test_renewable_bounds():
    instance = fleet([11, 19], {"renewables": (Renewable(name="w", p_min=(2, 2), p_max=(8, 8)),)})
    assert broken(instance, plan([10, 10], renewable=[1, 9])) == [("p_min", 1, 1, 2), ("p_max", 2, 9, 8)]


@pytest.mark.parametrize(
    ("power", "spill", "expected"),
    [
        ([8, 8], [0, 0], []),
        ([0, 0], [1, 2], [("max_volume", 2, 13, 12)]),
        ([0, 0], [3, 2], [("max_spill", 1, 3, 2)]),
        ([10, 10], [0, 1], [("min_volume", 2, 5, 6)]),
        ([11, 0], [0, 0], [("p_max", 1, 11, 10)]),
    ],
)
def test_reservoir_rules(power, spill, expected):
    volumes = {"initial_volume": 10, "min_volume": 6, "max_volume": 12}
    lake = Reservoir(name="h", p_max=10, power_per_flow=2, max_spill=2, inflow=(3, 3), **volumes)
    assert broken(fleet(power, {"hydro": (lake,)}), plan([0, 0], hydro=power, spill=spill)) == expected


def test_costs():
    steps = (StartupStep(off_for=2, cost=100), StartupStep(off_for=3, cost=700))
    power, quadratic = [10, 0, 20, 0, 0, 0, 10], Cost(quadratic=0.5, linear=2, no_load=3)
    report = check(fleet(power, cost=quadratic, startup_cost=steps), plan(power))
    assert report.startup_cost.tolist() == [[700, 0, 100, 0, 0, 0, 700]]
    assert report.cost == 1500 + 73 + 243 + 73
    curve = Cost(points=((10, 5), (50, 45), (100, 145)))
    assert check(fleet([30, 0, 75], cost=curve), plan([30, 0, 75])).cost == 25 + 95


@pytest.mark.parametrize("seed", range(25))
def test_commitment_rules_agree_with_the_enumeration(seed):
    unit = tiny.random_instance(seed, force=("min_times", "startup_costs", "initial_state")).units[0]
    unit = replace(unit, shutdown_limit=None)
    for on in itertools.product((False, True), repeat=5):
        report = check(Instance(demand=(0,) * 5, units=(unit,)), plan([0] * 5, on=on))
        rules = {violation.rule for violation in report.violations}
        assert rules.isdisjoint({"min_up", "min_down", "must_run"}) == tiny.allowed(unit, on)
        assert report.startup_cost.sum() == tiny.startup_cost(unit, on)


def test_a_schedule_of_another_shape_is_refused():
    with pytest.raises(InputError, match=r"shape \(1, 1\).*\(1, 2\)"):
        check(fleet([10, 10]), plan([10]))
    with pytest.raises(InputError, match="no schedule"):
        check(fleet([10]), None)
