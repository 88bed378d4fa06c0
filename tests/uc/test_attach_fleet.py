"""A fleet in a modeller's own SCIP model, against a plain MILP that shares no code with it."""

import gc
import math
import random
import time
import weakref

import numpy as np
import pytest
from msgspec.structs import replace
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model, Variable, quicksum

import persp_bb
import ucmodels
from experiments.differential import reference
from experiments.differential.fleets import random_fleet
from experiments.differential.variants import Scales, rescaled
from persp_bb.core.settings import STRATEGIES
from persp_bb.uc.heuristics.exclusions import Exclusions
from persp_bb.uc.lagrangian import root
from persp_bb.uc.plugin import session
from tests import tiny
from tests.network import grids
from ucmodels import Cost, Instance, Unit
from ucmodels.system import System


class LazyRows(Conshdlr):
    """Adds each row `terms <= most` once it is broken. Like many users' handlers, it has no `consenfops`."""

    def __init__(self, model, rows):
        self.rows, self.added = rows, 0
        model.includeConshdlr(self, "lazy", "", enfopriority=-10, chckpriority=-10, needscons=False)

    def broken(self, solution):
        value = self.model.getSolVal
        return [
            (terms, most)
            for terms, most in self.rows
            if sum(weight * value(solution, v) for weight, v in terms) > most + 2e-6 * (1 + abs(most))
        ]

    def conscheck(self, constraints, solution, *_):
        return {"result": SCIP_RESULT.INFEASIBLE if self.broken(solution) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_):
        for terms, most in (broken := self.broken(None)):
            self.model.addCons(quicksum(weight * v for weight, v in terms) <= most)
            self.added += 1
        return {"result": SCIP_RESULT.CONSADDED if broken else SCIP_RESULT.FEASIBLE}

    def conslock(self, constraint, kind, positive, negative):
        for terms, _ in self.rows:
            for _, variable in terms:
                self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class Twins:
    """The same model in SCIP, with the plugins, and in the plain MILP."""

    def __init__(self, instance, strategy="auto"):
        self.instance, self.model, self.plain = instance, Model(), reference.Model(instance)
        self.model.hideOutput()
        self.fleet = persp_bb.attach_fleet(self.model, instance, strategy)
        self.objective, self.lazy = self.fleet.cost, []

    def cell(self, name, quantity, t):
        return getattr(self.fleet, quantity)[name, t], self.plain.named[name, quantity][t]

    def variable(self, low, high, cost, integer=False):
        ours = self.model.addVar(lb=low, ub=high, vtype="I" if integer else "C")
        add = self.plain.highs.addIntegral if integer else self.plain.highs.addVariable
        pair = ours, add(-math.inf if low is None else low, math.inf if high is None else high)
        self.charge(pair, cost)
        return pair

    def charge(self, pair, cost):
        self.objective = self.objective + cost * pair[0]
        highs = self.plain.highs
        highs.changeColCost(pair[1].index, highs.getCol(pair[1].index)[1] + cost)

    def row(self, terms, most, equal=False, lazy=False):
        ours = quicksum(weight * pair[0] for weight, pair in terms)
        theirs = self.plain.total(weight * pair[1] for weight, pair in terms)
        self.plain.require(theirs == most if equal else theirs <= most)
        if lazy:
            self.lazy.append(([(weight, pair[0]) for weight, pair in terms], most))
        else:
            self.model.addCons(ours == most if equal else ours <= most)

    def assert_agree(self, factor=1.0, offset=0.0):
        model = self.model
        if self.lazy:
            LazyRows(model, self.lazy)
        model.setObjective(factor * self.objective + offset, "minimize" if factor > 0 else "maximize")
        model.optimize()
        expected = self.plain.solve(time.process_time() + 20).cost
        if expected == math.inf:
            assert model.getStatus() == "infeasible"
            return
        assert model.getStatus() == "optimal"
        assert (model.getObjVal() - offset) / factor == pytest.approx(expected, rel=3e-6, abs=1e-4)
        report = ucmodels.check(self.instance, self.fleet.schedule())
        assert report.feasible, report.violations
        assert report.cost == pytest.approx(model.getVal(self.fleet.cost), rel=3e-6, abs=1e-4)
        if (bound := self.fleet.stats["lagrangian_bound"]) is not None:
            assert (bound - offset) / factor <= expected + 3e-6 * (1 + abs(expected))


