import subprocess
import sys

import pytest
from msgspec.structs import replace

from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis import diagnose, quick_causes
from tests import tiny
from ucmodels import Cost, Instance, Renewable, Reservoir, Unit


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


def test_with_no_time_left_it_says_so():
    [cause] = diagnose(fleet([80, 0, 45], p_min=40, min_down=2), Monitor(time_limit=0))
    assert "no time" in cause


def test_the_quick_checks_load_no_solver():
    script = "import sys, persp_bb.uc.diagnosis; print({'scipy', 'highspy', 'pyscipopt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
