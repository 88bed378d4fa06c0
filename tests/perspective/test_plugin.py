"""The plugins on small dispatch problems, against enumeration and CVXPY."""

import gc
import itertools
import math
import weakref

import cvxpy as cp
import numpy as np
import pyscipopt
import pytest
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_PARAMSETTING, SCIP_RESULT, Model, quicksum

from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import STRATEGIES, Settings
from persp_bb.perspective import attach, run_scip, use_paper_setting
from persp_bb.perspective.handler import PerspectiveHandler


class Dispatch:
    """Units with a fixed and a quadratic cost share one demand."""

    def __init__(self, seed, size=6):
        rng = np.random.default_rng(seed)
        self.a, self.b, self.c = rng.uniform(0.2, 2, size), rng.uniform(-2, 6, size), rng.uniform(5, 40, size)
        self.low = rng.uniform(1, 4, size) * (rng.random(size) < 0.7)
        self.high = self.low + rng.uniform(3, 9, size)
        self.demand = rng.uniform(0.2, 0.5) * self.high.sum()

    def build(self, strategy):
        model = Model()
        model.hideOutput()
        model.setParam("separating/aggregation/freq", -1)  # It would take most of the tests' time.
        plugin = attach(model, strategy)
        self.p = [model.addVar(f"p{i}") for i in range(self.a.size)]
        self.u = [model.addVar(f"u{i}", vtype="B") for i in range(self.a.size)]
        blocks = zip(self.p, self.u, self.a, self.b, self.c, self.low, self.high, strict=True)
        self.v = [plugin.add_quadratic(*block) for block in blocks]
        model.addCons(quicksum(self.p) == self.demand)
        model.setObjective(quicksum(self.v))
        return model, plugin

    def best(self):
        """The optimum and its point, by bisection on the price for every commitment."""
        on = np.array(list(itertools.product([0, 1], repeat=self.a.size)))
        on = on[(on @ self.low <= self.demand) & (on @ self.high >= self.demand)]
        below, above = np.full(len(on), -1e3), np.full(len(on), 1e3)
        for _ in range(70):
            price = (below + above) / 2
            p = on * np.clip((price[:, None] - self.b) / (2 * self.a), self.low, self.high)
            short = p.sum(axis=1) < self.demand
            below, above = np.where(short, price, below), np.where(short, above, price)
        cost = self.a * p**2 + self.b * p + self.c * on
        k = cost.sum(axis=1).argmin()
        return cost[k].sum(), p[k], on[k], cost[k]

    def relaxation(self, perspective):
        p, u = cp.Variable(self.a.size), cp.Variable(self.a.size, bounds=[0, 1])
        squares = [cp.quad_over_lin(p[i], u[i] if perspective else 1) for i in range(self.a.size)]
        rows = [p >= cp.multiply(self.low, u), p <= cp.multiply(self.high, u), cp.sum(p) == self.demand]
        cost = self.a @ cp.hstack(squares) + self.b @ p + self.c @ u
        return cp.Problem(cp.Minimize(cost), rows).solve(solver=cp.CLARABEL)


def hard_dispatch(size=14):
    """Narrow ranges and alike units, so that the tree has to work."""
    case = Dispatch(3, size)
    rng = np.random.default_rng(0)
    case.a, case.b, case.c = rng.uniform(0.9, 1.1, size), np.zeros(size), rng.uniform(33, 39, size)
    case.low, case.high, case.demand = rng.uniform(4, 5, size), rng.uniform(7, 9, size), 27.0
    return case


def plain_tree(model):
    use_paper_setting(model)
    model.setParams({"branching/mostinf/priority": 10**6, "propagating/maxroundsroot": 0})


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_finds_the_optimum_at_its_true_cost(strategy, paper):
    for seed in range(3):
        case = Dispatch(seed)
        model, _ = case.build(strategy)
        if paper:
            use_paper_setting(model)
        model.optimize()
        p, u = (np.array([model.getVal(x) for x in xs]) for xs in (case.p, case.u))
        assert model.getObjVal() == pytest.approx(case.best()[0], rel=2e-6)
        assert model.getObjVal() == pytest.approx(case.a @ p**2 + case.b @ p + case.c @ u, rel=1e-6)