def add_random_parts(twins, rng, lazy):
    instance = twins.instance
    size, periods = max(np.abs(instance.demand).max(), 1.0), range(instance.periods)
    names = [unit.name for unit in instance.units]

    def cell(quantity, t=None):
        return twins.cell(rng.choice(names), quantity, rng.choice(periods) if t is None else t)

    for _ in range(rng.randint(1, 3)):
        span = rng.choice([periods, [rng.choice(periods)]])
        terms = [(rng.uniform(0.3, 1), cell("power", t)) for t in span]
        most, kind = rng.uniform(0.1, 0.5) * size * len(span), rng.randrange(6)
        if kind in (0, 1, 2):
            terms.append((-1, twins.variable(0, rng.choice([None, 1e9, size]), rng.uniform(5, 30))))
        if kind == 1:
            terms.append((1, twins.variable(0, None, -rng.uniform(0, 5))))
        if kind == 3:
            terms.append((-0.3 * size, twins.variable(0, rng.choice([1, 4]), rng.uniform(1, 5) * size, True)))
        if kind == 4:
            terms.append((-1, twins.variable(None, None, rng.uniform(-3, 10))))
        twins.row(terms, most, equal=kind == 4, lazy=lazy and kind in (3, 5))
    for _ in range(rng.randint(0, 2)):
        twins.row([(1, cell("on")), (1, cell(rng.choice(["on", "start"])))], 1, lazy=lazy)
    for _ in range(rng.randint(0, 2)):
        quantity = rng.choice(["power", "on", "start"])
        twins.charge(cell(quantity), rng.uniform(-10, 10) * (1 if quantity == "power" else size))
    if rng.random() < 0.3:
        (ours, theirs), share = cell(quantity := rng.choice(["power", "on"])), rng.random()
        most = max(ours.getLbOriginal(), round(share) if quantity == "on" else share * ours.getUbOriginal())
        twins.model.chgVarUb(ours, min(most, ours.getUbOriginal()))
        twins.plain.require(theirs <= most)


def random_case(seed, lazy=False):
    rng = random.Random(seed)
    instance = (tiny.random_instance(seed), random_fleet(seed), ucmodels.generate(4, 5, seed))[seed % 3]
    twins = Twins(
        instance if instance.units and not instance.buses else tiny.random_instance(seed),
        rng.choice(STRATEGIES),
    )
    add_random_parts(twins, rng, lazy)
    return twins, rng


@pytest.mark.parametrize("seed", range(60))
def test_random_additions_agree_with_a_plain_milp(seed):
    twins, rng = random_case(seed, lazy=seed % 2 == 1)
    twins.assert_agree(rng.choice([1.0, 1.0, -1.0, 2.5]), rng.choice([0.0, 1234.5]))
    assert twins.fleet.notices == ()


def weaken(model, monkeypatch):
    """Leave the work to the plugins in SCIP's tree."""
    monkeypatch.setattr(root, "_MAX_ROOT_ROUNDS", 1)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    for name in ("separating/capacity/freq", "constraints/perspective/sepafreq"):
        model.resetParam(name)
    model.setParams({"separating/maxroundsroot": 1, "branching/mostinf/priority": 10**6})


@pytest.mark.parametrize("seed", range(100, 124))
def test_scips_own_tree_agrees_too(seed, monkeypatch):
    monkeypatch.setattr(session, "work_tree", lambda *_: None)
    twins, rng = random_case(seed, lazy=seed % 2 == 1)
    if seed % 4 < 2:
        weaken(twins.model, monkeypatch)
    twins.assert_agree(rng.choice([1.0, -1.0]))


