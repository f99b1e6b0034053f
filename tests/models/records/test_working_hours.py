import datetime as dt
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.records.working_hours import WorkingHours

# Each text, and its definition by the weekday and the hour.
HOURS = {
    "Mon-Fri 09:00-17:00": lambda day, hour: day < 5 and 9 <= hour < 17,
    "mon,wed 9am-12:30pm and 1pm-5pm; Sat 10-14": lambda day, hour: (
        (day in (0, 2) and (9 <= hour < 12.5 or 13 <= hour < 17)) or (day == 5 and 10 <= hour < 14)
    ),
    "Saturday to Sunday 22:00-06:00": lambda day, hour: (
        (day >= 5 and hour >= 22) or (day in (6, 0) and hour < 6)
    ),
    "Fri-Mon 00:00-24:00, Tue 08:00-12:00, 10:00-13:00": lambda day, hour: (
        day in (4, 5, 6, 0) or (day == 1 and 8 <= hour < 13)
    ),
    "08:30-16:00": lambda day, hour: 8.5 <= hour < 16,
}
NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(("text", "is_open"), HOURS.items(), ids=list(HOURS))
@pytest.mark.parametrize("first", ["2024-03-04", "2024-10-28"], ids=["spring", "autumn"])
@pytest.mark.parametrize("in_utc", [False, True])
def test_service_matches_a_count_of_half_hours_across_a_change_of_the_clocks(
    text, is_open, first, in_utc
):
    moments = pd.date_range(first, periods=14 * 48, freq="30min", tz=NEW_YORK).to_pydatetime()
    working = [is_open(each.weekday(), each.hour + each.minute / 60) for each in moments]
    worked = 1800 * np.cumsum([0, *working])
    start, end = np.sort(np.random.default_rng(1).choice(len(moments), (2, 40), replace=False), 0)
    stamps = np.array([(m.astimezone(dt.UTC) if in_utc else m).isoformat() for m in moments])
    rows = {"case": range(40), "activity": "a", "start": stamps[start], "end": stamps[end]}
    log = ir.read_event_log(pd.DataFrame(rows), working_hours=text + f" {NEW_YORK}" * in_utc)
    order = np.array(log.cases, dtype=int)
    assert log.service.tolist() == (worked[end] - worked[start])[order].tolist()

    times = 1800.0 * (np.flatnonzero(working) - start.min())
    for shift, starting in ((0, True), (600, True), (600, False), (1800, False)):
        back = log.from_working_time(log.to_working_time(times + shift), starting=starting)
        assert back.tolist() == (times + shift).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Mon-Fri", "the hours must follow the days"),
        ("09:00-17:00 Mon-Fri", "the hours must follow the days"),
        ("Mon-Fri 9-5", "two ways"),
        ("Mon-Fri 1-5pm", "two ways"),
        ("Mon-Fry 09:00-17:00", "'Fry' is not a day"),
        ("T 09:00-17:00", "'T' is not a day"),
        ("Mon 09:00-25:00", "25:00 is not a time of day"),
        ("Mon 09:00", "'09:00' is not a day or a range of hours"),
        ("Mon 09:00-17:00 Mars/Base", "not a time zone"),
        (9, "must be text"),
    ],
)
def test_bad_hours_are_refused(text, message):
    with pytest.raises(ir.ModelError, match=message):
        WorkingHours(text)


PIECES = ["Mon", "sun", "-", " ", ",", ":", "9", "17", "00", "24", "pm", "09:00-17:00", " a/b"]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2)).map("".join))
def test_any_text_gives_hours_or_a_model_error(text):
    with suppress(ir.ModelError):
        assert 0 < WorkingHours(text).per_week <= 7 * 86400
