"""Solutions written by other programs, and by hand."""

import json

import numpy as np
import pytest

import ucmodels
from persp_bb import Result
from persp_bb.uc.start import read_start
from ucmodels import Cost, InputError, Instance, Reservoir, Unit
from ucmodels.formats import read_commitment

UNITS = tuple(Unit(name=name, p_max=100, cost=Cost(linear=1)) for name in ("coal", "gas"))
IDLE = {"on": [0, 0, 0], "power": [0, 0, 0]}


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "solution").write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / "solution"

    return saved


@pytest.mark.parametrize(
    ("inflow", "power", "feasible"),
    [((0, 0, 9), [0, 0, 0], True), ((0, 0, 10), [0, 0, 0], False), ((3, 0, 0), [0, 5, 5], True)],
)
def test_spill_that_is_not_stated_is_found_if_any_fits(saved, inflow, power, feasible):
    lake = Reservoir(name="h", p_max=5, max_spill=3, initial_volume=10, max_volume=10, inflow=inflow)
    instance = Instance(demand=tuple(power), units=UNITS, hydro=(lake,))
    path = saved({"units": {"coal": IDLE, "gas": IDLE}, "hydro": {"h": {"power": power}}})
    assert ucmodels.check(instance, ucmodels.read_schedule(path, instance)).feasible == feasible


@pytest.mark.parametrize(("shed_cost", "expected"), [(50, (True, 300 + 50 * 20)), (None, (False, 300))])
def test_shed_load_that_is_not_stated_is_the_shortfall(saved, shed_cost, expected):
    instance = Instance(demand=(100, 120, 100), units=UNITS, shed_cost=shed_cost)
    path = saved({"units": {"gas": IDLE, "coal": {"on": [1, 1, 1], "power": [100, 100, 100]}}})
    report = ucmodels.check(instance, ucmodels.read_schedule(path, instance))
    assert (report.feasible, report.cost) == expected


INSTANCE = Instance(demand=(1, 1, 1), units=UNITS)


@pytest.mark.parametrize(
    "content",
    [
        {"units": {"gas": {"on": [0, 0, 1]}, "coal": {"on": [True, 0.9999999, False]}}},
        {"units": {"coal": [1, 1, 0], "gas": [0, 0, 1]}, "bound": float("-inf")},
        "name;period;on\ngas;3;1\ngas;1;0\ngas;2;0\ncoal;1;1\ncoal;2;1\ncoal;3;0\n",
    ],
)
def test_a_commitment_alone(saved, content):
    assert read_commitment(saved(content), INSTANCE).tolist() == [[True, True, False], [False, False, True]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"units": {"coal": IDLE}}, "unit 'gas' of the instance is missing"),
        ({"units": {"coal": IDLE, "gass": IDLE}}, "did you mean 'gas'"),
        ({"units": {"coal": IDLE, "gas": {"on": [0, 0, 0]}}}, "unit 'gas': power is missing"),
        ({"units": {"coal": IDLE, "gas": IDLE | {"on": [0, 0]}}}, "on has 2 values, but the instance has 3"),
        ({"units": {"coal": IDLE, "gas": IDLE | {"on": [0, 0.5, 0]}}}, "period 2: on must be 0 or 1"),
        ({"units": {"coal": IDLE, "gas": IDLE | {"power": [0, float("nan"), 0]}}}, "NaN"),
        ({"units": {"coal": IDLE, "gas": IDLE}, "objectve": 1}, "did you mean 'objective'"),
        ({"status": "infeasible", "objective": None}, "no schedule of units .its status is infeasible"),
        ({"demand": [1], "units": []}, "an instance, not a solution"),
        ({"version": 3}, "newer"),
    ],
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        ucmodels.read_schedule(saved(content), INSTANCE)


def test_a_result_is_a_start_for_the_units_that_remain(caplog):
    on = np.array([[True, True, False], [False, False, True]])
    earlier = Result(
        status="feasible", instance=INSTANCE, schedule=ucmodels.Schedule(on, *[on * 0.0] * 4, on[0] * 0.0)
    )
    assert read_start(earlier, Instance(demand=(1, 1, 1), units=UNITS[1:])).tolist() == [[False, False, True]]
    assert "lacks 1 of the start's units" in caplog.text
