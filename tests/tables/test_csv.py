import re

import pytest

import ucmodels
from tests.files.samples import DEMAND, UNITS
from ucmodels import Cost, InputError, StartupStep, Unit
from ucmodels.formats import read_demands


@pytest.fixture
def read(tmp_path):
    def read(units=UNITS, demand=DEMAND, encoding="utf-8"):
        (tmp_path / "units.csv").write_bytes(units.encode(encoding))
        (tmp_path / "demand.csv").write_bytes(demand.encode(encoding))
        return ucmodels.read(tmp_path / "units.csv", tmp_path / "demand.csv")

    return read


def german(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(text, pattern):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


def test_a_clean_table(read):
    instance = read()
    assert (instance.demand, instance.reserve) == ((350.5, 1420), (35, 42.25))
    assert (instance.units[0].name, instance.units[0].must_run) == ("Süd 1", True)
    assert instance.units[1] == Unit(
        name="007",
        p_min=20,
        p_max=130.5,
        cost=Cost(quadratic=0.002, linear=16.6, no_load=700),
        min_up=5,
        startup_cost=(StartupStep(off_for=2, cost=550), StartupStep(off_for=6, cost=1100.5)),
        initial_status=-5,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read(encoding=encoding) == read()


def test_a_guessed_code_page_is_announced(read, caplog):
    read(encoding="cp1252")
    assert "line 2 is not UTF-8" in caplog.text


SAVED_AS = {
    "semicolons and decimal commas": german,
    "semicolons and decimal points": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "declared separator": lambda text: "sep=;\n" + german(text),
    "thousands with points": lambda text: german(text).replace("14", "1.4"),
    "thousands with commas": lambda text: re.sub(r"1(4\d\d)", r'"1,\1"', text),
    "thousands with spaces": lambda text: german(text).replace("14", "1\u00a04"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "title": lambda text: "Demand and fleet, winter 2024\n\n" + text,
    "padded title": lambda text: "Load;;;\n" + german(text),
    "comment": lambda text: text.replace("\n", "\n# checked\n", 1),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "empty columns": lambda text: each_line(text, ",{},,"),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: each_line(text.replace(",", '","'), '"{}"'),
    "headings": lambda text: text.replace("p_max", " P Max (MW)").replace("demand", "Load [MW]"),
    "aliases": lambda text: text.replace("name", "Unit").replace("linear", "marginal cost"),
    "data frame index": lambda text: each_line(text, "{{}},{}").format("", 0, 1),
}


@pytest.mark.parametrize("change", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them(read, change):
    assert read(change(UNITS), change(DEMAND)) == read()


@pytest.mark.parametrize(
    "demand",
    [
        "350.5\n1420\n",
        "demand\n350,5\n1420\n",
        "Winter\nMW\n350.5\n1420\n",
        "hour,demand\n24,350.5\n1,1420\n",
        "Zeit;Load\n01.03.2024 00:00;350,5\n01.03.2024 01:00;1.420\n",
        "date,hour,demand,note\n2024-03-01,1,350.5,cold\n2024-03-01,2,1420,\n",
        ",demand\n2024-03-01T00:00Z,350.5\n2024-03-01T01:00Z,1420\n",
    ],
)
def test_shapes_of_demand(read, demand):
    assert read(demand=demand).demand == (350.5, 1420)


def test_a_gap_in_one_column_is_announced(read, caplog):
    assert read(demand="demand\n1\n\n3\n").demand == (1, 3)
    assert "line 3 has no value" in caplog.text


def test_points(read):
    (unit,) = read("p_min,p_max,points\n20,60,20:900 60:1900\n").units
    assert unit.cost == Cost(points=((20, 900), (60, 1900)))


@pytest.mark.parametrize(
    ("units", "demand", "message"),
    [
        (UNITS.replace("ramp_up", "rampp_up"), DEMAND, "did you mean 'ramp_up'"),
        (UNITS.replace("ramp_up", "ramp_up ($/MW)"), DEMAND, "ramp_up cannot be in"),
        (UNITS.replace("ramp_up", "Pmax"), DEMAND, "duplicate column for p_max"),
        (UNITS.replace("quadratic", "a"), DEMAND, "'a' is ambiguous"),
        (UNITS.replace("1455", "NaN"), DEMAND, "line 2, column 'p_max': 'NaN' is not a number"),
        (UNITS.replace("1455", ""), DEMAND, "the cell is empty"),
        (UNITS.replace("16.19", "16,19"), DEMAND, "line 2 has 12 cell.*needs quotes"),
        (UNITS.replace("true", "maybe"), DEMAND, "neither true nor false"),
        (UNITS.replace("007", "Total"), DEMAND, "row of totals"),
        (UNITS[:-20], DEMAND, "truncated"),
        ("name,p_max\na,1\n", DEMAND, "a column of cost is missing"),
        ("some\nprose\n", DEMAND, "format is not recognised"),
        (UNITS, "t;demand\n1;1.420\n2;980\n", "'1.420' is ambiguous: 1.42 or 1420"),
        (german(UNITS), "demand\n1.420\n980\n", "'1.420' is ambiguous"),
        (UNITS, 't,demand\n1,"1,420"\n', "'1,420' is ambiguous"),
        (UNITS, "demand\n1\n#DIV/0!\n3\n", "demand.csv: line 3.*not a number"),
        (UNITS, "demand,reserv\n1,2\n", "did you mean 'reserve'"),
        (UNITS, "demand,load\n1,2\n", "both give the demand"),
        (UNITS, "1,350\n2,400\n", "a header row is needed"),
        (UNITS, "period,demand\n1,5\n2,5\n3,5\n5,5\n", "'5' follows '3'"),
        (UNITS, "period,demand\n3,5\n2,5\n1,5\n", "in order"),
        (UNITS, "time,demand\n2024-01-02,5\n2024-01-01,5\n", "in order"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(read, units, demand, message):
    with pytest.raises(InputError, match=message):
        read(units, demand)


def test_the_problems_of_both_files_come_together(read):
    with pytest.raises(InputError) as caught:
        read(UNITS.replace("150", "x").replace("130.5", "5"), "demand\n-1\n")
    assert len(caught.value.problems) == 3


def test_a_demand_file_goes_with_a_table_and_only_with_one(read, tmp_path):
    ucmodels.write(read(), tmp_path / "case.json")
    with pytest.raises(InputError, match="--demand"):
        ucmodels.read(tmp_path / "units.csv")
    with pytest.raises(InputError, match="its own demand"):
        ucmodels.read(tmp_path / "case.json", tmp_path / "demand.csv")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("low,high\n1.5,3\n2,4\n", ("low", "high")),
        ("Scenarios\n\nhour;low;high\n1;1,5;3\n2;2;4\n", ("low", "high")),
        ("2024,2025\n1.5,3\n2,4\n", ("2024", "2025")),
        (",0,1\n0,1.5,3\n1,2,4\n", ("0", "1")),
        ("day,night\n1.5,3\n2,4\n", ("day", "night")),
    ],
)
def test_many_demands(tmp_path, text, names):
    (tmp_path / "many.csv").write_text(text)
    assert read_demands(tmp_path / "many.csv") == dict(zip(names, [(1.5, 2), (3, 4)], strict=True))


def test_scenario_names_are_unique(tmp_path):
    (tmp_path / "many.csv").write_text("a,a\n1,2\n")
    with pytest.raises(InputError, match="duplicate column 'a'"):
        read_demands(tmp_path / "many.csv")
