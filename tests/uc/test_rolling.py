import numpy as np
import pytest

import persp_bb
import ucmodels
from tests import tiny
from ucmodels import Cost, Instance, Reservoir, Unit


def assert_sound(instance, result, optimum):
    if optimum is None:
        assert (result.status, result.schedule) == ("infeasible", None), instance.name
        assert result.diagnosis, instance.name
        return
    report = ucmodels.check(instance, result.schedule)
    assert report.feasible, instance.name
    assert result.objective == pytest.approx(report.cost)
    assert result.objective >= optimum - 1e-4, instance.name
    assert result.prices.energy.shape == (instance.periods,)
    if result.bound is None:
        assert result.status == "feasible"
    else:
        assert result.bound <= optimum + 1e-4, instance.name


@pytest.mark.parametrize("force", [(), ("ramp_limited", "limits", "shed"), ("hydro",)])
def test_the_joined_schedule_is_feasible_whenever_one_exists(force):
    for seed in range(15):
        instance = tiny.random_instance(seed, units=2, periods=5, force=force)
        window = 1 + seed % 3
        result = persp_bb.solve(instance, window=window, step=1 + seed // 3 % window)
        assert_sound(instance, result, tiny.brute_force(instance))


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