@pytest.mark.parametrize("strategy", ["000", "TLM", "RDM"])
@pytest.mark.parametrize("seed", range(4))
def test_root_bound_is_that_of_the_convex_relaxation(strategy, seed):
    case = Dispatch(seed, size=12)
    model, plugin = case.build(strategy)
    plain_tree(model)
    model.setParams({"limits/nodes": 1, "propagating/maxrounds": 0})
    model.optimize()
    assert plugin.stats["root_bound"] == pytest.approx(case.relaxation(strategy != "000"), rel=5e-6)


def test_strategies_differ():
    stats = {}
    for strategy in STRATEGIES:
        model, plugin = hard_dispatch().build(strategy)
        plain_tree(model)
        model.setParam("limits/nodes", 40)
        model.optimize()
        stats[strategy] = plugin.stats
    assert len({tuple(counts.values()) for counts in stats.values()}) == len(STRATEGIES)
    assert stats["000"]["cuts"] == 0 < stats["000"]["tangents"]
    assert all((counts["delinearized"] > 0) == (code[1] == "D") for code, counts in stats.items())
    assert stats["RLS"]["rounds"] == 1 < stats["RLM"]["rounds"] < stats["TLM"]["rounds"]
    assert stats["000"]["root_bound"] < stats["TLS"]["root_bound"] < stats["TLM"]["root_bound"]


@pytest.mark.parametrize("strategy", ["TDS", "RDS", "TLS"])
def test_blocks_fixed_on_are_quadratic_in_their_subtree_only(strategy):
    case = hard_dispatch()
    model, plugin = case.build(strategy)
    plain_tree(model)
    nodes = []

    def record(model, event):
        fixed = np.array([model.getTransformedVar(u).getLbLocal() > 0.5 for u in case.u])
        p, u, v = (np.array([x.getLPSol() for x in xs]) for xs in (case.p, case.u, case.v))
        shortfall = case.a * p**2 + case.b * p + case.c * u - v
        nodes.append((fixed, plugin._handler.separator.linearized, shortfall))

    model.attachEventHandlerCallback(record, [SCIP_EVENTTYPE.NODEBRANCHED])
    model.optimize()
    fixed, linearized, shortfall = map(np.array, zip(*nodes, strict=True))
    if strategy == "TLS":
        assert (fixed & linearized).any() and shortfall[fixed].max() > 1e-3
        return
    assert not (fixed & linearized).any() and shortfall[fixed].max() < 2e-4
    was_linearized = np.logical_or.accumulate(linearized)
    assert (linearized == (was_linearized & ~fixed)).all()
    assert (np.logical_or.accumulate(was_linearized & fixed) & linearized).any()


@pytest.mark.parametrize("strategy", ["auto", "000", "TDM"])
def test_no_cut_removes_the_optimum(strategy, monkeypatch):
    case, cuts, add_row = hard_dispatch(8), [], PerspectiveHandler._add_row
    monkeypatch.setattr(
        PerspectiveHandler, "_add_row", lambda self, cut, scale: cuts.append(cut) or add_row(self, cut, scale)
    )
    model, _ = case.build(strategy)
    plain_tree(model)
    model.optimize()
    names = [x.name for x in (*case.p, *case.u, *case.v)]
    optimum = dict(zip(names, np.concatenate(case.best()[1:]), strict=True))
    assert len(cuts) > 10
    for cut in cuts:
        assert optimum[cut.v.name] >= cut.constant + sum(k * optimum[x.name] for x, k in cut.terms) - 1e-9


@pytest.mark.parametrize("strategy", ["auto", "TDS"])
@pytest.mark.parametrize("parameters", [{"lp/solvefreq": -1}, {"presolving/maxrounds": 0}])
def test_pseudo_solutions_and_no_presolve(strategy, parameters):
    case = Dispatch(1, size=5)
    model, _ = case.build(strategy)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setParams(parameters)
    model.optimize()
    assert model.getObjVal() == pytest.approx(case.best()[0], rel=2e-6)


