"""The fields that version 2 added: their errors, their files and their solutions."""

import json
import random

import jsonschema
import numpy as np
import pytest
from msgspec.structs import replace

import ucmodels
from experiments.differential.fleets import random_fleet
from experiments.differential.reference import optimum
from persp_bb.core.result import BindingLimit, Prices, Result
from persp_bb.report import to_document, write_solution
from ucmodels import Cost, InputError, Instance, Storage, Unit
from ucmodels.formats.schemas import json_schemas
from ucmodels.validate import validate

SCHEMAS = {name: jsonschema.Draft202012Validator(schema) for name, schema in json_schemas().items()}
UNIT = {"name": "coal", "p_min": 10, "p_max": 100, "cost": {"linear": 2}}
BATTERY = {"name": "battery", "charge_max": 5, "discharge_max": 5, "energy_max": 10}
GRID = {
    "units": [UNIT | {"bus": "north"}],
    "buses": [{"name": "north", "demand": 20}, {"name": "south", "demand": [30, 40]}],
    "lines": [
        {"name": n, "from_bus": "north", "to_bus": "south", "susceptance": 9, "limit": 50} for n in "ab"
    ],
    "links": [{"from_bus": "north", "to_bus": "south", "p_max": 5, "efficiency": 0.9}],
    "interfaces": [{"name": "cut", "lines": {"a": 1, "b": 1}, "max": [60, 70]}],
    "contingencies": ["a"],
}


@pytest.fixture
def read(tmp_path):
    def read(document):
        (tmp_path / "case.json").write_text(json.dumps(document))
        return ucmodels.read(tmp_path / "case.json")

    return read


def case(unit=None, **system):
    return {"demand": [50, 60], "units": [UNIT | (unit or {})]} | system


def battery(**fields):
    return case(storage=[BATTERY | fields])


def product(**fields):
    return case(reserve_products=[{"name": "spin", "requirement": 5} | fields], sources=[{"name": "tie"}])


