import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.uc.rolling.seams import joined
from tests import tiny
from ucmodels import Constraint, Cost, Instance, Reservoir, Storage, Term, Unit
from ucmodels.horizon import first_periods
from ucmodels.validate import validate


def assert_sound(instance, result, least):
    if least is None:
        assert (result.status, result.schedule) == ("infeasible", None), instance.name
        assert result.diagnosis, instance.name
        return
    report = ucmodels.check(instance, result.schedule)
    assert report.feasible, instance.name
    assert result.objective == pytest.approx(report.cost)
    assert result.objective >= least - 1e-4 - 1e-7 * abs(least), instance.name
    assert result.prices.energy.shape == (instance.periods,)
    if result.bound is None:
        assert result.status == "feasible"
    else:
        assert result.bound <= least + 1e-4 + 1e-7 * abs(least), instance.name


@pytest.mark.parametrize("force", [(), ("ramp_limited", "limits", "shed"), ("hydro",)])
def test_the_joined_schedule_is_feasible_whenever_one_exists(force):
    for seed in range(15):
        instance = tiny.random_instance(seed, units=2, periods=5, force=force)
        window = 1 + seed % 3
        result = persp_bb.solve(instance, window=window, step=1 + seed // 3 % window)
        assert_sound(instance, result, tiny.brute_force(instance))


@pytest.mark.parametrize("seed", range(40))
def test_every_field_carries_over(seed):
    instance, window = random_fleet(seed, (4, 6)), 1 + seed % 3
    result = persp_bb.solve(instance, window=window, step=1 + seed // 3 % window)
    best = optimum(instance)
    assert_sound(instance, result, best.schedule and best.cost)


@pytest.mark.parametrize("seed", range(40))
def test_the_rest_of_an_optimum_is_the_optimum_of_the_rest(seed):
    instance = replace(random_fleet(seed, (3, 4)), reserve_rule="headroom")
    _, cost, schedule = optimum(instance)
    if schedule is not None and instance.periods > 1:
        rest = ucmodels.continue_from(instance, schedule, 1)
        validate(rest)
        whole = ucmodels.check(instance, joined([first_periods(schedule, 1), optimum(rest).schedule]))
        assert (whole.violations, whole.cost) == ((), pytest.approx(cost, rel=1e-6))


def test_windows_leave_what_the_end_of_the_horizon_needs():
    units = tuple(
        Unit(name=name, p_max=100, cost=Cost(linear=price)) for name, price in (("coal", 10), ("gas", 30))
    )
    battery = Storage(
        name="b", charge_max=10, discharge_max=40, energy_max=40, initial_energy=40, final_energy=40
    )
    cap = Constraint(name="co2", over="horizon", terms=(Term(plant="coal"),), min=300, max=300)
    instance = Instance(demand=(80.0,) * 6, units=units, storage=(battery,), constraints=(cap,))
    result = persp_bb.solve(instance, window=2)
    assert_sound(instance, result, 300 * 10 + 180 * 30)
    assert (result.objective, result.stats["merged_windows"]) == (pytest.approx(8400), 0)
    assert result.schedule.power[0].reshape(3, 2).sum(axis=1) == pytest.approx(100)


def test_a_fall_after_a_seam_may_not_take_the_reserve_before_it():
    dear = Unit(name="dear", p_max=100, cost=Cost(linear=30), ramp_down=20, must_run=True)
    cheap = Unit(name="cheap", p_max=(10, 100), cost=Cost(linear=1))
    instance = Instance(demand=(60, 60), reserve=(15, 0), reserve_rule="two_way_ramp", units=(dear, cheap))
    result = persp_bb.solve(instance, window=1)
    assert (result.schedule.power[0], result.stats["merged_windows"]) == (pytest.approx([50, 45]), 0)


def test_a_stop_after_a_seam_may_not_take_the_reserve_before_it():
    dear = Unit(name="dear", p_min=10, p_max=100, cost=Cost(no_load=500), shutdown_limit=10)
    cheap = Unit(name="cheap", p_max=50, cost=Cost(linear=-1))
    instance = Instance(
        demand=(50.0, 20.0, 20.0), reserve=(40.0, 0.0, 0.0), reserve_rule="ramp_limited", units=(dear, cheap)
    )
    result = persp_bb.solve(instance, window=1)
    assert_sound(instance, result, tiny.brute_force(instance))
    assert result.schedule.on[0].tolist() == [True, True, False]
    assert result.stats["merged_windows"] == 0


def test_water_that_a_later_window_needs_is_won_back():
    lake = Reservoir(name="lake", p_max=30, initial_volume=30, max_volume=30, inflow=(0.0,) * 4)
    unit = Unit(name="coal", p_max=100, cost=Cost(linear=10))
    instance = Instance(demand=(50.0, 120.0, 50.0, 50.0), units=(unit,), hydro=(lake,))
    result = persp_bb.solve(instance, window=1)
    assert_sound(instance, result, 2400.0)
    assert result.stats["merged_windows"] == 1
    assert result.bound is None
    assert any("solved again" in notice for notice in result.notices)


def test_one_window_over_the_whole_horizon_keeps_its_bound():
    instance = ucmodels.example("small")
    result = persp_bb.solve(instance, window=instance.periods)
    assert result.status == "optimal"
    assert result.gap <= 1e-3


def test_a_stop_midway_returns_the_start_and_no_partial_schedule():
    instance = ucmodels.generate(5, 12, seed=1)
    whole = persp_bb.solve(instance, gap=0.05)

    def stop_at_second_window(progress):
        return progress.phase == "periods 5-8"

    bare = persp_bb.solve(instance, window=4, progress=stop_at_second_window)
    assert (bare.status, bare.schedule, bare.bound) == ("interrupted", None, None)
    assert "after 4 of 12 periods" in bare.notices[0]
    started = persp_bb.solve(instance, window=4, progress=stop_at_second_window, start=whole)
    assert started.status == "interrupted"
    assert np.array_equal(started.schedule.on, whole.schedule.on)


@pytest.mark.parametrize(("window", "step"), [(0, None), (2, 3), (2, 0), (1.5, 1)])
def test_a_bad_window_is_refused(window, step):
    with pytest.raises(ValueError, match=r"window|step"):
        persp_bb.solve(ucmodels.example("small"), window=window, step=step)
