"""Logs in which the most usual name is the wrong column. A check takes 10 minutes, a payment 5."""

import pytest

import indexrule as ir
from tests.io.logs.log_files import caveats, frame, mean_minutes, stamp

MEANS = {"check": 10, "pay": 5}
CHANGES = [(0, "", "New"), (180, "New", "Active"), (780, "Active", "Closed")]


def read(header, *rows, more=()):
    lines = [
        row.format(
            case=f"C{case}",
            step=step,
            start=stamp(1800 * case + start),
            end=stamp(1800 * case + end),
            opened=stamp(1800 * case),
            minutes=MEANS[step],
            id=1000 * case + start,
        )
        for case in range(12)
        for step, start, end in (("check", 0, 600), ("pay", 700, 1000))
        for row in rows
    ]
    return ir.read_event_log(frame(header, [*lines, *more]))


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("run_id,task_id,state,start,end", "success"),
        ("case,stage,status,start,end", "completed"),
        ("case,operation,status,start,end", "Done"),
        ("case,activity type,state,start,end", "Ohio"),
        ("case,task type,event,start,end", "E{id}"),
    ],
)
def test_a_status_or_an_id_is_not_the_activity(header, other):
    assert mean_minutes(read(header, f"{{case}},{{step}},{other},{{start}},{{end}}")) == MEANS


@pytest.mark.parametrize("other", ["completed", "T{id}"])
def test_a_log_with_no_names_of_steps_is_refused(other):
    header = f"case,{'status' if other == 'completed' else 'task id'},start,end"
    with pytest.raises(ir.ModelError, match="name the right one with activity="):
        read(header, f"{{case}},{other},{{start}},{{end}}")


@pytest.mark.parametrize("names", ["task name,event", "station,event", "stage,status"])
def test_words_that_start_and_end_steps_are_not_the_activity(names):
    log = read(f"case,{names},time", "{case},{step},started,{start}", "{case},{step},done,{end}")
    assert mean_minutes(log) == MEANS


def test_a_misspelt_stage_does_not_change_the_choice():
    rows = "{case},{step},started,{start}", "{case},{step},done,{end}"
    log = read("case,stage,status,time", *rows, more=[f"C1,Check,started,{stamp(0)}"])
    assert mean_minutes(log) == MEANS


def test_lifecycle_words_read_as_steps_get_a_warning():
    log = read("case,what,event,time", "{case},{step},start,{start}", "{case},{step},end,{end}")
    assert "give it with activity=" in caveats(log)
    assert "lifecycle=" not in caveats(log)


@pytest.mark.parametrize(
    ("names", "row"),
    [("status,from,to", "Open,{0},{1}"), ("event,status", "status changed,{1}")],
)
def test_the_status_that_changes_is_the_history(names, row):
    rows = [f"{key},{row.format(*pair)},{stamp(at)}" for key in "AB" for at, *pair in CHANGES]
    assert mean_minutes(ir.read_event_log(frame(f"ticket,{names},time", rows))) == {"Active": 10}


def test_the_times_of_steps_outrank_those_of_their_case():
    header = "case,step,start date,end date,task start,task end"
    assert mean_minutes(read(header, "{case},{step},{opened},{opened},{start},{end}")) == MEANS
    rows = "{case},{step},{opened},start,{start}", "{case},{step},{opened},complete,{end}"
    assert mean_minutes(read("case,step,start date,lifecycle,timestamp", *rows)) == MEANS


@pytest.mark.parametrize(
    "names", ["waiting_minutes,service_minutes", "planned (min),actual duration (min)"]
)
def test_a_wait_or_a_plan_is_not_the_duration(names):
    log = read(f"case,step,start,{names}", "{case},{step},{start},{id},{minutes}")
    assert mean_minutes(log) == MEANS


def test_a_wait_is_not_suggested_as_the_duration():
    assert "duration=" not in caveats(read("case,step,time,wait (min)", "{case},{step},{end},{id}"))


def test_two_columns_of_durations_get_a_warning():
    log = read("case,step,start,duration (s),time worked (min)", "{case},{step},{start},{id},1")
    assert "choose one with duration=" in caveats(log)


@pytest.mark.parametrize("column", ["status", "conclusion"])
def test_a_skipped_step_is_no_step(column):
    more = [f"C1,pay,{stamp(2900)},{stamp(2900)},Skipped"]
    log = read(f"case,step,start,end,{column}", "{case},{step},{start},{end},success", more=more)
    assert (mean_minutes(log), log.set_aside) == (MEANS, {"a skipped step": 1})


@pytest.mark.parametrize("words", [["running"], ["running", "pending"], ["planned", "planned"]])
def test_a_case_with_no_finished_step_adds_no_service(words):
    more = [f"C99,check,{stamp(30000 + i)},{stamp(30001 + i)},{x}" for i, x in enumerate(words)]
    log = read("case,step,start,end,status", "{case},{step},{start},{end},done", more=more)
    assert mean_minutes(log) == MEANS
    assert log.set_aside == {"a step that has not finished": len(words)}


def test_the_status_of_a_case_keeps_its_finished_steps():
    more = [f"C99,check,{stamp(0)},{stamp(600)},in progress"]
    log = read("case,step,start,end,case status", "{case},{step},{start},{end},closed", more=more)
    assert (len(log.case), log.set_aside) == (25, {})


def test_many_rows_with_no_case_get_a_warning():
    more = [f",pay,{stamp(0)},{stamp(300)}"] * 4
    assert "merged cells" in caveats(
        read("case,step,start,end", "{case},{step},{start},{end}", more=more)
    )
