import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential import variants
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis import diagnose, quick_causes
from tests import tiny
from ucmodels import (
    Bus,
    Constraint,
    Cost,
    Instance,
    Line,
    Renewable,
    ReserveProduct,
    Reservoir,
    Storage,
    Term,
    Unit,
)

FAULTS = Path(__file__).parent / "faults"


def fleet(demand, system=None, **fields):
    unit = Unit(**{"name": "coal", "p_max": 100.0, "cost": Cost(linear=1.0), **fields})
    return Instance(demand=tuple(map(float, demand)), units=(unit,), **(system or {}))


def lake(inflow, **fields):
    fields = {"p_max": 50.0, "initial_volume": 30.0, "max_volume": 40.0, **fields}
    return {"hydro": (Reservoir(name="lake", inflow=inflow, **fields),)}


def test_causes_are_found_exactly_for_the_infeasible_instances():
    quick = elastic = 0
    for seed in range(100):
        instance = tiny.random_instance(seed)
        infeasible = tiny.brute_force(instance) is None
        if infeasible or seed < 20:
            assert bool(diagnose(instance, Monitor())) == infeasible, seed
        assert infeasible or not quick_causes(instance), seed
        quick += bool(quick_causes(instance))
        elastic += infeasible and not quick_causes(instance)
    assert min(quick, elastic) > 5


@pytest.mark.parametrize("seed", range(120))
def test_with_every_field_and_in_any_units(seed):
    instance = random_fleet(seed, (3, 4))
    infeasible = optimum(instance).schedule is None
    instance = variants.rescaled(instance, variants.Scales(power=1e3 ** (seed % 3 - 1), water=1e5, rows=1e-3))
    assert (
        bool(diagnose(instance, Monitor()) if infeasible or seed < 20 else quick_causes(instance))
        == infeasible
    )


WIND = {"renewables": (Renewable(name="wind", p_min=(0.0, 30.0), p_max=(0.0, 30.0)),)}
RAMP_LIMITED = {"reserve": (25.0,), "reserve_rule": "ramp_limited"}


@pytest.mark.parametrize(
    ("instance", "amount", "rule"),
    [
        (fleet([50, 130]), "short of demand by 30 MW in period 2:", "capacity"),
        (fleet([0, 40, 40], min_down=3, initial_status=-1), "40 MW in period 2:", "minimum down time"),
        (
            fleet([60, 95], ramp_up=20, min_up=3, initial_status=1, initial_power=50),
            "5 MW in period 2:",
            "ramp",
        ),
        (fleet([45], startup_limit=30), "15 MW in period 1:", "start-up"),
        (fleet([10], p_min=25, must_run=True), "exceeds demand by 15 MW in period 1:", "must-run"),
        (fleet([30, 10, 0], p_min=25, min_up=3, initial_status=1), "15 MW in period 2:", "minimum up time"),
        (fleet([50], ramp_down=20, shutdown_limit=20, initial_status=1, initial_power=90), "20 MW", "ramp"),
        (fleet([20, 70], ramp_up=30, startup_limit=20), "20 MW in period 2:", "ramp"),
        (fleet([20, 20, 90], ramp_up=30, startup_limit=40), "30 MW in period 3:", "rise by at most 40 MW"),
        (fleet([90, 20], ramp_down=30, shutdown_limit=10), "40 MW in period 2:", "fall by at most 30 MW"),
        (fleet([20, 20], WIND), "exceeds demand by 10 MW in period 2:", "renewables"),
        (fleet([95], {"reserve": (12.0,)}), "reserve falls short by 7 MW in period 1:", "capacity"),
        (fleet([50], RAMP_LIMITED, ramp_up=20, initial_status=1, initial_power=50), "short by 5 MW", "ramp"),
        (fleet([140], lake((0.0,))), "10 MW in period 1:", "water"),
        (fleet([90], lake((70.0,), max_spill=0.0)), "by 10 in period 1", "reservoir 'lake'"),
        (
            fleet([50, 50], p_max=(100, 30)),
            "20 MW in period 2:",
            "outages, derates and fixed_status take capacity away ('coal')",
        ),
        (
            fleet([0, 0], p_min=1, p_max=(0, 9), fixed_status=(1, 0), system={"balance": "at_least"}),
            "in period 1",
            "p_max is below",
        ),
        (fleet([10], lake((40.0,), max_spill=0.0)), "exceeds demand by 20 MW", "full reservoirs"),
    ],
)
def test_a_quick_cause_names_period_amount_and_rule(instance, amount, rule):
    [cause] = quick_causes(instance)
    assert amount in cause
    assert rule in cause


def test_a_must_run_unit_that_must_rest_is_named():
    [cause] = quick_causes(fleet([0], must_run=True, min_down=3, initial_status=-1))
    assert "'coal'" in cause
    assert "1 of the 3 periods" in cause


def test_a_fleet_at_exactly_its_capacity_raises_no_alarm():
    units = tuple(Unit(name=str(index), p_max=0.1, cost=Cost()) for index in range(1000))
    assert quick_causes(Instance(demand=(100.0,), units=units)) == ()


