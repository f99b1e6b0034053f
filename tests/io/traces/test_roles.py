"""Finding the columns, deriving sizes and arrivals, and telling which jobs have finished."""

import json

import numpy as np
import pandas as pd
import pytest

import indexrule as ir
from indexrule.models.notes import Caveat


def read(options=None, **columns):
    return ir.read_trace(pd.DataFrame(columns), **options or {})


def caveats(trace):
    return " ".join(note for note in trace.notes if isinstance(note, Caveat))


def at(*seconds):
    return [None if s is None else f"2024-03-04T08:{s // 60:02}:{s % 60:02}Z" for s in seconds]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("finished", [True, False, True]),
        ("done", [1, 0, 1]),
        ("is_complete", ["Y", "", "yes"]),
        ("censored", [0, 1, 0]),
        ("status", ["Failed", "In Progress", "ok"]),
        ("task.state", ["SUCCESS", "STARTED", "FAILURE"]),
        ("end", [5, None, 20]),
    ],
)
def test_unfinished_jobs_keep_their_time_so_far(name, cells):
    trace = read({"by": "k"}, arrival=[1, 0, 3], size=[4, 7, 6], k=list("aba"), **{name: cells})
    assert (trace.sizes.tolist(), trace.set_aside) == ([4, 6], {"not finished": 1})
    running = trace.unfinished
    assert (running.sizes.tolist(), running.arrivals.tolist(), running.by) == ([7], [-1], ("b",))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("status", [0, 1, 0]),
        ("status", [200, 500, 200]),
        ("state", ["PR", "CA", "R"]),
        ("phase", ["loading", "processing", "saving"]),
        ("end", ["front", "back", ""]),
        ("end_date", ["2024-01-01", None, None]),
        ("start", ["cold", "warm", "warm"]),
        ("cpus", ["many", "2", "-1"]),
        ("limit", ["none", "12 apples", "x"]),
        ("prompt_tokens", ["?", "?", "?"]),
        ("wait", ["yes", "no", "no"]),
    ],
)
def test_a_column_that_was_only_guessed_costs_no_job(name, cells):
    trace = read(arrival=[0, 1, 2], size=[4, 7, 6], **{name: cells})
    assert (trace.sizes.tolist(), trace.set_aside) == ([4, 7, 6], {})


def test_a_running_job_has_run_until_the_last_time_in_the_file():
    trace = read(created=at(0, 5, 9, 9), start=at(1, 10, None, None), end=at(70, None, None, 12))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([69], [60])
    assert trace.set_aside == {"not finished": 2, "never started": 1}


def test_a_named_status_must_be_understood():
    assert read({"status": "ok"}, size=[1, 2], ok=[0, 1]).sizes.tolist() == [2]
    assert "'odd' were taken as finished" in caveats(
        read({"status": "s"}, size=[1, 2], s=["done", "odd"])
    )
    with pytest.raises(ir.ModelError, match="'a', 'b', which do not say whether"):
        read({"status": "s"}, size=[1, 2], s=["a", "b"])


def test_no_finished_job():
    with pytest.raises(ir.ModelError, match=r"every row .*2 for not finished"):
        read(size=[1, 2], status=["running", "pending"])


def test_a_named_start_and_end_outrank_a_guessed_size():
    trace = read({"start": "a", "end": "b"}, size=[99, 99], a=at(0, 5), b=at(3, 9))
    assert (trace.sizes.tolist(), trace.columns) == ([3, 4], {"start": "a", "end": "b"})
    with pytest.raises(ir.ModelError, match="start= gives sizes only together with end="):
        read({"start": "a"}, a=at(0, 5), b=at(3, 9))


def test_arrivals_are_counted_back_by_the_size_and_the_wait():
    trace = read(finished_at=at(10, 30), duration_ms=[4000, 500], wait_s=[1, 20])
    assert (trace.arrivals.tolist(), trace.waits.tolist()) == ([0, 4.5], [1, 20])
    assert "taken to be in seconds" in caveats(read(end=at(10, 30), duration=[4, 5]))


