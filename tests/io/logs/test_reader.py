import datetime as dt
import gzip
import inspect
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from indexrule.io.logs.columns import COLUMNS
from indexrule.io.logs.reader import LogOptions
from indexrule.io.reading import ReadOptions
from indexrule.models.notes import Caveat
from tests.io.logs.log_files import caveats, frame, stamp, steps_of, xes


@pytest.mark.parametrize(
    "header",
    [
        "Case ID,Activity,Start Timestamp,Complete Timestamp",
        "case:concept:name,concept:name,start_timestamp,time:timestamp",
        "case_id,activity_id,start,complete",
        "case_id,activity,start_time,end_time",
    ],
    ids=["Disco", "pm4py", "bupaR", "Simod"],
)
def test_rows_with_two_times_in_any_order(saved, either_size, header):
    rows = """
2,pay,2024-01-01T12:00+02:00,2024-01-01T12:01+02:00
NA,pay,2024-01-01T09:10Z,2024-01-01T09:15Z
NA,check,2024-01-01T10:00+01:00,2024-01-01T09:02Z
,check,2024-01-01T09:00Z,2024-01-01T09:02Z
2,,2024-01-01T09:00Z,2024-01-01T09:02Z
2,check,2024-01-01T11:00Z,
2,pay,,2024-01-01T11:00Z
"""
    log = ir.read_event_log(saved(header + rows))
    assert steps_of(log) == [
        ("NA", "check", 0, 120),
        ("NA", "pay", 600, 900),
        ("2", "pay", 3600, 3660),
    ]
    assert (log.service.tolist(), log.measured, log.in_seconds) == ([120, 300, 60], True, True)
    reasons = ["no case id", "no activity", "no end time", "a completion with no start"]
    assert log.set_aside == dict.fromkeys(reasons, 1)


def test_columns_can_be_named(saved):
    path = saved("Claim,What,From,To\n1,a,3,5\n")
    log = ir.read_event_log(path, case="claim", activity="What", start="From", end="To")
    assert (steps_of(log), log.in_seconds) == ([("1", "a", 0, 2)], False)


NAMES = st.sampled_from(["NA", "007", "a,b", 'say "hi"', "<b>&", "Prüfung", "=1+1", "検査"])


@settings(max_examples=25)
@given(
    st.lists(st.tuples(NAMES, NAMES, st.integers(1, 10**5)), min_size=1, max_size=12),
    st.randoms(use_true_random=False),
)
def test_every_shape_of_one_log_reads_alike(saved, drawn, random):
    steps, clock = [], 0
    for case, step, length in drawn:
        steps.append((case, step, clock, clock + length))
        clock += length
    halves = [(c, s, "start", a) for c, s, a, _ in steps]
    halves += [(c, s, "complete", b) for c, s, _, b in steps]
    random.shuffle(halves)
    wide = pd.DataFrame(
        [(c, s, stamp(a), stamp(b)) for c, s, a, b in random.sample(steps, len(steps))],
        columns=["case", "activity", "start", "end"],
    )
    long = pd.DataFrame(
        [(*row[:3], stamp(row[3])) for row in halves], columns=["case", "step", "status", "time"]
    )
    sources = [
        wide,
        wide.astype({"case": "category", "start": "M8[s]", "end": "M8[ns]"}),
        saved(wide.to_csv()),
        saved(gzip.compress(long.to_csv(sep="\t", index=False).encode()), "t.tsv.gz"),
        saved(long.to_json(orient="records", lines=True), "t.jsonl"),
        saved(xes(halves), "t.xes"),
        saved(gzip.compress(xes(halves).encode("utf-16")), "t.xes.gz"),
    ]
    for source in sources:
        log = ir.read_event_log(source)
        assert (sorted(steps_of(log)), log.set_aside) == (sorted(steps), {})


def test_a_workbook_with_dates_and_times_apart(saved):
    rows = [(7, "a", dt.date(2024, 1, day), dt.time(9), dt.time(9, day)) for day in (1, 2)]
    frame = pd.DataFrame(rows, columns=["Case", "Activity", "Date", "Start time", "End time"])
    frame.to_excel(buffer := io.BytesIO(), index=False)
    log = ir.read_event_log(saved(buffer.getvalue(), "t.xlsx"))
    assert steps_of(log) == [("7", "a", 0, 60), ("7", "a", 86400, 86520)]


