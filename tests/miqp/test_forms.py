"""Random MIQPs, written in every form that should be recognised, against enumeration."""

import itertools

import clarabel
import numpy as np
import pytest
from pyscipopt import Model, quicksum
from scipy import sparse

from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import STRATEGIES, Settings
from persp_bb.miqp import solve_miqp
from persp_bb.miqp.bound import lp, methods, outer
from persp_bb.miqp.bound.active_set import ActiveSet
from persp_bb.miqp.detect.prepare import admit, expose_blocks
from persp_bb.miqp.detect.structure import analyse
from persp_bb.miqp.read.extract import extract

LINKS = ["big-M", "two-sided", "signed", "complemented", "negative", "indicator", "shared", "aggregated"]
OBJECTIVES = ["epigraph", "equation", "maximise", "each", "floor", "total"]


class Case:
    """Minimise x'Qx + b.x + c.u + offset, with sum(x) = demand, a few u on, and x in u * [low, high]."""

    def __init__(self, seed, link="two-sided", dense=False, size=5):
        rng = np.random.default_rng(seed)
        self.link, self.size = link, size
        self.owner = np.repeat(np.arange(size), 3 if link in ("shared", "aggregated") else 1)
        count = self.owner.size
        factors = rng.normal(size=(2, count)) * dense
        self.q = np.diag(rng.uniform(0.3, 2, count)) + factors.T @ factors
        self.b, self.c, self.offset = rng.uniform(-2, 3, count), rng.uniform(1, 12, size), 40.0
        self.high, self.low = rng.uniform(3, 6, count), rng.uniform(1, 2.5, count)
        if link in ("big-M", "aggregated"):
            self.low[:] = 0
        elif link == "signed":
            self.low = -self.low
        self.demand, self.most_on = rng.uniform(0.25, 0.4) * self.high.sum(), size - 2
        if link == "negative":
            self.low, self.high, self.demand = -self.high, -self.low, -self.demand

    def cost(self, x, u):
        return x @ self.q @ x + self.b @ x + self.c @ u + self.offset

    def optimum(self):
        best, count = np.inf, self.owner.size
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        rows = sparse.csc_matrix(np.vstack([np.ones(count), np.eye(count), -np.eye(count)]))
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * count)]
        for u in map(np.array, itertools.product([0, 1], repeat=self.size)):
            low, high = self.low * u[self.owner], self.high * u[self.owner]
            if u.sum() <= self.most_on and low.sum() <= self.demand <= high.sum():
                hessian, sides = sparse.csc_matrix(np.triu(2 * self.q)), np.r_[self.demand, high, -low]
                found = clarabel.DefaultSolver(hessian, self.b, rows, sides, cones, settings).solve()
                best = min(best, self.cost(np.array(found.x), u))
        return best

    def model(self, objective="epigraph"):
        model = Model()
        model.hideOutput()
        x = [model.addVar(f"p[{i}]", lb=None) for i in range(self.owner.size)]
        y = [model.addVar(f"on {i}", vtype="B") for i in range(self.size)]
        u = [1 - binary for binary in y] if self.link == "complemented" else y
        self._add_links(model, x, y, u)
        model.addCons(quicksum(x) == self.demand)
        model.addCons(quicksum(u) <= self.most_on)
        rest = quicksum(k * term for k, term in zip([*self.b, *self.c], [*x, *u], strict=True)) + self.offset
        terms = [self.q[i, j] * x[i] * x[j] for i, j in zip(*self.q.nonzero(), strict=True)]
        _set_objective(model, terms, rest, objective)
        return model

    def _add_links(self, model, x, y, u):
        for p, k, low, high in zip(x, self.owner, self.low, self.high, strict=True):
            if self.link == "indicator":
                model.addConsIndicator(p <= 0, y[k], activeone=False)
                model.addConsIndicator(p >= low, y[k])
            elif self.link != "aggregated":
                model.addCons(p <= high * u[k])
            if self.link in ("indicator", "aggregated", "big-M"):
                model.chgVarLb(p, 0)
                model.chgVarUb(p, high)
            else:
                model.addCons(p >= low * u[k])
        for k in range(self.size if self.link == "aggregated" else 0):
            model.addCons(quicksum(x[3 * k : 3 * k + 3]) <= 50 * u[k])

    def assert_solved(self, result, sign=1):
        best = self.optimum()
        if best == np.inf:
            assert (result.status, result.objective, result.values) == ("infeasible", None, None)
            return
        x = np.array([result.values[f"p[{i}]"] for i in range(self.owner.size)])
        u = np.array([result.values[f"on {i}"] for i in range(self.size)])
        u = 1 - u if self.link == "complemented" else u
        assert result.status == "optimal" and result.gap <= 1e-5
        assert sign * result.objective == pytest.approx(best, rel=1e-5)
        assert sign * result.objective == pytest.approx(self.cost(x, u), rel=1e-6)
        assert sign * result.bound <= best * (1 + 1e-7)
        assert x.sum() == pytest.approx(self.demand)
        assert (self.low * u[self.owner] - 1e-5 <= x).all() and (x <= self.high * u[self.owner] + 1e-5).all()


