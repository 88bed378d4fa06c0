"""Native and PGLib-UC JSON."""

import copy
import json
import math
from pathlib import Path

import jsonschema
import pytest

import ucmodels
from tests import tiny
from tests.files.samples import PGLIB
from ucmodels import InputError, StartupStep
from ucmodels.examples import example_paths
from ucmodels.formats.schemas import json_schemas

UNIT = {"name": "coal", "p_min": 10, "p_max": 100, "cost": {"linear": 2}}
LAKE = {"p_max": 5, "initial_volume": 3, "max_volume": 9}


@pytest.fixture
def read(tmp_path):
    def read(document):
        path = tmp_path / "case.json"
        path.write_text(document if isinstance(document, str) else json.dumps(document))
        return ucmodels.read(path)

    return read


@pytest.fixture
def problems(read):
    def problems(document):
        with pytest.raises(InputError, match=r"case\.json: ") as caught:
            read(document)
        return caught.value.problems

    return problems


def case(unit=None, **system):
    return {"demand": [50, 60], "units": [UNIT | (unit or {})]} | system


def test_only_demand_p_max_and_cost_are_required(read):
    instance = read({"demand": [5], "units": [{"p_max": 9, "cost": {}}, UNIT | {"name": "unit1"}]})
    assert instance.units[0] == ucmodels.Unit(name="unit1_", p_max=9, cost=ucmodels.Cost())
    assert instance.name == "case"


def test_shorthands_are_spelt_out(read):
    unit = {"min_up": 2.1, "min_down": 0, "initial_status": -8.0, "initial_power": 0, "startup_cost": 80}
    instance = read(case(unit, reserve=5, renewables=[{"p_max": 7}], hydro=[LAKE | {"inflow": 2}]))
    (coal,) = instance.units
    assert (coal.min_up, coal.min_down, coal.initial_status, coal.initial_power) == (3, 1, -8, None)
    assert coal.startup_cost == (StartupStep(off_for=1, cost=80),)
    assert (instance.reserve, instance.renewables[0].p_max, instance.hydro[0].inflow) == (
        (5, 5),
        (7, 7),
        (2, 2),
    )


