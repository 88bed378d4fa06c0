"""What surrounds the search: files, notices, limits, and the user's own model."""

import csv
import gzip
from pathlib import Path

import pytest
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model, exp

import persp_bb
import ucmodels
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import Settings
from persp_bb.miqp import solve_miqp
from persp_bb.miqp.bound import methods
from persp_bb.miqp.bound.relaxation import Relaxation
from persp_bb.miqp.primal import neighbourhood
from persp_bb.miqp.primal.neighbourhood import NeighbourhoodHeuristic
from persp_bb.miqp.primal.rounding import RoundingHeuristic
from persp_bb.perspective.blocks import QuadraticBlock
from persp_bb.perspective.handler import PerspectiveHandler
from ucmodels import InputError

# Both on costs 2 * 9 + 10 = 28; one alone costs 36 + 5.
LP = """Minimize
 obj: 5 u + 5 w + [ 2 x^2 + 2 y^2 ]/2
Subject To
 demand: x + y = 6
 first: x - 9 u <= 0
 second: y - 9 w <= 0
Binaries
 u w
End
"""


def solve(source, monitor=None, **settings):
    return solve_miqp(source, Settings(gap=1e-4, **settings), monitor or Monitor())


def pair(cost=lambda x, y: x * x + y * y, linked=True):
    model = Model()
    model.hideOutput()
    x, y, t = model.addVar("x", ub=9), model.addVar("y", ub=9), model.addVar("t", lb=None)
    u, w = model.addVar("u", vtype="B"), model.addVar("w", vtype="B")
    model.addConss([x + y == 6, t >= cost(x, y), *([x <= 9 * u, y <= 9 * w] if linked else [])])
    model.setObjective(t + 5 * u + 5 * w)
    return model, x, y


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", ["lp", "mps", "cip"])
def test_the_format_is_told_from_the_content(kind, compress, tmp_path, capfd):
    pair()[0].writeProblem(str(tmp_path / f"model.{kind}"), verbose=False)
    path = tmp_path / "model.txt"
    path.write_bytes(compress((tmp_path / f"model.{kind}").read_bytes()))
    capfd.readouterr()
    result = solve(path)
    assert (result.objective, result.stats["blocks"]) == (pytest.approx(28), 2)
    assert result.values == pytest.approx({"x": 3, "y": 3, "t": 18, "u": 1, "w": 1})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP.replace("x + y", "x + * y"), "line 4.*outside of quadratic part"),
        (LP[: LP.index("Binaries")], "line 6.*cut short"),
        (LP.replace("5 u", "nan u"), "line 2"),
        ("NAME m\nROWS\n N obj\n Q row\nENDATA\n", "MPS.*line 4"),
        ("NAME m\nROWS\n N obj\nCOLUMNS\n x obj 1\n x rwo 1\nRHS\nENDATA\n", "line 6.*rwo"),
        ("STATISTICS\n  Problem name : m\nVARIABLES\n  [odd] <x>\nEND\n", "CIP"),
        ("hello\n", "does not begin"),
        ("", "empty"),
    ],
)
def test_bad_files(text, cause, tmp_path, capfd):
    path = tmp_path / "bad.lp"
    path.write_text(text)
    with pytest.raises(InputError, match=f"bad.lp: .*{cause}"):
        solve(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("model", "objective", "reason"),
    [
        (lambda: pair(lambda x, y: x + 2 * y), 11, "linear"),
        (lambda: pair(lambda x, y: x * x - y * y), -31, "not convex"),
        (lambda: pair(linked=False), 18, "no binary forces"),
        (lambda: pair(lambda x, y: (x + y) ** 2), 41, "no diagonal"),
        (lambda: pair(lambda x, y: exp(x / 6) + y), 5 + 2.7182818, "no quadratic term"),
    ],
)
def test_a_model_without_blocks_is_solved_and_the_reason_given(model, objective, reason):
    result = solve(model()[0])
    assert (result.objective, result.stats["blocks"]) == (pytest.approx(objective, rel=1e-4), 0)
    assert reason in result.notices[0]


def test_other_constraints_stay():
    model, x, y = pair()
    model.addConsSOS1([x, y])
    assert solve(model).objective == pytest.approx(41)
    model, x, y = pair()
    model.addCons(x * y <= 8)
    result = solve(model)
    assert (result.objective, result.stats["blocks"]) == (pytest.approx(30, rel=1e-4), 2)


@pytest.mark.parametrize("solved", [False, True])
def test_the_model_is_left_as_it_was(solved, tmp_path):
    model = pair()[0]
    if solved:
        model.optimize()

    def state():
        model.writeProblem(str(tmp_path / "model.cip"), verbose=False)
        return (tmp_path / "model.cip").read_text(), model.getParams(), model.getStage(), model.getNSols()

    before = state()
    assert solve(model).objective == pytest.approx(28)
    assert state() == before


