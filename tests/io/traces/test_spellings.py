"""The same few jobs, as different programs and people write them."""

import json

import pandas as pd
import pytest

import indexrule as ir
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat

UNIX = 1_710_000_000
CLOCKS = {
    "dates": lambda seconds: f"2024-03-14 08:00:{seconds:02}",
    "unix": lambda seconds: UNIX + seconds,
    "plain": lambda seconds: seconds,
}


def caveats(trace):
    return " ".join(note for note in trace.notes if isinstance(note, Caveat))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("no_end", ["0", "-1", "still running", "TBD", "?"])
@pytest.mark.parametrize("sized", [False, True])
def test_an_end_that_stands_for_none_leaves_a_lower_bound(saved, either_size, clock, no_end, sized):
    at = CLOCKS[clock]
    rows = [("submitted", "start", "end", "duration"), (at(20), at(21), no_end, 9)]
    rows += [(at(k), at(k + 1), at(6 * k), 5 * k - 1) for k in range(1, 6)]
    trace = ir.read_trace(saved("".join(",".join(map(str, x[: 3 + sized])) + "\n" for x in rows)))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([4, 9, 14, 19, 24], [9])
    assert trace.arrivals.tolist() == [0, 1, 2, 3, 4]
    assert f"row 2: {no_end!r} in column 'end' stands for no end" in " ".join(trace.notes)


@pytest.mark.parametrize(("end", "status"), [("0", "completed"), ("soon", ""), ("2", "")])
def test_other_bad_ends_are_still_refused(end, status):
    jobs = {"start": [1, 5, 7], "end": ["4", end, "9"], "status": ["done", status, "done"]}
    with pytest.raises(ModelError, match="row 1"):
        ir.read_trace(pd.DataFrame(jobs))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("exit_code", [0, None, 1]),
        ("Return Code", ["0", "NA", "137"]),
        ("progress", ["100%", "40%", "100%"]),
        ("percent_complete", [100, 1, 100]),
        ("COMPLETIONS", ["1/1", "2/3", "5/5"]),
    ],
)
def test_exit_codes_and_progress_are_named_and_read_on_request(name, cells):
    jobs = pd.DataFrame({"size": [4, 7, 6], name: cells})
    assert f"If {name!r} says which jobs have finished" in caveats(ir.read_trace(jobs))
    trace = ir.read_trace(jobs, status=name)
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([4, 6], [7])


@pytest.mark.parametrize(("name", "cells"), [("exit_code", [0, 1]), ("completions", [1, 3])])
def test_numbers_that_show_no_unfinished_job_bring_no_warning(name, cells):
    assert not caveats(ir.read_trace(pd.DataFrame({"size": [4, 7], name: cells})))


@pytest.mark.parametrize(
    ("name", "cells"),
    [("stage", ["done", "running"]), ("in_flight", ["no", "yes"]), ("state", ["ok", "STARTING"])],
)
def test_more_words_for_an_unfinished_job(name, cells):
    trace = ir.read_trace(pd.DataFrame({"size": [4, 7], name: cells}))
    assert trace.unfinished.sizes.tolist() == [7]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2024-03-31 01:50 CET", "2024-03-31 03:10 CEST"),
        ("11/13/2024 1:50 PM PST", "11/13/2024 5:10 PM EST"),
        ("Sun Nov  3 01:50:00 EDT 2024", "Sun Nov  3 01:10:00 EST 2024"),
        ("2024-03-14 09:00 JST", "2024-03-14T00:20:00Z"),
        ("2024-03-14 09:00 IST", "2024-03-14 09:20 IST"),
    ],
)
def test_a_zones_name_is_its_offset(start, end):
    assert ir.read_trace(pd.DataFrame({"start": [start], "end": [end]})).sizes.tolist() == [1200]


@pytest.mark.parametrize(
    "text",
    [
        *("1.02:03:04", "1.02:03:04.0000000", "1+02:03:04", "1 02:03:04", "1d 02:03:04"),
        *("P0Y0M1DT2H3M4S", "26 hours and 184 seconds", "93784 second(s)", "93784 sec."),
    ],
)
def test_spellings_of_a_length_of_time(text):
    assert ir.read_trace(pd.DataFrame({"duration": [text]})).sizes.tolist() == [93784]


