"""One model, as other tools write it. Both on costs 2 * 9 + 3 * 3 + 10 + 7 = 44, and one alone 36 + 5 + 7."""

import pytest

import persp_bb
from ucmodels import InputError

GUROBI_LP = r"""\ Model pair
\ LP format - for model browsing. Use MPS format to capture full model detail.
Minimize
  5 on[a,0] + 5 on[b-1] + 7 Constant + [ 2 x[0] ^2 + 2 x[0] * x[1] + 2 x[1] ^2
   ] / 2
Subject To
 demand[0]: x[0] + x[1] = 6
 qc[0]: [ x[0] ^2 + x[1] ^2 ] <= 100
 first: on[a,0] = 0 -> x[0] <= 0
Lazy Constraints
 second[1]: x[1] - 9 on[b-1] <= 0
Bounds
 x[0] <= 1e+30
 -infinity <= spare <= infinity
 Constant = 1
Binaries
 on[a,0] on[b-1]
SOS
 s[0]: S1 :: spare:1 x[1]:2
End
"""
GUROBI_GENERAL_LP = GUROBI_LP.replace(" first: on[a,0] = 0 -> x[0] <= 0\n", "").replace(
    "End", "General Constraints\n first: on[a,0] = 0 -> x[0] <= 0\nEnd"
)
CPLEX_LP = r"""\ENCODING=ISO-8859-1
\Problem name: pair

Maximize
 obj1: - 5 u(1) - 5 u#2 - [ 2 x_{1} ^ 2 + 2 x_{1} * y.b
       + 2 y.b ^ 2 ] / 2 - 7
Subject To
 c1: x_{1} + y.b - Rgc1 = 5
 c2: x_{1} - 9 u(1) =< 0
 q1: y.b - [ - x_{1} ^2 ] <= 100
 i1: u#2 = 0 -> y.b  = 0
User Cuts
 cut: u(1) + u#2 >= 1
Bounds
 1 <= Rgc1 <= 2
 0 <= u(1) <= 1
Binaries
 u(1)  u#2
End
"""
MPS = """NAME pair
{sense}ROWS
 N cost
 E total
 L first
 L second
COLUMNS
 x[0] total 1 first 1
 x[1] total 1 second 1
 MARKER 'MARKER' 'INTORG'
 u cost {five} first -9
 w cost {five} second -9
 MARKER 'MARKER' 'INTEND'
RHS
 RHS total 6 cost {constant}
BOUNDS
 BV B u
 BV B w
{section}
 x[0] x[0] {two}
 x[0] x[1] {one}
{mirror} x[1] x[1] {two}
ENDATA
"""


def mps(section="QUADOBJ", mirrored=False, sense=""):
    k = -1 if "max" in sense.lower() else 1
    mirror = f" x[1] x[0] {k}\n" * mirrored
    return MPS.format(
        section=section, mirror=mirror, sense=sense, five=5 * k, two=2 * k, one=k, constant=-7 * k
    )


def solve_text(text, tmp_path):
    (path := tmp_path / "model.txt").write_text(text)
    return persp_bb.solve(path)


@pytest.mark.parametrize(
    ("text", "objective", "name"),
    [
        (GUROBI_LP, 44, "x[0]"),
        (GUROBI_GENERAL_LP, 44, "x[1]"),
        (CPLEX_LP, -44, "x_{1}"),
        (mps(), 44, "x[0]"),
        (mps("QMATRIX", mirrored=True), 44, "x[0]"),
        (mps("QSECTION cost"), 44, "x[0]"),
        (mps(sense="OBJSENSE MAX\n"), -44, "x[0]"),
        (mps(sense="OBJSENSE\n    MAXIMIZE\n"), -44, "x[0]"),
    ],
    ids=["Gurobi", "general constraints", "CPLEX", "QUADOBJ", "QMATRIX", "QSECTION", "sense", "sense below"],
)
def test_documented_dialects(text, objective, name, tmp_path, capfd):
    result = solve_text(text, tmp_path)
    assert (result.objective, result.values[name]) == pytest.approx((objective, 3), rel=1e-6)
    assert result.stats["blocks"] >= 2 and (result.notices, capfd.readouterr()) == ((), ("", ""))