@pytest.mark.parametrize("strategy", ["TDS", "000"])
def test_restart_resume_and_free_transform(strategy):
    case = hard_dispatch(8)
    model, plugin = case.build(strategy)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setParams({"branching/mostinf/priority": 10**6, "limits/nodes": 2})
    model.optimize()
    assert model.getStatus() == "nodelimit"
    model.setParam("limits/nodes", -1)
    model.restartSolve()
    model.optimize()
    assert model.getNRuns() > 1
    for _ in range(4):
        assert model.getObjVal() == pytest.approx(case.best()[0], rel=2e-6)
        model.freeTransform()
        model.optimize()
    model.freeTransform()
    extra = plugin.add_quadratic(model.addVar(lb=2), model.addVar(vtype="B"), 1.0, p_max=5)
    model.setObjective(quicksum(case.v) + extra)
    model.optimize()
    assert model.getObjVal() == pytest.approx(case.best()[0] + 4, rel=2e-6)


def test_presolve_may_aggregate_negate_and_fix():
    model = Model()
    model.hideOutput()
    plugin = attach(model, "TDM")
    p, u = [model.addVar() for _ in range(3)], [model.addVar(vtype="B") for _ in range(3)]
    v = [plugin.add_quadratic(p[i], u[i], i + 1.0, c=1.0, p_min=1, p_max=9) for i in range(3)]
    model.addConss([u[0] + u[1] == 1, u[2] == 1, p[2] == 2 * p[0] + 1, quicksum(p) == 7])
    model.setObjective(quicksum(v))
    model.optimize()
    assert model.getObjVal() == pytest.approx(2 * 6**2 + 3 + 2, rel=1e-6)


@pytest.mark.parametrize("cheap", range(4))
def test_symmetry_does_not_mistake_unlike_blocks(cheap):
    model = Model()
    model.hideOutput()
    plugin = attach(model)
    p, u = [model.addVar() for _ in range(4)], [model.addVar(vtype="B") for _ in range(4)]
    a = [1.0 if i == cheap else 2.0 for i in range(4)]
    v = [plugin.add_quadratic(p[i], u[i], a[i], p_max=4, points=()) for i in range(4)]
    model.addConss([quicksum(u) <= 2, quicksum(p) == 3])
    model.setObjective(quicksum(v))
    model.optimize()
    assert model.getObjVal() == pytest.approx(6.0, rel=1e-6)


def test_tolerances_do_not_add_up_over_many_small_blocks():
    size, model = 400, Model()
    model.hideOutput()
    plugin = attach(model)
    a, on = np.linspace(1, 3, size), model.addVar(vtype="B")
    p = [model.addVar() for _ in a]
    model.setObjective(quicksum(plugin.add_quadratic(x, on, k, p_max=1) for x, k in zip(p, a, strict=True)))
    model.addCons(quicksum(p) == 40)
    model.optimize()
    assert model.getObjVal() == pytest.approx(40**2 / (1 / a).sum(), rel=1e-6)


def test_a_block_without_bounds_ends_an_unbounded_lp():
    model = Model()
    model.hideOutput()
    p, u = model.addVar(), model.addVar(vtype="B")
    model.addConsIndicator(p <= 0, u, activeone=False)
    v = attach(model).add_quadratic(p, u, 1.0, p_max=math.inf, link=False)
    model.setObjective(v - 600 * p + 5 * u)
    model.optimize()
    assert model.getObjVal() == pytest.approx(5 - 300**2, rel=1e-6)


def convex_model(f, subgradient, strategy="auto", p_min=1.0):
    """Three alike blocks share 6; the optimum is the least of k f(6 / k)."""
    model = Model()
    model.hideOutput()
    plugin = attach(model, strategy)
    p = [model.addVar() for _ in range(3)]
    v = [plugin.add_convex(x, model.addVar(vtype="B"), f, subgradient, p_min=p_min, p_max=7.0) for x in p]
    model.addCons(quicksum(p) == 6)
    model.setObjective(quicksum(v))
    return model