def _set_objective(model, terms, rest, kind):
    t = model.addVar("t", lb=0 if kind in ("each", "floor", "total") else None)
    if kind == "epigraph":
        model.addCons(quicksum(terms) + rest <= t)
        model.setObjective(t)
    elif kind == "equation":
        model.addCons(2 * t == quicksum(terms))
        model.setObjective(2 * t + rest)
    elif kind == "maximise":
        model.addCons(t <= -quicksum(terms))
        model.setObjective(t - rest, "maximize")
    elif kind == "floor":
        model.addCons(t >= quicksum(terms) + rest)
        model.setObjective(t)
    else:
        parts = [model.addVar() for _ in terms]
        model.addConss([part >= term for part, term in zip(parts, terms, strict=True)])
        if kind == "total":
            model.addCons(t == quicksum(parts))
        model.setObjective((t if kind == "total" else quicksum(parts)) + rest)
    return model


def solve(model, split="auto", **settings):
    return solve_miqp(model, Settings(gap=1e-5, **settings), Monitor(), split)


@pytest.fixture
def without_qps(monkeypatch):
    """These models are so small that the tree of QPs would leave the other methods nothing to do."""
    monkeypatch.setattr(methods, "suits_qp", lambda structure: False)


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(methods, "SMALLEST_DENSE_GROUP", 2)
    monkeypatch.setattr(methods, "FEWEST_CONIC_BLOCKS", 2)
    monkeypatch.setattr(methods, "_BLOCKS_PER_BINARY", 2)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("link", LINKS)
def test_links(link, dense, without_qps):
    for seed in range(2):
        case = Case(seed, link, dense, size=4 if link in ("shared", "aggregated") else 5)
        result = solve(case.model())
        case.assert_solved(result)
        assert result.stats["method"] == "cuts" and result.stats["blocks"] >= case.owner.size - dense


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_objectives(objective):
    for seed, link in enumerate(["two-sided", "complemented", "signed"]):
        case = Case(seed, link, dense=seed == 2 and objective not in ("each", "total"))
        result = solve(case.model(objective))
        case.assert_solved(result, -1 if objective == "maximise" else 1)
        assert result.stats["blocks"] == 5


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_strategies_and_splits(strategy):
    case = Case(4, dense=True)
    case.assert_solved(solve(case.model(), "eigenvalue", strategy=strategy))
    case.assert_solved(solve(case.model(), "trace", strategy=strategy, paper=True))