def test_a_constraint_handler_of_the_user_is_obeyed():
    model, x, _ = pair()

    class AtMostTwo(Conshdlr):
        def conscheck(self, constraints, solution, *flags):
            return {"result": SCIP_RESULT.FEASIBLE if solution[x] <= 2 + 1e-6 else SCIP_RESULT.INFEASIBLE}

        def consenfolp(self, *_):
            if model.getSolVal(None, x) <= 2 + 1e-6:
                return {"result": SCIP_RESULT.FEASIBLE}
            model.addCons(x <= 2)
            return {"result": SCIP_RESULT.CONSADDED}

        def conslock(self, constraint, kind, positive, negative):
            model.addVarLocksType(x, kind, negative, positive)

    model.includeConshdlr(AtMostTwo(), "two", "", enfopriority=-1, chckpriority=-1, needscons=False)
    model.setParam("misc/usesymmetry", 0)
    before = model.getParams()
    result = solve(model)
    assert result.objective == pytest.approx(30, rel=1e-4) and "cannot be copied" in result.notices[0]
    assert model.getParams() == before


def test_infeasible_and_unbounded():
    model, x, y = pair()
    model.addCons(x - y >= 7)
    assert solve(model).status == "infeasible"
    model = pair()[0]
    model.addVar(obj=-1)
    result = solve(model)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)


def test_variables_may_share_a_name():
    model = pair()[0]
    model.addVar("x", lb=7, ub=7)
    values = solve(model).values
    assert sorted([values["x"], values["x#2"]]) == pytest.approx([3, 7])


@pytest.mark.parametrize(
    "name", ["squfl010-025", "squfl020-050", "squfl025-040", "meanvarx", "meanvar-orl400_05_e_8"]
)
def test_published_optima(name, shared_data):
    with (shared_data / "reference.csv").open() as file:
        known = next(row for row in csv.DictReader(file) if row["instance"] == name)
    result = solve(shared_data / "miqp" / f"{name}.lp.gz")
    assert result.status == "optimal" and result.gap <= 1e-4
    assert result.objective >= float(known["lower"]) * (1 - 1e-7)
    assert result.bound <= float(known["upper"]) * (1 + 1e-7)


def test_the_neighbourhood_search_gives_scip_a_schedule(monkeypatch, tmp_path):
    fleet, found, heurexec = ucmodels.generate(8, 12, seed=2), [], NeighbourhoodHeuristic.heurexec
    ucmodels.write(fleet, tmp_path / "fleet.lp")
    monkeypatch.setattr(methods, "suits_qp", lambda structure: False)
    monkeypatch.setattr(neighbourhood, "FIRST_ITERATIONS", 0)
    monkeypatch.setattr(RoundingHeuristic, "heurexec", lambda *_: {"result": SCIP_RESULT.DIDNOTRUN})
    monkeypatch.setattr(
        NeighbourhoodHeuristic, "heurexec", lambda *call: found.append(heurexec(*call)) or found[-1]
    )
    result = solve(tmp_path / "fleet.lp")
    assert {"result": SCIP_RESULT.FOUNDSOL} in found
    assert result.objective == pytest.approx(persp_bb.solve(fleet, gap=1e-6).objective, rel=1e-4)


def test_a_stopped_solve_keeps_its_incumbent(shared_data):
    path = shared_data / "miqp" / "squfl025-040.lp.gz"

    def ctrl_c(progress):
        return progress.objective is not None

    stopped, limited = solve(path, Monitor(callback=ctrl_c)), solve(path, node_limit=1)
    assert (stopped.status, limited.status) == ("interrupted", "node_limit")
    for result in (stopped, limited):
        assert result.bound < 197.3338 < result.objective and len(result.values) > 1000
    assert solve(path, Monitor(time_limit=0)).status == "time_limit"


def test_a_quadratic_constraint_is_not_leant_on():
    model = Model()
    x, y, n = model.addVar("x"), model.addVar("y"), model.addVar("n", vtype="I", ub=3)
    model.addCons(x * x + 2 * y * y <= 0.01 * n)
    model.setObjective(x + y, "maximize")
    result = solve(model)
    assert result.values["x"] ** 2 + 2 * result.values["y"] ** 2 <= 0.03 + 1e-7
    assert result.objective == pytest.approx(0.045**0.5, rel=1e-4)


