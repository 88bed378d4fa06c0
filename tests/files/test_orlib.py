import math

import pytest

import ucmodels
from tests.files.samples import MOD
from ucmodels import Cost, InputError, Reservoir, StartupStep, Unit


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.mod").write_bytes(text.encode())
        return ucmodels.read(tmp_path / "case.mod")

    return read


def test_every_field_lands_in_its_place(read):
    instance = read(MOD)
    assert instance.demand == (100, 150, 120, 90)
    assert instance.reserve == pytest.approx((10, 30, 12, 18))
    assert instance.units[0] == Unit(
        name="0",
        p_min=20,
        p_max=150,
        cost=Cost(quadratic=0.01, linear=20, no_load=300),
        min_up=3,
        min_down=2,
        ramp_up=40,
        ramp_down=35,
        startup_limit=20,
        shutdown_limit=20,
        startup_cost=(StartupStep(off_for=1, cost=170),),
        initial_status=8,
        initial_power=80.5,
    )
    volumes = {"initial_volume": 100, "min_volume": 20, "max_volume": 500}
    lake = Reservoir(name="0", p_max=50, power_per_flow=1.5, max_spill=40, inflow=(3, 4, 5, 6), **volumes)
    assert instance.hydro == (lake,)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "  \n\n"),
        ("\n", " "),
        (" ", "\t"),
        (" ", "\n"),
        (" 8 3 2 ", " 8.0 3.0 2.0 "),
        (" 8 3 2 ", " 8\n3 2 "),
        ("80.5", "80,5"),
        ("80.5", "80.5 0.003 -0.2 10.3"),
        ("40 35", "40 35 7"),
        ("20 500", "20 500 7 7"),
        ("HydroCascadeSection\n", "HydroCascadeSection\n2 1\n"),
        ("HydroCascadeSection\n", ""),
    ],
)
def test_layout_does_not_matter(read, old, new):
    assert read(MOD.replace(old, new)) == read(MOD)


def test_reserve_above_one_is_in_mw_and_says_so(read, caplog):
    assert read(MOD.replace("0.1 0.2", "10 0.5")).reserve == (10, 0.5, 10, 0.5)
    assert "read as MW" in caplog.text


def test_a_unit_without_ramps_has_no_limits(read):
    unit = read(MOD.replace("RampConstraints 40 35\n", "")).units[0]
    assert (unit.ramp_up, unit.startup_limit, unit.shutdown_limit) == (None, None, None)


def test_a_start_costs_the_cheaper_of_cooling_and_keeping_hot(read):
    steps = read(MOD.replace("-2 1 1 0 0 1 5 60", "-9 1 1 100 35 2 5 60")).units[1].startup_cost
    for off in (1, 2, 3, 9, 12):
        cost = [step.cost for step in steps if step.off_for <= off][-1]
        assert cost == pytest.approx(60 + min(100 * (1 - math.exp(-off / 2)), 35 * off))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NumCascade 0", "NumCascade 1", "cascades are not supported"),
        ("NumThermal 2", "NumThermal 3", "NumThermal is 3, but ThermalSection has 2"),
        ("NumThermal 2", "NumThermal 2000000000", "too large"),
        ("HorizonLen 4", "HorizonLen 5", "Loads has 4 values"),
        ("120 90", "120", "Loads announces 2 x 2"),
        ("80.5", "nan", "line 16: 'nan' must be a finite number"),
        ("80.5", "", "line 16: a unit needs 16 values, but has 15"),
        ("RampConstraints 40", "RampConstraint 40", "did you mean 'RampConstraints'"),
        ("20 150 8", "200 150 8", "p_min .200. is above p_max"),
        ("3 4 5 6", "3 4 5", "HydroSection needs 12 values"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(MOD.replace(old, new))


THERMAL = MOD[: MOD.index("HydroSection")].replace("NumHydro 1", "NumHydro 0")


@pytest.mark.parametrize(
    "whole", [MOD[: MOD.index("HydroCascadeSection")], THERMAL], ids=["hydro", "thermal"]
)
def test_a_file_cut_anywhere_is_refused(read, whole):
    assert len(read(whole).units) == 2
    for length in range(len(whole)):
        with pytest.raises(InputError):
            read(whole[:length])


def test_repeated_ids_are_told_apart(tmp_path, caplog):
    unit = "1 0 10 0 20 100 3 1 1 0 0 0 0 50 50 75\n"
    text = "HorizonLen 2\nNumThermal 3\nLoads 1 2\n150 150\nThermalSection\n" + 3 * unit + "HydroSection\n"
    (tmp_path / "pasted.mod").write_text(text)
    assert [unit.name for unit in ucmodels.read(tmp_path / "pasted.mod").units] == ["1", "1_2", "1_3"]
    assert "id(s) are repeated" in caplog.text
