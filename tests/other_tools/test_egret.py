import json

import pytest

import persp_bb
import ucmodels
from tests.other_tools.egret_cases import random_case


@pytest.fixture
def read(tmp_path):
    def from_document(document):
        (tmp_path / "case").write_text(json.dumps(document))
        return ucmodels.read(tmp_path / "case")

    return from_document


def egrets_optimum(document):
    environ = pytest.importorskip("pyomo.environ")
    models = pytest.importorskip("egret.models.unit_commitment")
    from egret.data.model_data import ModelData

    data = ModelData(json.loads(json.dumps(document)))
    model = models.create_tight_unit_commitment_model(data, ptdf_options={"lazy": False})
    environ.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0.0})
    return environ.value(model.TotalCostObjective)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_egrets(read, seed):
    document = random_case(seed)
    result = persp_bb.solve(read(document), gap=1e-6)
    assert result.objective == pytest.approx(egrets_optimum(document), rel=1e-5)


def case(unit=None, system=None, **elements):
    """Half an hour of 40 MW at 2 $/MWh, over two lines."""
    curve = {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": [[0, 0], [100, 200]]}
    plain = {
        "generator_type": "thermal",
        "bus": "a",
        "p_min": 0,
        "p_max": 100,
        "p_cost": curve,
        "initial_status": 1,
    }
    plain |= {"initial_p_output": 40, "ramp_up_60min": 60, "ramp_down_60min": 60}
    line = {"from_bus": "a", "to_bus": "b", "reactance": 0.1, "rating_emergency": 30}
    line["rating_long_term"] = float("inf")
    return {
        "system": {"time_keys": ["1"], "time_period_length_minutes": 30, "baseMVA": 100} | (system or {}),
        "elements": {
            "bus": {"a": {}, "b": {}},
            "generator": {"g": plain | (unit or {}), "retired": {"in_service": False}},
            "load": {"town": {"bus": "b", "p_load": 40}},
            "branch": {"x": line, "y": line},
        }
        | elements,
    }


def test_each_overload_after_an_outage_is_priced(read):
    outages = {name: {"branch_contingency": name} for name in "xy"}
    instance = read(case(system={"contingency_flow_violation_cost": 8}, contingency=outages))
    assert persp_bb.solve(instance).objective == pytest.approx(40 + 2 * 10 * 8 / 2)


def test_spinning_reserve_is_what_ten_minutes_can_give(read):
    instance = read(case(system={"spinning_reserve_requirement": 15, "load_mismatch_cost": 100}))
    assert persp_bb.solve(instance).objective == pytest.approx(40 + (15 - 10) * 100 / 5 / 2)


def test_what_egret_ignores_is_warned_of(read, caplog):
    battery = {"bus": "a", "energy_capacity": 5, "discharge_efficiency": 0.5}
    instance = read(case({"must_run": True}, storage={"s": battery}))
    assert (instance.units[0].must_run, instance.storage[0].discharge_efficiency) == (False, 1)
    assert "'must_run' was ignored" in caplog.text
    assert "'discharge_efficiency' was ignored" in caplog.text


REGULATED = {"regulation_up_requirement": 1}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (case({"bus": "c"}), "generator 'g': there is no bus named 'c'"),
        (case({"ramp_up_60min": None}), "generator 'g': the key 'ramp_up_60min' is missing"),
        (
            case({"p_max": {"data_type": "time_series", "values": [1, 2]}}),
            "'p_max' has 2 values, but there are 1",
        ),
        (case(branch={"x": {"from_bus": "a", "to_bus": "b", "reactance": 0}}), "branch 'x': its reactance"),
        (case({"aux_fuel_capable": True}), "generator 'g': a second fuel .* is not supported"),
        (case({"startup_curve": [5]}), "'startup_curve'.* is not supported"),
        (case(fuel_supply={"pipe": {}}), "fuel_supply 'pipe': a limit on fuel is not supported"),
        (
            case(system={"non_spinning_reserve_requirement": 1}),
            "'non_spinning_reserve_requirement'.* not supported",
        ),
        (
            case(system=REGULATED | {"reserve_ramping_constraints": True}),
            "'reserve_ramping_constraints'.* not supported",
        ),
        (
            case({"agc_capable": True, "p_min_agc": 5}, REGULATED),
            "generator 'g': a narrower range .* not supported",
        ),
    ],
)
def test_a_fault_is_located(read, document, message):
    with pytest.raises(ucmodels.InputError, match=message):
        read(document)