@pytest.mark.parametrize("text", [mps(mirrored=True), mps("QMATRIX")], ids=["both triangles", "one triangle"])
def test_a_section_with_the_other_sections_habit_is_read_as_meant_with_a_notice(text, tmp_path):
    result = solve_text(text, tmp_path)
    assert result.objective == pytest.approx(44) and "triangle" in result.notices[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("General Constraints\n g: x[0] = MAX ( x[1] , 3 )\nEnd", "line 21.*MAX"),
        ("PWLObj\n x[0]: (0, 0) (1, 2)\nEnd", "line 20.*PWLObj"),
    ],
)
def test_what_is_not_supported_is_named(change, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        solve_text(GUROBI_LP.replace("End", change), tmp_path)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("labels", [False, True])
def test_pyomo(ending, labels, tmp_path, capfd):
    pe = pytest.importorskip("pyomo.environ")
    m = pe.ConcreteModel()
    m.x, m.u = pe.Var([0, 1], domain=pe.NonNegativeReals), pe.Var([0, 1], domain=pe.Binary)
    m.link = pe.Constraint([0, 1], rule=lambda m, i: m.x[i] <= 9 * m.u[i])
    m.total = pe.Constraint(expr=pe.inequality(6, m.x[0] + m.x[1], 8))
    m.disc = pe.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 100)
    cost = m.x[0] ** 2 + m.x[0] * m.x[1] + m.x[1] ** 2 + 5 * (m.u[0] + m.u[1]) + 7
    m.gain = pe.Objective(expr=-cost, sense=pe.maximize)
    m.write(str(tmp_path / f"m.{ending}"), io_options={"symbolic_solver_labels": labels})
    assert persp_bb.solve(tmp_path / f"m.{ending}").objective == pytest.approx(-44)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("ending", "names"), [("lp", False), ("lp", True), ("mps", False)])
def test_linopy(ending, names, tmp_path):
    linopy, pd = pytest.importorskip("linopy"), pytest.importorskip("pandas")
    m, plants = linopy.Model(), pd.Index(["a", "b"], name="plant")
    x, u = (
        m.add_variables(0, coords=[plants], name="x"),
        m.add_variables(binary=True, coords=[plants], name="u"),
    )
    m.add_constraints(x - 9 * u <= 0)
    m.add_constraints(x.sum() == 6)
    m.add_objective((x * x).sum() + x.sel(plant="a", drop=True) * x.sel(plant="b", drop=True) + 5 * u.sum())
    m.to_file(tmp_path / f"m.{ending}", explicit_coordinate_names=names)
    assert persp_bb.solve(tmp_path / f"m.{ending}").objective == pytest.approx(37)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("writer", ["writeLP", "writeMPS"])
def test_pulp_which_notes_a_maximisation_in_a_comment(writer, tmp_path):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("pair", pulp.LpMaximize)
    x, n = pulp.LpVariable("x[0]", -2, 9), pulp.LpVariable("n", 0, cat="Integer")
    m += 2 * x + 3 * n
    m += x + 2 * n <= 12.5
    getattr(m, writer)(str(tmp_path / "m"))
    assert persp_bb.solve(tmp_path / "m").objective == pytest.approx(23)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("sense", ["", "OBJSENSE\n MAX\n"])
def test_highs(ending, sense, tmp_path):
    import highspy

    (tmp_path / "in.mps").write_text(mps(sense=sense))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "in.mps"))
    highs.writeModel(str(tmp_path / f"m.{ending}"))
    assert persp_bb.solve(tmp_path / f"m.{ending}").objective == pytest.approx(-44 if sense else 44)


@pytest.mark.parametrize(
    ("old", "new", "objective"),
    [("ENDATA", "SOS\n S1 s0\n    x[0] 1\n    x[1] 2\nENDATA", 48), ("RHS\n RHS total 6 cost -7\n", "", 0)],
    ids=["SOS last", "no RHS"],
)
def test_sections_in_another_order(old, new, objective, tmp_path):
    assert solve_text(mps().replace(old, new), tmp_path).objective == pytest.approx(objective)


def test_an_mps_section_that_is_not_supported_is_named(tmp_path):
    with pytest.raises(InputError, match="line 23: the section GENCONS"):
        solve_text(mps().replace("ENDATA", "GENCONS\n ABS g\n    x[0]\n    x[1]\nENDATA"), tmp_path)


def test_a_tiny_coefficient_is_kept(tmp_path):
    text = "Minimize\n 1e-11 x + [ 2 y^2 ]/2\nSubject To\n 1e-12 x + y >= 9\nEnd\n"
    result = solve_text(text, tmp_path)
    assert (result.objective, result.values["x"]) == pytest.approx((65, 4e12))
