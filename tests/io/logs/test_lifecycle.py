import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from indexrule.io.logs.shapes.pairing import pair_events
from indexrule.io.logs.shapes.words import Meaning
from tests.io.logs.log_files import caveats, events, frame, steps_of


def test_lifecycle_rows_are_paired_and_the_rest_counted():
    log = events(
        [
            *("1 a Complete 9", "1 a SCHEDULE 0", "1 a START 0", "1 a start 4"),  # one was lost
            *("1 b complete 10", "1 b complete 12", "1 b start 12"),
            *("2 a start 5", "2 a suspend 6", "2 a resume 7", "2 a complete 8"),
        ]
    )
    assert steps_of(log) == [("1", "a", 0, 5), ("1", "b", 8, 8), ("2", "a", 1, 4)]
    assert log.set_aside == {
        "lifecycle 'schedule'": 1,
        "a start with no completion": 1,
        "a completion with no start": 1,
    }
    assert log.service.tolist() == [5, 0, 2]


@pytest.mark.parametrize(
    ("column", "services"),
    [("resource", [9, 1, 3]), ("concept:instance", [9, 1]), ("x", [2, 8, 3])],
)
def test_overlapping_steps_pair_by_instance_or_resource_or_else_in_order(column, services):
    rows = ["1 a start 0 p", "1 a start 1 q", "1 a complete 2 q", "1 a complete 9 p"]
    handed_over = ["2 a start 20 p", "2 a complete 23 q", "2 a start 24 r"]
    assert events(rows + handed_over, column).service.tolist() == services


def test_a_lost_completion_is_found_by_its_resource():
    rows = ["1 a start 0 p", "1 a start 1 q", "1 a complete 5 p"]
    assert events(rows, "resource").service.tolist() == [5]


def test_a_log_of_starts_alone_has_one_timestamp_a_step():
    log = events(["1 a start 0", "1 b schedule 1", "1 b Start 4"])
    assert (log.start.tolist(), log.service, log.set_aside) == (
        [0, 4],
        None,
        {"lifecycle 'schedule'": 1},
    )


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6), st.booleans()), max_size=25))
def test_pairing_matches_a_stack(rows):
    group, time, is_start = np.array(rows, dtype=int).reshape(-1, 3).T
    expected = []
    for each in range(3):
        stack, starts, ends = [], [], []
        for at, completes in sorted((t, not s) for g, t, s in rows if g == each):
            if not completes:
                stack.append(at)
            elif stack:
                starts.append(stack.pop())
                ends.append(at)
        expected += [(each, *pair) for pair in zip(sorted(starts), ends, strict=True)]
    first, last = pair_events(
        group, time.astype(float), np.where(is_start, Meaning.START, Meaning.DONE)
    )
    assert list(zip(group[first], time[first], time[last], strict=True)) == expected
    assert (group[first] == group[last]).all()


WORDS = [
    ("schedule", "start", "suspend", "resume", "complete", "ate_abort"),
    ("Queued", "In Progress", "On Hold", "In Progress", "Completed", "Failed"),
    ("Queued", "In Progress", "Queued", "In Progress", "Done", "Cancelled"),
    ("Ready to go", "Work Started", "Waiting for parts", "Work resumed", "Job done", "Cancelled"),
    (
        *("Open.NotRunning.Assigned", "Open.Running.InProgress", "Open.Running.Suspended"),
        *("Open.Running.InProgress", "Closed.Completed", "Closed.Cancelled.Aborted"),
    ),
]
SPELLS = st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9)), min_size=1, max_size=3)
ATTEMPT = st.tuples(
    st.sampled_from("12"), st.sampled_from("ab"), SPELLS, st.booleans(), st.booleans()
)


@settings(max_examples=60)
@given(st.sampled_from(WORDS), st.lists(ATTEMPT, min_size=1, max_size=6), st.randoms())
def test_planted_pauses_and_aborts_are_recovered_from_shuffled_rows(words, attempts, random):
    queued, start, suspend, resume, complete, abort = words
    rows, worked, clock = [], [], 0
    for case, step, spells, aborted, ends_paused in attempts:
        clock += 1
        times = [(queued, clock)]
        for at, (pause, length) in enumerate(spells):
            times += [(resume if at else start, clock + pause), (suspend, clock + pause + length)]
            clock += pause + length
        clock += 5 * ends_paused
        times[len(times) - (not ends_paused) :] = [(abort if aborted else complete, clock)]
        rows += [(case, step, *each) for each in times]
        worked.append(sum(length for _, length in spells))
    random.shuffle(rows)
    log = ir.read_event_log(pd.DataFrame(rows, columns=["case", "activity", "lifecycle", "time"]))
    assert log.service[np.argsort(log.start)].tolist() == worked
    assert sum(log.set_aside.values()) == len(attempts)


def test_in_progress_said_twice_is_one_step_from_the_first():
    log = events(["1 a running 0", "1 a running 3", "1 a running 4", "1 a done 9"])
    assert (log.service.tolist(), log.set_aside) == ([9], {})


def test_a_step_that_is_still_suspended_is_unfinished_and_its_case_open():
    log = events(["1 a start 0", "1 a complete 2", "1 b start 3", "1 b suspend 4"])
    assert (log.steps, sum(log.set_aside.values())) == (("a",), 2)
    assert "1 of the 1 cases looks open" in caveats(log)


def test_an_abort_of_work_that_never_began_is_no_step():
    log = events(["1 a start 0", "1 a complete 2", "1 b schedule 3", "1 b ate_abort 4"])
    assert log.set_aside == {"lifecycle 'schedule'": 1, "lifecycle 'ate_abort'": 1}


def test_words_that_are_not_known_are_named_and_can_be_explained():
    rows = ["1 a Angefangen 0", "1 a complete 4"]
    assert "'Angefangen'" in caveats(events(rows))
    for statuses in (
        {"angefangen": "work"},
        ["Angefangen=work"],
        "Angefangen = work, complete=done",
    ):
        assert events(rows, statuses=statuses).service.tolist() == [4]


@pytest.mark.parametrize(
    ("statuses", "message"),
    [({"x": "work"}, "names 'x', which .* 'start'"), ("start=busy", "use work"), ([3], "such as")],
)
def test_bad_statuses(statuses, message):
    with pytest.raises(ir.ModelError, match=message):
        events(["1 a start 0", "1 a complete 4"], statuses=statuses)


def test_a_lifecycle_is_found_by_its_words_under_any_name():
    log = ir.read_event_log(frame("case,activity,phase,time", ["1,a,begin,0", "1,a,end,4"]))
    assert (log.service.tolist(), log.columns["lifecycle"]) == ([4], "phase")


def test_a_status_of_the_whole_case_is_not_a_lifecycle():
    rows = ["1,a,Completed,0", "1,b,Completed,4", "2,a,In Progress,5"]
    log = ir.read_event_log(frame("case,activity,status,time", rows))
    assert (len(log.step), log.service, log.set_aside) == (3, None, {})


def test_an_aborted_row_with_both_times_is_work():
    rows = ["1,a,ate_abort,0,6", "1,a,complete,7,8", "1,b,schedule,8,9"]
    assert ir.read_event_log(frame("case,activity,lifecycle,start,end", rows)).service.sum() == 7


def test_an_instance_that_is_only_a_row_number_is_not_used():
    log = events(["1 a start 0 1", "1 a complete 4 2"], "activity instance")
    assert (log.service.tolist(), "instance" in log.columns) == ([4], False)