def test_an_absolute_gap_of_the_users_does_not_pass_for_ours():
    model, x, y = pair(lambda x, y: 0 * x, linked=False)
    plugin = persp_bb.attach(model)
    costs = [plugin.add_quadratic(p, model.addVar(vtype="B"), a, c=5) for p, a in ((x, 1), (y, 2))]
    model.setObjective(sum(costs), clear=False)
    model.setParam("limits/absgap", 100.0)
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(34, rel=1e-4))
    assert model.getParam("limits/absgap") == 100


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("limit", "status"), [(27, "infeasible"), (29, "optimal")])
def test_an_objective_limit_is_honoured(limit, status, sense, strategy):
    model = pair()[0]
    model.setObjective(sense * model.getObjective(), "minimize" if sense > 0 else "maximize")
    model.setObjlimit(sense * limit)
    result = solve(model, strategy=strategy)
    assert result.status == status and any("limit" in notice for notice in result.notices) == (limit < 28)


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize(("binding", "objective"), [(False, 28), (True, 41)])
def test_a_constraint_keeps_its_flags(binding, objective, strategy):
    model = pair()[0]
    flags = {"initial": False, "separate": False, "propagate": False, "enforce": binding, "check": binding}
    model.addConsKnapsack([x for x in model.getVars() if x.vtype() == "BINARY"], [3, 3], 4, **flags)
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    result = solve(model, strategy=strategy)
    assert (result.objective, result.stats["blocks"]) == (pytest.approx(objective), 2)


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
def test_an_implied_integer_is_not_branched_on(strategy):
    model, x, _ = pair()
    model.addCons(2 * model.addVar("half", vtype="M") == x)
    assert solve(model, strategy=strategy).values["half"] == pytest.approx(1.5)


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize(("excess", "status"), [(0, "optimal"), (1e-5, "infeasible")])
def test_a_limit_that_is_met_exactly_or_just_missed(excess, status, strategy):
    model, x, y = pair()
    model.addCons(0.1 * x + 0.1 * y >= 0.6 * (1 + excess))
    assert solve(model, strategy=strategy).status == status


@pytest.mark.parametrize("costly", [False, True])
def test_a_big_m_in_a_linear_model_lets_nothing_through(costly):
    model = Model()
    x, y, u = model.addVar("x"), model.addVar("y", lb=None), model.addVar("u", vtype="B")
    model.addConss([x - y <= 1e9 * u, x >= 2, y <= 1.5])
    model.setObjective(x + costly * (0.5 * y - 2 * x) + 10 * u)
    model.addConss([x <= 3, x + y >= 1])
    assert solve(model).values["u"] == 1


def fail_lp(monkeypatch, runs):
    """Make SCIP fail as its LP solver would, in so many runs."""
    failures, find_cuts = [Exception("SCIP: error in LP solver!")] * runs, PerspectiveHandler._find_cuts

    def failing(handler):
        if failures and handler.guard._error is None:
            raise failures.pop()
        return find_cuts(handler)

    monkeypatch.setattr(PerspectiveHandler, "_find_cuts", failing)


@pytest.mark.falls_back
@pytest.mark.parametrize(("runs", "notice"), [(1, "more carefully"), (2, "tree of QPs")])
def test_an_lp_that_fails_is_worked_round(runs, notice, monkeypatch):
    fail_lp(monkeypatch, runs)
    result = solve(pair()[0], strategy="TLS", paper=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(28)) and notice in result.notices[
        -1
    ]


@pytest.mark.falls_back
def test_numerical_trouble_is_a_status(monkeypatch):
    fail_lp(monkeypatch, 2)
    model, x, y = pair()
    model.addCons(exp(x) + y <= 1e3)
    result = solve(model, strategy="TLS", paper=True)
    assert result.status == "numerical_trouble" and (result.bound is None or result.bound <= 28)


OPTIMUM = {"x": 3, "y": 3, "t": 18, "u": 1, "w": 1}


def test_the_debug_mode_notices_a_false_cut(monkeypatch):
    cut = QuadraticBlock.cut
    monkeypatch.setattr(QuadraticBlock, "cut", lambda *call: cut(*call)._replace(constant=1e6))
    with pytest.raises(AssertionError, match="debug solution"):
        solve(pair()[0], strategy="TLS", paper=True, debug_solution=OPTIMUM)


def test_the_debug_mode_notices_a_false_bound(monkeypatch):
    certify = Relaxation.certify
    monkeypatch.setattr(Relaxation, "certify", lambda *call: certify(*call)._replace(bound=1e3))
    with pytest.raises(AssertionError, match="debug solution"):
        solve(pair()[0], debug_solution=OPTIMUM)


@pytest.mark.parametrize(
    ("known", "cause"), [({"x": 3}, "no value for"), (OPTIMUM | {"u": 0}, "not a feasible")]
)
def test_a_debug_solution_must_be_a_solution(known, cause):
    with pytest.raises(ValueError, match=cause):
        solve(pair()[0], debug_solution=known)


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("bigm_invalid_bound", 1.3393655),
        ("bigm_infeasible_point", 26.624384),
        ("optimal_with_87pc_gap", -1.4729363),
        ("scaled_stall", 4420767.7),
    ],
)
def test_badly_scaled_files(name, optimum, strategy):
    result = solve(Path(__file__).parent / "models" / f"{name}.cip", strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert result.gap <= 1e-4
