"""Access logs as their servers write them, and the pods of Kubernetes."""

import json

import pandas as pd
import pytest

import indexrule as ir

# Three requests arrive at 0, 4 and 5 seconds, and take 9, 2 and 3.
REQUESTS = [(0, 9), (4, 2), (5, 3)]
COMMON = '::1 - ann [14/Mar/2024:09:00:{:02} +0000] "GET /a?b=\\"1 HTTP/1.1" 200 51 "-" "x/1.000"'
W3C = "#Software: a server\n#Fields: date time cs-uri-stem sc-status time-taken\n"
LOGS = {
    "nginx": ("", lambda a, s: f"{COMMON.format(a + s)} {s}.000"),
    "nginx with keys": ("", lambda a, s: f'{COMMON.format(a + s)} uct="0.001" rt={s}.000'),
    "ingress": ("", lambda a, s: f"{COMMON.format(a + s)} 431 {s}.000 [web] [] 5 0.004 200"),
    "traefik": ("", lambda a, s: f'{COMMON.format(a)} 7 "web" "-" {s}000ms'),
    "iis": (W3C, lambda a, s: f"2024-03-14 09:00:{a + s:02} /a 200 {s}000\n#Date: 2024-03-14"),
    "cloudfront": (W3C, lambda a, s: f"2024-03-14\t09:00:{a + s:02}\t/a\t200\t{s}.000"),
    "jmeter": ("timeStamp,elapsed,threadName\n", lambda a, s: f"171040680{a}000,{s}000,t"),
    "load balancer": (
        "time,elb,target_processing_time,request_creation_time\n",
        lambda a, s: f"2024-03-14T09:00:{a + s:02}Z,web,{s},2024-03-14T09:00:{a:02}Z",
    ),
}


@pytest.mark.parametrize("server", LOGS)
def test_access_logs(saved, server):
    header, line = LOGS[server]
    trace = ir.read_trace(saved(header + "".join(f"{line(*each)}\n" for each in REQUESTS)))
    assert (trace.source, trace.sizes_in_seconds) == ("access log", True)
    assert list(zip(trace.arrivals, trace.sizes, strict=True)) == REQUESTS


def test_a_line_with_no_duration_or_with_a_bare_number(saved):
    with pytest.raises(ir.ModelError, match=r"add \$request_time"):
        ir.read_trace(saved(f"{COMMON.format(0)}\n" * 3))
    path = saved("".join(f"{COMMON.format(a)} {s}\n" for a, s in REQUESTS))
    with pytest.raises(ir.ModelError, match="pass size='last_field'"):
        ir.read_trace(path)
    trace = ir.read_trace(path, size="last_field")
    assert list(zip(trace.arrivals, trace.sizes, strict=True)) == REQUESTS


def test_a_log_that_changes_its_fields_is_refused(saved):
    with pytest.raises(ir.ModelError, match="changes its fields"):
        ir.read_trace(saved(f"{W3C}2024-03-14 09:00:00 /a 200 5\n#Fields: date time\n"))


def pod(phase, *runs):
    def at(second):
        return f"2024-03-14T09:00:{second:02}Z"

    states = [
        {"terminated": {"startedAt": at(start), "finishedAt": at(end)}}
        if end
        else {"running": {"startedAt": at(start)}}
        for start, end in runs
    ]
    status = {"phase": phase, "containerStatuses": [{"state": state} for state in states]}
    return {"metadata": {"creationTimestamp": at(runs[0][0] - 1)}, "status": status}


def test_a_pod_runs_until_its_last_container_ends(saved):
    pods = [
        pod("Succeeded", (1, 5), (2, 9)),
        pod("Failed", (10, 30)),
        pod("Running", (20, 21), (22, None)),
    ]
    trace = ir.read_trace(saved(json.dumps({"items": pods})))
    assert (trace.sizes.tolist(), trace.unfinished.sizes.tolist()) == ([8, 20], [10])


@pytest.mark.parametrize(
    "resave",
    [
        lambda jobs: jobs.iloc[:, ::-1],
        lambda jobs: jobs.rename(columns=str.upper),
        lambda jobs: jobs.assign(status=jobs["status"].str.title()),
        lambda jobs: jobs.astype({"slots": float}),
    ],
)
def test_a_gates_record_is_still_known_after_it_was_saved_again(resave, examples, tmp_path):
    resave(pd.read_csv(examples / "service_trace.csv")).to_csv(tmp_path / "t.csv", index=False)
    result = ir.compare_on_trace(tmp_path / "t.csv", system="workers", by="auto")
    assert result.servers == 4
    assert sorted(each.name.lower() for each in result.policy.features) == ["endpoint", "pages"]
