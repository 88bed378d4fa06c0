import math

import pytest

import persp_bb
import ucmodels

CASE = """function mpc = three   % a comment with 'a quote
%{
mpc.baseMVA = 1;
%}
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0;
    20, 1, 0, 0, 0
    30 1 110 0 10;  40 4 999 0 0;
];
mpc.gen = [
    1 0 0 Inf -Inf 1 100 1 200 0;
    20 0 0 0 0 1 100 1 200 ...  the row goes on
        0;
    30 0 0 0 0 1 100 0 200 0;
];
mpc.branch = [
    1 20 0 0.1 0 0 0 0 0 0 1 0 0;
    20 30 0 0.05 0 0 0 0 2 0 1 -360 360;
    1 30 0 0.1 0 50 0 0 0 0 1 -360 360;
    1 30 0 0 0 0 0 0 0 0 0 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 5 0 0 0 0;
    1 0 0 3 0 0 100 3000 200 7000;
    2 0 0 1 0 0 0 0 0 0;
];
mpc.gen_name = {'50% coal' 'ST'; 'O''Brien' 'CT'; 'old' 'CT'};
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text=CASE, demand=None):
        (tmp_path / "case").write_text(text)
        if demand:
            (tmp_path / "demand.csv").write_text(demand)
        return ucmodels.read(tmp_path / "case", demand and tmp_path / "demand.csv")

    return from_text


def test_a_case_is_its_optimal_power_flow(read):
    result = persp_bb.solve(instance := read())
    assert [unit.name for unit in instance.units] == ["50% coal", "O'Brien"]
    assert result.objective == pytest.approx(5 + 30 * 10 + 90 * 30)
    assert result.prices.buses[:, 0] == pytest.approx([10, 30, 50])


@pytest.mark.parametrize(
    ("old", "new", "cost"),
    [
        # A limit on the angle that allows 50 MW, in place of the rating.
        ("50 0 0 0 0 1 -360 360", f"0 0 0 0 0 1 -360 {math.degrees(0.05)}", 3005),
        # A shift that moves 10 MW off the congested line.
        ("50 0 0 0 0 1", f"50 0 0 0 {math.degrees(0.03)} 1", 5 + 60 * 10 + 60 * 30),
        # Points that are not convex: the line through the second piece is the higher one.
        ("100 3000 200 7000", "100 3000 200 5000", 5 + 30 * 10 + (1000 + 90 * 20)),
    ],
)
def test_angles_shifts_and_points(read, old, new, cost):
    assert persp_bb.solve(read(CASE.replace(old, new))).objective == pytest.approx(cost)


def test_a_dispatchable_load_buys_until_its_price_is_reached(read):
    text = CASE.replace("100 0 200 0", "100 1 0 -50").replace("2 0 0 1 0 0 0", "2 0 0 3 0.5 60 0")
    assert persp_bb.solve(read(text), gap=0).objective == pytest.approx(3005 + 5 * 50 - (5 * 60 - 0.5 * 5**2))


def test_a_profile_scales_the_loads_but_not_the_shunts(read):
    instance = read(demand="hour,demand\n1,55\n2,110\n")
    assert instance.demand == pytest.approx((65, 120))
    assert persp_bb.solve(instance).objective == pytest.approx(655 + 3005)


def test_an_extension_is_off_and_warned_of(read, caplog):
    assert read(CASE + "mpc.dcline = [1 30 1];").links == ()
    assert "until they are enabled: 'dcline'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "line 30: MATLAB code is not supported"),
        (CASE.replace("= 100;", "= 10 * 10;"), "line 6: MATLAB code is not supported"),
        (CASE + "mpc.A = [1 0];", r"line 30: the user's own rows and costs \(A\) are not supported"),
        (CASE[: CASE.index("    1 30 0 0.1")], "line 18: .* is never closed; the file may be truncated"),
        (CASE[: CASE.index("mpc.gencost")], "the case has no gencost"),
        (CASE.replace("20 30 0 0.05", "20 31 0 0.05"), "line 20: branch row 2: there is no bus 31"),
        (CASE.replace("20 30 0 0.05", "20 30 0 0"), r"line 20: branch row 2: the reactance \(BR_X\) is 0"),
        (
            CASE.replace("20 30 0 0.05", "20 30 0.05"),
            "line 20: branch row 2: it has 12 columns, but row 1 has 13",
        ),
        (CASE.replace("110", "1l0"), "line 10: bus row 3: '1l0' is not a number"),
        (CASE.replace("110", "NaN"), "line 10: bus row 3: PD must be a finite number"),
        (CASE.replace("40 4", "30 4"), "line 10: bus row 4: bus 30 is in row 3 already"),
        (
            CASE.replace("2 0 0 2 10", "2 0 0 4 10"),
            "line 25: gencost row 1: a polynomial of a degree above 2",
        ),
    ],
    ids=lambda value: value if len(value) < 100 else "",
)
def test_a_fault_is_located(read, text, message):
    with pytest.raises(ucmodels.InputError, match=message):
        read(text)