def test_a_wider_curve_is_cut_to_the_range(read):
    (unit,) = read(case({"cost": {"points": [[0, 0], [50, 50], [150, 350]]}})).units
    assert unit.cost.points == ((10, 10), (50, 50), (100, 200))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (case({"min_upp": 2}), "units[0] ('coal'): unknown key 'min_upp'; did you mean 'min_up'?"),
        ({"Demand": [1], "units": [UNIT]}, "unknown key 'Demand'; did you mean 'demand'?"),
        (case({"linear": 2}), "it belongs inside 'cost'"),
        ({"units": [UNIT]}, "the key 'demand' is missing"),
        (case(units=[{"p_max": 1}]), "units[0]: the key 'cost' is missing"),
        (case(units=[3]), "units[0] must be an object, not 3"),
        (case(units=[]), "units must not be empty"),
        (case({"p_min": 200}), "unit 'coal': p_min (200) is above p_max (100)"),
        (case({"p_max": "100"}), "p_max must be a number, not the text '100'"),
        (case({"p_max": True}), "p_max must be a number, not true"),
        (case({"p_max": 10**400}), "p_max must be a finite number"),
        (case({"min_up": -1}), "min_up must be at least 1"),
        (case({"name": "\ud800"}), "name must be text"),
        (case({"cost": {"quadratic": -1}}), "concave"),
        (case({"cost": {"points": [[20, 0], [100, 9]]}}), "must span p_min to p_max"),
        (case({"cost": {"points": [[100, 9], [10, 0]]}}), "rising order"),
        (case({"cost": {"points": [[10, 0], [100, 9]], "no_load": 1}}), "give one form"),
        (case({"startup_limit": 5}), "startup_limit (5) is below p_min (10)"),
        (case({"startup_cost": [{"off_for": 1, "cost": 1}] * 2}), "no off_for twice"),
        (case({"initial_status": 0}), "initial_status is 0"),
        (case({"initial_status": 1.5, "initial_power": 20}), "initial_status must be a whole number"),
        (case({"initial_status": 1, "initial_power": 5}), "initial_power (5) is outside"),
        (case({"initial_power": 20}), "the unit is off"),
        (case(demand=[1, math.nan]), "demand[1] must be a finite number, not NaN"),
        (case(reserve=[1]), "reserve has 1 values, but demand has 2"),
        (case(balance="equals"), 'balance must be "at_least" or "equal"'),
        (case(units=[UNIT, UNIT]), "duplicate unit name 'coal'"),
        (case(renewables=[{"p_min": [0, 3], "p_max": 2}]), "p_min (3) is above p_max (2) in period 2"),
        (case(hydro=[LAKE | {"initial_volume": 10}]), "initial_volume (10) is outside"),
        (case(version=3, cascades=[]), "format version 3 is newer"),
        (json.dumps(case()).replace('"p_min"', '"p_max": 1, "p_min"'), "duplicate key 'p_max'"),
        (json.dumps(case())[:-9], "truncated"),
        ('{"demand": [1,], "units": []}', "line 1, column 1"),
        ("// fleet\n{}", "JSON has no comments"),
        ("[1, 2]", "must be an object"),
        ('{"a":' * 100_000, "nested too deeply"),
        ('{"demand": [' + "9" * 5000 + "]}", "thousands of digits"),
        (case(demand=[1] * 100_001), "too large"),
        ({"Parameters": {}, "Buses": {}, "Generators": {}}, "Parameters: the key 'Time horizon (h)'"),
        ({"elements": {}, "system": {}}, "system: the key 'time_keys'"),
        ({"status": "optimal", "objective": 1}, "a solution, not an instance"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_one_fault_gives_one_problem(problems, document, message):
    (problem,) = problems(document)
    assert message in problem


def test_all_problems_are_reported_at_once(problems):
    units = [UNIT | {"p_min": 200, "ramp": 1}, UNIT | {"cost": {"quadratic": -1, "linear": math.nan}}]
    found = "\n".join(problems(case(units=units, reserve=[1])))
    for word in ("'ramp'", "above p_max", "concave", "NaN", "duplicate unit", "reserve has"):
        assert word in found


def test_brackets_in_names_are_not_nesting(read):
    name = '\\"' + "[" * 99 + "\\"
    assert read(case({"name": name})).units[0].name == name


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(tmp_path, seed):
    instance, path = tiny.random_instance(seed), tmp_path / ("a.json.gz" if seed % 2 else "a.json")
    ucmodels.write(instance, path)
    assert ucmodels.read(path) == instance


def test_the_published_schemas_are_current():
    for name, schema in json_schemas().items():
        published = json.loads((Path(__file__).parents[2] / "docs" / name).read_text())
        assert published == json.loads(json.dumps(schema)), "run: python -m ucmodels.formats.schemas docs"


def test_the_schema_takes_the_examples_and_refuses_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(json_schemas()["instance.schema.json"])
    assert all(validator.is_valid(json.loads(path.read_text())) for path in example_paths().values())
    assert not validator.is_valid(case({"min_upp": 2}))


def test_pglib_ramps_also_bind_at_a_start_and_a_stop(read):
    instance = read(PGLIB)
    (unit,) = instance.units
    assert (unit.startup_limit, unit.shutdown_limit, unit.shutdown_reserve_limit) == (30, 40, 70)
    assert (unit.initial_status, unit.initial_power, unit.cost.points[-1][0]) == (-4, None, 100)
    assert (instance.reserve_rule, instance.reserve, instance.renewables[0].p_min) == (
        "ramp_limited",
        (5, 6),
        (0, 1),
    )


def test_pglib_problems(problems):
    document = copy.deepcopy(PGLIB) | {"time_periods": 3}
    document["thermal_generators"]["g"] |= {"unit_on_t0": 1, "power_output_t0": 10, "fuel": "gas"}
    unknown, length, state = problems(document)
    assert "unknown key 'fuel'" in unknown
    assert "time_periods is 3" in length
    assert "time_up_t0 must be at least 1" in state


def test_every_public_instance_survives_a_round_trip(shared_data, tmp_path):
    paths = [*shared_data.glob("orlib*/*.mod"), *shared_data.glob("pglib-uc/*.json.gz")]
    assert paths
    for path in paths:
        instance = ucmodels.read(path)
        ucmodels.write(instance, tmp_path / "copy.json")
        assert ucmodels.read(tmp_path / "copy.json") == instance
