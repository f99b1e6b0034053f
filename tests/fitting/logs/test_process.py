import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.workflows.log import summarize_log
from tests.fitting.logs.drawn_logs import frame_of, log_of, small_logs


def split_by_ticks(rows):
    """Put each unit of each case's time under service, queue or outside, by the definition."""
    parts = dict.fromkeys(["service", "queue", "outside"], 0)
    for case in {row[0] for row in rows}:
        own = sorted((row for row in rows if row[0] == case), key=lambda row: row[2:4])
        for tick in range(own[0][2], max(row[3] for row in own)):
            if any(start <= tick < end for _, _, start, end, _ in own):
                parts["service"] += 1
                continue
            worker = next(row[4] for row in own if row[2] > tick)
            busy = worker and any(row[4] == worker and row[2] <= tick < row[3] for row in rows)
            parts["queue" if busy else "outside"] += 1
    return parts


@given(small_logs())
def test_the_split_against_its_definition(rows):
    summary, parts = summarize_log(frame_of(rows)), split_by_ticks(rows)
    total = sum(parts.values())
    assert summary.elapsed * summary.cases == pytest.approx(total)
    for part, ticks in parts.items():
        assert summary.time_shares[part] == pytest.approx(ticks / total, abs=1e-12)
        by_step = sum(getattr(step, part) * step.done for step in summary.steps)
        assert by_step == pytest.approx(ticks, abs=1e-9)
    outside = sum(each.share for each in summary.handovers)
    assert outside == pytest.approx(parts["outside"] / total, abs=1e-9)
    queue = sum(each.queue_share for each in summary.workers)
    assert queue == pytest.approx(parts["queue"] / total, abs=1e-9)
    for each in summary.workers:
        ticks = {tick for row in rows if row[4] == each.worker for tick in range(*row[2:4])}
        assert each.busy == len(ticks)


def test_a_loop_within_a_loop_is_counted_apart():
    # Each step takes 1 and is followed by a gap of 1, so each but the first adds 2.
    summary = summarize_log(log_of((0, [(step, 1) for step in "abccbad"]), (50, [("a", 1)])))
    found = {(each.source, each.target): (each.done, each.time) for each in summary.loops}
    assert found == {("c", "c"): (1, 2), ("c", "b"): (1, 4), ("b", "a"): (1, 4)}
    assert sum(each.share for each in summary.loops) == pytest.approx(10 / 14)


@given(st.lists(st.text("abcd", min_size=1, max_size=9), min_size=1, max_size=5))
def test_loops_and_routing_against_plain_counting(paths):
    cases = [(100 * k, [(step, 1) for step in path]) for k, path in enumerate(paths)]
    summary, erased = summarize_log(log_of(*cases)), 0
    for path in paths:
        kept = ""
        for step in path:
            kept = kept.partition(step)[0] + step
        erased += len(path) - len(kept)
    assert sum(each.done * each.time for each in summary.loops) == pytest.approx(2 * erased)
    moves = [path[at : at + 2] for path in paths for at in range(len(path))]
    assert {each.source + each.target: each.chance for each in summary.handovers} == {
        move: moves.count(move) / "".join(paths).count(move[0]) for move in moves if move[1:]
    }


def test_working_hours_make_the_night_outside_even_during_a_step():
    rows = [
        ("a", "check", "2024-03-04 15:00", "2024-03-04 16:00", "Ann"),
        ("b", "pay", "2024-03-04 16:00", "2024-03-05 10:00", "Bo"),
        ("a", "pay", "2024-03-05 10:00", "2024-03-05 11:00", "Bo"),
    ]
    summary = summarize_log(frame_of(rows), working_hours="Mon-Fri 09:00-17:00")
    assert summary.time_shares == pytest.approx(
        {"service": 4 / 38, "queue": 2 / 38, "outside": 32 / 38}
    )


def test_a_suspended_step_does_not_keep_its_worker_busy():
    log = ir.EventLog(
        case=[0, 1, 1], step=[0, 1, 0], start=[0, 0, 10], end=[10, 1, 11], service=[3, 1, 1],
        worker=[0, 1, 0], cases=["a", "b"], steps=["x", "y"], workers=["Ann", "Bo"],
    )  # fmt: skip
    shares = summarize_log(log).time_shares
    assert shares == pytest.approx({"service": 5 / 21, "queue": 2 / 21, "outside": 14 / 21})


def test_one_timestamp_a_step_gives_the_time_between_steps():
    frame = frame_of([("a", "x", 0, 0, "Ann"), ("a", "y", 0, 6, "Ann"), ("b", "x", 0, 9, "Bo")])
    summary = summarize_log(frame.drop(columns="start"))
    assert (summary.time_shares, summary.elapsed) == (None, 3)
    assert summary.handovers == (("x", "y", 1, 0.5, 6, 1),)
    assert [(step.service, step.wait) for step in summary.steps] == [(None, 0), (None, 6)]
    assert summary.workers[0] == ("Ann", 2, None, None, None)


def test_very_many_kinds_of_step():
    count = 2100
    frame = pd.DataFrame({"case": 1, "activity": np.arange(count).astype(str), "end": range(count)})
    assert {each.delay for each in summarize_log(frame).handovers} == {1}


def test_a_summary_can_be_pickled_and_tabled(examples):
    summary = pickle.loads(pickle.dumps(summarize_log(examples / "lab_log.csv")))
    assert summary.to_frame("loops")[["source", "target"]].values.tolist() == [["stain", "examine"]]
    assert set(summary.to_frame("workers")["worker"][:2]) == {"Eva", "Farid"}
    with pytest.raises(ir.ModelError, match="'handovers'"):
        summary.to_frame("flows")


@pytest.mark.realdata
def test_the_check_value_of_bpi_2017(data):
    summary = summarize_log(data / "bpic2017/BPIC_2017_W.csv.gz")
    expected = {"service": 0.0028, "queue": 0.0503, "outside": 0.9469}
    assert summary.time_shares == pytest.approx(expected, abs=5e-5)
    assert summary.elapsed / 86400 == pytest.approx(12.66, abs=0.005)