def test_tokens_are_never_subtracted_from_an_end():
    trace = read(end_time=at(10, 30), output_tokens=[4, 5])
    assert trace.arrivals is None
    assert "arrival=" not in " ".join(trace.notes)


def test_a_stamp_after_the_start_is_not_the_arrival():
    trace = read(timestamp=at(9, 20), start=at(1, 12), end=at(9, 20))
    assert (trace.arrivals, "too late beside 'start'" in caveats(trace)) == (None, True)


@pytest.mark.parametrize(
    "line",
    [
        lambda t, d: {"msec": t + d, "status": 200, "request_time": str(d), "body_bytes_sent": 9},
        lambda t, d: {"ts": t + d, "request": {"uri": "/"}, "duration": d, "size": 9},
        lambda t, d: {"time": (t + d) * 1000, "res": {"statusCode": 200}, "responseTime": d * 1000},
        lambda t, d: {"start_time": t, "response_flags": "-", "duration": d * 1000},
        lambda t, d: {"StartUTC": t, "DownstreamStatus": 200, "Duration": d * 10**9, "time": t + d},
    ],
    ids=["nginx", "caddy", "pino", "envoy", "traefik"],
)
def test_web_servers(saved, line):
    jobs = [(1_700_000_003, 1), (1_700_000_000, 8)]
    trace = ir.read_trace(saved("".join(json.dumps(line(*job)) + "\n" for job in jobs), "t.jsonl"))
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 3], pytest.approx([8, 1]))


def test_the_stamp_of_an_unknown_server_is_questioned():
    trace = read(time=at(0, 5), status=[200, 404], latency_ms=[1000, 2000])
    assert (trace.arrivals.tolist(), "pass it as end=" in caveats(trace)) == ([0, 5], True)


def test_the_pods_that_kubectl_prints(saved):
    def pod(created, phase, **state):
        status = {"phase": phase, "startTime": created, "containerStatuses": [{"state": state}]}
        return {"metadata": {"creationTimestamp": created}, "status": status}

    a, b, c, d = at(0, 4, 30, 50)
    pods = [
        pod(a, "Succeeded", terminated={"startedAt": b, "finishedAt": c}),
        pod(b, "Running", running={"startedAt": c}),
        pod(b, "Failed", terminated={"startedAt": c, "finishedAt": d}),
    ]
    trace = ir.read_trace(saved(json.dumps({"kind": "List", "items": pods}), "t.json"))
    assert (trace.sizes.tolist(), trace.set_aside) == ([26, 20], {"not finished": 1})


def test_the_record_of_a_gate(saved):
    t = 1_700_000_000
    rows = [
        (t, t + 1, t + 3, "completed", "/a", 5),
        (t + 1, t + 3, t + 9, "failed", "/b", 7),
        (t + 2, t + 3, t + 4, "cancelled", "/a", 5),
        (t + 2, None, None, "cancelled", "/a", 5),
        (t + 3, None, None, "refused", "/b", 5),
    ]
    keys = ("arrival", "start", "end", "status", "path", "size")
    lines = (json.dumps({**dict(zip(keys, row, strict=True)), "slots": 8}) + "\n" for row in rows)
    trace = ir.read_trace(saved("".join(lines), "t.jsonl"), by="auto")
    assert (trace.sizes.tolist(), trace.waits.tolist()) == ([2, 6], [1, 2])
    assert (list(trace.features), trace.capacity, trace.system) == (["path", "size"], 8, "workers")
    assert trace.set_aside == {"never started": 2, "not finished": 1}
    assert trace.unfinished.sizes.tolist() == [1]


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("duration_s", -3, "a negative size"),
        ("duration_s", "oops", "an unreadable value"),
        ("submitted", "1024-03-04T08:00:00Z", "an implausible date"),
        ("cpus", "lots", "an unreadable value"),
    ],
)
def test_one_bad_row_in_many_is_set_aside_and_named(saved, column, cell, reason):
    frame = pd.DataFrame({"submitted": at(*range(50)), "duration_s": 2, "cpus": 1}, dtype=object)
    frame.loc[7, column] = cell
    trace = ir.read_trace(saved(frame.to_csv(index=False)), width="cpus")
    assert (len(trace.sizes), trace.set_aside, trace.arrivals[-1]) == (49, {reason: 1}, 49)
    assert f"row 9: '{cell}'" in caveats(trace)


