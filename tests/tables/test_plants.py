"""Each row becomes the right kind of plant, with the right costs."""

import gzip
import json
import shlex

import numpy as np
import pytest

import persp_bb
import ucmodels
from persp_bb.cli import main
from ucmodels import InputError

MIXED = "name,type,p_max,linear\nfarm,wind,150,0\npack,battery,50,0\ngas,ccgt,200,50\n"


def steps(unit):
    return [(step.off_for, step.cost) for step in unit.startup_cost]


@pytest.mark.parametrize("label", ["Onshore Wind", "solar_pv", "PV", "Li-ion battery", "pumped hydro", "WND"])
@pytest.mark.parametrize("heading", ["type", "fuel", "Energy Source 1"])
def test_weather_and_storage_are_never_firm(read, heading, label):
    with pytest.raises(InputError, match="'farm' is"):
        read(f"name,{heading},p_max,linear\nfarm,{label},150,0\ngas,gas,200,50\n", ignore_other_columns=True)


def test_what_is_incomplete_can_be_left_out(read, caplog):
    assert [plant.name for plant in read(MIXED, skip_incomplete=True).plants()] == ["gas"]
    assert "'pack' is storage" in caplog.text and "'farm' is a renewable" in caplog.text


@pytest.mark.parametrize(
    "series",
    [
        "farm\n30\n75\n",
        "farm (kW)\n30000\n75000\n",
        "farm\n0.2\n0.5\n",
        "wind (%)\n20\n50\n",
        "farm\n20%\n50%\n",
    ],
)
def test_a_renewable_takes_its_series(read, series):
    (farm,) = read(MIXED, "demand\n1\n1\n", series, skip_incomplete=True).renewables
    assert (farm.name, farm.p_max) == ("farm", (30, 75))


def test_a_battery_moves_wind_to_the_peak(read):
    units = "name,type,p_max,linear,duration,efficiency (%)\npack,battery,50,,2,81\ngas,ccgt,200,50,,\n"
    instance = read(units, "demand,wind\n10,100\n100,0\n")
    assert persp_bb.solve(instance, gap=0).objective == pytest.approx(50 * (100 - 0.81 * 50))


@pytest.mark.parametrize(
    "header", ["1,2", "load_north,load_south", "Load_MW_z1,Load_MW_z2", "zone A,zone B", "Bay,Delta", "x,y"]
)
def test_the_loads_of_zones_add_up(read, header):
    columns = {"demand": ["x", "y"]} if header == "x,y" else None
    units = "p_max,linear,zone\n9,1,Bay\n9,1,Delta\n"
    assert read(units, f"hour,{header}\n1,40,100\n2,80,200\n", columns=columns).demand == (140, 280)


@pytest.mark.parametrize("header", ["load_low,load_high", "forecast load,actual load", "2024,2025"])
def test_other_loads_do_not(read, header):
    with pytest.raises(InputError, match="no column called 'demand'"):
        read(demand=f"hour,{header}\n1,40,100\n")


def test_a_total_beside_its_zones_counts_once(read):
    assert read(demand="north,south,total load\n40,100,140\n").demand == (140,)


@pytest.mark.parametrize(
    ("columns", "cells", "others", "options"),
    [
        ("heat_rate,fuel_price", "8,3", (), {}),
        ("Heat Rate (Btu/kWh),Fuel Price $/MMBTU", "8000,3", (), {}),
        ("heat rate (GJ/MWh),fuel price ($/GJ)", "8,3", (), {}),
        ("efficiency (%),fuel price ($/MWh)", "50,12", (), {}),
        ("heat_rate,fuel", "8,Gas", (), {"fuel_prices": {"gas": 3}}),
        ("efficiency,fuel", "0.5,gas", (), {"fuel_prices": {"": "12/MWh"}}),
        ("heat_rate,fuel", "8,gas", ("Fuel,Cost_per_MMBtu,CO2\ngas,3,0.05\ncoal,2,0.1\n",), {}),
    ],
)
def test_fuel_and_variable_cost_add_up(read, columns, cells, others, options):
    (unit,) = read(f"p_max,vom,{columns}\n100,2,{cells}\n", "demand\n1\n", *others, **options).units
    assert unit.cost.linear == pytest.approx(26)


