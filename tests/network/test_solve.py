"""Random small grids against a MILP that has a set of angles for each outage."""

import functools
import math
import random

import highspy
import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential.reference import optimum
from experiments.differential.trial import Case, judge
from tests.network.grids import random_grid
from ucmodels.formulations import formulate, network
from ucmodels.measures import transform

NUDGE = 1e-3


@functools.cache
def case_of(seed):
    instance = random_grid(seed)
    return Case(instance, optimum(instance))


def restated(case, seed):
    """In other units of measure and another order, with some lines turned round."""
    rng = random.Random(seed)
    power, money = 10.0 ** rng.randint(-3, 3), 10.0 ** rng.randint(-3, 3)

    def scaled(value, measure):
        product = np.multiply(value, power**measure.power * money**measure.money)
        return tuple(product.tolist()) if product.ndim else float(product)

    grid = transform(case.fleet, scaled)
    measured = {name for interface in grid.interfaces for name, _ in interface.lines}
    lines = [
        line
        if line.name in measured
        else replace(line, from_bus=line.to_bus, to_bus=line.from_bus, shift=-line.shift)
        for line in grid.lines
    ]
    lists = {"lines": lines, "buses": grid.buses, "units": grid.units, "contingencies": grid.contingencies}
    grid = replace(grid, **{field: tuple(rng.sample(items, len(items))) for field, items in lists.items()})
    bound, cost, _ = case.optimum
    return Case(grid, case.optimum._make((bound * money, cost * money, None)), money)


@pytest.mark.parametrize("seed", range(24))
def test_the_optimum_is_that_of_the_angles(seed):
    case = restated(case_of(seed), seed) if seed % 2 else case_of(seed)
    assert judge(case) == ("right", "")


def with_more_load(instance, bus, t, amount):
    step = amount * (np.arange(instance.periods) == t)
    buses = list(instance.buses)
    buses[bus] = replace(buses[bus], demand=tuple(buses[bus].demand + step))
    return replace(instance, buses=tuple(buses), demand=tuple(instance.demand + step))


@pytest.mark.parametrize("seed", range(6))
def test_a_price_is_the_cost_of_a_little_more_load(seed):
    instance = replace(random_grid(seed, buses=5, periods=1), shed_cost=300.0)
    result = persp_bb.solve(instance, gap=0)
    on = result.schedule.on
    slopes = [
        (optimum(with_more_load(instance, bus, 0, NUDGE), on).cost - optimum(instance, on).cost) / NUDGE
        for bus in range(5)
    ]
    assert result.prices.buses[:, 0] == pytest.approx(slopes, abs=1e-2)


def test_a_shadow_price_is_what_a_higher_limit_saves():
    lines = tuple(
        ucmodels.Line(
            name=a + b, from_bus=a, to_bus=b, susceptance=1.0, limit=50.0 if a + b == "ca" else None
        )
        for a, b in ("ab", "bc", "ca")
    )
    units = tuple(
        ucmodels.Unit(name=bus, bus=bus, p_max=200.0, cost=ucmodels.Cost(linear=cost))
        for bus, cost in (("a", 10.0), ("b", 30.0))
    )
    buses = (ucmodels.Bus(name="a"), ucmodels.Bus(name="b"), ucmodels.Bus(name="c", demand=120.0))
    prices = persp_bb.solve(ucmodels.Instance(demand=(120.0,), units=units, buses=buses, lines=lines)).prices
    assert prices.buses[:, 0] == pytest.approx([10, 30, 50])
    assert prices.congestion[:, 0] == pytest.approx([-40, -20, 0])
    assert prices.limits == (("ca", 1, None, -50.0, pytest.approx(60)),)


@pytest.mark.parametrize("seed", range(10))
def test_the_exported_program_has_the_same_optimum(seed, tmp_path):
    instance, (_, cost, schedule), _ = case_of(seed)
    ucmodels.write(instance, path := tmp_path / ("grid.lp", "grid.mps")[seed % 2])
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    assert (highs.getModelStatus() == highspy.HighsModelStatus.kOptimal) == math.isfinite(cost)
    if schedule is not None:
        assert highs.getObjectiveValue() == pytest.approx(cost)
        model = formulate(instance)
        x = model.point(schedule)
        assert model.objective(x) == pytest.approx(cost)
        assert (model.row_lower - 1e-6 <= model.matrix @ x).all()
        assert (model.matrix @ x <= model.row_upper + 1e-6).all()


def test_a_grid_with_too_many_limits_is_not_exported(monkeypatch, tmp_path):
    monkeypatch.setattr(network, "MOST_LIMITS", 10)
    with pytest.raises(
        ucmodels.InputError, match="too large to state in full: the lines and their contingencies"
    ):
        ucmodels.write(random_grid(0), tmp_path / "grid.lp")