@pytest.mark.parametrize("link", LINKS)
def test_trees_without_an_lp(link, small_is_large):
    conic, used = link in ("shared", "aggregated"), []
    for seed in range(3):
        case = Case(seed, link, dense=not conic, size=7)
        case.most_on = 2 + seed % 3
        result = solve(case.model("maximise"))
        case.assert_solved(result, -1)
        used.append(result.stats["method"])
    assert used.count("conic" if conic else "dense") >= 2


@pytest.mark.parametrize("link", ["two-sided", "complemented", "negative", "shared"])
def test_cuts_placed_by_the_cone_program(link, monkeypatch, without_qps):
    monkeypatch.setattr(methods, "suits_conic", lambda structure: False)
    case = Case(5, link, size=30)
    aided = solve(case.model())
    monkeypatch.setattr(lp, "FEWEST_HINTED_BLOCKS", 1000)
    unaided = solve(case.model())
    assert aided.objective == pytest.approx(unaided.objective, rel=1e-5)
    assert aided.stats["cuts"] < unaided.stats["cuts"]


@pytest.mark.parametrize("link", ["two-sided", "complemented", "signed", "shared"])
def test_fixed_cuts_are_refined_until_the_gap_is_closed(link, monkeypatch, without_qps):
    monkeypatch.setattr(outer, "FEWEST_SQUARES", 2)
    monkeypatch.setattr(outer, "_ERROR_SHARE", 1e4)
    case = Case(5, link)
    result = solve(case.model())
    case.assert_solved(result)
    assert result.stats["method"] == "outer"


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_size_of_the_objective_does_not_matter(factor):
    case = Case(1, dense=True)
    best = case.optimum()
    case.q, case.b, case.c, case.offset = (factor * part for part in (case.q, case.b, case.c, case.offset))
    result = solve(case.model())
    assert result.objective == pytest.approx(factor * best, rel=1e-5) and result.gap <= 1e-5


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_semi_continuous_variables(seed, bounded, tmp_path):
    case = Case(seed)
    case.c[:], case.most_on, case.high = 0, 5, case.high if bounded else np.full(5, 1e3)
    case.low += 1
    case.high += 1
    linear = " ".join(f"{k:+.17g} x{i}" for i, k in enumerate(case.b))
    squares = " ".join(f"{2 * k:+.17g} x{i}^2" for i, k in enumerate(case.q.diagonal()))
    ranges = "\n".join(f"{case.low[i]} <= x{i} <= {case.high[i] if bounded else 'inf'}" for i in range(5))
    path = tmp_path / "model.lp"
    path.write_text(
        f"Minimize\n obj: {linear} + [ {squares} ]/2 + 40\n"
        f"Subject To\n x0 + x1 + x2 + x3 + x4 = {case.demand}\n"
        f"Bounds\n{ranges}\nSemi-continuous\n x0 x1 x2 x3 x4\nEnd\n"
    )
    result = solve(path)
    assert result.stats["blocks"] == 5
    assert result.objective == pytest.approx(case.optimum(), rel=1e-5)
    assert not any(name.startswith("perspective") for name in result.values)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_branching_on_how_many_are_on(seed, small_is_large):
    case = Case(seed, "complemented" if seed % 2 else "two-sided", dense=True, size=9)
    case.low, case.c, case.most_on, case.demand = 2 + 0.1 * case.low, 0.1 * case.c, 9, 9.7
    result = solve(case.model())
    case.assert_solved(result)
    assert result.stats["method"] == "dense" and result.stats["nodes"] > 1


