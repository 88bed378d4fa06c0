"""Time stamps give the period's length, and show the rows to be in order."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from ucmodels import InputError
from ucmodels.formats import read_demands


def table(header, times):
    return f"{header},demand\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))


def moments(start, minutes, count):
    return [start + timedelta(minutes=minutes * step) for step in range(count)]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("Zeit", "%d.%m.%Y %H:%M"),
        ("when", "%d/%m/%Y %H:%M"),
        ("Datetime", "%m/%d/%y %I:%M %p"),
        ("when", "%d-%b-%Y %H:%M"),
        ("when", '"%a, %b %d, %Y %H:%M"'),
        ("when", "%Y/%m/%d %H:%M"),
        ("timestamp", "%Y%m%d%H%M"),
        ("MTU", "%d.%m.%Y %H:%M - 09.09.2030 00:00"),
        ("date,time", "%d/%m/%Y,%H:%M"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_spellings_over_a_midnight(read, header, spelling, caplog):
    times = [each.strftime(spelling) for each in moments(datetime(2025, 2, 3, 23), 30, 4)]
    instance = read("p_max,linear ($/MWh)\n9,1\n", table(header, times))
    assert (instance.period_hours, instance.times[1:3]) == (0.5, ("2025-02-03 23:30", "2025-02-04 00:00"))
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("time", ["23:30", "23:45", "0:00", "0:15"], 0.25),
        ("date,hour ending", ["1/15/2025,23:00", "1/15/2025,24:00", "1/16/2025,01:00"], 1),
        ("date", ["45292", "45292.0208333", "45292.0416667"], 0.5),
        ("timestamp", ["1735689600", "1735689900"], 1 / 12),
        ("date", ["2025-01-01", "2025-01-02"], 24),
        ("Year,Month,Day,Period", [f"2020,1,{day},{k + 1}" for day in (7, 8) for k in range(288)], 1 / 12),
        ("date,settlement period", [f"2020-01-07,{k + 1}" for k in range(48)], 0.5),
        ("date,hour", [f"2020-01-{7 + k // 24:02},{k + 1}" for k in range(48)], 1),
        ("date,hour,interval", [f"2020-01-07,{1 + k // 4},{1 + k % 4}" for k in range(12)], 0.25),
        ("hour", [1, 1, 2, 2, 3, 3], 0.5),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_length_of_a_period(read, header, times, hours, caplog):
    assert read("p_max,linear ($/MWh)\n9,1\n", table(header, times)).period_hours == pytest.approx(hours)
    assert not caplog.text


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z", "%d %b %Y %H:%M %Z"]
)
@pytest.mark.parametrize("day", [(3, 29), (10, 25)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_days_on_which_the_clocks_change(read, spelling, day, minutes, caplog):
    local = [
        each.astimezone(ZoneInfo("Europe/Berlin"))
        for each in moments(datetime(2025, *day, 22, tzinfo=UTC), minutes, 20)
    ]
    demand = table("time", [each.strftime(spelling) for each in local])
    instance = read("p_max,linear ($/MWh)\n9,1\n", demand, demand.replace("demand", "wind"))
    assert instance.period_hours == minutes / 60
    assert instance.renewables[0].p_max == instance.demand == tuple(range(20))
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("time", ["01.03.2025 02:00", "01.03.2025 01:00"], "line 3: '01.03.2025 01:00' follows"),
        ("time", ["3/4/2025 1:00", "3/4/2025 2:00", "3/4/2025 2:00"], "line 4.* is repeated"),
        ("time", ["2025-01-01 00:00", "2025-01-32 00:00"], "line 3.* is not a date"),
        ("Year,Month,Day,Period", ["2021,2,28,24", "2021,2,29,1"], "no date 2021-2-29"),
        ("Year,Month,Day,Period", ["2021,3,2,1", "2021,3,1,2"], "in order"),
    ],
)
def test_disorder_is_refused(read, header, times, message):
    with pytest.raises(InputError, match=message):
        read(demand=table(header, times))


def test_a_gap_is_named(read, caplog):
    instance = read(demand=table("Datetime", ["3/1/2025 0:00", "3/1/2025 1:00", "3/1/2025 5:00"]))
    assert "line 4: '3/1/2025 5:00' is 4 h after" in caplog.text
    # Nothing tells 1 March from 3 January, and nothing depends on it.
    assert instance.times[0] == "3/1/2025 0:00" and "month" not in caplog.text


def test_a_doubt_between_days_and_months_is_named(read, caplog):
    assert read(demand=table("date", ["01/01/2025", "02/01/2025", "03/01/2025"])).period_hours == 24
    assert "day and month cannot be told apart" in caplog.text


def test_a_second_table_is_matched_by_its_stamps(read):
    hours = [each.isoformat() for each in moments(datetime(2025, 1, 1), 60, 6)]
    wind = table("time", hours).replace("demand", "wind")
    instance = read(
        "p_max,linear\n9,1\n", table("time", hours[1:]), wind, first="2025-01-01 03:00", periods=2
    )
    assert (instance.demand, instance.renewables[0].p_max) == ((2, 3), (3, 4))
    with pytest.raises(InputError, match="no row for 2025-01-01 00:00"):
        read("p_max,linear\n9,1\n", table("time", hours), table("time", hours[1:]).replace("demand", "wind"))
    with pytest.raises(InputError, match="there are 2 periods, not 3"):
        read(periods=3)


def test_the_calendar_is_not_a_scenario(tmp_path):
    (tmp_path / "many.csv").write_text("Year,Month,Day,Period,north,+5%,high (GW)\n2021,3,17,1,140,9,2\n")
    assert read_demands(tmp_path / "many.csv") == {"north": (140,), "+5%": (9,), "high (GW)": (2000,)}
