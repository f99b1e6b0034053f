import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexrule.io.reading import read_table
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.models.notes import Caveat

HOUR, DAY = 3600, 86400


def table_of(**columns):
    return read_table(pd.DataFrame(columns, dtype=object))


@pytest.mark.parametrize(
    ("cell", "utc", "local"),
    [
        ("[10/Oct/2000:13:55:36 -0700]", "2000-10-10 20:55:36", "2000-10-10 13:55:36"),
        ("2024-03-01T00:30:00.5+05:30", "2024-02-29 19:00:00.5", "2024-03-01 00:30:00.5"),
        ("1/13/2024 9:5:3", "2024-01-13 09:05:03", "2024-01-13 09:05:03"),
        ("2024-1-2 9:5", "2024-01-02 09:05", "2024-01-02 09:05"),
        ("1700000000500", "2023-11-14 22:13:20.5", "2023-11-14 22:13:20.5"),
        ("45292.5", "2024-01-01 12:00", "2024-01-01 12:00"),
    ],
)
def test_the_moment_and_the_local_clock(cell, utc, local):
    moments = table_of(at=[cell]).moments("at")
    assert moments.dated
    assert moments.origin == pd.Timestamp(utc).timestamp()
    assert moments.local(0).tolist() == [pd.Timestamp(local).timestamp()]


def test_a_frames_zone_gives_the_local_clock_across_a_change():
    at = pd.date_range("2024-10-26 20:10", periods=30, freq="25min", tz="Europe/London")
    local = read_table(pd.DataFrame({"at": at})).moments("at").local(0)
    assert local.tolist() == [each.timestamp() for each in at.tz_localize(None)]


@pytest.mark.parametrize("cell", ["12.5", "10:00", "Mar 02 08:10:10", "01/02/2024 09:00"])
def test_weekdays_are_not_claimed_without_a_certain_date(cell):
    assert not table_of(at=[cell]).moments("at").dated


@given(
    start=st.integers(0, DAY),
    steps=st.lists(st.tuples(st.integers(1, 5 * HOUR), st.integers(0, 9 * HOUR)), min_size=3),
    newest_first=st.booleans(),
    padded=st.booleans(),
)
def test_times_of_day_are_read_across_midnight(start, steps, newest_first, padded):
    gaps, lengths = np.array(steps).T
    began = (start + gaps.cumsum())[:: -1 if newest_first else 1]
    layout = "{}:{:02}:{:02}" if padded else "{}:{}:{}"
    written = [
        [layout.format(t // HOUR % 24, t // 60 % 60, t % 60) for t in column]
        for column in (began, began + lengths)
    ]
    table = table_of(a=written[0], b=written[1])
    np.testing.assert_array_equal(table.times("a", "b")[0], [began, began + lengths] - began.min())
    assert isinstance(table.notes[0], Caveat)
    assert "have no dates" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["01:00", "23:00"], [0, 22]),
        (["23:00", "00:30", "23:30", "01:00"], [0, 1.5, 0.5, 2]),
        (["16:00", "09:00", "12:00", "10:00"], [7, 0, 3, 1]),
        (["0:00:00", "23:00:00", "49:00:00"], [0, 23, 49]),
    ],
)
def test_times_of_day_in_other_orders(cells, hours):
    assert (table_of(at=cells).times("at")[0][0] / HOUR).tolist() == hours


def test_an_end_after_midnight_is_on_the_day_after_its_rows_date():
    table = table_of(date=["2024-01-01", "2024-01-05"], a=["23:30", "9:00"], b=["0:30", "10:00"])
    began, ended = table.times("a", "b")[0]
    assert (ended - began).tolist() == [HOUR, HOUR]


@pytest.mark.parametrize("layout", ["%b %d %H:%M:%S", "%a %d %b %H:%M", "%m/%d-%H:%M:%S"])
@pytest.mark.parametrize(
    ("first", "count"),
    [("2023-12-27", 9), ("2023-12-27", 90), ("2023-02-25", 9), ("2022-11-01", 600)],
)
def test_times_with_no_year(layout, first, count):
    moments = [dt.datetime.fromisoformat(first) + dt.timedelta(hours=23 * k) for k in range(count)]
    table = table_of(at=[each.strftime(layout) for each in moments])
    assert table.times("at")[0][0].tolist() == [23 * HOUR * k for k in range(count)]
    assert "have no year" in table.notes[0]


MONTH = [f"2024-03-{day:02} 10:00:00" for day in range(1, 13)]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1024-03-05 10:00:00", "far from the other dates (2024-03-01 to 2024-03-12); its year"),
        ("2023-03-05 10:00:00", "its year or unit is likely wrong"),
        ("2204-03-05 10:00:00", "its year or unit is likely wrong"),
        ("1970-01-01 01:00:00", "the zero of Unix time"),
        ("1899-12-30 00:00:00", "the zero of a spreadsheet"),
    ],
)
def test_an_implausible_date_is_named_with_its_likely_cause(cell, cause):
    table = table_of(at=[*MONTH[:4], cell, *MONTH[5:]])
    sieve = Sieve(table)
    assert np.nanmax(sieve.times("at")[0]) == 11 * DAY
    assert sieve.reasons == {"an implausible date": 1}
    assert not np.isnan(table.times("at")[0]).any()
    for (note,) in (sieve.notes, table.notes):
        assert isinstance(note, Caveat)
        assert f"row 4: {cell!r}" in note
        assert cause in note


@pytest.mark.parametrize("odd", [0, -1, 1_700_000_000_000, 170_000_000])
def test_one_odd_unix_time_does_not_hide_the_unit(odd):
    sieve = Sieve(table_of(at=[odd, *range(1_700_000_000, 1_700_000_010)]))
    (values,), in_seconds = sieve.times("at")
    assert (values[sieve.kept].tolist(), in_seconds) == (list(range(10)), True)


def test_many_placeholders_are_all_set_aside():
    sieve = Sieve(table_of(at=["1970-01-01"] * 20 + MONTH))
    sieve.times("at")
    assert sieve.kept.tolist() == [False] * 20 + [True] * 12


def test_the_year_9999_is_blank_with_a_note():
    table = table_of(at=[*MONTH, "9999-12-31"])
    assert np.isnan(table.times("at")[0][0][-1])
    assert "row 12: '9999-12-31'" in table.notes[0]


def test_a_second_period_is_kept_with_a_warning():
    sieve = Sieve(table_of(at=MONTH * 8 + [each.replace("2024", "2021") for each in MONTH]))
    sieve.times("at")
    assert sieve.kept.all()
    assert "row 96: '2021-03-01 10:00:00'" in sieve.table.notes[0]


@pytest.mark.parametrize("years", [0.01, 1, 40])
def test_evenly_spread_dates_are_plausible(years):
    seconds = np.random.default_rng(0).uniform(0, years * 365 * DAY, 30)
    sieve = Sieve(table_of(at=[str(each) for each in seconds.astype("M8[s]")]))
    sieve.times("at")
    assert (sieve.notes, sieve.table.notes) == ([], ())


def test_the_date_is_named_when_it_has_its_own_column(cases):
    sieve = Sieve(read_table(cases / "logs" / "year_1024.csv"))
    sieve.times("Start Time", "End Time")
    assert "1024" in sieve.notes[0].partition("row 8")[2]


def test_a_few_large_numbers_from_zero_are_not_unix_times():
    assert table_of(at=[0, 1.2e9, 1.3e9]).moments("at").origin is None


def test_a_frame_with_no_rows_has_no_times():
    assert read_table(pd.DataFrame({"at": pd.to_datetime([])})).times("at")[0][0].size == 0
