"""Each rule of UnitCommitment.jl that differs from ours, on a case small enough to work out on paper."""

import json

import pytest

import persp_bb
import ucmodels

MW, DOLLARS = "Production cost curve (MW)", "Production cost curve ($)"
OFF = {"Initial status (h)": -9, "Initial power (MW)": 0}


def case(load, unit=None, parameters=None, **sections):
    """One unit of 10 to 100 MW at 1 $/MW, which is on at 10 MW. Shedding costs 10 $/MW."""
    plain = {"Bus": "a", MW: [10, 100], DOLLARS: [10, 100], "Initial status (h)": 9, "Initial power (MW)": 10}
    return {
        "Parameters": {"Time horizon (h)": len(load), "Power balance penalty ($/MW)": 10}
        | (parameters or {}),
        "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": load}},
        "Generators": {"g": plain | (unit or {})},
    } | {name.replace("_", " "): section for name, section in sections.items()}


def line(**more):
    return {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 5.0} | more


@pytest.fixture
def read(tmp_path):
    def from_document(document, tail=""):
        (tmp_path / "case").write_text(json.dumps(document) + tail)
        return ucmodels.read(tmp_path / "case")

    return from_document


RESERVE = {"r": {"Type": "spinning", "Amount (MW)": [30, 0], "Shortfall penalty ($/MW)": 2}}
LIMITED = line(
    **{"Normal flow limit (MW)": 15, "Emergency flow limit (MW)": 30, "Flow limit penalty ($/MW)": 2}
)
BATTERY = {"Bus": "a", "Maximum level (MWh)": 5, "Charge cost ($/MW)": 0, "Discharge cost ($/MW)": 0}
BATTERY |= {"Maximum charge rate (MW)": 50, "Maximum discharge rate (MW)": 50, "Charge efficiency": 0.5}
SIMULTANEOUS = "Allow simultaneous charging and discharging"
RULES = {
    "a start is capped by the minimum plus the ramp": (case([0, 50], OFF | {"Ramp up limit (MW)": 20}), 230),
    "but not in the first period": (case([50], OFF | {"Ramp up limit (MW)": 20}), 50),
    "nor where the minimum changes": (
        case([0, 50], OFF | {"Ramp up limit (MW)": 20, MW: [[5, 10], 100]}),
        50,
    ),
    "a stop is capped likewise": (case([50, 0], {"Ramp down limit (MW)": 20}), 230),
    "reserve counts against the next ramp down": (
        case([40, 30], {"Ramp down limit (MW)": 20, "Reserve eligibility": ["r"]}, Reserves=RESERVE),
        70 + 2 * 20,
    ),
    "only eligible units hold reserve": (case([40, 30], Reserves=RESERVE), 70 + 2 * 30),
    "a unit with a low shut-down limit never stops": (
        case([50, 0, 20], OFF | {"Shutdown limit (MW)": 5}),
        500 + 20,
    ),
    "a start before the first delay pays the last": (
        case([0, 50], {"Startup delays (h)": [2, 4], "Startup costs ($)": [1, 70]}),
        120,
    ),
    "a falling slope is raised": (case([100], {MW: [10, 50, 100], DOLLARS: [10, 90, 100]}), 190),
    "a time step scales times but not costs": (
        case([0, 50, 50, 50], {"Minimum downtime (h)": 1}, {"Time horizon (h)": 2, "Time step (min)": 30}),
        600,
    ),
    "an initial power below the minimum limits the first ramp": (
        case([50], {"Initial power (MW)": 2, "Ramp up limit (MW)": 20}),
        22 + 280,
    ),
    "one overload serves all contingencies": (
        case(
            [40],
            Transmission_lines={"x": LIMITED, "y": line()},
            Contingencies={"c": {"Affected lines": ["y", "x"]}},
        ),
        40 + 2 * 10,
    ),
    "storage may waste power": (
        case([0, 0], {"Must run?": True}, Storage_units={"s": BATTERY | {SIMULTANEOUS: [False, True]}}),
        20,
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_the_optimum_is_julias(read, rule):
    document, cost = RULES[rule]
    assert persp_bb.solve(read(document), gap=0).objective == pytest.approx(cost)


def test_storage_is_exclusive_in_just_the_periods_that_say_so(read):
    document = case(
        [0, 0],
        {"Must run?": True},
        Storage_units={"s": BATTERY | {"Maximum level (MWh)": 4, SIMULTANEOUS: [False, True]}},
    )
    assert persp_bb.solve(read(document)).status == "infeasible"


def test_the_benchmarks_reserve_is_the_plain_kind(read):
    instance = read(case([50, 60], Reserves={"Spinning (MW)": [5, 6]}))
    assert (instance.reserve, instance.reserve_rule, instance.reserve_products) == (
        (5, 6),
        "two_way_ramp",
        (),
    )


def test_the_keys_of_version_5_are_read(read):
    branch = {"Source bus": "a", "Target bus": "b", "Reactance (p.u.)": 0.5, "Normal flow limit (MVA)": 30}
    cut = {"Branches": {"x": -1.0}, "Net flow lower limit (MW)": -20}
    instance = read(case([50], Branches={"x": branch}, Interfaces={"i": cut}))
    assert (instance.lines[0].susceptance, instance.lines[0].limit) == (2, 30)
    assert persp_bb.solve(instance).objective == pytest.approx(20 + 300)


def test_repairs_and_what_is_ignored_are_warned_of(read, caplog):
    unit = {
        "Startup limit (MW)": 1,
        "Startup delays (h)": [1, 2],
        "Startup costs ($)": [9, 5],
        "Ramp up (MW)": 1,
    }
    instance = read(case([50], unit), tail="}")
    assert (instance.units[0].startup_limit, instance.units[0].startup_cost[1].cost) == (10, 9)
    for text in (
        "start-up limits below",
        "falling start-up costs",
        "ignored: 'Ramp up (MW)'",
        "ignored: '}'",
    ):
        assert text in caplog.text


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (case([1], {"Bus": "c"}), "generator 'g': there is no bus named 'c'"),
        (
            case([1], {"Initial power (MW)": None}),
            r"generator 'g': the key 'Initial power \(MW\)' is missing",
        ),
        (case([1], {DOLLARS: [1, "2"]}), "generator 'g': .* must be a number, not '2'"),
        (case([1], {"Investment cost ($)": 5}), "generator 'g': .*investment model, which is not supported"),
        (case([1], parameters={"Time horizon (h)": 2}), "bus 'b': .* has 1 values, but there are 2 periods"),
        (
            case([1], Reserves={"r": {"Type": "flexiramp"}}),
            "reserve 'r': the type 'flexiramp' is not supported",
        ),
        (case([1], Virtual_transactions={"v": {}}), "the section 'Virtual transactions' is not supported"),
        (case([1], Transmission_lines={"x": line(**{"Susceptance (S)": 0})}), "line 'x': susceptance is 0"),
        (
            case([1], Contingencies={"c": {"Affected lines": ["z"]}}),
            "contingency 'c': there is no line named 'z'",
        ),
    ],
)
def test_a_fault_is_located(read, document, message):
    with pytest.raises(ucmodels.InputError, match=message):
        read(document)