def attached(instance, gap=0.0):
    model = Model()
    model.hideOutput()
    fleet = persp_bb.attach_fleet(model, instance)
    model.setObjective(fleet.cost)
    model.setParam("limits/gap", gap)
    return model, fleet


@pytest.fixture(scope="module")
def small():
    instance = ucmodels.generate(3, 8, seed=1)
    return instance, persp_bb.solve(instance, gap=0)


def test_a_gap_that_the_relaxator_closes_costs_no_lp_and_no_presolve():
    instance = ucmodels.generate(40, 12, seed=0)
    model, fleet = attached(instance, gap=0.005)
    costs = []
    model.attachEventHandlerCallback(
        lambda m, _: costs.append(m.getSolObjVal(m.getBestSol())), [SCIP_EVENTTYPE.BESTSOLFOUND]
    )
    model.optimize()
    assert (model.getStatus(), model.getNLPs()) == ("gaplimit", 0)
    assert model.getNVars() == model.getNVars(transformed=False)
    assert model.getParam("presolving/maxrounds") == -1
    assert model.getDualbound() == pytest.approx(fleet.stats["lagrangian_bound"])
    assert model.getDualbound() <= persp_bb.solve(instance).objective
    assert costs[-1] == pytest.approx(ucmodels.check(instance, fleet.schedule()).cost)


def test_every_plugin_works_in_scips_tree_after_a_restart(monkeypatch):
    monkeypatch.setattr(session, "work_tree", lambda *_: None)
    instance = ucmodels.generate(10, 12, seed=3)
    model, fleet = attached(instance)
    weaken(model, monkeypatch)
    model.optimize()
    assert model.getObjVal() == pytest.approx(persp_bb.solve(instance, gap=0).objective, rel=2e-6)
    assert model.getNRuns() > 1
    assert all(fleet.stats[name] > 0 for name in ("schedules", "fixed", "separated", "bounded_nodes"))


@pytest.mark.parametrize(
    ("limit", "value", "lifted"),
    [("gap", 0.05, 0.0), ("nodes", 1, -1), ("time", 0.0, 1e20), ("time", 0.02, 1e20), ("solutions", 1, -1)],
)
def test_a_stopped_solve_is_resumed(small, limit, value, lifted):
    instance, result = small
    model, _ = attached(instance)
    model.setParam(f"limits/{limit}", value)
    model.optimize()
    assert model.getDualbound() <= result.objective * (1 + 1e-7)
    model.setParam(f"limits/{limit}", lifted)
    model.optimize()
    assert (model.getStatus(), model.getObjVal()) == ("optimal", pytest.approx(result.objective, rel=2e-6))
    assert model.getParam("presolving/maxrounds") == -1


def test_an_event_handler_stops_the_relaxation_at_once():
    model, fleet = attached(ucmodels.generate(20, 24, seed=0))
    model.attachEventHandlerCallback(lambda m, _: m.interruptSolve(), [SCIP_EVENTTYPE.BESTSOLFOUND])
    model.optimize()
    assert (model.getStatus(), fleet.stats["schedules"], model.getNLPs()) == ("userinterrupt", 1, 0)


def test_a_constant_may_cancel_the_cost():
    instance = ucmodels.generate(4, 6, seed=1)
    model, fleet = attached(instance)
    model.setObjective(fleet.cost - persp_bb.solve(instance, gap=0).objective)
    model.setParam("limits/time", 20)
    model.optimize()
    assert (model.getStatus(), model.getObjVal()) == ("optimal", pytest.approx(0, abs=0.01))


