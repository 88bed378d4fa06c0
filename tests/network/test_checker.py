import numpy as np
import pytest
from msgspec.structs import replace

from tests.network.grids import balanced_injection, dense_flows, overloads, random_grid
from ucmodels import Bus, Cost, InputError, Instance, Interface, Line, Link, Schedule, Source, Unit, check
from ucmodels.validate import validate

NONE = np.empty((0, 0))


def injecting(instance, injection):
    """The grid with a free source at each bus, and the schedule that gives these net injections."""
    sources = tuple(Source(name=bus.name, bus=bus.name, p_min=-1e4, p_max=1e4) for bus in instance.buses)
    power = injection + [np.broadcast_to(bus.demand, instance.periods) for bus in instance.buses]
    schedule = Schedule(NONE, NONE, NONE, NONE, NONE, np.zeros(instance.periods), source_power=power)
    return replace(instance, units=(), links=(), sources=sources), schedule


@pytest.mark.parametrize("seed", range(40))
def test_flows_cost_and_feasibility_agree_with_dense_algebra(seed):
    instance = random_grid(seed, buses=[4, 7, 45][seed % 3])
    injection = balanced_injection(instance, seed, size=[8, 25][seed % 2])
    report = check(*injecting(instance, injection))
    cost, hard = overloads(instance, injection)

    validate(instance)
    assert report.flows == pytest.approx(dense_flows(instance, injection)[: len(instance.lines)], abs=1e-7)
    assert report.cost == pytest.approx(cost, abs=1e-5)
    assert max((v.value - v.limit for v in report.violations if v.rule != "min"), default=0) <= hard + 1e-7
    assert report.feasible == (hard == 0)


def triangle(**changes):
    lines = tuple(Line(name=a + b, from_bus=a, to_bus=b, susceptance=100.0) for a, b in ("ab", "bc", "ac"))
    instance = Instance(
        demand=(90.0,),
        units=(Unit(name="g", bus="a", p_max=100.0, cost=Cost()),),
        buses=(Bus(name="a"), Bus(name="b"), Bus(name="c", demand=90.0)),
        lines=lines,
    )
    return replace(instance, **changes)


def producing(power, shed=0.0, **more):
    return Schedule(np.array([[True]]), np.array([[power]]), NONE, NONE, NONE, np.array([shed]), **more)


def test_a_broken_emergency_limit_names_the_outage():
    ab, *others = triangle().lines
    instance = triangle(lines=(replace(ab, limit=30.0, emergency_limit=80.0), *others), contingencies=("ac",))
    assert [str(v) for v in check(instance, producing(90.0)).violations] == [
        "line 'ab', period 1: without line 'ac', flow 90 is above emergency_limit 80"
    ]


def test_each_island_must_balance():
    report = check(triangle(lines=triangle().lines[:1]), producing(90.0))
    assert [(v.name, v.value, v.limit) for v in report.violations] == [("c", 0, 90), ("a", 90, 0)]


def test_a_link_loses_power_between_islands():
    link = Link(name="dc", from_bus="a", to_bus="c", p_max=200.0, efficiency=0.9)
    assert check(triangle(lines=(), links=(link,)), producing(100.0, link_power=np.array([[100.0]]))).feasible


def test_load_is_shed_only_where_there_is_some():
    instance = triangle(shed_cost=5.0)
    assert check(instance, producing(60.0, 30.0)).flows[2] == pytest.approx([40])
    wrong = check(instance, producing(60.0, 30.0, bus_shed=np.array([[0.0], [30.0], [0.0]])))
    assert [(v.name, v.rule) for v in wrong.violations] == [("b", "maximum")]
    short = check(instance, producing(60.0, 30.0, bus_shed=np.array([[0.0], [0.0], [20.0]])))
    assert [v.rule for v in short.violations] == ["total"]


def extra_line(**fields):
    return {"lines": (*triangle().lines, replace(triangle().lines[0], name="x", **fields))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (extra_line(to_bus="B"), "line 'x': there is no bus named 'B'; did you mean 'b'"),
        (extra_line(to_bus="a"), "line 'x': both ends are at the bus 'a'"),
        (extra_line(susceptance=0.0), "line 'x': susceptance is 0"),
        (extra_line(susceptance=-150.0), "the flows are not determined.*'x'"),
        (extra_line(limit=-1.0), "line 'x': limit is negative"),
        (extra_line(limit=(1.0, 2.0)), "line 'x': limit has 2 values"),
        ({"demand": (80.0,)}, "the buses' demands add up to 90 in period 1, but demand is 80"),
        ({"units": (Unit(name="g", p_max=1.0, cost=Cost()),)}, "unit 'g': a bus must be named"),
        ({"contingencies": ("ba",)}, "contingencies: there is no line named 'ba'"),
        (
            {"interfaces": (Interface(name="i", lines=(("z", 1.0),), max=1.0),)},
            "interface 'i': there is no line",
        ),
        ({"balance": "at_least"}, "balance must be 'equal'"),
        ({"buses": ()}, "there are lines, but no buses"),
    ],
)
def test_an_inconsistent_network_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        validate(triangle(**changes))


def test_a_series_capacitor_is_allowed():
    validate(triangle(**extra_line(susceptance=-400.0)))
