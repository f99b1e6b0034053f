"""The right value of each small log in ``tests/fixtures/cases``, and other logs of its kind."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.io.logs.shapes.words import Meaning, read_statuses, status_meaning
from tests.io.logs.log_files import caveats, frame, mean_minutes, steps_of

TWELVE = {"check": 10, "pay": 5}


@pytest.fixture
def read(cases):
    return lambda name, **options: ir.read_event_log(cases / "logs" / name, **options)


def minutes_between_cases(log):
    return log.start[np.searchsorted(log.case, len(log.cases) - 1)] / (len(log.cases) - 1) / 60


@pytest.mark.parametrize(
    ("name", "gap", "set_aside", "caveat"),
    [
        ("duration_column.csv", 30, {}, ""),
        ("timestamp_start_end.csv", 30, {}, ""),
        ("log.mxml", 30, {}, ""),
        ("log.parquet", 30, {}, ""),
        ("one_csv.zip", 30, {}, ""),
        ("unpadded_times.csv", 1440, {}, ""),
        ("lifecycle_own_words.csv", 30, {"lifecycle 'queued'": 24}, ""),
        ("time_only_midnight.csv", 30, {}, "no date"),
        ("lost_cases.csv", 30, {"no end time": 6}, "3 of the file's 15 cases were lost whole"),
    ],
)
def test_the_twelve_cases(read, name, gap, set_aside, caveat):
    log = read(name)
    assert (mean_minutes(log), log.step.tolist()) == (TWELVE, [0, 1] * 12)
    assert (minutes_between_cases(log), log.set_aside) == (gap, set_aside)
    assert caveat in caveats(log) if caveat else not caveats(log)


def test_one_date_centuries_from_the_rest(read):
    log = read("year_1024.csv")
    assert (len(log.cases), minutes_between_cases(log) / 1440) == (11, pytest.approx(30.8))
    assert "row 8" in caveats(log)
    assert "1024" in caveats(log)


def test_one_step_that_ends_early_is_set_aside(read):
    log = read("one_step_ends_early.csv")
    assert (len(log.cases), len(log.step), mean_minutes(log)) == (12, 23, TWELVE)
    assert (log.set_aside, "row 11" in caveats(log)) == ({"an end before its start": 1}, True)


def test_times_of_cases_are_refused_until_all_service_times_are_given(read):
    for times in (None, {"check": "10 min"}):
        with pytest.raises(ir.ModelError, match=r"row 2: .* belong to the case.* service_times="):
            read("case_level_times.csv", service_times=times)
    log = read("case_level_times.csv", service_times={"check": "10 min", "pay": "5 min"})
    assert (mean_minutes(log), log.step.tolist(), log.measured) == (TWELVE, [0, 1] * 12, False)


def test_a_start_that_belongs_to_the_case_is_warned_of(cases):
    rows = pd.read_csv(cases / "logs/timestamp_start_end.csv")
    rows["timestamp_start"] = rows.groupby("case")["timestamp_start"].transform("min")
    assert "'timestamp_start' has the same time on every step" in caveats(ir.read_event_log(rows))


@pytest.mark.parametrize(
    "named", [{}, {"case": "ticket", "activity": "new status", "end": "changed at"}]
)
def test_a_status_lasts_until_the_next(read, named):
    log = read("status_history.csv", **named)
    assert (len(log.cases), mean_minutes(log)) == (12, {"In Progress": 10, "In Review": 5})
    assert log.set_aside == {"a waiting status": 24, "a closing status": 12}
    assert "'Open' (3 min), 'Waiting for Customer' (27 min). Closing: 'Closed'" in caveats(log)


def test_the_meaning_of_a_status_can_be_corrected(read):
    log = read("status_history.csv", statuses=["in review=waiting", "Open=work"])
    assert mean_minutes(log) == {"In Progress": 10, "Open": 3}


def test_a_history_with_the_newest_row_first_repeats_and_an_open_ticket():
    rows = ["1,New,0", "1,Triage,0", "1,Triage,2", "1,Fixing,5", "1,Shipped,9"]
    rows += ["2,Triage,20", "2,On Hold,21", "2,Fixing,30"]
    log = ir.read_event_log(frame("issue key,status,time", rows[::-1]))
    assert steps_of(log) == [("1", "Triage", 0, 5), ("1", "Fixing", 5, 9), ("2", "Triage", 20, 21)]
    assert len(log.step) + sum(log.set_aside.values()) == len(rows)


def test_the_time_is_the_one_date_that_changes_within_a_case():
    rows = [
        f"1,{status},2024-03-14,2024-03-14 09:{at}0"
        for at, status in enumerate(["New", "Active", "Closed"])
    ]
    log = ir.read_event_log(frame("incident,incident_state,opened_at,sys_updated_at", rows))
    assert (mean_minutes(log), log.columns["end"]) == ({"Active": 10}, "sys_updated_at")


def test_many_steps_without_an_end_are_warned_of():
    log = ir.read_event_log(frame("case,step,start,end", ["1,a,1,", "1,b,4,5"]))
    assert "1 of 2 steps were left out" in caveats(log)


def test_swapped_columns_are_named():
    with pytest.raises(ir.ModelError, match="seem to be swapped"):
        ir.read_event_log(frame("case,step,start,end", ["1,a,5,1", "2,a,9,7"]))


def test_statuses_with_their_own_ends_are_judged_too():
    rows = ["1,Open,0,4", "1,In Progress,4,6", "1,Done,6,", "2,In Progress,7,8", "2,Blocked,8,"]
    log = ir.read_event_log(frame("ticket,status,start,end", rows), drop_open_cases=True)
    assert steps_of(log) == [("1", "In Progress", 0, 2)]


@pytest.mark.parametrize(
    ("meaning", "statuses"),
    [
        (Meaning.WORK, "In Progress,UNDER_INVESTIGATION,InReview,Active,Being Repaired"),
        (Meaning.WAITING, "Ready for Review,To Do,Not Started,Pending Closure,Approved,In Queue"),
        (Meaning.DONE, "Closed,Won't Fix,Resolved,Canceled"),
    ],
)
def test_usual_statuses(meaning, statuses):
    assert set(map(status_meaning, statuses.split(","))) == {meaning}


@given(st.lists(st.sampled_from(["a", "=", "work", ",", " "]) | st.text(max_size=2)).map("".join))
def test_any_text_gives_statuses_or_a_model_error(text):
    with suppress(ir.ModelError):
        assert read_statuses(text)


def test_steps_that_span_the_night(read):
    assert "4 of the 24 steps span the night" in (warned := caveats(read("overnight_steps.csv")))
    assert "row 7" in warned
    assert "Mon-Fri 09:00-17:00" in warned
    log = read("overnight_steps.csv", working_hours="Mon-Fri 09:00-17:00")
    assert (mean_minutes(log), caveats(log)) == ({"claim": 30, "renewal": 10}, "")


def test_work_outside_the_hours_and_hours_without_dates(read):
    log = read("overnight_steps.csv", working_hours="Mon-Fri 12:00-17:00")
    assert "12 steps (50%) took place wholly outside" in caveats(log)
    with pytest.raises(ir.ModelError, match="lies outside the working hours"):
        read("overnight_steps.csv", working_hours="Sat-Sun 09:00-17:00")
    with pytest.raises(ir.ModelError, match="needs dates"):
        read("time_only_midnight.csv", working_hours="Mon-Fri 09:00-17:00")


def test_night_work_and_work_round_the_clock_do_not_span_the_night():
    for every, length in (("24h", "8h"), ("5h", "11h")):
        start = pd.date_range("2024-03-04 22:00", periods=60, freq=every)
        rows = {"case": range(60), "step": "a", "start": start, "end": start + pd.Timedelta(length)}
        assert ir.read_event_log(pd.DataFrame(rows)).notes == ()


def test_an_end_in_the_wrong_month_is_named(cases):
    rows = pd.read_csv(cases / "logs/timestamp_start_end.csv")
    rows.loc[23, "timestamp_end"] = rows.loc[23, "timestamp_end"].replace("-03-", "-04-")
    assert "takes 31 days, and no other takes more than 12 min" in caveats(ir.read_event_log(rows))


def test_suspension_is_not_work_and_an_aborted_attempt_is(read):
    log = read("suspend_resume.csv")
    assert (len(log.step), mean_minutes(log)) == (12, {"claim": 30, "renewal": 10})
    log = read("aborted_steps.csv")
    assert (len(log.cases), log.service.sum() / 60, log.step.sum()) == (12, 420, 9)
    assert list(ir.klimov_index(ir.fit_network(log)).order) == ["claim", "renewal"]


def test_open_cases_are_warned_of_and_can_be_left_out(read):
    assert "6 of the 18 cases look open ('C13', 'C14', 'C15', ...)" in caveats(
        read("open_cases.csv")
    )
    log = read("open_cases.csv", drop_open_cases=True)
    assert (log.step.tolist(), log.set_aside, caveats(log)) == (
        [0, 1] * 12,
        {"an open case": 6},
        "",
    )


def test_a_column_may_say_which_cases_are_open():
    rows = ["1,a,0,1,closed", "1,b,2,3,closed", "2,a,4,5,open", "3,a,6,7,pending", "3,b,8,9,done"]
    log = ir.read_event_log(frame("case,step,start,end,status", rows), drop_open_cases=True)
    assert log.cases == ("1", "3")


@pytest.mark.parametrize("going_on", [0.3, 1])
def test_cases_look_open_only_where_a_next_step_was_likely(going_on):
    random = np.random.default_rng(3)
    check = pd.DataFrame({"case": range(400), "step": "check", "time": np.arange(400.0)})
    pay = check.assign(step="pay", time=check["time"] + random.uniform(20, 60, 400))
    rows = pd.concat([check, pay[random.random(400) < going_on]])
    assert ir.read_event_log(rows).notes == ()
    cut = rows[rows["time"] < 400]
    kept = set(map(int, ir.read_event_log(cut, drop_open_cases=True).cases))
    finished = set(cut[cut["step"] == "pay"]["case"])
    if going_on == 1:
        assert finished <= kept
        assert len(kept - finished) <= 1 < 400 - len(finished)
    else:
        assert len(kept) == 400


@pytest.mark.parametrize("name", ["ocel1.jsonocel", "ocel2.json"])
def test_ocel_is_named(read, name):
    with pytest.raises(ir.ModelError, match=r"OCEL.* flatten it on one object type .*'claim'"):
        read(name)


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ("trips_with_dates", {"book": 5, "pay": 2}),
        ("completed", {"book": 5, "pay": 2}),
        ("bpaf", {"book": 5, "pay": 2}),
        ("aborted_instance", {"book": 1, "pay": 2}),
    ],
)
def test_the_fields_of_the_standard_outrank_a_guess(cases, name, minutes):
    log = ir.read_event_log(cases / f"formats/{name}.xes")
    assert (mean_minutes(log), len(log.step)) == (minutes, 2 * len(log.cases))
    assert log.columns["end"] == "time:timestamp"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("startDate,endDate,time:timestamp", "1,5,9", {"end": "time:timestamp"}),
        ("start time,end time,time:timestamp", "1,5,1", {"start": "start time", "end": "end time"}),
        ("start,completed,timestamp", "2,true,9", {"start": "start", "end": "timestamp"}),
        ("finished,stop,time", "1,High St,9", {"end": "time"}),
        ("Activity,concept:name,time", "x,y,9", {"activity": "concept:name"}),
        ("user,org:resource,time", "x,y,9", {"resource": "org:resource"}),
        ("date,start time,minutes", "2024-03-14,09:00,5", {"duration": "minutes", "end": None}),
        (
            "Planned Start,Planned End,Work Start,Work End",
            "2024-03-14,2024-03-15,2024-03-16,2024-03-17",
            {"start": "Work Start", "end": "Work End"},
        ),
    ],
)
def test_the_choice_of_columns(header, row, expected):
    log = ir.read_event_log(frame(f"case,step,{header}", [f"1,a,{row}"]))
    assert {role: log.columns.get(role) for role in expected} == expected


def test_one_time_and_a_duration(cases):
    rows = pd.read_csv(cases / "logs/duration_column.csv", parse_dates=["start"])
    expected = steps_of(ir.read_event_log(rows))
    ends = rows.assign(start=rows["start"] + pd.to_timedelta(rows["duration (min)"], "min"))
    assert steps_of(ir.read_event_log(ends.rename(columns={"start": "end"}))) == expected
    unclear = rows.rename(columns={"start": "timestamp"})
    assert "If it is the start, pass start='timestamp'" in caveats(ir.read_event_log(unclear))
    assert steps_of(ir.read_event_log(unclear, start="timestamp")) == expected
    bare = rows.rename(columns={"duration (min)": "duration"})
    assert "'duration' has no unit" in caveats(ir.read_event_log(bare))


def test_the_duration_of_the_case_is_not_a_service_time(cases):
    rows = pd.read_csv(cases / "logs/duration_column.csv")
    rows["duration (min)"] = rows.groupby("case")["duration (min)"].transform("sum")
    log = ir.read_event_log(rows)
    assert (log.service, "was not used" in caveats(log)) == (None, True)


def test_a_duration_beside_both_times_is_named_or_used():
    rows = frame("case,step,start,end,duration", ["1,a,0,9,4"])
    assert "pass duration='duration'" in ir.read_event_log(rows).notes[0]
    log = ir.read_event_log(rows, duration="duration")
    assert (log.service.tolist(), log.end.tolist()) == ([4], [9])


def test_workers_and_a_user_who_is_the_customer():
    rows = [f"{case},{step},{case}{at},u{case}" for case in "123" for at, step in enumerate("ab")]
    assert ir.read_event_log(frame("case,step,time,user", rows)).worker is None
    log = ir.read_event_log(frame("case,step,time,agent", [*rows, "4,a,50,NONE", "4,b,51,"]))
    assert (log.worker.tolist(), log.workers) == ([0, 0, 1, 1, 2, 2, -1, -1], ("u1", "u2", "u3"))