def test_a_long_list_of_periods_is_cut_but_keeps_the_worst():
    [cause] = quick_causes(fleet([101] * 50 + [150]))
    assert "and 43 more (most in period 51: 50 MW)" in cause


@pytest.mark.parametrize(
    ("instance", "amount", "rule"),
    [
        (fleet([80, 0, 30], p_min=40, min_down=2), "30 MW in period 3", "minimum output"),
        (
            fleet([80, 0, 45], p_min=40, min_down=2),
            "exceeds demand by 40 MW in period 2",
            "minimum down times",
        ),
        (fleet([50, 10, 45], ramp_up=30), "5 MW in period", "ramp-up limits"),
        (fleet([120, 120], lake((0.0, 0.0))), "short of demand by 10 MW", "water"),
    ],
)
def test_the_elastic_model_names_the_rule_that_binds(instance, amount, rule):
    assert not quick_causes(instance)
    causes = diagnose(instance, Monitor())
    assert amount in causes[0]
    assert any(rule in cause and cause.endswith("nothing is missed") for cause in causes)


def test_a_rule_that_does_not_bind_is_not_blamed():
    instance = fleet([80, 0, 45], p_min=40, min_down=2, ramp_up=90, startup_limit=95)
    causes = " ".join(diagnose(replace(instance, reserve=(1.0, 0.0, 0.0)), Monitor()))
    assert "minimum down" in causes
    assert not any(rule in causes for rule in ("ramp", "start-up", "reserve"))


BATTERY = Storage(name="battery", charge_max=10, discharge_max=20, energy_max=30, initial_energy=30)
CAP = Constraint(name="co2", over="horizon", terms=(Term(plant="coal", weight=0.5),), max=40)
FAST = ReserveProduct(name="fast", requirement=8, response_time=0.25)
GRID = {
    "buses": (Bus(name="north"), Bus(name="south", demand=(30, 70))),
    "lines": tuple(
        Line(name=name, from_bus="north", to_bus="south", susceptance=9, limit=limit, emergency_limit=60)
        for name, limit in (("east", 25), ("west", 90))
    ),
}


@pytest.mark.parametrize(
    ("instance", "phrases"),
    [
        (
            fleet([50, 50], {"constraints": (CAP,)}),
            ["constraint 'co2' is above its max by 10 over the horizon"],
        ),
        (
            fleet([50], {"reserve_products": (FAST,)}, ramp_up=20),
            ["product 'fast' falls short by 3 MW in period 1", "ramp-up limits of unit 'coal', nothing"],
        ),
        (
            fleet([120, 120], {"storage": (BATTERY,)}),
            ["by 10 MW", "stored energy of storage 'battery', nothing"],
        ),
        (
            fleet([1], {"storage": (replace(BATTERY, initial_energy=0, final_energy=30),)}),
            ["storage 'battery' cannot keep its own rules", "without the final or cyclic level"],
        ),
        (
            fleet([50, 0], min_up=2, fixed_status=(1, 0)),
            ["unit 'coal' cannot keep its own rules", "the minimum up times or the fixed_status"],
        ),
        (fleet([30, 70], GRID, bus="north"), ["line 'east' is above its limit by 10 MW in period 2"]),
        (
            fleet([30, 70], GRID | {"contingencies": ("east",)}, bus="north"),
            ["without line 'east', line 'west' is above its emergency_limit by 10 MW in period 2"],
        ),
    ],
)
def test_the_row_or_the_plant_is_named(instance, phrases):
    causes = "\n".join(persp_bb.solve(instance).diagnosis)
    assert all(phrase in causes for phrase in phrases), causes


def test_only_the_units_whose_rule_matters_are_named():
    slow = fleet([80, 0, 45], p_min=40, min_down=2).units[0]
    idle = tuple(replace(slow, name=f"big{index}", p_min=90) for index in range(4))
    causes = diagnose(Instance(demand=(80, 0, 45), units=(*idle, slow)), Monitor())
    assert "without the minimum down times of unit 'coal', nothing is missed" in causes


def test_a_reservoir_is_said_to_hold_no_reserve():
    assert "a reservoir or storage holds none" in persp_bb.solve(FAULTS / "hydro_reserve.json").diagnosis[-1]


def test_with_no_limit_a_hard_case_still_names_its_ramps_and_units(monkeypatch):
    # As on a machine so slow that each search stops at its first schedule.
    for effort in ("_FIRST_EFFORT", "_RULE_EFFORT", "_NARROWING_EFFORT"):
        monkeypatch.setattr(f"persp_bb.uc.diagnosis.inquiry.{effort}", 0.0)
    causes = "\n".join(diagnose(ucmodels.read(FAULTS / "kazarlis_tiny_ramps.json"), Monitor()))
    assert "no time" not in causes
    assert any(
        "ramp-" in line and "'G" in line and "nothing is missed" in line for line in causes.splitlines()
    )


def test_with_no_time_left_it_says_so():
    [cause] = diagnose(fleet([80, 0, 45], p_min=40, min_down=2), Monitor(time_limit=0))
    assert "no time" in cause


def test_the_quick_checks_load_no_solver():
    script = "import sys, persp_bb.uc.diagnosis; print({'scipy', 'highspy', 'pyscipopt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