def test_rows_come_and_go_between_solves(small):
    instance, result = small
    name = instance.units[result.schedule.power[:, -1].argmax()].name
    twins = Twins(instance)
    twins.assert_agree()
    twins.model.freeTransform()
    twins.plain = reference.Model(instance)
    twins.row([(1, twins.cell(name, "power", 7))], 0.8 * result.schedule.power[:, -1].max())
    twins.assert_agree()
    assert twins.model.getObjVal() > result.objective + 1
    twins.model.freeTransform()
    twins.model.delCons(twins.model.getConss()[-1])
    twins.model.presolve()
    twins.model.optimize()
    assert twins.model.getObjVal() == pytest.approx(result.objective, rel=2e-6)


def test_many_rows_wait_until_they_are_broken(small):
    twins = Twins(small[0])
    for unit, power in zip(small[0].units, small[1].schedule.power, strict=True):
        for t in range(1, 8):
            rise = [(1, twins.cell(unit.name, "power", t)), (-1, twins.cell(unit.name, "power", t - 1))]
            twins.row([*rise, (-1, twins.variable(0, None, 20.0))], 0.5 * np.diff(power).max())
    twins.assert_agree()
    assert twins.model.getNLPs() == 0


def test_the_separator_works_without_the_other_plugins():
    model, fleet = attached(ucmodels.generate(10, 12, seed=3), gap=0.002)
    model.setParams({f"{kind}/lagrangian/freq": -1 for kind in ("heuristics", "relaxing", "propagating")})
    model.setParam("limits/nodes", 1)
    model.optimize()
    assert (fleet.stats["schedules"], fleet.stats["lagrangian_bound"]) == (0, None)
    assert fleet.stats["separated"] > 0


def test_exclusions_are_settled_for_the_unit_that_the_mixture_prefers():
    units = tuple(Unit(name=name, p_max=100, cost=Cost(linear=10), must_run=name == "c") for name in "abcd")
    rows = [
        ucmodels.Constraint(
            name=pair, over="period", terms=tuple(ucmodels.Term(plant=p, of="on") for p in pair), **limit
        )
        for pair, limit in (("ab", {"max": 1}), ("cd", {"max": 1}), ("abd", {"min": 1}))
    ]
    system = System(Instance(demand=(150, 150), units=units, constraints=tuple(rows)))
    share = np.array([[0.9, 0.2], [0.1, 0.8], [1, 1], [0.5, 0.5]])
    allowed = Exclusions(system).settled(system.thermal.table.allowed(), share)
    assert allowed[..., 1].tolist() == [[True, False], [False, True], [True, True], [False, False]]
    assert not allowed.all(axis=2).any()


def test_lazy_rows_are_learnt_by_probes_and_priced():
    instance = ucmodels.generate(40, 12, seed=0)
    on = persp_bb.solve(instance).schedule.on
    first, second = (instance.units[row].name for row in np.flatnonzero(on[:, -3] & ~on[:, 0])[:2])
    model, fleet = attached(instance, gap=0.002)
    handler = LazyRows(model, [([(1, fleet.on[first, t]), (1, fleet.on[second, t])], 1) for t in range(12)])
    model.optimize()
    assert (model.getStatus(), model.getParam("lp/solvefreq")) == ("gaplimit", 1)
    assert model.getNLPIterations() < model.getNVars()
    assert handler.added > 0
    terms = tuple(ucmodels.Term(plant=name, of="on") for name in (first, second))
    stated = replace(
        instance, constraints=(ucmodels.Constraint(name="one", over="period", terms=terms, max=1),)
    )
    assert ucmodels.check(stated, fleet.schedule()).feasible
    assert model.getDualbound() <= persp_bb.solve(stated).objective


def test_identical_units_are_told_apart_by_a_lazy_row():
    unit = Unit(name="a", p_min=10, p_max=100, cost=Cost(quadratic=0.01, linear=10, no_load=300))
    twins = Twins(Instance(demand=(90, 150, 80), units=tuple(replace(unit, name=name) for name in "abc")))
    for name, t in (("a", 0), ("b", 0), ("c", 1), ("b", 2)):
        twins.row([(1, twins.cell(name, "on", t))], 0, lazy=True)
    twins.assert_agree()


