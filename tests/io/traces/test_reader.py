import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir


def jobs_of(trace):
    return list(zip(trace.arrivals.tolist(), trace.sizes.tolist(), strict=True))


def swf(submit, run, status=1, user=1):
    return f"  1 {submit}\t5 {run} 4 -1 -1 4 3600 -1 {status} {user} 1 -1 1 -1 -1 -1\n"


def test_jobs_are_sorted_and_each_unused_row_is_counted(saved, either_size):
    rows = "arrival,size,kind\n9,1,NA\n4,2.5,b\n4,3,a\n5,,a\n5,0,a\nNA,1,a\n6,1,\n"
    trace = ir.read_trace(saved(rows), by="Kind")
    assert jobs_of(trace) == [(0, 2.5), (0, 3), (2, 1), (5, 1)]
    assert (trace.by, trace.by_column) == (("b", "a", "", "NA"), "kind")
    assert not (trace.sizes_in_seconds)
    assert not (trace.arrivals_in_seconds)
    reasons = ["no size", "size 0", "no arrival time"]
    assert trace.set_aside == dict.fromkeys(reasons, 1)


@given(st.lists(st.tuples(st.integers(0, 10**4), st.floats(1e-3, 1e6)), min_size=1, max_size=20))
def test_every_format_of_one_trace_reads_alike(saved, jobs):
    first = min(arrival for arrival, _ in jobs)
    expected = [(at - first, size) for at, size in sorted(jobs, key=lambda job: job[0])]
    frame = pd.DataFrame(jobs, columns=["submit_time", "run_time"])
    lines = (f'{{"timestamp": {at}, "usage": {{"output_tokens": {size}}}}}\n' for at, size in jobs)
    for source in (
        frame,
        saved(frame.to_csv()),
        saved("".join(lines), "t.jsonl"),
        saved(gzip.compress("".join(swf(*job) for job in jobs).encode()), "t.gz"),
    ):
        assert jobs_of(ir.read_trace(source)) == expected


@pytest.mark.parametrize(
    ("text", "sizes", "in_seconds"),
    [
        ("tokens\n3\n1\n", [3, 1], False),
        ("size\n1,5\n2,25\n", [1.5, 2.25], False),
        ("id,duration_ms\n1,1500\n", [1.5], True),
        ("id,start,end\n1,2024-01-01 23:59:59.9,2024-01-02 00:00:01\n", [1.1], True),
        ("id,size\na,1\nb,2\nTotal,3\n", [1, 2], False),
        ("op,size\nsum,1\nmax,2\nsum,3\n", [1, 2, 3], False),
    ],
)
def test_sizes_without_arrivals(saved, either_size, text, sizes, in_seconds):
    trace = ir.read_trace(saved(text))
    assert (trace.sizes.tolist(), trace.arrivals, trace.sizes_in_seconds) == (
        sizes,
        None,
        in_seconds,
    )


def test_sizes_can_be_seconds_when_arrivals_have_no_unit(saved):
    trace = ir.read_trace(saved("arrival,duration (min)\n3,2\n"))
    assert (trace.sizes.tolist(), trace.sizes_in_seconds, trace.arrivals_in_seconds) == (
        [120],
        True,
        False,
    )


def test_dates_under_an_unusual_name_are_pointed_out(saved):
    path = saved("logged,size\n2024-01-01 10:00,1\n2024-01-01 10:01,2\n")
    assert "if 'logged' is, pass it as arrival=" in ir.read_trace(path).notes[0]
    assert jobs_of(ir.read_trace(path, arrival="logged")) == [(0, 1), (60, 2)]


def test_a_class_is_numeric_only_if_its_whole_column_is(saved, either_size):
    assert ir.read_trace(saved("size,n\n1,10\n2,NA\n3,2.5\n"), by="n").by == pytest.approx(
        [10, float("nan"), 2.5], nan_ok=True
    )
    assert ir.read_trace(saved("size,n\n1,10\n3,many\n"), by="n").by == ("10", "many")


def test_the_standard_workload_format(saved):
    lines = [
        "; Version: 2.2\n;\n\n",
        swf(10, 30, user=7),
        swf(10, 10, status=2),
        swf(10, 20, status=3),
        "; a remark\n",
        swf(12, -1, status=5),
        swf(13, 0),
        swf(-1, 4),
        swf(15, 2.5, status=0, user=8),
    ]
    trace = ir.read_trace(saved("".join(lines), "t.txt"), by="user id")
    assert (jobs_of(trace), trace.by) == ([(0, 30), (5, 2.5)], ("7", "8"))
    assert trace.sizes_in_seconds
    assert trace.arrivals_in_seconds
    assert trace.set_aside == {
        "a part of a job": 2,
        "no size": 1,
        "size 0": 1,
        "no arrival time": 1,
    }
    assert ir.read_trace("t.txt", by="requested_time").by.tolist() == [3600, 3600]


