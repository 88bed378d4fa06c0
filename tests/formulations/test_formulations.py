import dataclasses
import gzip
import itertools

import numpy as np
import pyscipopt
import pytest
from msgspec.structs import replace
from scipy.optimize import Bounds, LinearConstraint, milp

import ucmodels
from tests import tiny
from ucmodels import Cost, Instance, Unit
from ucmodels.formulations import formulate, write_miqp

KINDS = ["tight", "paper"]


def without_quadratics(instance):
    units = [replace(unit, cost=replace(unit.cost, quadratic=0.0)) for unit in instance.units]
    return replace(instance, units=tuple(units))


def solve_linear_part(formulation, *, relaxed=False, on=None):
    lower, upper = formulation.lower.copy(), formulation.upper.copy()
    if on is not None:
        lower[formulation.on] = np.maximum(lower[formulation.on], on)
        upper[formulation.on] = np.minimum(upper[formulation.on], on)
    return milp(
        formulation.cost,
        integrality=formulation.integer & (not relaxed),
        bounds=Bounds(lower, upper),
        constraints=LinearConstraint(formulation.matrix, formulation.row_lower, formulation.row_upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )


def assert_point_is_feasible(formulation, x):
    assert np.all((formulation.lower - 1e-5 <= x) & (x <= formulation.upper + 1e-5))
    activity = formulation.matrix @ x
    assert np.all((formulation.row_lower - 1e-5 <= activity) & (activity <= formulation.row_upper + 1e-5))


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_brute_force(kind):
    for seed in range(90):
        instance = without_quadratics(tiny.random_instance(seed))
        formulation = formulate(instance, kind)
        solved = solve_linear_part(formulation)
        assert tiny.agrees(solved.fun, tiny.brute_force(instance)), seed
        if solved.success:
            schedule = formulation.schedule(solved.x)
            assert ucmodels.check(instance, schedule).feasible, seed
            assert_point_is_feasible(formulation, formulation.point(schedule))
            assert formulation.objective(formulation.point(schedule)) == pytest.approx(solved.fun, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_every_commitment_of_one_unit_has_its_true_cost(kind):
    """Dear shedding pushes output to every limit. No branching is needed once the commitment is fixed."""
    for seed in range(8):
        force = {"shed", "at_least", "ramps", "limits", "startup_costs", "min_times"}
        instance = without_quadratics(tiny.random_instance(seed, units=1, periods=6, force=force))
        instance = replace(instance, demand=(150.0,) * 6, reserve=(), shed_cost=500.0)
        formulation = formulate(instance, kind)
        for on in itertools.product((0, 1), repeat=6):
            cost = solve_linear_part(formulation, relaxed=True, on=[on]).fun
            assert tiny.agrees(cost, tiny.commitment_cost(instance, [on]), 1e-7), (seed, on)


def compare_vertices(seed):
    rng = np.random.default_rng(seed)
    instance = tiny.random_instance(seed, units=2, periods=10, force={"shed", "at_least", "limits"})
    slow = [
        replace(unit, min_up=int(up), ramp_up=float(rise), ramp_down=float(fall))
        for unit, (up, rise, fall) in zip(instance.units, rng.integers(1, [7, 25, 25], (2, 3)), strict=True)
    ]
    instance = replace(instance, units=tuple(slow), reserve=(1.0,) * 10, reserve_rule="ramp_limited")
    formulations = [formulate(instance, kind) for kind in KINDS]
    for source in formulations:
        cost = np.zeros(source.cost.size)
        cost[source.power] = rng.uniform(-1.5, 0.5, source.power.shape)
        cost[source.on] = rng.uniform(-10, 60, source.on.shape)
        solved = solve_linear_part(dataclasses.replace(source, cost=cost))
        if solved.success:
            schedule = source.schedule(solved.x)
            report = ucmodels.check(instance, schedule)
            assert report.feasible, seed
            for target in formulations:
                assert_point_is_feasible(target, target.point(schedule))
                assert tiny.agrees(target.objective(target.point(schedule)), report.cost), seed
    return solved.success


def test_long_slow_runs_from_one_formulation_are_feasible_in_the_other():
    """Horizons too long to enumerate, where the ramps after a start and before a stop overlap."""
    assert sum(map(compare_vertices, range(30))) > 10


def test_the_tight_relaxation_is_never_weaker_and_often_stronger():
    gains = []
    for seed in range(40):
        instance = without_quadratics(tiny.random_instance(seed))
        if tiny.brute_force(instance) is not None:
            tight, paper = (solve_linear_part(formulate(instance, kind), relaxed=True).fun for kind in KINDS)
            gains.append(tight - paper)
    assert min(gains) > -1e-6
    assert np.mean(np.array(gains) > 1) > 0.15


def test_the_basic_model_has_only_the_papers_columns_and_rows():
    unit = Unit(name="a", p_min=1, p_max=9, cost=Cost(quadratic=0.1), min_up=3, min_down=2)
    formulation = formulate(Instance(demand=(5.0,) * 4, units=(unit,)), "paper")
    # (13) has 4 rows, (14) has 3 + 2, (15) has 3 and (16) has 8.
    assert formulation.matrix.shape == (20, 8)


@pytest.mark.parametrize("name", ["model.lp", "model.mps", "model.LP.gz"])
def test_scip_finds_the_same_optimum_in_a_written_file(tmp_path, name):
    for seed in range(12):
        instance = tiny.random_instance(seed)
        path = tmp_path / name
        write_miqp(instance, path)
        if path.suffix == ".gz":
            (path := tmp_path / "unpacked.lp").write_bytes(gzip.decompress((tmp_path / name).read_bytes()))
        model = pyscipopt.Model()
        model.hideOutput()
        model.readProblem(str(path))
        model.setParam("limits/gap", 1e-7)
        model.optimize()
        cost = model.getObjVal() if model.getNSols() else None
        assert tiny.agrees(cost, tiny.brute_force(instance), 1e-5), seed


@pytest.mark.parametrize(
    ("names", "expected"), [(["Bełchatów 1", "gas"], "power(Be_chat_w_1,2)"), (["a b", "a-b"], "power(2,1)")]
)
def test_names_in_a_file_are_legal_and_distinct(tmp_path, names, expected):
    units = tuple(Unit(name=name, p_max=9, cost=Cost(linear=1)) for name in names)
    write_miqp(Instance(demand=(5.0, 6.0), units=units), tmp_path / "model.lp")
    assert expected in (tmp_path / "model.lp").read_text()


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(ucmodels.InputError, match=r"\.lp or \.mps"):
        write_miqp(tiny.random_instance(0), tmp_path / "model.txt")