def test_widths_and_limits():
    trace = read(duration_s=[5, 9], cpus=[2, None], time_limit=["30:00", "UNLIMITED"])
    np.testing.assert_array_equal([trace.widths, trace.limits], [[2, np.nan], [1800, np.nan]])
    assert trace.system == "cluster"
    assert read(size=[1, 2], width=[640, 800], height=[480, 600]).widths is None
    assert read(duration_s=[500, 900], limit=[10, 20]).limits is None
    assert "may not be in the unit" in caveats(read({"limit": "x"}, duration_s=[500], x=[10]))


def test_a_stamp_that_equals_the_end_is_not_the_arrival():
    trace = read(timestamp=at(5, 20), duration_s=[5, 2], end_time=at(5, 20))
    assert trace.arrivals.tolist() == [0, 18]


def test_a_nested_key_is_not_taken_for_the_job_s_own(saved):
    about = {"size": 55, "created_at": "2019-01-01T00:00:00Z", "state": "pending"}
    rows = [{"start": a, "end": b, "repository": about} for a, b in (at(0, 4), at(3, 9))]
    trace = ir.read_trace(saved(json.dumps(rows), "t.json"))
    assert (trace.sizes.tolist(), trace.arrivals) == ([4, 6], None)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("build_status", ["success", "running", "failed"]),
        ("outcome", ["ok", "In Progress", "error"]),
        ("status", ["JOB_STATE_DONE", "JOB_STATE_RUNNING", "JobState.FAILED"]),
        ("ST", ["CD", "R", "TO"]),
        ("stat", ["DONE", "RUN", "EXIT"]),
    ],
)
def test_states_are_found_under_other_names_and_in_other_spellings(name, cells):
    trace = read(size=[4, 7, 6], **{name: cells})
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([4, 6], [7])
    assert trace.columns["status"] == name


def test_the_state_of_something_else_costs_no_job():
    trace = read(size=[4, 7], payment_status=["completed", "in progress"])
    assert len(trace.sizes) == 2
    assert "If 'payment_status' says which jobs have finished" in caveats(trace)
    parent = {"pipeline.status": ["success", "running"]}
    assert len(read(size=[4, 7], status=["success", "failed"], **parent).sizes) == 2


@pytest.mark.parametrize(("name", "word"), [("status", "deploying"), ("result", "")])
def test_an_unknown_state_is_named(name, word):
    trace = read(size=[4, 7], **{name: ["success", word]})
    assert f"Jobs whose {name!r} is {word!r} were taken as finished" in caveats(trace)


@pytest.mark.parametrize(
    "names",
    [
        ("queued_dttm", "start_date", "end_date"),
        ("Submission Time", "Launch Time", "Completion Time"),
        ("submit_ts", "start_ts", "end_ts"),
        ("CreationTime", "TrainingStartTime", "TrainingEndTime"),
        ("node.createdAt", "node.startedAt", "node.finishedAt"),
    ],
)
def test_dates_are_found_by_the_words_in_their_names(names):
    trace = read(**dict(zip(names, (at(0, 5), at(2, 9), at(8, 12)), strict=True)))
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 5], [6, 3])


@pytest.mark.parametrize("name", ["duration_s", "request_time"])
def test_the_size_in_an_access_log_is_not_the_size_of_the_job(name):
    trace = read(time=at(9, 20), status=[200, 404], size=[5120, 77], **{name: [2, 3]})
    assert trace.sizes.tolist() == [2, 3]


@pytest.mark.parametrize("name", ["size", "duration"])
def test_sizes_far_from_the_end_less_the_start_are_doubted(name):
    times = {"started_at": at(2, 9), "ended_at": at(8, 12)}
    assert "start='started_at' and end='ended_at'" in caveats(read(**times, **{name: [6e3, 3e3]}))
    assert "far from" not in caveats(read(**times, **{name: [6, 3]}))


