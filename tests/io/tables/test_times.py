import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexrule import ModelError
from indexrule.io.reading import read_table


@pytest.fixture
def seconds(saved, either_size):
    def read(cells, **options):
        table = read_table(saved("n,at\n" + "".join(f'1,"{c}"\n' for c in cells)), **options)
        (values,), in_seconds = table.times("at")
        assert in_seconds
        return values.tolist()

    return read


LAYOUTS = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y/%m/%d %H:%M:%S.%f": None,
    "%Y%m%dT%H%M%S": None,
    "%Y%m%d%H%M%S": None,
    "%d.%m.%Y %H:%M:%S": None,
    "%d/%m/%Y %H:%M": "dmy",
    "%m/%d/%y %I:%M:%S %p": "mdy",
    "%y-%m-%d %H:%M:%S,%f": "ymd",
    "%d-%b-%Y %H.%M.%S": None,
    "%A, %B %d, %Y at %I:%M%p": None,
    "%a %b %d %H:%M:%S UTC %Y": None,
    "%d %b %Y": None,
}
MOMENTS = st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2068, 1, 1))


@settings(max_examples=120)
@given(st.sampled_from(list(LAYOUTS)), st.lists(MOMENTS, min_size=1, max_size=6))
def test_layouts_agree_with_strptime(seconds, layout, moments):
    cells = [moment.strftime(layout) for moment in moments]
    parsed = [dt.datetime.strptime(cell, layout) for cell in cells]
    expected = [(each - min(parsed)).total_seconds() for each in parsed]
    assert seconds(cells, date_order=LAYOUTS[layout]) == pytest.approx(expected, abs=1e-6, rel=0)


@given(st.lists(st.tuples(MOMENTS, st.integers(-14 * 60, 14 * 60)), min_size=1, max_size=8))
def test_offsets_are_converted(seconds, pairs):
    moments = [at.replace(tzinfo=dt.timezone(dt.timedelta(minutes=east))) for at, east in pairs]
    cells = [moment.isoformat().replace("+00:00", "Z") for moment in moments]
    expected = [(each - min(moments)).total_seconds() for each in moments]
    assert seconds(cells) == pytest.approx(expected, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-02-28", "2024-02-29 24:00", "1 March 2024 00:01"], [0, 172800, 172860]),
        (
            ["2024-10-27T02:30+02:00", "2024-10-27T02:10+0100", "2024-10-27 01:10 UTC"],
            [0, 2400, 2400],
        ),
        (["1/2/2024 12:00 AM", "1/13/2024 12:00\u202fPM"], [0, 11.5 * 86400]),
        (["13/1/2024", "1/2/2024"], [0, 19 * 86400]),
        (["01/02/2024 09:00", "01/02/2024 10:00"], [0, 3600]),
        (["2023-11-16 18:17:03.0000000", "2023-11-16 18:17:03.0000001"], [0, 1e-7]),
        (["1700000000", "1700000060"], [0, 60]),
        (["1700000000000", "1700000060500"], [0, 60.5]),
        (["45292.5", "45293.75"], [0, 108000]),
        (["0000-00-00", "2024-01-01", "9999-12-31", "0001-01-01"], [np.nan, 0, np.nan, np.nan]),
        (["NA", "9:30", "", "10:00"], [np.nan, 0, np.nan, 1800]),
    ],
)
def test_worked_cases(seconds, cells, expected):
    np.testing.assert_array_equal(seconds(cells), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            ["01/02/2024", "02/02/2024"],
            r"t.csv, row 2: '01/02/2024' in column 'at' could be 2024-02-01 or 2024-01-02; "
            r"pass date_order='dmy' for the first, or date_order='mdy' for the second",
        ),
        (["13/01/2024", "14/01/2024", "01/15/2024"], r"row 4: .* not a date in the order dmy"),
        (["2023-02-28", "2023-02-29", "2023-00-01"], r"row 3: .* not a day of the calendar"),
        (["2024-01-01 10:00", "2024-01-01 10:60"], r"row 3: .* not a date and time; write it as"),
        (["2024-01-01 10:00", "2024-01-01 25:00", "soon"], r"row 3: .* not a date and time"),
        (["2024-01-01 10:00", "soon", "2024-01-01 25:00"], r"row 3: 'soon'"),
        (["2024-01-01 1:00 PM", "2024-01-01 13:00 PM"], r"row 3: .* not a date and time"),
        (
            ["2024-01-01 10:00Z", "2024-01-01 11:00", "2024-01-01 12:00Z"],
            r"row 3: .* no UTC offset",
        ),
        (["0", "-1.7e308"], r"row 3: .* too large to be a time"),
        (["2024-01-01 10:00 XYZ"], r"row 2: .* not a date and time"),
    ],
)
def test_bad_times_are_named(seconds, cells, message):
    with pytest.raises(ModelError, match=message):
        seconds(cells)


def test_a_frames_year_9999_is_missing_too():
    frame = pd.DataFrame({"a": np.array(["9999-12-31", "2024-01-01"], "M8[s]")})
    np.testing.assert_array_equal(read_table(frame).times("a")[0], [[np.nan, 0]])


def test_day_and_month_are_settled_across_columns():
    table = read_table(pd.DataFrame({"a": ["01/02/2024"], "b": ["01/20/2024"]}))
    assert np.ravel(table.times("a", "b")[0]).tolist() == [0, 18 * 86400]


@pytest.mark.parametrize("as_dates", [list, pd.to_datetime])
def test_times_of_day_take_their_dates_from_another_column(as_dates):
    frame = pd.DataFrame(
        {
            "Start Date": as_dates(["2024-01-01", "2024-01-03"]),
            "Start Time": ["23:00:00", "09:00:00"],
            "End Date": as_dates(["2024-01-02", None]),
            "End Time": ["1:00 AM", None],
        }
    )
    times, _ = read_table(frame).times("Start Time", "End Time")
    np.testing.assert_array_equal(times, [[0, 34 * 3600], [7200, np.nan]])


def test_day_numbers_are_noted_and_a_unit_overrules_them():
    table = read_table(pd.DataFrame({"a (s)": [45292.5, 45293.5], "b": [45292.5, 45293.5]}))
    assert (table.times("a (s)")[0][0].tolist(), table.notes) == ([0, 1], ())
    assert table.times("b")[0][0].tolist() == [0, 86400]
    assert "a spreadsheet's day numbers" in table.notes[0]
    with pytest.raises(ModelError, match="only one of the columns 'a \\(s\\)', 'b' has a unit"):
        table.times("a (s)", "b")


def test_a_frames_zones_are_converted_but_not_mixed_with_local_times():
    noon = pd.to_datetime(["2024-01-01 12:00"])
    frame = pd.DataFrame({"a": noon.tz_localize("Etc/GMT-1"), "b": noon.tz_localize("UTC")})
    assert np.ravel(read_table(frame).times("a", "b")[0]).tolist() == [0, 3600]
    with pytest.raises(ModelError, match="UTC offset, unlike the other times"):
        read_table(frame.assign(b=noon)).times("a", "b")