@pytest.mark.parametrize("strategy", ["auto", "000", "TDS", "RLM"])
@pytest.mark.parametrize(
    ("f", "subgradient", "p_min"),
    [
        (lambda x: math.exp(x / 2) + 2, lambda x: math.exp(x / 2) / 2, 1.0),
        (lambda x: 3 * abs(x - 2.5) + 1, lambda x: math.copysign(3, x - 2.5), 1.0),
        (lambda x: 9 / x + x * x, lambda x: 2 * x - 9 / x**2, 1.0),
        (lambda x: 0.9 - math.sqrt(x), lambda x: -0.5 / math.sqrt(x) if x else -math.inf, 0.0),
    ],
)
def test_convex_costs(f, subgradient, p_min, strategy):
    model = convex_model(f, subgradient, strategy, p_min)
    model.optimize()
    assert model.getObjVal() == pytest.approx(min(k * f(6 / k) for k in (1, 2, 3)), rel=2e-6)


def test_a_vector_shares_one_switch():
    model = Model()
    model.hideOutput()
    plugin = attach(model)
    p, v = [model.addMatrixVar(2, lb=None) for _ in range(2)], []
    for x, weight, fixed in zip(p, (1, 2), (8, 1), strict=True):
        f, slope = (lambda z, w=weight, c=fixed: w * z @ z + c), (lambda z, w=weight: 2 * w * z)
        v.append(plugin.add_convex(x, model.addVar(vtype="B"), f, slope, p_min=[0, -5], p_max=5))
    model.addConss([p[0][0] + p[1][0] == 3, p[0][1] + p[1][1] == -4])
    model.setObjective(quicksum(v))
    model.optimize()
    assert model.getObjVal() == pytest.approx(25 * 2 / 3 + 9, rel=2e-6)


class Trier(pyscipopt.Heur):
    """A user's heuristic, from within which our check is called."""

    def heurexec(self, timing, infeasible):
        self.model.trySol(self.model.createSol(self, initlp=True), printreason=False, completely=True)
        return {"result": SCIP_RESULT.DIDNOTFIND}


@pytest.mark.parametrize("failing_call", [0, 1, 3, 6, 9, 12, 15, 20, 30])
def test_an_exception_in_f_reaches_the_caller_and_the_solve_can_resume(failing_call):
    error, calls = ZeroDivisionError("mine"), itertools.count()

    def f(x):
        if next(calls) == failing_call:
            raise error
        return x * x + 8

    model = convex_model(f, lambda x: 2 * x)
    model.includeHeur(Trier(), "trier", "", "t", timingmask=SCIP_HEURTIMING.DURINGLPLOOP)
    with pytest.raises(ZeroDivisionError) as caught:
        model.optimize()
    assert caught.value is error
    model.optimize()
    assert model.getObjVal() == pytest.approx(34, rel=2e-6)


def test_models_are_freed_at_once_without_the_garbage_collector():
    gc.disable()
    try:
        for strategy in ("auto", "TDS"):
            model, plugin = Dispatch(0).build(strategy)
            run_scip(model, Settings(gap=1e-4), Monitor())
            alive = weakref.ref(model)
            del model, plugin
            assert alive() is None
    finally:
        gc.enable()


def test_repair_completes_a_start():
    case = Dispatch(2)
    model, plugin = case.build("auto")
    cost, p, u, _ = case.best()
    solution = model.createOrigSol()
    for variable, value in zip((*case.p, *case.u), (*p, *u), strict=True):
        solution[variable] = value
    assert not model.checkSol(solution, printreason=False, original=True)
    plugin.repair(solution)
    assert model.checkSol(solution, printreason=False, original=True)
    assert model.getSolObjVal(solution) == pytest.approx(cost)


