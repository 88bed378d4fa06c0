"""CvxpySolver, against enumeration by CVXPY's own continuous solver."""

import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers

from experiments.miqp_portfolios import FORMS, binaries, market
from persp_bb.miqp.bound import methods
from persp_bb.miqp.cvxpy_solver import CvxpySolver

SIZE = 5
RNG = np.random.default_rng(0)
A, B, D = RNG.normal(size=(8, SIZE)), RNG.normal(size=8), RNG.uniform(1, 3, SIZE)
COSTS = {
    "square": lambda x: D @ cp.square(x),
    "scaled": lambda x: cp.sum_squares(cp.multiply(D, x) - 1),
    "quad_form": lambda x: cp.quad_form(x, A.T @ A),
    "least squares": lambda x: cp.sum_squares(A @ x - B),
    "factors": lambda x: cp.sum_squares(A[:2] @ x) + cp.sum_squares(x) + cp.norm1(x),
}
LINKS = {
    "buy-in": lambda x, u: [x >= 0.3 * u, x <= 2 * u],
    "abs": lambda x, u: [cp.abs(x) <= 2 * u],
}


def selection(cost, link, u, price=0.4):
    x = cp.Variable(SIZE)
    return cp.Problem(cp.Minimize(cost(x) + price * cp.sum(u) + 3), [*link(x, u), cp.sum(x) == 1.5])


def enumerated(cost, link, price=0.4):
    u = cp.Parameter(SIZE)
    problem, values = selection(cost, link, u, price), []
    for u.value in map(np.array, itertools.product([0, 1], repeat=SIZE)):
        values.append(problem.solve(solver=cp.CLARABEL))
    return min(values)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("cost", COSTS)
def test_blocks_are_found_behind_cvxpys_variables(cost, link):
    problem = selection(COSTS[cost], LINKS[link], cp.Variable(SIZE, boolean=True))
    value = problem.solve(solver=CvxpySolver(), gap=1e-6)
    result = problem.solver_stats.extra_stats
    assert (problem.status, result.stats["blocks"]) == (cp.OPTIMAL, SIZE)
    assert value == pytest.approx(enumerated(COSTS[cost], LINKS[link]), rel=2e-6)
    assert result.objective == pytest.approx(value)
    assert max(row.violation().max() for row in problem.constraints) < 1e-6


def test_parameters_and_maximising():
    price, solver = cp.Parameter(nonneg=True), CvxpySolver(gap=1e-6)
    lowest = selection(COSTS["square"], LINKS["buy-in"], cp.Variable(SIZE, boolean=True), price)
    problem = cp.Problem(cp.Maximize(-lowest.objective.expr), lowest.constraints)
    for price.value in (0.01, 0.5, 9.0):
        expected = enumerated(COSTS["square"], LINKS["buy-in"], price.value)
        assert problem.solve(solver=solver) == pytest.approx(-expected, rel=2e-6)


def test_models_without_blocks():
    n, x = cp.Variable(2, integer=True), cp.Variable(bounds=[0, 0.25])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(n - np.array([2.4, -0.7])) + cp.square(x - 1)))
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(0.25 + 0.75**2, rel=1e-4)
    assert n.value.tolist() == [2, -1]
    assert cp.Problem(cp.Maximize(cp.sum(n)), [n <= 2.5]).solve(solver=CvxpySolver()) == 4


def test_statuses():
    x, y, u = cp.Variable(), cp.Variable(), cp.Variable(boolean=True)
    for rows, status in ([x >= 2, y == 0], cp.INFEASIBLE), ([], cp.UNBOUNDED):
        problem = cp.Problem(cp.Minimize(cp.square(x) + y), [x >= 0, x <= u, *rows])
        problem.solve(solver=CvxpySolver())
        assert problem.status == status
    with pytest.raises(cp.SolverError, match="time_limit"):
        problem.solve(solver=CvxpySolver(), time_limit=0)
    with pytest.raises(ValueError, match="unknown option 'gapp'"):
        problem.solve(solver=CvxpySolver(), gapp=0)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_returns_the_incumbent():
    rng = np.random.default_rng(1)
    factors, x, u = rng.normal(size=(6, 40)), cp.Variable(40), cp.Variable(40, boolean=True)
    risk = cp.sum_squares(factors @ x) + rng.uniform(0.1, 0.2, 40) @ cp.square(x)
    problem = cp.Problem(cp.Minimize(risk), [x >= 0, x <= u, cp.sum(x) == 1, cp.sum(u) <= 5])
    problem.solve(solver=CvxpySolver(), node_limit=3)
    assert (problem.status, problem.solver_stats.extra_stats.stats["method"]) == (cp.USER_LIMIT, "dense")
    assert x.value.sum() == pytest.approx(1) and np.count_nonzero(x.value) <= 5


