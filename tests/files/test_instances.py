"""Instances made in Python: validation, the generator, the examples and the end state."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

import ucmodels
from tests import tiny
from ucmodels import Cost, InputError, Instance, Reservoir, Schedule, Unit
from ucmodels.examples import example_paths
from ucmodels.validate import validate

UNIT = Unit(name="a", p_min=10, p_max=100, cost=Cost(linear=1))


@pytest.mark.parametrize(
    ("unit", "system", "message"),
    [
        ({"p_max": math.nan}, {}, "unit 'a': p_max must be a finite number, not NaN"),
        ({"ramp_up": math.inf}, {}, "ramp_up must be a finite number"),
        ({"p_max": "100"}, {}, "p_max must be a number, not '100'"),
        ({"min_up": 2.5}, {}, "min_up must be a whole number"),
        ({"startup_cost": 80}, {}, "tuple of StartupStep"),
        ({"cost": {"linear": 1}}, {}, "cost must be a Cost"),
        ({"cost": Cost(points=(1, 2))}, {}, "pairs of numbers"),
        ({"p_min": 200}, {}, "is above p_max"),
        ({}, {"demand": ()}, "demand must not be empty"),
        ({}, {"demand": (1, math.nan)}, "demand must be a finite number"),
        ({}, {"reserve": (1, 2)}, "reserve has 2 values, but demand has 1"),
        ({}, {"balance": "equals"}, "balance must be"),
        ({}, {"units": ()}, "units must not be empty"),
    ],
)
def test_validate_names_the_fault(unit, system, message):
    with pytest.raises(InputError, match=message):
        validate(Instance(**{"demand": (50,), "units": (replace(UNIT, **unit),)} | system))


def test_numpy_values_can_be_written(tmp_path):
    unit = replace(UNIT, p_max=np.float32(100), min_up=np.int64(2))
    ucmodels.write(Instance(name="n", demand=np.array([50, 60]), units=[unit]), tmp_path / "n.json")
    expected = Instance(name="n", demand=(50, 60), units=(replace(UNIT, min_up=2),))
    assert ucmodels.read(tmp_path / "n.json") == expected


@pytest.mark.parametrize(("units", "periods"), [(1, 1), (1, 30), (2, 5), (3, 24), (7, 50), (25, 24)])
@pytest.mark.parametrize("seed", range(6))
def test_generated_instances_are_feasible(units, periods, seed):
    instance = ucmodels.generate(units, periods, seed)
    validate(instance)
    assert (len(instance.units), instance.periods) == (units, periods)
    waits = [unit.min_down + unit.initial_status if unit.initial_status < 0 else 0 for unit in instance.units]
    assert tiny.commitment_cost(instance, [[t >= wait for t in range(periods)] for wait in waits]) > 0


def test_the_seed_decides_the_instance():
    assert ucmodels.generate(5, 6, 1) == ucmodels.generate(5, 6, 1)
    assert ucmodels.generate(5, 6, 1).units != ucmodels.generate(5, 6, 2).units


@pytest.mark.parametrize("arguments", [(0, 1, 0), (1, 0, 0), (1, 1, -1), (1.5, 1, 0), (10**9, 24, 0)])
def test_generate_refuses_bad_sizes(arguments):
    with pytest.raises(InputError):
        ucmodels.generate(*arguments)


def test_examples():
    sizes = {name: len(ucmodels.example(name).units) for name in example_paths()}
    assert sizes == {"small": 2, "kazarlis10": 10, "fleet100": 100, "mixed": 12}
    with pytest.raises(InputError, match="the examples are"):
        ucmodels.example("../instance")


def test_the_kazarlis_example_is_the_published_table(shared_data):
    assert ucmodels.example("kazarlis10") == ucmodels.read(shared_data / "kazarlis10.json")


def schedule_of(power, hydro=()):
    power, hydro = np.array([power], dtype=float), np.reshape(hydro, (-1, len(power)))
    return Schedule(power > 0, power, hydro[:0], hydro, np.ones_like(hydro), np.zeros(power.size))


@pytest.mark.parametrize(
    ("before", "power", "expected"),
    [
        (None, [0, 0, 0], (None, None)),
        (None, [20, 20, 35], (3, 35)),
        (4, [20, 20, 35], (7, 35)),
        (4, [0, 0, 0], (-3, None)),
        (-4, [0, 0, 0], (-7, None)),
        (-4, [20, 0, 0], (-2, None)),
        (4, [20, 0, 30 + 1e-9], (1, 30)),
    ],
)
def test_end_state(before, power, expected):
    instance = Instance(demand=tuple(power), units=(replace(UNIT, initial_status=before, shutdown_limit=30),))
    state = ucmodels.end_state(instance, schedule_of(power)).units["a"]
    assert (state.initial_status, state.initial_power) == expected


def test_continue_from_cuts_the_series_and_moves_the_state():
    lake = Reservoir(name="h", p_max=9, power_per_flow=2, initial_volume=20, max_volume=50, inflow=(1, 2, 3))
    instance = Instance(demand=(24, 36, 40), reserve=(1, 2, 3), units=(UNIT,), hydro=(lake,))
    rest = ucmodels.continue_from(instance, schedule_of([20, 30, 40], hydro=[4, 6, 0]), 2)
    assert rest == Instance(
        demand=(40,),
        reserve=(3,),
        units=(replace(UNIT, initial_status=2, initial_power=30),),
        hydro=(replace(lake, initial_volume=20 + 3 - 5 - 2, inflow=(3,)),),
    )
