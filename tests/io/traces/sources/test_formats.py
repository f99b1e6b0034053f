"""SWF, PBS and vLLM, and what every parser of traces does with damaged input."""

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir

T = 1_700_000_000


def swf(job, submit, run, status=1, width=4):
    return f"{job} {submit} 5 {run} 8 -1 -1 {width} 3600 -1 {status} 1 1 -1 1 -1 -1 -1\n"


def pbs(kind, job, start=None, end=None, more=""):
    times = f"qtime={T} start={T + start}" if start is not None else "queue=q"
    return (
        f"03/04/2024 08:00:00;{kind};{job}.head;{times}{f' end={T + end}' if end else ''} {more}\n"
    )


@pytest.mark.parametrize(
    ("header", "capacity"),
    [("; MaxNodes: 4\n; MaxProcs: 32\n", 32), (";MaxNodes: 9\n", 9), ("; MaxNodes: 4\n", None)],
)
def test_swf_states_its_capacity(saved, header, capacity):
    trace = ir.read_trace(saved(header + swf(1, 0, 9) + swf(2, 1, 9, width=-1)))
    assert (trace.capacity, trace.widths.tolist()) == (capacity, [4, 8])


def test_swf_parts_add_up_if_there_is_no_line_for_the_whole(saved):
    text = swf(1, 0, 9, 2) + swf(2, 1, 4, 2) + swf(1, -1, 3, 3) + swf(3, 2, 1)
    trace = ir.read_trace(saved(text))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([12, 1], [4])


def test_one_broken_line_of_swf_is_set_aside(saved):
    trace = ir.read_trace(saved("".join(swf(k, k, 9) for k in range(30)) + "31 4 5"))
    assert (len(trace.sizes), trace.set_aside) == (30, {"an unreadable line": 1})
    assert "line 31 has 3 fields" in trace.notes[0]


@pytest.mark.parametrize("used", ["00:00:30", "00:00:40"], ids=["last run", "all runs"])
def test_pbs_reruns_arrays_and_deleted_jobs(saved, used):
    lines = [
        pbs("S", 1, 0),
        pbs("R", 1, 0, 10, "resources_used.walltime=00:00:10"),
        pbs("E", 1, 20, 50, f"resources_used.walltime={used} Resource_List.nodes=2:ppn=6+n7"),
        pbs("E", "2[1]", 5, 9, 'jobname="a b" Resource_List.ncpus=3'),
        pbs("E", "2[]", 5, 9),
        pbs("Q", 3),
        pbs("D", 3),
        pbs("S", 4, 44),
        "03/04/2024 08:00:00;L;license;floating license hour:0 day:0\n",
    ]
    trace = ir.read_trace(saved("".join(lines)), by="jobname")
    assert (trace.sizes.tolist(), trace.widths.tolist(), trace.by) == (
        [40, 4],
        [13, 3],
        ("", "a b"),
    )
    assert trace.set_aside == {"never started": 1, "not finished": 1}
    assert trace.unfinished.sizes.tolist() == [6]


def test_vllm_failures_and_summaries(saved):
    run = {"input_lens": [9, 8, 7], "output_lens": [3, 1, 2], "errors": ["", "timeout", ""]}
    trace = ir.read_trace(saved(json.dumps(run | {"start_times": [45300.5, 0, 45301]}, indent=1)))
    assert (trace.arrivals.tolist(), trace.set_aside) == ([0, 0.5], {"a failed request": 1})
    assert ir.read_trace(saved(json.dumps(run))).arrivals is None
    summary = json.dumps({"duration": 9, "total_output_tokens": 5, "request_throughput": 1})
    with pytest.raises(ir.ModelError, match="--save-detailed"):
        ir.read_trace(saved(f"{summary}\n{summary}\n"))


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 40),
        st.binary(max_size=4)
        | st.sampled_from(
            [
                b"\n",
                b" ",
                b"|",
                b";",
                b"=",
                b'"',
                b"-1",
                b"+1",
                b".0",
                b"1e999",
                b"9" * 400,
                b"null",
                b"[]",
            ]
        ),
    ),
    min_size=1,
    max_size=4,
)
SAMPLES = {
    "common log": b'::1 - - [14/Mar/2024:09:00:09 +0000] "GET / HTTP/1.1" 200 5 "-" 1.250\n' * 3,
    "w3c": b"#Fields: date time sc-status time-taken\n" + b"2024-03-14 09:00:09 200 15\n" * 3,
    "pods": b'{"creationTimestamp": 1, "containerStatuses": [{"state": {"terminated": '
    b'{"startedAt": "2", "finishedAt": "5"}}}]}',
    "groups": b'[{"id": 1, "jobs": [{"size": 4, "runs": [{"a": 1}]}, {"size": 7}]}]',
    "jobcomp": b"JobId=1 UserId=a(1) JobState=FAILED TimeLimit=5 StartTime=5 EndTime=9\n" * 3,
    "squeue": b"  JOBID   NAME ST  TIME\n      7  a b c  R  1:00\n      8      d PD  0:00\n",
}


@pytest.mark.parametrize(
    "name",
    [
        *("traces/extra_fields.swf", "traces/pbs_accounting.txt", "traces/vllm_detailed.json"),
        *("traces/sacct_fixed_width.txt", "formats/sacct_mixed.txt", "traces/sacct_requeued.txt"),
        *("traces/k8s_pods.csv", "traces/access_log.jsonl", *SAMPLES),
    ],
)
@settings(max_examples=40)
@given(edits=EDITS, by=st.sampled_from([None, "auto"]))
def test_any_bytes_give_a_result_or_a_model_error(cases, saved, name, edits, by):
    data = SAMPLES.get(name) or (cases / name).read_bytes()
    for place, length, inserted in edits:
        at = int(place * len(data))
        data = data[:at] + inserted + data[at + length :]
    with contextlib.suppress(ir.ModelError):
        assert (ir.read_trace(saved(data), by=by).sizes > 0).all()
    with contextlib.suppress(ir.ModelError):
        policy = ir.AgePolicy(ir.AgeCurve([0], [1], 9), size="Elapsed", in_seconds=True)
        assert (ir.rank_waiting(policy, saved(data)).values == 1).all()