def test_a_dense_model_with_no_rows_but_links():
    rng = np.random.default_rng(2)
    design, x, u = rng.normal(size=(60, 30)), cp.Variable(30), cp.Variable(30, boolean=True)
    errors = design @ x - design[:, :3] @ [2.0, -3.0, 4.0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(errors) + 2 * cp.sum(u)), [x >= -5 * u, x <= 5 * u])
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(6, rel=1e-4)
    assert problem.solver_stats.extra_stats.stats["method"] == "dense"


@functools.cache
def enumerated_form(form):
    switches = []
    problem = FORMS[form](market(4, 1), lambda count: switches.append(cp.Parameter(count)) or switches[-1])
    values = []
    for states in itertools.product(range(len(switches) + 1), repeat=4):
        for number, switch in enumerate(switches, 1):
            switch.value = 1.0 * (np.array(states) == number)
        if np.count_nonzero(states) <= 2:
            values.append(problem.solve(solver=cp.CLARABEL))
    return max(values) if isinstance(problem.objective, cp.Maximize) else min(values)


@pytest.mark.parametrize("method", ["auto", "dense", "TLS"])
@pytest.mark.parametrize("form", FORMS)
def test_portfolio_forms_have_blocks_and_agree_with_enumeration(form, method, monkeypatch):
    if method == "dense":
        monkeypatch.setattr(methods, "SMALLEST_DENSE_GROUP", 2)
        monkeypatch.setattr(methods, "suits_qp", lambda structure: False)
    problem = FORMS[form](market(4, 1), binaries)
    value = problem.solve(solver=CvxpySolver(), gap=1e-6, strategy="TLS" if method == "TLS" else "auto")
    stats = problem.solver_stats.extra_stats.stats
    assert problem.status == cp.OPTIMAL and stats["blocks"] >= 4
    assert value == pytest.approx(enumerated_form(form), rel=2e-6, abs=2e-8)
    assert max(np.max(row.violation()) for row in problem.constraints) < 1e-7
    assert method != "dense" or stats["method"] == "dense"


@pytest.mark.parametrize("budget", [1e-4, 1e4, 1e7])
@pytest.mark.parametrize("size", [12, 30])
def test_a_portfolio_is_the_same_in_any_currency(size, budget):
    def weights(budget):
        w, on = cp.Variable(size), binaries(size)
        rules = [cp.sum(w) == budget, w >= 0.01 * budget * on, w <= budget * on, cp.sum(on) <= 4]
        cp.Problem(cp.Minimize(cp.quad_form(w, market(size, 0).covariance)), rules).solve(
            solver=CvxpySolver()
        )
        return w.value / budget

    assert weights(budget) == pytest.approx(weights(1), abs=1e-6)


@pytest.mark.parametrize("name", [*(f"mi_lp_{k}" for k in (0, 1, 2, 4)), "mi_socp_1", "mi_socp_2"])
def test_cvxpys_own_problems(name):
    helper = getattr(solver_test_helpers, name)()
    helper.solve(CvxpySolver())
    helper.verify_objective(places=4)
    helper.verify_primal_values(places=4)


@pytest.mark.parametrize("name", ["mi_lp_3", "mi_lp_5"])
def test_cvxpys_own_infeasible_problems(name):
    helper = getattr(solver_test_helpers, name)()
    helper.solve(CvxpySolver())
    assert helper.prob.status == cp.INFEASIBLE


@pytest.mark.parametrize(("atom", "named"), [(cp.exp, "exponential"), (cp.lambda_max, "semidefinite")])
def test_what_is_refused_is_named(atom, named):
    x, u = cp.Variable((2, 2)), cp.Variable(boolean=True)
    with pytest.raises(cp.SolverError, match=named):
        cp.Problem(cp.Minimize(cp.sum(atom(x))), [x >= u]).solve(solver=CvxpySolver())


@pytest.mark.parametrize("level", [0.0, 1e7])
def test_a_regression_is_the_same_at_any_level_of_its_observations(level):
    beta, intercept, used = cp.Variable(SIZE), cp.Variable(), cp.Variable(SIZE, boolean=True)
    errors = cp.sum_squares(A @ beta + intercept - (B + level))
    problem = cp.Problem(cp.Minimize(errors), [cp.abs(beta) <= 1e6 * used, cp.sum(used) <= 2])
    subsets = itertools.combinations(range(SIZE), 2)
    best = min(np.linalg.lstsq(np.c_[np.ones(len(A)), A[:, subset]], B)[1][0] for subset in subsets)
    assert problem.solve(solver=CvxpySolver()) == pytest.approx(best, rel=1e-6)
    assert problem.solver_stats.extra_stats.bound <= best * (1 + 1e-6)