def shifted_model(case, named):
    """Part of each square is written about a working point m, in q = 2 (p - m u), with ranges on q."""
    model = Model()
    model.hideOutput()
    x = [model.addVar(f"p[{i}]", lb=None) for i in range(case.size)]
    y = [model.addVar(f"on {i}", vtype="B") for i in range(case.size)]
    u = [1 - binary for binary in y] if case.link == "complemented" else y
    model.addCons(quicksum(x) == case.demand)
    model.addCons(quicksum(u) <= case.most_on)
    part, points = 0.25, (case.low + case.high) / 2
    rest = case.q - part * np.eye(case.size)
    cost = quicksum(rest[i, j] * x[i] * x[j] for i, j in zip(*rest.nonzero(), strict=True)) + case.offset
    for i, m in enumerate(points):
        q = 2 * (x[i] - m * u[i])
        if named:
            copy = model.addVar(lb=None, ub=2 * (case.high[i] - m))
            model.addCons(copy == q)
            q = copy
        model.addCons(x[i] <= (9 if named else case.high[i]) * u[i])
        model.addCons(x[i] >= 0)
        model.addCons(q >= 2 * (case.low[i] - m) * u[i])
        cost += part * (q * q / 4 + 2 * m * x[i] - m * m * u[i]) + case.b[i] * x[i] + case.c[i] * u[i]
    t = model.addVar(lb=None)
    model.addCons(cost <= t)
    model.setObjective(t)
    return model


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("link", ["two-sided", "complemented"])
def test_costs_about_a_working_point(link, dense, named, small_is_large):
    for seed in range(2):
        case = Case(seed, link, dense, size=6)
        result = solve(shifted_model(case, named))
        case.assert_solved(result)
        assert (result.stats["blocks"], result.stats["method"]) == (6, "dense" if dense else "qp")


@pytest.mark.parametrize("link", ["two-sided", "complemented"])
def test_a_variable_times_its_own_switch_is_linear(link):
    case = Case(2, link)
    model = case.model()
    variables = {variable.name: variable for variable in model.getVars()}
    p, y, product = variables["p[0]"], variables["on 0"], model.addVar(lb=None)
    model.addCons(-7 * p * (y if link == "two-sided" else 1 - y) <= product)
    model.setObjective(variables["t"] + product)
    case.b[0] -= 7
    result = solve(model)
    case.assert_solved(result)
    assert result.stats["blocks"] == 5


def test_variables_that_meet_no_other_rest_at_their_best_bound(small_is_large):
    case = Case(0, dense=True, size=7)
    model = case.model()
    model.addVar("dear", lb=2, obj=3)
    model.addCons(2 * model.addVar("cheap", lb=None, obj=-1) <= 8)
    model.addVar("unused", lb=None)
    case.offset += 2 * 3 - 4
    result = solve(model)
    case.assert_solved(result)
    assert result.stats["method"] == "dense"
    assert [result.values[name] for name in ("dear", "cheap", "unused")] == [2, 4, 0]


@pytest.mark.parametrize("converged", [False, True])
def test_a_solver_that_answers_nonsense_proves_nothing(converged, monkeypatch):
    rng, answer = np.random.default_rng(0), ActiveSet.__call__

    def nonsense(*call):
        guess = answer(*call)
        prices = guess.prices + 10 ** rng.uniform(-1, 8) * rng.normal(size=guess.prices.size)
        return guess._replace(x=guess.x + rng.normal(size=guess.x.size), prices=prices, converged=converged)

    monkeypatch.setattr(ActiveSet, "__call__", nonsense)
    case = Case(1, dense=True)
    case.assert_solved(solve(case.model()))


@pytest.mark.parametrize("link", ["two-sided", "complemented", "negative", "shared"])
def test_the_milp_of_fixed_cuts_is_a_relaxation_and_keeps_what_is_fixed(link):
    case = Case(3, link)
    view, measure, _ = admit(extract(case.model()).problem)
    milp = outer.Outer(analyse(expose_blocks(view)))
    best = milp.solve(milp.spread(9), Monitor(), {"mip_rel_gap": 0.0})
    assert 0.99 * case.optimum() < measure.objective(best.bound) <= case.optimum() * (1 + 1e-9)
    fixed, first = np.full(milp.problem.size, np.nan), np.flatnonzero(milp.problem.integer)[0]
    fixed[first] = 1 - best.point[first].round()
    assert milp.solve(milp.spread(3), Monitor(), {}, best.point, fixed).point[first] == fixed[first]
