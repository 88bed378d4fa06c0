"""Prices against finite differences of the reference's dispatch, with the commitment fixed."""

import math
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import persp_bb
import ucmodels
from experiments.differential import variants
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.report import unit_accounts
from ucmodels import Cost

FAULTS = Path(__file__).parent / "faults"
STEP = 1e-3


def convex(fleet):
    """The fleet with no choice left once its commitment is fixed, and with a cost whose slopes are exact."""
    units = (
        replace(unit, cost=Cost(linear=unit.cost.linear or 20.0, no_load=unit.cost.no_load))
        for unit in fleet.units
    )
    storage = (replace(plant, charge_min=0, discharge_min=0, simultaneous=True) for plant in fleet.storage)
    return replace(fleet, units=tuple(units), storage=tuple(storage))


def moved(series, t, step, periods):
    return tuple((series * np.ones(periods) + step * (np.arange(periods) == t)).tolist())


def more_demand(fleet, t, step):
    return replace(fleet, demand=moved(fleet.demand, t, step, fleet.periods))


def more_product(fleet, t, step):
    first, *others = fleet.reserve_products
    first = replace(first, requirement=moved(first.requirement, t, step, fleet.periods))
    return replace(fleet, reserve_products=(first, *others))


def higher_limits(fleet, t, step):
    row, *others = fleet.constraints
    limits = {name: limit for name in ("min", "max") if (limit := getattr(row, name)) is not None}
    for name, limit in limits.items():
        limits[name] = limit + step if row.over == "horizon" else moved(limit, t, step, fleet.periods)
    return replace(fleet, constraints=(replace(row, **limits), *others))


def priced(fleet, prices):
    """Each series of prices, with the change whose cost it is."""
    yield prices.energy, more_demand
    if len(fleet.reserve) and min(fleet.reserve) > 0:
        yield prices.reserve, lambda f, t, step: replace(f, reserve=moved(f.reserve, t, step, f.periods))
    if fleet.reserve_products and np.min(fleet.reserve_products[0].requirement) > 0:
        yield prices.products[fleet.reserve_products[0].name], more_product
    if fleet.constraints:
        yield prices.constraints[fleet.constraints[0].name], higher_limits


@pytest.mark.parametrize("seed", range(40))
def test_a_price_is_the_cost_of_one_more_or_else_the_saving_from_one_less(seed):
    fleet = convex(random_fleet(seed, (3, 4)))
    result = persp_bb.solve(fleet, gap=1e-7)
    if result.schedule is None:
        assert optimum(fleet).schedule is None
        return
    on = result.schedule.on
    base = optimum(fleet, on).cost
    for series, change in priced(fleet, result.prices):
        for t, price in enumerate(series):
            slopes = ((optimum(change(fleet, t, step), on).cost - base) / step for step in (STEP, -STEP))
            slope = next(filter(math.isfinite, slopes), price)
            assert price == pytest.approx(slope, rel=1e-4, abs=1e-3), (change, t)


def test_prices_follow_the_units_of_measure():
    fleet = next(
        f
        for f in map(random_fleet, range(200))
        if f.constraints and f.reserve_products and optimum(f).schedule
    )
    plain = persp_bb.solve(convex(fleet), gap=1e-7)
    other = variants.rescaled(convex(fleet), variants.Scales(power=1e3, money=1e-2, rows=1e4))
    scaled = persp_bb.solve(other, gap=1e-7, start=plain.schedule.on, node_limit=0).prices
    assert scaled.energy * 1e5 == pytest.approx(plain.prices.energy, abs=1e-3)
    assert scaled.products["r0"] * 1e5 == pytest.approx(plain.prices.products["r0"], abs=1e-3)
    assert scaled.constraints["c0"] * 1e6 == pytest.approx(plain.prices.constraints["c0"], abs=1e-3)


def test_the_hour_in_which_every_running_unit_is_at_a_limit():
    prices = persp_bb.solve(ucmodels.example("kazarlis10"), gap=1e-6).prices
    assert (prices.energy[22], prices.reserve[22]) == (
        pytest.approx(17.52, abs=0.01),
        pytest.approx(0, abs=1e-4),
    )
    assert "23" in prices.caveat


@pytest.mark.parametrize(
    ("name", "energy", "make_whole"), [("reserve_tight", 21.8, 0), ("at_p_min", 30, 300)]
)
def test_prices_that_were_once_absurd(name, energy, make_whole):
    result = persp_bb.solve(FAULTS / f"price_{name}.json")
    assert result.prices.energy == pytest.approx(energy, abs=1e-3)
    assert unit_accounts(result).make_whole == pytest.approx(make_whole, abs=0.1)