def test_several_attempts_of_a_job_are_named():
    jobs = {"size": [4, 7, 6], "attempt": [1, 2, 1]}
    assert "several attempts for 1 value of 'job_id'" in caveats(read(job_id=[1, 1, 2], **jobs))
    assert not caveats(read(job_id=[1, 2, 3], **jobs))


def test_the_dates_that_kibana_exports_are_read():
    trace = read(arrival=["May 3, 2025 @ 07:30:00.000", "May 3, 2025 @ 07:31:00.500"], size=[1, 2])
    assert trace.arrivals.tolist() == [0, 60.5]


def test_sizes_that_include_the_wait_are_doubted():
    times = {"created": at(0, 5), "started": at(2, 9), "ended": at(8, 12)}
    assert "includes the wait" in caveats(read(**times, elapsed=[8, 7]))
    assert not caveats(read(**times, elapsed=[6, 3]))


@pytest.mark.parametrize(
    ("starts", "ends"),
    [
        ([2, 9], [12, -1]),
        ([1_700_000_002, 1_700_000_009], [1_700_000_012, 0]),
        (at(2, 9), [*at(12), "0001-01-01T00:00:00Z"]),
        (at(2, 9), [*at(12), "still running"]),
        (pd.to_datetime(at(2, 9)), pd.to_datetime([*at(12), "1970-01-01T00:00:00Z"])),
    ],
)
def test_a_placeholder_for_the_end_of_a_running_job_is_a_blank(starts, ends):
    trace = read(status=["done", "running"], start=starts, end=ends)
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([10], [3])


def test_unix_times_are_found_by_the_words_in_their_names():
    now = 1_700_000_000
    trace = read(submit_ts=[now, now + 5], start_ts=[now + 2, now + 9], end_ts=[now + 8, now + 12])
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 5], [6, 3])


def test_a_github_run_with_no_conclusion_has_not_finished():
    trace = read(conclusion=["success", ""], startedAt=at(2, 9), updatedAt=at(12, 10))
    assert (trace.sizes.tolist(), trace.set_aside) == ([10], {"not finished": 1})


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "lists"])
def test_a_json_object_may_be_a_whole_table(saved, orient):
    jobs = {"arrival": [0, 4, 5], "size": [3, 1, 2]}
    text = json.dumps(jobs) if orient == "lists" else pd.DataFrame(jobs).to_json(orient=orient)
    trace = ir.read_trace(saved(text, "jobs.json"))
    assert {"arrival": trace.arrivals.tolist(), "size": trace.sizes.tolist()} == jobs


def test_an_end_of_0_among_unix_times_shows_an_unfinished_job():
    starts = 1_700_000_000 + 60 * np.arange(10)
    trace = read(submit=starts, elapsed=[5] * 10, end=[*starts[:8] + 5, 0, 0])
    assert (len(trace.sizes), trace.unfinished.sizes.tolist()) == (8, [5, 5])


def test_arrivals_with_no_time_of_day_are_doubted_and_the_hint_leads_to_the_times():
    days, times = ["2024-03-04", "2024-03-04", "2024-03-05"], ["09:00:00", "09:00:30", "09:00:00"]
    jobs = {"queue_date": days, "queue_time": times, "size": [1, 2, 3]}
    assert "has one time a day" in caveats(read(**jobs))
    assert read({"arrival": "queue_time"}, **jobs).arrivals.tolist() == [0, 30, 86400]


def test_a_latency_does_not_outrank_a_size_and_bytes_are_no_unix_times():
    trace = read(size=[4, 7], latency=[9, 9], status=[200, 200], requested=[2**30, 2**30 + 1])
    assert (trace.sizes.tolist(), trace.arrivals) == ([4, 7], None)
    assert "To use 'latency' instead" in caveats(trace)