def constraint(term=None, **fields):
    row = {"name": "cap", "terms": [{"plant": "coal"} | (term or {})], "max": 9} | fields
    return product() | {"constraints": [row], "storage": [BATTERY]}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (case({"p_max": [1, 2, 3]}), "unit 'coal': p_max has 3 values, but demand has 2 periods"),
        (case({"p_max": [100, -1]}), "unit 'coal': p_max is negative in period 2 (-1)"),
        (case({"p_max": []}), "p_max must not be empty"),
        (case({"p_max": [100, "x"]}), "p_max[1] must be a number"),
        (case({"cost": {"linear": [1]}}), "cost.linear has 1 values"),
        (case({"cost": {"quadratic": [0, -1]}}), "concave in period 2"),
        (case({"cost": {"points": [[10, [1, 2, 3]], [100, 9]]}}), "cost.points[0] has 3 values"),
        (
            case({"cost": {"points": [[10, 0], [[100, 90], 9]]}}),
            "from 10 to 90 MW in period 2, but must span",
        ),
        (
            case({"cost": {"points": [[10, 0], [[50, 10], 5], [100, 9]]}}),
            "rising order of output in period 2",
        ),
        (case({"startup_cost": [1, 2, 3]}), "startup_cost[0].cost has 3 values"),
        (case({"startup_cost": [1, {"off_for": 1, "cost": 2}]}), "both steps and numbers"),
        (case({"fixed_status": [1]}), "fixed_status has 1 values"),
        (case({"fixed_status": [None, 2]}), "fixed_status must be 1, 0 or null (free) in period 2"),
        (case({"startup_floor": -1}), "startup_floor is negative"),
        (case(period_hours=0), "period_hours must be above 0"),
        (case(shed_cost=[5, -5]), "shed_cost is negative in period 2"),
        (case(demand=[1] * 9, reserve=-1), "reserve is negative in period 1 (-1), and so in 8 more periods"),
        (battery(charge_efficiency=90), "storage 'battery': charge_efficiency is a share, at most 1, not 90"),
        (battery(discharge_efficiency=[1, 0]), "discharge_efficiency must be above 0 in period 2"),
        (battery(energy_min=[0, 11]), "energy_min (11) is above energy_max (10) in period 2"),
        (battery(final_energy=11), "final_energy (11) is above energy_max (10)"),
        (battery(charge_min=6), "charge_min (6) is above charge_max (5)"),
        (battery(charge_max=-1), "charge_max is negative"),
        (battery(capacity=1), "storage[0] ('battery'): unknown key 'capacity'"),
        (case(storage=[BATTERY] * 2), "duplicate storage name 'battery'"),
        (case(sources=[{"p_min": 3}]), "source 'source1': p_min (3) is above p_max (0)"),
        (product(plants=["cool"]), "there is no plant named 'cool'; did you mean 'coal'?"),
        (product(plants=["tie"]), "source 'tie' has no 'reserve'"),
        (product(plants=["coal"] * 2), "'coal' is in plants twice"),
        (
            product(plants=[], offers=[{"plant": "coal"}]),
            "offers[0]: 'coal' is not among the plants of 'spin'",
        ),
        (product(offers=[{"plant": "coal", "max": [1]}]), "offers[0].max has 1 values"),
        (product(response_time=0), "reserve product 'spin': response_time must be above 0"),
        (product(direction="upward"), 'direction must be "down" or "up"'),
        (constraint(max=None), "constraint 'cap': give a min, a max or both"),
        (constraint(min=10), "min (10) is above max (9)"),
        (constraint(over="horizon", max=[1, 2]), "max must be one number"),
        (constraint(terms=[]), "terms must not be empty"),
        (constraint({"of": "charge"}), "terms[0]: unit 'coal' has no 'charge'"),
        (constraint({"plant": "battery", "of": "on"}), "storage 'battery' has no 'on'"),
        (constraint({"of": "reserve"}), "needs a product"),
        (constraint({"of": "reserve", "product": "spun"}), "did you mean 'spin'?"),
        (constraint({"weight": [1]}), "terms[0].weight has 1 values"),
        (constraint() | {"sources": [{"name": "coal"}]}, "'coal' names both a source and a unit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_one_fault_gives_one_problem(read, document, message):
    with pytest.raises(InputError) as caught:
        read(document)
    (problem,) = caught.value.problems
    assert message in problem


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"storage": (BATTERY,)}, r"storage\[0\] must be a Storage"),
        ({"storage": (Storage(**BATTERY | {"loss": (0, np.nan)}),)}, "storage 'battery': each value of loss"),
        ({"period_hours": "1"}, "period_hours must be a number"),
        ({"contingencies": "line"}, "contingencies must be a tuple of names"),
    ],
)
def test_types_are_checked_in_python(fields, message):
    with pytest.raises(InputError, match=message):
        validate(Instance(demand=(1, 2), units=(Unit(name="a", p_max=9, cost=Cost()),), **fields))


@pytest.mark.parametrize(
    ("document", "version"),
    [
        (case({"shutdown_cost": 0}, period_hours=1, storage=[]), 1),
        (case({"cost": {"points": [[10, 0], [50, 40], [100, 99]]}}), 1),
        (case({"cost": {"points": [[10, 0], [50, 90], [100, 99]]}}), 2),
        (case({"p_max": [100, 0], "startup_limit": 5}), 2),
        (case({"startup_cost": [5, 6]}), 2),
        (case({"fixed_status": [True, None]}), 2),
        (case(demand=[5, -5]), 2),
        (case(reserve_rule="two_way_ramp"), 2),
        (case(sources=[{"name": "coal"}]), 2),
        ({"demand": [1], "sources": [{"p_max": 1}]}, 2),
        (GRID, 2),
    ],
)
def test_the_oldest_version_that_will_do_is_written(read, tmp_path, document, version):
    instance = read(document)
    ucmodels.write(instance, tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text())["version"] == version
    assert ucmodels.read(tmp_path / "copy.json") == instance


