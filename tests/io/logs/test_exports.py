"""Logs as other programs export them. In each, a check takes 10 minutes and a payment 5."""

import json
import zipfile

import pytest

import indexrule as ir
from tests.io.logs.log_files import caveats, frame, mean_minutes, stamp

STEPS = [
    (f"C{case}", step, stamp(1800 * case + start), stamp(1800 * case + end))
    for case in range(3)
    for step, start, end in (("check", 0, 600), ("pay", 700, 1000))
]
MEANS = {"check": 10, "pay": 5}
CHANGES = [(0, "To Do"), (180, "In Progress"), (780, "In Review"), (1080, "Shipped")]


def read(header, *rows, more=()):
    lines = [row.format(*step) for step in STEPS for row in rows]
    return ir.read_event_log(frame(header, [*lines, *more]))


@pytest.mark.parametrize(
    ("begun", "ended"),
    [
        ("{1}+start", "{1}+complete"),
        ("{1} started", "{1} finished"),
        ("{1}Started", "{1}Completed"),
        ("START_{1}", "END_{1}"),
    ],
)
def test_a_lifecycle_word_inside_the_activity(begun, ended):
    log = read("case,activity,time", f"{{0}},{begun},{{2}}", f"{{0}},{ended},{{3}}")
    assert mean_minutes(log) == MEANS


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("case,step,start,end,actual_start,actual_end", "{0},{1},{2},{2},{2},{3}"),
        ("case,step,step name,start,end", "{0},1,{1},{2},{3}"),
        ("order_no,activity id,task name,start,end", "{0},a{2},{1},{2},{3}"),
    ],
)
def test_the_likelier_column_is_read(header, row):
    assert mean_minutes(read(header, row)) == MEANS


@pytest.mark.parametrize(
    ("name", "check", "pay"),
    [
        ("Duration (hh:mm:ss)", "0:10:00", "0:05:00"),
        ("duration (hh:mm)", "0:10", "0:05"),
        ("duration [mm:ss]", "10:00", "5:00"),
        ("mins", 10, 5),
        ("minutes_spent", 10, 5),
    ],
)
def test_names_of_durations(name, check, pay):
    rows = [f"{c},{step},{at},{check if step == 'check' else pay}" for c, step, at, _ in STEPS]
    assert mean_minutes(ir.read_event_log(frame(f"case,step,start,{name}", rows))) == MEANS


def test_the_time_so_far_of_a_running_step_is_not_its_service_time():
    more = [f"C9,check,{stamp(0)},{stamp(600)},done", f"C9,pay,{stamp(9000)},{stamp(9001)},running"]
    log = read("case,step,start,end,status", "{0},{1},{2},{3},done", more=more)
    assert (mean_minutes(log), log.set_aside) == (MEANS, {"a step that has not finished": 1})
    assert "looks open ('C9')" in caveats(log)


def test_events_listed_inside_their_cases(saved):
    cases = [
        {
            "case": case,
            "events": [{"step": s, "start": a, "end": b} for c, s, a, b in STEPS if c == case],
        }
        for case in ("C0", "C1", "C2")
    ]
    log = ir.read_event_log(saved(json.dumps(cases)))
    assert (mean_minutes(log), len(log.cases)) == (MEANS, 3)


def test_a_changelog_of_every_field(saved):
    histories = [
        {"created": stamp(second + late), "items": [{"field": field, "toString": value}]}
        for second, status in CHANGES
        for late, field, value in ((0, "status", status), (20, "assignee", "Ana"))
    ]
    issues = [{"key": key, "changelog": {"histories": histories}} for key in ("P-1", "P-2")]
    log = ir.read_event_log(saved(json.dumps({"issues": issues})))
    assert mean_minutes(log) == {"In Progress": 10, "In Review": 5}
    assert log.set_aside == {
        "a change of another field": 8,
        "a closing status": 2,
        "a waiting status": 2,
    }


def test_a_row_that_says_done_is_not_the_header(saved):
    with pytest.raises(ir.ModelError, match="its columns are 'ref', 'became', 'when'"):
        ir.read_event_log(saved(f"ref,became,when\nP-1,Open,{stamp(0)}\nP-1,Done,{stamp(9)}\n"))


def test_a_zip_with_files_about_its_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", "\n".join(["case,step,start,end", *map(",".join, STEPS)]))
        archive.writestr("DATA.xml", "<metadata/>")
        archive.writestr("_SUCCESS", "")
    assert mean_minutes(ir.read_event_log(tmp_path / "log.zip")) == MEANS


def test_a_status_outranks_the_operation_of_an_audit_table():
    rows = [f"P-1,UPDATE,{status},{stamp(second)}" for second, status in CHANGES]
    log = ir.read_event_log(frame("ticket,operation,status,time", rows))
    assert mean_minutes(log) == {"In Progress": 10, "In Review": 5}


@pytest.mark.parametrize("end", ["done_at", "stopped_at"])
def test_a_named_end_outranks_a_vague_timestamp(end):
    log = read(f"case,step,started_at,timestamp,{end}", "{0},{1},{2},{2},{3}")
    assert mean_minutes(log) == MEANS