@pytest.mark.parametrize(
    ("name", "cells", "named"),
    [
        ("job_finished", ["TRUE", "FALSE", "TRUE"], False),
        ("Finished", ["x", "", "x"], False),
        ("finished", ["ja", "nein", "ja"], False),
        ("still_open", ["no", "yes", "no"], False),
        ("state", ["success", "up_for_retry", "upstream_failed"], False),
        ("state", ["finished", "not_yet_finished", "finished"], False),
        ("status", ["Completed successfully", "Currently running", "Done"], False),
        ("completion_status", ["complete", "incomplete", "complete"], False),
        ("is_active", [False, True, False], True),
        ("event_observed", [1, 0, 1], True),
    ],
)
def test_other_ways_to_say_that_a_job_has_not_finished(name, cells, named):
    if named:
        assert f"If {name!r} says" in caveats(read(size=[4, 7, 6], **{name: cells}))
    trace = read({"status": name} if named else {}, size=[4, 7, 6], **{name: cells})
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([4, 6], [7])


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"size": [4, 7], "Status": ["Fertig", "Läuft"]}, "whether its 'Status' is 'Fertig'"),
        ({"size": [4, 7], "wall": ["0:05:00", "0:07:00"]}, "To use 'wall' instead"),
        ({"size": [4, 7], "start": at(0, 5), "end": at(9, 8)}, "far from 'end' less 'start'"),
        ({"size": [4, 7], "job_id": ["a", "a"], "submit": at(0, 0)}, "the same 'job_id'"),
        ({"scheduled_time": at(0, 5), "end": at(9, 8)}, "when a job was due"),
        ({"size": [5] * 20 + [2**32 - 1]}, "row 20: this job has most of the work"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(columns, warning):
    assert warning in caveats(read(**columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"size": ["large", "small"], "duration": ["9 s", "3 s"]},
        {"size": ["large", "small"], "start": at(1, 6), "end": at(10, 9)},
        {"duration": [9, 3], "start": at(1, 6), "end": at(10, 9)},
        {"timestamp": at(10, 9), "duration_s": [9, 3]},
        {"scheduled_time": at(0, 5), "execution_start": at(1, 6), "end": at(10, 9)},
        {"start": at(0, 5), "end": at(1, 6), "actual start": at(1, 6), "actual end": at(10, 9)},
        {"duration (mm:ss)": ["0:09", "0:03"]},
    ],
)
def test_the_likelier_column_is_read(columns):
    trace = read(created_at=at(0, 5), **columns)
    assert (trace.arrivals.tolist(), trace.sizes.tolist()) == ([0, 5], [9, 3])
    assert trace.sizes_in_seconds
    assert not caveats(trace)


@pytest.mark.parametrize(
    "layout",
    [
        "2024年3月14日 09:00:0{}",
        "Thu Mar 14 2024 09:00:0{} GMT+0100 (Central European Standard Time)",
        "09:00:0{} 14/03/2024",
    ],
)
def test_other_layouts_of_dates(layout):
    assert read(arrival=[layout.format(0), layout.format(7)], size=[1, 2]).arrivals[1] == 7


@pytest.mark.parametrize(
    "text",
    [
        "| id | size |\n|---|:--:|\n| a | 4 |\n| b | 7 |\n",
        '{"columns": ["id", "size"], "rows": [["a", 4], ["b", 7]]}',
        '[{"queue": "a", "jobs": [{"size": 4}, {"size": 7}]}]',
        '[{"size": 4, "steps": [{"size": 1}, {"size": 3}]}, {"size": 7, "steps": [{"size": 7}]}]',
        "".join(f"{n} 0 0 {n} 1 -1 -1 1 9 -1 1 1 1 -1 1 -1 -1 -1 3\n" for n in (4, 7)),
    ],
)
def test_other_layouts_of_files(saved, text):
    assert ir.read_trace(saved(text)).sizes.tolist() == [4, 7]


def test_a_timestamp_that_is_passed_over_is_named():
    trace = read(timestamp=at(10, 9), created_at=at(0, 5), duration_s=[9, 3])
    assert "To use 'timestamp' instead" in " ".join(trace.notes)


def test_a_job_that_has_run_out_of_retries_has_finished():
    assert read(size=[4, 7], status=["done", "max retry exceeded"]).sizes.tolist() == [4, 7]
