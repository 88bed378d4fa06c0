"""A unit of measure is converted or refused, and never dropped."""

from operator import attrgetter

import pytest

import persp_bb
from ucmodels import InputError

QUARTERS = "time,demand (MW)\n" + "".join(
    f"2025-01-01 00:{minute:02},{load}\n" for minute, load in ((0, 100), (15, 140), (30, 180), (45, 180))
)


def test_hourly_headings_over_quarter_hours(read):
    units = (
        "name,p_min (MW),p_max (MW),linear ($/MWh),min_up (h),ramp_up (MW/h),initial_status,initial_power\n"
        "slow,0,200,20,1,40,9,100\nfast,0,200,50,,,,\n"
    )
    assert persp_bb.solve(read(units, QUARTERS), gap=0).objective == pytest.approx(4050)


@pytest.mark.parametrize(
    ("heading", "cell", "field", "expected"),
    [
        ("p_min (kW)", "50000", "p_min", 50),
        ("p_min_GW", "0.05", "p_min", 50),
        ("PMinMW", "50", "p_min", 50),
        ("p_min (fraction of Pmax)", "0.25", "p_min", 100),
        ("p_min [p.u.]", "0.25", "p_min", 100),
        ("Minimum output (%)", "25", "p_min", 100),
        ("p_min", "25%", "p_min", 100),
        ("p_min (%)", "25 %", "p_min", 100),
        ("p_min (MWh per period)", "10", "p_min", 40),
        ("ramp_up (MW/min)", "2", "ramp_up", 30),
        ("Ramp Rate MW/Min", "2", "ramp_down", 30),
        ("ramp_up (%/min)", "1", "ramp_up", 60),
        ("ramp_up (MW/h)", "10%", "ramp_up", 10),
        ("ramp_up (MW per period)", "7", "ramp_up", 7),
        ("ramp_up", "7", "ramp_up", 7),
        ("min_up (hours)", "1.1", "min_up", 5),
        ("min_up (min)", "45", "min_up", 3),
        ("Min Down Time Hr", "2", "min_down", 8),
        ("min_down (days)", "1", "min_down", 96),
        ("initial_status (h)", "-2", "initial_status", -8),
        ("linear (ct/kWh)", "2", "cost.linear", 5),
        ("linear (k€/GWh)", "20", "cost.linear", 5),
        ("linear (k$)", "2", "cost.linear", 2000),
        ("Var_OM_cost_per_MWh", "8", "cost.linear", 2),
        ("quadratic ($/MW²h)", "0.4", "cost.quadratic", 0.1),
        ("quadratic ($/(MW^2 h))", "0.4", "cost.quadratic", 0.1),
        ("no_load ($/h)", "100", "cost.no_load", 25),
        ("no_load ($/MW/h)", "1", "cost.no_load", 100),
        ("shutdown_cost ($/MW)", "60", "shutdown_cost", 24000),
        ("shutdown_cost (k$)", "1.5", "shutdown_cost", 1500),
        ("shutdown_cost ($000)", "1.5", "shutdown_cost", 1500),
        ("shutdown_cost_per_MW", "2", "shutdown_cost", 800),
    ],
)
def test_conversions_for_400_mw_and_15_minutes(read, heading, cell, field, expected):
    cost = "quadratic" if field == "cost.linear" else "linear"
    (unit,) = read(f"p_max,{cost},{heading}\n400,0,{cell}\n", QUARTERS).units
    assert attrgetter(field)(unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    "heading",
    [
        "start_cost (MMBtu)",
        "start_cost ($/MWh)",
        "p_min (MVA)",
        "min_up (MW)",
        "ramp_up (furlongs)",
        "p_min (k)",
    ],
)
def test_other_measures_are_refused(read, heading):
    with pytest.raises(InputError, match="cannot be in"):
        read(f"p_max,linear,{heading}\n400,20,1\n")


def test_a_row_of_units_below_the_header(read):
    instance = read("name,p_max,linear\n,GW,$/kWh\na,0.5,0.02\n", "hour,demand\n-,kW\n1,5000\n")
    assert (instance.units[0].p_max, instance.units[0].cost.linear, instance.demand) == (500, 20, (5,))


def test_series_are_converted(read):
    instance = read(demand=QUARTERS.replace("demand (MW)", "load (MWh),reserve (%)").replace("0\n", "0,10\n"))
    assert (instance.demand[:2], instance.reserve[:2]) == ((400, 560), (40, 56))


def test_a_named_column_keeps_its_measure_unless_the_field_states_one(read):
    units = "Size_kW,Price,Floor\n5000,20,40\n"
    (unit,) = read(units, columns={"p_max": "Size_kW", "linear": "Price", "p_min [%]": "Floor"}).units
    assert (unit.p_max, unit.p_min) == (5, 2)


def test_doubtful_bare_headings_are_announced(read, caplog):
    read("name,p_max,p_min,marginal_cost,ramp_up\ncoal,400,0.25,20,0.5\n", QUARTERS)
    assert "'p_min', 'ramp_up' look per-unit" in caplog.text
    assert "were read by periods of 15 minutes" in caplog.text


def test_two_currencies_are_refused(read):
    with pytest.raises(InputError, match="mix the currencies"):
        read("p_max,linear (€/MWh),start_cost (USD)\n1,1,1\n")


def test_the_letters_of_a_cost_curve_are_told_by_their_measures(read):
    (unit,) = read("Pmax\uff08MW\uff09,c ($/h),a ($/MW2h),b ($/MWh)\n455,1000,0.00048,16.19\n").units
    assert (unit.cost.no_load, unit.cost.linear, unit.cost.quadratic) == (1000, 16.19, 0.00048)