SACCT = """\
JobID|JobName|Partition|Submit|Start|End|Elapsed|State
1|a, b|gpu|2024-01-01T10:00:00|2024-01-01T10:00:00|2024-01-02T12:03:04|1-02:03:04|COMPLETED
1.batch|batch||2024-01-01T10:00:00|2024-01-01T10:00:00|2024-01-02T12:03:04|1-02:03:04|COMPLETED
1.0|srun||2024-01-01T10:00:00|2024-01-01T10:00:00|2024-01-01T10:00:09|00:00:09|COMPLETED
2_1|x|cpu|2024-01-01T10:01:00|2024-01-01T10:02:00|2024-01-01T10:14:30|12:30|TIMEOUT
2_[2-9]|x|cpu|2024-01-01T10:01:00|Unknown|Unknown|00:00:00|PENDING
3+0|x|cpu|2024-01-01T10:02:00|2024-01-01T10:02:00|Unknown|05:00:00|RUNNING
4|x|cpu|2024-01-01T10:03:00|None|2024-01-01T10:04:00|00:00:00|CANCELLED by 501
5|x|cpu|2024-01-01T10:05:00|2024-01-01T10:05:00|2024-01-01T10:05:07|00:00:07|CANCELLED by 501
"""


@pytest.mark.parametrize("ending", ["\n", "|\n"], ids=["parsable2", "parsable"])
def test_sacct(saved, either_size, ending):
    trace = ir.read_trace(saved(SACCT.replace("\n", ending)), by="Partition")
    assert jobs_of(trace) == [(0, 93784), (60, 750), (300, 7)]
    assert trace.by == ("gpu", "cpu", "cpu")
    assert trace.sizes_in_seconds
    assert trace.arrivals_in_seconds
    assert trace.set_aside == {"a step of a job": 2, "not finished": 2, "never started": 1}


def test_sacct_takes_a_quote_in_a_job_name_as_text(saved, either_size):
    text = SACCT.replace("a, b", '"a').replace("5|x", '5|b"')
    assert jobs_of(ir.read_trace(saved(text))) == [(0, 93784), (60, 750), (300, 7)]


def test_sacct_without_ids_says_that_steps_may_be_counted(saved):
    trace = ir.read_trace(saved("Elapsed|State\n00:01:00|COMPLETED\n"))
    assert "sacct --allocations" in trace.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "arrival,size\n1,2\n2,-3\n",
            r"t.csv, row 3: '-3' in column 'size' is a negative size; correct it",
        ),
        ('{"size":1}\n\n{"size":-3}\n', r"t.csv, line 3: '-3' .* negative size"),
        ("start,end\n1,2\n5,4\n", r"row 3: '4' in column 'end' is before the job's start"),
        ("arrival,work\n1,2\n", r"t.csv has no column 'size' .* 'arrival', 'work'; .* with size="),
        ("3\n4\n", r"t.csv has no header; add a first line"),
        ("job_id,submit,duration\n1,0,1:30\n", r"row 2: '1:30' .* hours and minutes, or minutes"),
        (";\n" + swf(0, 1) + swf(1, -5), r"t.csv, line 3: '-5' .* negative size"),
        (";\n" + swf(0, 1) + "2 3 4\n", r"t.csv, line 3 has 3 fields; .* 18 numbers a line"),
        (swf(0, 1) + swf(1, "x"), r"line 2 has a field that is not a number"),
        (
            "JobID  Submit  Elapsed\n-----  ------  -------\n1  5  00:01:00\n",
            r"line 3 does not fit .* --parsable2",
        ),
    ],
)
def test_bad_traces_are_named_with_their_place_and_a_fix(saved, text, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.read_trace(saved(text))


def test_a_named_column_that_is_not_there(saved):
    with pytest.raises(ir.ModelError, match=r"t.csv has no column 'kind'; give by= one of 'size'"):
        ir.read_trace(saved("size\n1\n"), by="kind")


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "count"), [("code", 8819), ("conv", 19366)])
def test_azure_matches_pandas(data, name, count):
    path = data / f"azure-llm/AzureLLMInferenceTrace_{name}.csv"
    trace, frame = ir.read_trace(path, by="ContextTokens"), pd.read_csv(path, parse_dates=[0])
    assert len(trace.sizes) == count
    np.testing.assert_array_equal([trace.by, trace.sizes], frame.iloc[:, 1:].T)
    since = (frame["TIMESTAMP"] - frame["TIMESTAMP"][0]) / pd.Timedelta(seconds=1)
    np.testing.assert_allclose(trace.arrivals, since, rtol=0, atol=1e-9)


@pytest.mark.realdata
def test_mooncake_matches_the_json_module(data):
    trace = ir.read_trace(path := data / "mooncake/conversation_trace.jsonl")
    frame = pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    assert jobs_of(trace) == list(zip(frame["timestamp"], frame["output_length"], strict=True))
