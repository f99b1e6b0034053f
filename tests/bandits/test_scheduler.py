from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir

INDEX = {"a": 2.0, "b": 1.0, "c": 1.0, "d": -1.0}


@given(st.lists(st.tuples(st.integers(0, 20), st.sampled_from([*INDEX, None])), min_size=60))
def test_against_sorting_the_waiting_items(changes):
    scheduler, waiting = ir.Scheduler(INDEX), {}
    for item, state in changes:
        if state is not None:
            (scheduler.update if item in scheduler else scheduler.add)(item, state)
            waiting[item] = state
            assert scheduler.state(item) == state
        elif waiting.pop(item, None):
            scheduler.remove(item)
        expected = sorted(waiting, key=lambda item: -INDEX[waiting[item]])
        assert list(scheduler) == expected
        assert not scheduler or scheduler.next() == expected[0]


def test_threads_can_share_one():
    scheduler = ir.Scheduler(lambda age: -age)

    def churn(item):
        scheduler.add(item, -item)
        scheduler.update(item, item)
        if item % 2:
            scheduler.remove(item)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(churn, range(2000)))
    for expected in range(0, 2000, 2):
        assert scheduler.next() == expected
        scheduler.remove(expected)


def test_a_refused_change_leaves_it_as_it_was():
    scheduler = ir.Scheduler(INDEX)
    with pytest.raises(ir.ModelError, match="no item is waiting"):
        scheduler.next()
    scheduler.add("x", "a")
    for change, arguments, message in [
        (scheduler.add, ("x", "b"), "waiting already"),
        (scheduler.add, ("y", "z"), "unknown state 'z'"),
        (scheduler.update, ("x", "z"), "unknown state 'z'"),
        (scheduler.remove, ("y",), "'y' is not waiting"),
    ]:
        with pytest.raises(ir.ModelError, match=message):
            change(*arguments)
    assert [(item, scheduler.state(item)) for item in scheduler] == [("x", "a")]
    with pytest.raises(ir.ModelError, match="not a number"):
        ir.Scheduler(float).add("x", "nan")