@pytest.mark.parametrize("name", ["end_epoch", "response_end"])
def test_an_end_is_found_by_its_words(name):
    trace = ir.read_trace(pd.DataFrame({name: [UNIX + 4.5, UNIX + 9.5], "duration_s": [4, 2]}))
    assert trace.arrivals.tolist() == [0, 7]


def test_dates_that_may_be_the_ends_are_named():
    jobs = pd.DataFrame({"closed": [CLOCKS["dates"](k) for k in (4, 9)], "duration_s": [4, 2]})
    assert "If jobs ended at 'closed', pass end=" in caveats(ir.read_trace(jobs))


@pytest.mark.parametrize("end", ["\n", "|\n", "\r\n"])
def test_a_bar_in_a_sacct_name_is_part_of_it(saved, either_size, end):
    lines = ["JobID|JobName|Elapsed|State", "1|a|b|00:01:00|COMPLETED", "2|c|00:02:00|FAILED", ""]
    trace = ir.read_trace(saved(end.join(lines)), by="JobName")
    assert (trace.sizes.tolist(), trace.by) == ([60, 120], ("a|b", "c"))


@pytest.mark.parametrize("last", ["", "[ann@login ~]$ ", "$\n", "\n(2 rows affected)\n\n"])
def test_a_ruled_table_padded_by_characters(saved, last):
    rows = [("name", "duration"), ("-" * 6, "-" * 8), ("größe", "5"), ("日本", "70")]
    trace = ir.read_trace(saved("".join(f"{a:>6} {b:>8}\n" for a, b in rows) + last), by="name")
    assert (trace.sizes.tolist(), trace.by, trace.set_aside) == ([5, 70], ("größe", "日本"), {})


def test_a_header_that_is_out_of_line_with_its_rule_is_named(saved):
    with pytest.raises(ModelError, match="line 1 does not fit the columns"):
        ir.read_trace(saved("JobID Elapsed\n-------- --------\n1 00:01:00\n"))


def test_a_padded_table_with_one_usual_name(saved):
    text = "NAME  STATUS    DURATION\na     Complete  2m5s\nb     Running   9s\n"
    trace = ir.read_trace(saved(text))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([125], [9])


def test_a_kubernetes_job_that_failed_has_finished(saved):
    def at(seconds):
        return f"2024-03-14T08:00:{seconds:02}Z"

    def ended(kind, seconds):
        return {"conditions": [{"type": kind, "status": "True", "lastTransitionTime": at(seconds)}]}

    ends = [ended("Complete", 6) | {"completionTime": at(5)}, ended("Failed", 9), {"active": 1}]
    items = [
        {"metadata": {"creationTimestamp": at(k)}, "status": {"startTime": at(k), **end}}
        for k, end in enumerate(ends)
    ]
    trace = ir.read_trace(saved(json.dumps({"items": items})))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([5, 8], [7])


def test_pbs_walltimes_in_seconds_beside_a_running_job(saved):
    line = "03/14/2024 08:00:00;{};{}.host;qtime={} start={}"
    text = line.format("E", 1, UNIX, UNIX) + f" end={UNIX + 90} resources_used.walltime=90\n"
    trace = ir.read_trace(saved(text + line.format("S", 2, UNIX, UNIX + 20)))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([90], [70])


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("no_end", ["", "running"])
def test_ends_that_most_jobs_lack_are_named(saved, either_size, clock, no_end):
    at = CLOCKS[clock]
    rows = f"{at(9)},5,{no_end}\n" * 30 + f"{at(1)},2,{at(4)}\n{at(2)},3,{at(7)}\n"
    path = saved("submitted,duration,end_time\n" + rows)
    assert "Most jobs have no 'end_time'" in caveats(ir.read_trace(path))
    trace = ir.read_trace(path, end="end_time")
    assert (trace.sizes.tolist(), len(trace.unfinished.sizes)) == ([2, 3], 30)


def test_vllm_results_whose_texts_come_first(saved):
    run = {"duration": 5, "generated_texts": ["x" * 40_000] * 2, "output_lens": [3, 8]}
    assert ir.read_trace(saved(json.dumps(run))).sizes.tolist() == [3, 8]