def test_an_artificial_start_and_end_go_but_a_real_step_of_that_name_stays(saved):
    rows = "case,activity,start,end\n1,Start,0,0\n1,a,0,2\n1,End,2,{}\n"
    log = ir.read_event_log(saved(rows.format(2)))
    assert (log.steps, log.set_aside) == (("a",), {"an artificial Start or End": 2})
    assert ir.read_event_log(saved(rows.format(3))).steps == ("End", "a")


ONE_TIME = "case,activity,timestamp\n1,a,2024-01-01 09:00\n1,b,2024-01-01 10:00\n"


def test_one_timestamp_gives_no_service_times_unless_they_are_given(saved):
    path = saved(ONE_TIME)
    log = ir.read_event_log(path)
    assert (log.service, log.measured) == (None, False)
    for times in (
        {"a": "2 min", "b": dt.timedelta(hours=1)},
        pd.Series({"b": "1:00:00", "a": "0:02:00"}),
        saved("Activity;Minutes\na;2\nb;60\nunused;1\n", "s.csv"),
    ):
        log = ir.read_event_log(path, service_times=times)
        assert (log.service.tolist(), log.measured, log.notes) == ([120, 3600], False, ())
    assert "taken as seconds" in ir.read_event_log(path, service_times={"a": 1, "b": 2}).notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1\n", r"no row for these steps of t.csv: 'b'; add them"),
        ("a,1\nb,-2\n", r"s.csv, row 3: '-2' in column 'time' is negative"),
        ("a,1\nb,2\na,3\n", r"s.csv, row 4: 'a' .* already has another time"),
        ("a,1:30\nb,2:00\n", r"row 2: '1:30' .* hours and minutes, or minutes and seconds"),
    ],
)
def test_bad_service_times(saved, rows, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.read_event_log(saved(ONE_TIME), service_times=saved("step,time\n" + rows, "s.csv"))


def test_a_guessed_encoding_is_named_where_it_may_be_why_a_step_is_not_found(saved):
    times = saved("step,time\na,1\nč,2\n".encode("cp1250"), "s.csv")
    with pytest.raises(ir.ModelError, match=r"'č'; add them. s.csv is not UTF-8 .* encoding="):
        ir.read_event_log(saved(ONE_TIME.replace(",b,", ",č,")), service_times=times)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("case,step,time\n1,a,1\n1,A,2\n", "'A' and 'a' were taken as two steps"),
        ("case,step,time\n1,a,1\n1,a,1\n", "times of the one before (1) were kept"),
        ("case,step,picked,end\n1,a,2024-01-01,2024-01-02\n", "if 'picked' is when work"),
        ("case,step,start,end\n1,a,1,2\n1,b,,3\n", "never have a start, and were left out: 'b'"),
    ],
)
def test_what_may_be_a_mistake_is_noted(saved, text, note):
    assert note in " ".join(ir.read_event_log(saved(text)).notes)