def test_a_partial_start_is_completed(small):
    instance, result = small
    model, fleet = attached(instance)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.resetParam("heuristics/completesol/freq")
    model.setParams({"relaxing/lagrangian/freq": -1, "limits/solutions": 1})
    start = model.createPartialSol()
    for (row, t), on in np.ndenumerate(result.schedule.on):
        model.setSolVal(start, fleet.on[instance.units[row].name, t], float(on))
    model.addSol(start)
    model.optimize()
    assert (fleet.schedule().on == result.schedule.on).all()
    assert model.getObjVal() == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("is_joined", [False, True])
def test_two_fleets_share_a_model(is_joined):
    instances = [ucmodels.generate(4, 5, seed) for seed in (1, 2)]
    model, first = attached(instances[0])
    second = persp_bb.attach_fleet(model, instances[1])
    model.setObjective(first.cost + 2 * second.cost)
    results = [persp_bb.solve(instance, gap=0) for instance in instances]
    expected = results[0].objective + 2 * results[1].objective
    if is_joined:
        rows = [result.schedule.power[:, 2].argmax() for result in results]
        names = [instance.units[row].name for instance, row in zip(instances, rows, strict=True)]
        model.addCons(first.on[names[0], 2] + second.on[names[1], 2] <= 1)
        without = []
        for instance, name in zip(instances, names, strict=True):
            plain = reference.Model(instance)
            plain.require(plain.named[name, "on"][2] <= 0)
            without.append(plain.solve(time.process_time() + 20).cost)
        expected = min(without[0] + 2 * results[1].objective, results[0].objective + 2 * without[1])
    model.optimize()
    assert model.getPrimalbound() == pytest.approx(min(expected, model.infinity()), rel=2e-6)
    if not is_joined:
        assert model.getNLPs() == 0
        assert ucmodels.check(instances[1], second.schedule()).cost == pytest.approx(results[1].objective)


def test_a_schedule_is_completed_for_a_row_that_is_not_linear(small):
    instance, result = small
    unit = instance.units[result.schedule.power[:, 4].argmax()]
    model, fleet = attached(instance)
    wear = model.addVar()
    model.addCons(0.02 * fleet.power[unit.name, 4] ** 2 <= wear)
    model.setObjective(fleet.cost + wear)
    model.setParam("limits/solutions", 1)
    model.optimize()
    assert (fleet.stats["schedules"], model.getNLPs()) == (1, 0)
    model.setParam("limits/solutions", -1)
    model.optimize()
    cost = replace(unit.cost, quadratic=tuple(unit.cost.quadratic + 0.02 * (t == 4) for t in range(8)))
    same = replace(instance, units=tuple(replace(u, cost=cost) if u is unit else u for u in instance.units))
    assert model.getObjVal() == pytest.approx(persp_bb.solve(same, gap=0).objective, rel=2e-6)


def test_another_objective_switches_the_bound_off(small):
    instance, result = small
    model, fleet = attached(instance)
    model.addCons(fleet.cost <= 1.5 * result.objective)
    model.setObjective(quicksum(fleet.on.values()))
    with pytest.warns(UserWarning, match="the objective is not fleet.cost plus linear terms"):
        model.optimize()
    assert len(fleet.notices) == 1
    assert fleet.stats["lagrangian_bound"] is None
    counted = (replace(unit, cost=Cost(no_load=1.0), startup_cost=()) for unit in instance.units)
    fewest = persp_bb.solve(replace(instance, units=tuple(counted)), gap=0).objective
    assert model.getObjVal() == pytest.approx(fewest)


