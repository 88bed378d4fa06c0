"""The beam search, against the units' own rules and against a plain MILP."""

import itertools
import random

import numpy as np
import pytest
from msgspec.structs import replace

import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.search.explorer import only
from persp_bb.uc.beam import Beam, Guide, search
from persp_bb.uc.cuts.capacity import stacked
from persp_bb.uc.oracle import FleetOracle
from ucmodels import Cost, Instance, Renewable, StartupStep, Storage, Unit
from ucmodels.system import System


def commitment(system, width, allowed=None, **options):
    """From the merit order's prices, which are far rougher than the dual's."""
    prices = FleetOracle(system).first_prices()
    guide = Guide(prices, stacked([], system.members), np.empty(0), 0 * prices, **options)
    allowed = system.thermal.table.allowed() if allowed is None else allowed
    return Beam(system, lambda: False).search(guide, allowed, width)


@pytest.mark.parametrize("seed", range(12))
def test_a_units_states_allow_exactly_the_plans_that_keep_its_minimum_times(seed):
    rng = random.Random(seed)
    unit = Unit(
        name="unit",
        p_min=10.0,
        p_max=100.0,
        cost=Cost(linear=1.0),
        min_up=rng.randint(1, 5),
        min_down=rng.randint(1, 3),
        ramp_up=rng.choice([None, 30.0]),
        ramp_down=rng.choice([None, 20.0, 60.0]),
        startup_limit=rng.choice([None, 10.0]),
        shutdown_limit=rng.choice([None, 10.0, 70.0]),
        initial_status=rng.choice([-4, -1, 1, 2, 6]),
    )
    system = System(Instance(demand=(50.0,) * 6, units=(unit,), shed_cost=100.0))
    fleet = system.thermal.table
    for plan in itertools.product([False, True], repeat=6):
        on = np.array([plan])
        is_lawful = fleet.allowed()[only(on)].all() and fleet.keeps_minimum_times(on)
        found = commitment(system, 10, fleet.allowed() & only(on))
        assert (found is not None and (found == on).all()) == is_lawful, plan


def without_ramps(seed):
    rng, fleet = random.Random(seed), ucmodels.generate(5, 14, seed)
    units = tuple(
        replace(
            unit,
            cost=replace(unit.cost, quadratic=0.0),
            min_up=rng.randint(1, 4),
            min_down=2,
            startup_cost=(
                StartupStep(off_for=2, cost=300.0),
                StartupStep(off_for=4, cost=rng.uniform(300, 3000)),
            ),
            shutdown_cost=rng.choice([0.0, 200.0]),
            **dict.fromkeys(("ramp_up", "ramp_down", "startup_limit", "shutdown_limit")),
        )
        for unit in fleet.units
    )
    wind = Renewable(name="wind", p_min=(0.0,) * 14, p_max=tuple(rng.uniform(0, 200) for _ in fleet.demand))
    return replace(
        fleet,
        units=units,
        renewables=(wind,),
        reserve=tuple(rng.choice([0.0, 30.0]) for _ in fleet.demand),
        balance=rng.choice(["equal", "at_least"]),
        shed_cost=rng.choice([None, 150.0]),
    )


@pytest.mark.parametrize("step", [168, 4])
@pytest.mark.parametrize("seed", range(8))
def test_without_ramps_a_wide_beam_finds_the_optimum(seed, step, monkeypatch):
    monkeypatch.setattr(search, "_STEP", step)
    monkeypatch.setattr(search, "_MOST_ALIKE", 1000)
    fleet = without_ramps(seed)
    system = System(fleet)
    assert Beam.is_faithful(system)
    assert optimum(fleet, commitment(system, 2000)).cost == pytest.approx(optimum(fleet).cost, rel=1e-6)


def test_with_ramps_it_comes_near_the_optimum():
    fleets = [ucmodels.generate(6, 12, seed) for seed in range(4)]
    excess = [
        optimum(fleet, commitment(System(fleet), 500)).cost / optimum(fleet).cost - 1 for fleet in fleets
    ]
    assert max(excess) < 1e-3


def test_a_small_store_that_gives_way_saves_a_start():
    units = tuple(
        Unit(name=name, p_min=40.0, p_max=100.0, cost=Cost(linear=10.0, no_load=no_load))
        for name, no_load in (("base", 0.0), ("peak", 500.0))
    )
    store = Storage(name="store", charge_max=20.0, discharge_max=20.0, energy_max=40.0)
    fleet = Instance(demand=(80.0, 110.0, 80.0), units=units, storage=(store,))
    held, giving_way = (commitment(System(fleet), 10, stores_give_way=way) for way in (False, True))
    assert optimum(fleet, giving_way).cost == pytest.approx(optimum(fleet).cost)
    assert optimum(fleet, held).cost == pytest.approx(optimum(fleet).cost + 500.0)


def test_whatever_the_fleet_holds_its_commitment_keeps_the_units_rules():
    systems = [System(random_fleet(seed, (5, 10))) for seed in range(60)]
    systems = filter(Beam.suits, systems)
    found = [(system.thermal.table, on) for system in systems if (on := commitment(system, 20)) is not None]
    assert len(found) > 50
    assert all(fleet.allowed()[only(on)].all() and fleet.keeps_minimum_times(on) for fleet, on in found)