def test_prices_may_be_series(read):
    units = "name,p_max,heat_rate,fuel,linear\na,9,10,gas,\nb,9,,,import price\n"
    instance = read(units, "demand,gas ($/MMBtu),import price\n1,3,50\n1,4,60\n")
    assert [unit.cost.linear for unit in instance.units] == [(30, 40), (50, 60)]


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("p_max,heat_rate,fuel\n9,8,gas\n", "--fuel-price gas=PRICE"),
        ("p_max,linear,start_fuel\n9,8,100\n", "--fuel-price PRICE"),
        ("p_max,heat_rate,fuel_price\n9,8000,3\n", "not in MMBtu/MWh"),
        ("p_max,efficiency,fuel_price\n9,0.5,3\n", "fuel price has no unit"),
        ("p_max,linear,hot_start_cost,cold_start_cost\n9,1,5,10\n", "needs cold_after"),
        ("p_max,linear,cold_start_hours\n9,1,5\n", "ambiguous"),
    ],
)
def test_what_is_lacking_is_asked_for(read, units, message):
    with pytest.raises(InputError, match=message):
        read(units)


def test_hot_warm_and_cold_starts(read):
    header = (
        "p_max,linear,min_down,Hot start cost,Warm start cost,Cold start cost (k$),warm_after,cold_after (h)"
    )
    assert steps(read(f"{header}\n9,1,2,100,200,0.4,6,24\n").units[0]) == [(2, 100), (6, 200), (24, 400)]
    kazarlis = "p_max,linear,min_down,hot_start_cost,cold_start_cost,cold_start_hours\n455,16,8,4500,9000,5\n"
    (unit,) = read(kazarlis, columns={"cold_after_min_down": "cold_start_hours"}).units
    assert steps(unit) == steps(ucmodels.example("kazarlis10").units[0])


def test_outages(read):
    units = "name,p_max,linear,must_run\na,100,1,yes\nb,100,2,\n"
    demand = "time,demand,wind\n" + "".join(f"2025-01-01 {hour:02}:00,1,9\n" for hour in range(4))
    outages = "unit,start,end,available\na,2,3,\nb,2025-01-01 01:30,2025-01-01 03:00,40%\nwind,4,,\n"
    instance = read(units, demand, outages)
    a, b = instance.units
    assert (a.fixed_status, a.must_run, b.p_max) == ((1, 0, 0, 1), False, (100, 40, 40, 100))
    assert instance.renewables[0].p_max == (9, 9, 9, 0)


def test_pypsa_headings(read):
    units = (
        "name,bus,p_nom,p_min_pu,marginal_cost,start_up_cost,shut_down_cost,stand_by_cost,ramp_limit_up,"
        "committable,carrier\ncoal,b,400,0.25,20,500,50,10,0.5,True,coal\nbase,b,50,0.2,5,500,0,0,,False,\n"
        "farm,b,10,0,0,0,0,0,,False,onwind\n"
    )
    stores = "name,p_nom,max_hours,efficiency_store\npack,20,4,0.9\n"
    instance = read(units, "demand,farm\n200,0.5\n200,1\n", stores)
    (coal, base), (pack,) = instance.units, instance.storage
    assert (coal.p_min, coal.ramp_up, coal.cost.no_load, coal.shutdown_cost) == (100, 200, 10, 50)
    assert (steps(coal), coal.initial_status, base.must_run, steps(base)) == ([(1, 500)], 1, True, [])
    assert instance.renewables[0].p_max == (5, 10)
    assert (pack.charge_max, pack.energy_max, pack.charge_efficiency) == (20, 80, 0.9)


def test_genx_clusters_become_units(read):
    header = "Resource,Existing_Cap_MW,Cap_Size,Min_power,Var_OM_cost_per_MWh,Heat_rate_MMBTU_per_MWh,Fuel"
    fuels = "Time_Index,NG,None\n0,0.053,0\n1,2,0\n2,3,0\n"
    instance = read(f"{header}\nccgt,300,150,0.4,3,7,NG\nnew,0,9,0,0,9,None\n", "demand\n1\n1\n", fuels)
    assert [(unit.name, unit.p_min, unit.p_max, unit.cost.linear) for unit in instance.units] == [
        ("ccgt_1", 60, 150, (17, 24)),
        ("ccgt_2", 60, 150, (17, 24)),
    ]


@pytest.mark.parametrize(
    "heading", ["p_set", "q_max", "p_mid", "fixed_cost", "max_up", "ramp_cost", "max_down_time"]
)
def test_no_hint_changes_the_meaning(read, heading):
    with pytest.raises(InputError, match="unknown column") as caught:
        read(f"p_max,linear,{heading}\n9,1,1\n")
    assert "did you mean" not in str(caught.value)


