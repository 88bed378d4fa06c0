import gzip
import sys

import numpy as np
import pandas as pd
import pytest

import persp_bb
import ucmodels

pypsa = pytest.importorskip("pypsa")

from tests.other_tools.pypsa_networks import random_network  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def optimized(network, snapshots=None):
    options = {"output_flag": False, "mip_rel_gap": 0.0}
    assert network.optimize(snapshots, solver_options=options, io_api="direct") == ("ok", "optimal")
    return network


@pytest.mark.parametrize("seed", [1, 2])
def test_the_optimum_is_pypsas(seed):
    network = random_network(seed)
    result = persp_bb.optimize_pypsa(network, gap=1e-6)
    assert (
        network.objective
        == result.objective
        == pytest.approx(optimized(random_network(seed)).objective, rel=1e-5)
    )


def meshed(**generator):
    """A linear program whose solution and prices are unique."""
    network = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=4, freq="h"))
    network.snapshot_weightings["objective"] = [1.0, 2.0, 3.0, 1.5]
    network.add("Carrier", "coal", co2_emissions=1.0)
    network.add("Bus", list("abcd"), v_nom=20.0)
    network.add("Line", list("xy"), bus0=list("ab"), bus1=list("bc"), x=[0.4, 0.7], s_nom=[200, 200])
    network.add("Transformer", "x", bus0="a", bus1="c", x=0.05, s_nom=51.0)
    network.add("Link", "dc", bus0="c", bus1="d", p_nom=100.0, efficiency=0.9)
    network.add("Load", "c", bus="c", p_set=[30.0, 80.0, 95.0, 41.0])
    network.add("Load", "d", bus="d", p_set=9.0)
    network.add(
        "Generator", "a", bus="a", p_nom=200.0, marginal_cost=[10, 11, 12, 13], carrier="coal", **generator
    )
    network.add("Generator", "b", bus="b", p_nom=200.0, marginal_cost=[30, 33, 37, 31])
    network.add("StorageUnit", "s", bus="c", p_nom=7.0, efficiency_store=0.9, efficiency_dispatch=0.8)
    network.add("Store", "t", bus="d", e_nom=3.0, standing_loss=0.1)
    return network


def assert_same_results(ours, theirs, prices=True):
    assert ours.objective == pytest.approx(theirs.objective)
    for component in theirs.components:
        for attribute, table in component.dynamic.items():
            if not table.empty and (prices or attribute != "marginal_price"):
                own = ours.components[component.name].dynamic[attribute][table.columns]
                assert own.to_numpy() == pytest.approx(table.to_numpy(), abs=1e-4), (
                    component.name,
                    attribute,
                )


def test_every_table_of_results_is_filled_in():
    ours, theirs = meshed(), meshed()
    for network in (ours, theirs):
        network.add("GlobalConstraint", "co2", sense="<=", constant=60.0)
    persp_bb.optimize_pypsa(ours, gap=0)
    assert_same_results(ours, optimized(theirs))
    assert ours.global_constraints.mu["co2"] == pytest.approx(theirs.global_constraints.mu["co2"])
    assert theirs.global_constraints.mu["co2"] < 0
    assert (ours.lines.s_nom_opt == 200).all()


def test_later_snapshots_go_on_from_the_earlier_results():
    rules = {"committable": True, "p_min_pu": 0.01, "ramp_limit_up": 0.12, "ramp_limit_start_up": 0.12}
    ours, theirs = (
        meshed(**rules, up_time_before=0, min_up_time=3, start_up_cost=9.0, shut_down_cost=1.0)
        for _ in range(2)
    )
    ours.transformers["s_max_pu"] = theirs.transformers["s_max_pu"] = 2.0
    for part in (slice(0, 1), slice(1, 4)):
        persp_bb.optimize_pypsa(ours, ours.snapshots[part], gap=0)
        optimized(theirs, theirs.snapshots[part])
    assert ours.generators_t.p["a"].iloc[:2].tolist() == pytest.approx([24, 48])
    assert_same_results(ours, theirs, prices=False)


def test_an_infeasible_network_gets_no_results():
    network = meshed()
    network.loads.loc["d", "p_set"] = 500.0
    assert persp_bb.optimize_pypsa(network).status == "infeasible"
    assert network.generators_t.p.empty


def test_files_and_folders_are_read(tmp_path, monkeypatch):
    network = meshed()
    network.export_to_netcdf(tmp_path / "plain")
    network.export_to_csv_folder(tmp_path / "folder")
    data = (tmp_path / "plain").read_bytes()
    (tmp_path / "packed").write_bytes(gzip.compress(data))
    cost = persp_bb.optimize_pypsa(network, gap=0).objective
    for name in ("plain", "packed", "folder"):
        assert persp_bb.solve(tmp_path / name, gap=0).objective == pytest.approx(cost)

    (tmp_path / "cut").write_bytes(data[: len(data) // 2])
    with pytest.raises(ucmodels.InputError, match=r"cut: PyPSA cannot read this; it may be truncated"):
        ucmodels.read(tmp_path / "cut")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(ucmodels.InputError, match=r"install persp-bb\[pypsa\]"):
        ucmodels.read(tmp_path / "plain")


@pytest.mark.parametrize(
    ("table", "name", "attribute", "value", "message"),
    [
        (
            "generators",
            "b",
            "p_nom_extendable",
            True,
            r"Generator 'b': an investment model \(p_nom_extendable\)",
        ),
        ("generators", "b", "maintainable", True, "Generator 'b': scheduling maintenance"),
        ("generators", "b", "bus", "e", "Generator 'b': bus: there is no bus named 'e'"),
        ("generators", "b", "p_nom", np.nan, "Generator 'b': p_nom is not a number"),
        ("lines", "y", "x", 0.0, r"Line 'y': its reactance \(x\) is 0"),
        ("links", "dc", "delay", 1, "Link 'dc': a delay is not supported"),
        ("transformers", "x", "phase_shift_max", 5.0, "Transformer 'x': a phase shift that is optimised"),
    ],
)
def test_a_fault_is_located(table, name, attribute, value, message):
    network = meshed()
    getattr(network, table).loc[name, attribute] = value
    with pytest.raises(ucmodels.InputError, match=message):
        persp_bb.optimize_pypsa(network)


def test_a_keyword_that_changes_the_model_is_refused():
    with pytest.raises(ucmodels.InputError, match="transmission_losses is not supported"):
        persp_bb.optimize_pypsa(meshed(), transmission_losses=2)