PAIR = [("1", "a", "start", 0), ("1", "a", "complete", 5)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "case,activity,start,end\n,a,1,2\n1,a,5,4\n",
            r"t.csv, row 3: '4' in column 'end' is before its start .* correct or remove the row",
        ),
        ("id,activity,end\n1,a,2\n", r"t.csv has no column 'case id' .* with case="),
        ("case,what,end\n1,a,2\n", r"no column 'activity' .* 'case', 'what', 'end'.* activity="),
        ("case,activity,when\n1,a,2\n", r"no column 'end time' .* with end="),
        ("case,activity,end\n", r"t.csv has a header but no rows"),
        ("case,activity,end\n1,a,\n", r"every row of t.csv was set aside \(1 for no time\)"),
        ("case,activity,lifecycle,time\n1,a,x,1\n", r"row 2: 'x' .* not a known word .* statuses="),
        (gzip.compress(xes(PAIR).encode())[:-20], r"t.csv is a compressed file that is cut short"),
        (xes(PAIR)[:-9], r"t.csv, line 4 ends too soon .* export the log again"),
        (xes(PAIR).replace('"complete"', '"&"'), r"t.csv, line 3 is not well-formed XML"),
        (xes(PAIR).replace("59:05", "59:65"), r"t.csv, line 3: .* not a date and time"),
        (xes(PAIR, '<!DOCTYPE log [<!ENTITY a "b">]>'), r"line 1 .* XML entities .* remove it"),
        (xes(PAIR, '<!DOCTYPE log SYSTEM "t.dtd">'), r"line 1 .* XML entities .* remove it"),
        (xes([]), r"t.csv has no events"),
        ("<log>" + "<list>" * 40, r"nested more than 32 deep"),
        ("<!DOCTYPE html><html></html>", r"begins with <html>, not the <log> of XES"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "gzip",
)
def test_bad_logs_are_named_with_their_place_and_a_suggestion(saved, content, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.read_event_log(saved(content))


def test_the_typed_options_are_the_readers_keywords():
    keywords = set(inspect.signature(ir.read_event_log).parameters) - {"source", "options"}
    assert {column.keyword for column in COLUMNS} < keywords
    assert keywords == LogOptions.__optional_keys__ - ReadOptions.__optional_keys__


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "workers", "alarm"),
    [
        ("bpic2017/BPIC_2017_W.csv.gz", "resource", "122 of the 240,854 steps span the night"),
        ("production/Production.csv", "org:resource", "cases look open"),
        ("purchasing/PurchasingExample.csv.gz", "resource", ""),
    ],
)
def test_real_logs_have_their_workers_and_raise_no_false_alarm(data, name, workers, alarm):
    log, rows = ir.read_event_log(data / name), pd.read_csv(data / name)
    counts = rows[workers].value_counts().drop(["Start", "End"], errors="ignore")
    assert dict(zip(log.workers, np.bincount(log.worker), strict=True)) == counts.to_dict()
    assert (alarm in caveats(log), sum(isinstance(n, Caveat) for n in log.notes)) == (
        True,
        bool(alarm),
    )


@pytest.mark.realdata
def test_the_open_cases_of_production_have_not_reached_the_end_of_the_shop(data):
    path = data / "production/Production.csv"
    log, closed = ir.read_event_log(path), ir.read_event_log(path, drop_open_cases=True)
    latest = {case: (step, end) for case, step, _, end in steps_of(log)}
    steps, ends = zip(*(latest[case] for case in latest.keys() - closed.cases), strict=True)
    assert not {"Packing", "Final Inspection Q.C."} & set(steps)
    assert min(ends) > 0.8 * log.end.max()


@pytest.mark.realdata
def test_production_is_the_same_from_csv_and_xes(data):
    frame = pd.read_csv(data / "production/Production.csv", parse_dates=[3, 4])
    frame = frame[~frame["Activity"].isin(["Start", "End"])]
    lengths = (frame.iloc[:, 4] - frame.iloc[:, 3]).dt.total_seconds().groupby(frame["Activity"])
    for name, within in (("Production.csv", 1e-12), ("Production.xes.gz", 1e-3)):
        log = ir.read_event_log(data / "production" / name)
        counts = np.bincount(log.step)
        assert len(log.cases) == 225
        assert dict(zip(log.steps, counts, strict=True)) == lengths.size().to_dict()
        np.testing.assert_allclose(
            np.bincount(log.step, log.service) / counts, lengths.mean(), within
        )


@pytest.mark.realdata
def test_bpi_2012_gives_the_published_moves(data):
    log = ir.read_event_log(data / "bpic2012/BPI_Challenge_2012_W_Two_TS.xes.gz")
    assert (len(log.cases), len(log.step), log.set_aside) == (8616, 59302, {})
    moves = pd.read_csv(data / "bpic2012/transitions.csv").groupby("from")["count"].sum()
    assert np.bincount(log.step).tolist() == moves[list(log.steps)].tolist()