def test_a_strange_table_gets_a_short_message_and_a_command_that_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    extras = ",".join(f"statistic {number}" for number in range(90))
    (tmp_path / "my units.csv").write_text(f"Station,Size,Bid,{extras}\n" + f"a,500,20{',0' * 90}\n")
    (tmp_path / "load.csv").write_text("demand\n100\n")
    assert main(["convert", "my units.csv", "--demand", "load.csv", "-o", "case.json"]) == 2
    message = capsys.readouterr().err
    assert len(message) < 700
    command = message.splitlines()[-1].replace("p_max=HEADING", "p_max=Size").replace("HEADING", "Bid")
    assert main(shlex.split(command.removeprefix("Try: persp-bb"))) == 0
    assert capsys.readouterr().err.count("Warning") == 1
    assert ucmodels.read("case.json").units[0].cost.linear == 20


def test_a_column_that_is_named_must_exist(read):
    with pytest.raises(InputError, match="no table has a column 'Floor'"):
        read(columns={"p_min": "Floor"})
    with pytest.raises(InputError, match="no field 'p_mim'"):
        read(columns={"p_mim": "linear"})


def test_rts_gmlc_agrees_with_egrets_parse(shared_data):
    gen, load, *series = (shared_data / f"tables/rts_{name}.csv" for name in ("gen", "load", "wind", "pv"))
    instance = ucmodels.read(gen, load, tables=series)
    case = json.loads(
        gzip.decompress((shared_data / "grids/egret/rts_gmlc-2020-01-27-24h.json.gz").read_bytes())
    )
    theirs = {name: each for name, each in case["elements"]["generator"].items() if "fuel_cost" in each}
    assert ({unit.name for unit in instance.units}, len(instance.renewables)) == (theirs.keys(), 29)
    for unit in instance.units:
        other = theirs[unit.name]
        limits = ("p_min", "p_max", "ramp_up_60min", "startup_capacity", "shutdown_capacity")
        assert (
            unit.p_min,
            unit.p_max,
            unit.ramp_up,
            unit.startup_limit,
            unit.shutdown_limit,
        ) == pytest.approx([other[key] for key in limits])
        assert [unit.min_up, unit.min_down] == [
            max(1, np.ceil(other[f"min_{way}_time"])) for way in ("up", "down")
        ]
        outputs, fuel = np.transpose(other["p_fuel"]["values"])
        # Egret rounds its outputs to 0.1 MW.
        assert np.interp(outputs, *np.transpose(unit.cost.points)) == pytest.approx(
            fuel * other["fuel_cost"], 2e-4
        )
        starts = [(max(1, np.ceil(lag)), heat * other["fuel_cost"]) for lag, heat in other["startup_fuel"]]
        assert np.array(steps(unit)) == pytest.approx(np.array(starts))


def test_the_course_asks_only_for_its_fuel_price(shared_data):
    files = [shared_data / f"tables/course_{name}.csv" for name in ("generators", "demand")]
    with pytest.raises(InputError) as caught:
        ucmodels.read(*files)
    assert (len(caught.value.problems), caught.value.flags) == (
        1,
        ["--fuel-price", "pacific_naturalgas=PRICE"],
    )
    instance = ucmodels.read(*files, fuel_prices={"pacific_naturalgas": 2.57}, periods=6)
    assert persp_bb.solve(instance, gap=0.01).status == "optimal"


def test_a_series_with_a_plants_name_is_not_always_its_output(read):
    units = "name,p_max,heat_rate,fuel\ngas,100,10,gas\n"
    (unit,) = read(units, "demand,gas ($/MMBtu)\n1,3\n1,4\n").units
    assert (unit.p_max, unit.cost.linear) == (100, (30, 40))
    with pytest.raises(InputError, match="may be the plant's or its fuel's"):
        read(units, "demand,gas\n1,3\n1,4\n")


def test_no_series_is_dropped_or_counted_twice(read):
    stores = "name,p_max,Capacity (MWh)\npack,5,20\n"
    assert read("p_max,linear\n9,1\n", "demand\n1\n", stores).storage[0].energy_max == 20
    for demand in ("demand,pack\n1,3\n", "demand,wind forecast,wind actual\n1,3,4\n"):
        with pytest.raises(InputError, match="unknown column"):
            read("p_max,linear\n9,1\n", demand, stores)