def test_the_demand_is_the_sum_of_the_buses_and_scales_with_them(read):
    instance = read(GRID)
    assert instance.demand == (50, 60)
    assert [bus.demand for bus in ucmodels.with_demand(instance, [100, 30]).buses] == [(40, 10), (60, 20)]


def test_what_is_accepted_with_a_warning(read, caplog):
    points = [[10, 800], [40, 1242.47], [70, 1684.93], [100, 2127.4]]
    (unit,) = read(case({"cost": {"points": points}})).units
    assert np.array_equal(unit.cost.points, points)
    assert read(battery() | {"version": 1}).storage
    rounded, version = caplog.messages
    assert "unit 'coal'" in rounded
    assert "the key 'storage' needs \"version\": 2" in version


@pytest.mark.parametrize("seed", range(40))
def test_an_instance_and_its_solution_read_back(tmp_path, seed):
    fleet = random_fleet(seed, (3, 4))
    ucmodels.write(fleet, tmp_path / "fleet.json")
    SCHEMAS["instance.schema.json"].validate(json.loads((tmp_path / "fleet.json").read_text()))
    instance = ucmodels.read(tmp_path / "fleet.json")
    # Reading cuts a steady curve to the unit's range.
    assert replace(instance, units=()) == replace(fleet, units=())
    assert [replace(unit, cost=None) for unit in instance.units] == [
        replace(u, cost=None) for u in fleet.units
    ]
    _, cost, schedule = optimum(fleet)
    if schedule is None:
        return
    write_solution(
        Result(status="optimal", instance=instance, schedule=schedule), path := tmp_path / "out.json"
    )
    document = json.loads(path.read_text())
    SCHEMAS["solution.schema.json"].validate(document)
    report = ucmodels.check(instance, ucmodels.read_schedule(path, instance))
    assert (report.violations, report.cost) == ((), pytest.approx(cost))
    for entry in document.get("storage", {}).values():
        for key in random.Random(seed).choice([["energy"], ["spill"], ["energy", "spill"]]):
            del entry[key]
    path.write_text(json.dumps(document))
    assert ucmodels.check(instance, ucmodels.read_schedule(path, instance)).violations == ()


def test_a_solution_names_its_prices(read):
    rows = {"reserve_products": [{"name": "spin", "requirement": 5, "shortfall_cost": 7}]}
    instance = read(GRID | rows | {"constraints": [{"name": "cap", "terms": [{"plant": "coal"}], "max": 90}]})
    nothing, power = np.empty((0, 2)), np.array([[50.0, 60.0]])
    schedule = ucmodels.Schedule(
        power > 0,
        power,
        nothing,
        nothing,
        nothing,
        np.zeros(2),
        link_power=0 * power,
        reserve_held=0 * power + 4,
    )
    two, buses, limit = (
        np.array([1.0, 2.0]),
        np.array([[2.0, 2.0], [2.0, 9.0]]),
        BindingLimit("b", 2, "a", 50, 7),
    )
    prices = Prices(two, 0 * two, None, {"spin": two}, {"cap": -two}, buses, (limit,))
    document = to_document(Result(status="optimal", instance=instance, schedule=schedule, prices=prices))
    SCHEMAS["solution.schema.json"].validate(document)
    assert document["version"] == 2
    assert document["reserve_products"]["spin"] == {
        "held": {"coal": [4, 4]},
        "shortfall": [1, 1],
        "prices": [1, 2],
    }
    assert document["constraints"]["cap"] == {"activity": [50, 60], "violation": [0, 0], "prices": [-1, -2]}
    assert (document["bus_prices"]["south"], document["binding_limits"]) == ([2, 9], [limit._asdict()])
    assert document["units"]["coal"]["revenue"] == 2 * 110 + 4 * 3