@pytest.mark.realdata
def test_sepsis_has_a_case_named_na_and_no_service_times(data):
    log = ir.read_event_log(data / "sepsis/sepsis.csv")
    assert (len(log.cases), len(log.step), log.service) == (1050, 15214, None)
    assert "NA" in log.cases


@pytest.mark.realdata
def test_purchasing_matches_pandas_across_offsets(data):
    log = ir.read_event_log(path := data / "purchasing/PurchasingExample.csv.gz")
    frame = pd.read_csv(path)
    start, end = (pd.to_datetime(frame[name], utc=True) for name in ("start_time", "end_time"))
    times = ((each - start.min()).dt.total_seconds() for each in (start, end))
    expected = zip(frame["case_id"].astype(str), frame["activity"], *times, strict=True)
    assert sorted(steps_of(log)) == sorted(expected)
    assert (len(log.cases), np.count_nonzero(log.service == 0)) == (608, 1244)


TIMES = ["", "2024-03-30 22:00+01:00", "2024-03-31 10:00+02:00", "2024-04-01 09:30+02:00"]
CELLS = {
    "case": ["1", "2", "3", ""],
    "activity": ["a", "Start", "In Progress", "Closed", "Open"],
    "start": TIMES,
    "timestamp": TIMES,
    "minutes": ["", "0", "5"],
    "lifecycle": ["start", "running", "suspend", "queued", "complete", "ate_abort", "", "x"],
    "user": ["p", "q", ""],
    "concept:instance": ["i", "j", ""],
}
OPTIONS = {
    "working_hours": st.just("Mon-Fri 09:00-17:00"),
    "drop_open_cases": st.just(True),
    "service_times": st.just({"a": "1 min"}),
}


@settings(max_examples=100)
@given(
    st.lists(st.tuples(*map(st.sampled_from, CELLS.values())), min_size=1, max_size=8),
    st.sets(st.sampled_from(list(CELLS)[2:])),
    st.fixed_dictionaries({}, optional=OPTIONS),
)
def test_any_mixture_of_shapes_gives_a_log_or_a_model_error(rows, dropped, options):
    table = pd.DataFrame(rows, columns=list(CELLS)).drop(columns=list(dropped))
    try:
        log = ir.read_event_log(table, **options)
    except ir.ModelError as error:
        assert "entry" not in str(error)  # noqa: PT017
    else:
        assert log.start.min() == 0
        assert len(log.step) + sum(log.set_aside.values()) <= len(rows)


def paired_rows(first, second):
    words = ((first, 0), (second, 3))
    return frame(
        "case,activity,phase,time",
        [f"C{case},check,{word},{10 * case + t}" for case in range(5) for word, t in words],
    )


@pytest.mark.parametrize("words", [("enter", "exit"), ("ELEMENT_ACTIVATED", "ELEMENT_COMPLETED")])
def test_lifecycle_words_of_workflow_engines_are_known(words):
    assert ir.read_event_log(paired_rows(*words)).service.tolist() == [3] * 5


def test_rows_in_pairs_name_their_column_and_the_hint_leads_to_the_steps():
    rows = paired_rows("Beginn", "Schluss")
    assert "pass lifecycle='phase'" in caveats(ir.read_event_log(rows))
    log = ir.read_event_log(rows, lifecycle="phase", statuses=["Beginn=work", "Schluss=done"])
    assert log.service.tolist() == [3] * 5


def test_a_false_in_a_finished_column_makes_a_case_open():
    rows = frame("case,activity,start,end,finished", ["A,check,0,5,true", "B,check,6,9,false"])
    assert "1 of the 2 cases looks open ('B')" in caveats(ir.read_event_log(rows))
    assert ir.read_event_log(rows, drop_open_cases=True).cases == ("A",)


def test_a_history_is_known_by_other_names_for_in_progress():
    rows = frame("case,NewValue,time", ["A,New,0", "A,Working,2", "A,Closed,9"])
    assert ir.read_event_log(rows, activity="NewValue").service.tolist() == [7]


def test_many_duplicate_steps_are_a_warning():
    rows = frame("case,activity,start,end", ["A,check,0,5", "A,check,0,5", "B,check,6,9"])
    assert "of the one before (1) were kept" in caveats(ir.read_event_log(rows))