@pytest.mark.parametrize("change", ["delete", "loosen", "import", "relax"])
def test_a_changed_fleet_switches_the_bound_off(small, change):
    instance, result = small
    model, _ = attached(instance)
    balance = next(
        row for row in model.getConss() if row.isLinear() and model.getLhs(row) == instance.demand[3]
    )
    if change == "delete":
        model.delCons(balance)
    elif change == "loosen":
        model.chgLhs(balance, 0.0)
    elif change == "import":
        model.addCoefLinear(balance, model.addVar(ub=10.0), 1.0)
    else:
        for variable in model.getVars():
            if variable.name.startswith(("start(", "stop(")):
                model.chgVarType(variable, "C")
    with pytest.warns(UserWarning, match="have been changed"):
        model.optimize()
    assert (model.getObjVal() < result.objective - 1) == (change != "relax")


@pytest.mark.parametrize("seed", range(6))
def test_variables_and_costs_are_in_the_users_units(seed):
    instance = rescaled(
        ucmodels.generate(4, 5, seed), Scales(*[(1e3, 1), (1e-3, 1e-3), (1e6, 100)][seed % 3], 1)
    )
    model, fleet = attached(instance)
    free = persp_bb.solve(instance, gap=0).schedule.power
    row = free[:, 2].argmax()
    power, most = fleet.power[instance.units[row].name, 2], 0.95 * free[row, 2]
    assert isinstance(power, Variable)
    model.addCons(power <= most)
    model.optimize()
    term = ucmodels.Term(plant=instance.units[row].name, of="power", weight=(0, 0, 1, 0, 0))
    cap = ucmodels.Constraint(name="cap", over="horizon", terms=(term,), max=most)
    expected = persp_bb.solve(replace(instance, constraints=(cap,)), gap=0)
    assert tiny.agrees(model.getObjVal() if model.getNSols() else None, expected.objective, 3e-6)
    if model.getNSols():
        assert model.getVal(power) == pytest.approx(fleet.schedule().power[row, 2])


def test_a_loose_limit_is_kept_for_a_row_that_wants_it():
    unit = Unit(name="a", p_max=1e5, cost=Cost(linear=1.0))
    model, fleet = attached(Instance(demand=(10.0,), units=(unit,), balance="at_least"))
    model.addCons(fleet.power["a", 0] >= 5000)
    model.optimize()
    assert model.getObjVal() == pytest.approx(5000)


@pytest.mark.parametrize("seed", range(4))
def test_a_network_is_stated_in_full(seed):
    instance = grids.random_grid(seed)
    model, fleet = attached(instance)
    model.optimize()
    expected = reference.optimum(instance).cost
    assert model.getPrimalbound() == pytest.approx(min(expected, model.infinity()), rel=3e-6)
    assert expected == math.inf or ucmodels.check(instance, fleet.schedule()).feasible


def test_an_unbounded_trade_is_left_to_scip():
    model, fleet = attached(ucmodels.generate(3, 3, seed=1))
    model.setParam("limits/time", 5)
    bought, sold = model.addVar(), model.addVar()
    model.addCons(fleet.power[fleet.instance.units[0].name, 0] <= bought - sold)
    model.setObjective(fleet.cost + bought - 2 * sold)
    with pytest.warns(UserWarning, match="no linear row bounds"):
        model.optimize()
    assert model.getStatus() in ("unbounded", "inforunbd")


def test_misuse_is_named(small):
    model, fleet = attached(small[0], gap=0.1)
    with pytest.raises(KeyError, match="a period from 0 to 7"):
        fleet.power[small[0].units[0].name, 8]
    with pytest.raises(ValueError, match="no solution"):
        fleet.schedule()
    with pytest.raises(TypeError, match="instance must be"):
        persp_bb.attach_fleet(model, {})
    with pytest.raises(ValueError, match="strategy must be"):
        persp_bb.attach_fleet(model, small[0], "fast")
    model.optimize()
    with pytest.raises(ValueError, match="freeTransform"):
        persp_bb.attach_fleet(model, small[0])


def test_the_model_is_freed_without_the_garbage_collector(small):
    gc.disable()
    try:
        model, fleet = attached(small[0], gap=0.1)
        model.optimize()
        watched = weakref.ref(model)
        del model, fleet
        assert watched() is None
    finally:
        gc.enable()