def test_run_scip_keeps_to_limits_and_callbacks():
    def run(monitor, **limits):
        model, _ = hard_dispatch().build("000")
        plain_tree(model)
        return run_scip(model, Settings(gap=0, **limits), monitor)

    assert run(Monitor(), node_limit=3)[::2] == ("node_limit", 3)
    assert run(Monitor(time_limit=0)) == ("time_limit", None, 0)
    assert run(Monitor(callback=lambda progress: True)).status == "interrupted"
    with pytest.raises(ZeroDivisionError):
        run_scip(Dispatch(0).build("auto")[0], Settings(gap=0), Monitor(), on_incumbent=lambda best: 1 / 0)


def test_bad_blocks_are_refused():
    model = Model()
    plugin, p, u = attach(model), model.addVar("p"), model.addVar("u", vtype="B")
    for arguments, cause in [
        ((p, u, -1.0, 0, 0, 0, 1), "a >= 0"),
        ((p, u, 1.0, math.nan, 0, 0, 1), "finite"),
        ((p, u, 1.0, 0, 0, 2, 1), "must not exceed"),
        ((p, u, 1.0), "p_max must be finite"),
        ((p, p, 1.0, 0, 0, 0, 1), "binary"),
    ]:
        with pytest.raises(ValueError, match=cause):
            plugin.add_quadratic(*arguments)
    with pytest.raises(TypeError, match="variables"):
        plugin.add_quadratic(p, 1 - u, 1.0, p_max=1)
    with pytest.raises(ValueError, match="strategy must be"):
        attach(model, "TLX")
    assert model.getNVars() == 2


def test_many_blocks_without_bounds_are_each_cut_as_far_as_they_need():
    model = Model()
    model.hideOutput()
    plugin, costs = attach(model), []
    for _ in range(20):
        p, u = model.addVar(), model.addVar(vtype="B")
        model.addConsIndicator(p <= 0, u, activeone=False)
        costs.append(plugin.add_quadratic(p, u, 1.0, p_max=math.inf, link=False) - 10 * p + u)
    model.setObjective(quicksum(costs))
    model.optimize()
    assert model.getObjVal() == pytest.approx(-24 * 20, rel=1e-6)


@pytest.mark.parametrize("strategy", ["auto", "000", "TDS"])
@pytest.mark.parametrize("big_m", [1e4, 1e7])
def test_a_block_that_is_off_is_0_under_any_big_m(big_m, strategy):
    model = Model()
    model.hideOutput()
    plugin, p = attach(model, strategy), [model.addVar(lb=None) for _ in range(3)]
    u = [model.addVar(vtype="B") for _ in p]
    v = [plugin.add_quadratic(p[i], u[i], i + 1.0, c=5.0, p_min=-big_m, p_max=big_m) for i in range(3)]
    model.addCons(quicksum(p) == 1)
    model.setObjective(quicksum(v))
    model.optimize()
    assert model.getObjVal() == pytest.approx(6, rel=1e-5)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, folder: Model(sourceModel=model),
        lambda model, folder: model.writeProblem(str(folder / "m.lp"), verbose=False),
        lambda model, folder: model.writeProblem(str(folder / "m.cip"), verbose=False),
        lambda model, folder: model.solveConcurrent(),
    ],
    ids=["copy", "LP file", "CIP file", "concurrent"],
)
def test_what_would_lose_the_costs_is_refused(use, tmp_path):
    model = hard_dispatch(8).build("auto")[0]
    model.setParam("parallel/maxnthreads", 2)
    with pytest.raises(ValueError, match="leaves out the costs"):
        use(model, tmp_path)


def test_a_partial_start_is_completed_at_its_true_cost():
    case = Dispatch(2)
    model, _ = case.build("auto")
    cost, _, on, _ = case.best()
    start = model.createPartialSol()
    for u, value in zip(case.u, on, strict=True):
        model.setSolVal(start, u, value)
    model.addSol(start)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.resetParam("heuristics/completesol/freq")
    model.setParam("limits/solutions", 1)
    model.optimize()
    assert model.getObjVal() == pytest.approx(cost, rel=2e-6)
