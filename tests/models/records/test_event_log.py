import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.records.sorting import order_by, order_of_rows

FIELDS = {
    "case": [0, 2, 0],
    "step": [0, 0, 1],
    "start": [7, 1, 3],
    "end": [9, 2, 6],
    "service": [2, 1, 3],
    "cases": ["x", "unused", "y"],
    "steps": ["pay", "check"],
    "worker": [1, -1, 0],
    "workers": ["Zoe", "Al"],
}


def test_a_log_built_from_lists_is_sorted_and_numbered_like_one_that_was_read():
    log = pickle.loads(pickle.dumps(ir.EventLog(**FIELDS)))
    assert (log.cases, log.steps, log.workers) == (("y", "x"), ("check", "pay"), ("Al", "Zoe"))
    arrays = (log.case, log.step, log.start, log.service, log.worker)
    assert np.array(arrays).tolist() == [[0, 1, 1], [1, 0, 1], [1, 3, 7], [1, 3, 2], [-1, 1, 0]]
    assert not any(each.flags.writeable for each in arrays)


def test_the_callers_arrays_are_left_alone():
    start = np.array([7.0, 1.0, 3.0])
    log = ir.EventLog(**FIELDS | {"start": start, "worker": [-1] * 3, "service": None})
    start[:] = 0
    assert (log.start.tolist(), log.worker, log.measured) == ([1, 3, 7], None, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"case": [0, 3, 0]}, "entry 1 of case is 3; .* 3 names in cases"),
        ({"step": [0, -1, 0]}, "entry 1 of step is -1"),
        ({"step": [0, 0.5, 0]}, "entry 1 of step is 0.5"),
        ({"step": ["a", "b", "a"]}, "step must hold real numbers"),
        ({"worker": [0, 0, -2]}, "or -1 for none"),
        ({"start": [7, np.nan, 3]}, "entry 1 of start is nan"),
        ({"end": [9, 2, np.inf]}, "entry 2 of end is inf"),
        ({"end": [9, 0, 6]}, "entry 1 of end is 0, which is before its start, 1"),
        ({"service": [2, -1, 3]}, "entry 1 of service is -1"),
        ({"service": [2, 1]}, "service has 2 entries, but start has 3"),
        ({"start": [[7, 1, 3]]}, "start has shape"),
        ({"steps": ["a", "a"]}, "steps has 'a' more than once"),
        ({"cases": "xyz"}, "must be a list of names"),
        ({key: [] for key in FIELDS}, "has no steps"),
        ({"working_hours": "09:00-17:00"}, "needs the dates"),
    ],
)
def test_a_bad_log_is_refused(change, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.EventLog(**FIELDS | change)


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2**50]), st.floats(-1e9, 1e9), st.booleans())))
def test_the_quick_sort_matches_lexsort(rows):
    group, time, flag = np.array(2 * rows, dtype=float).reshape(-1, 3).T
    order = order_by(group.astype(int), time, flag)
    assert order.tolist() == np.lexsort((flag, time, group)).tolist()


@pytest.mark.parametrize("largest", [3, 30_000, 2**50])
def test_many_rows_are_sorted_as_numpy_sorts_them(largest):
    rng = np.random.default_rng(0)
    group, flag = rng.integers(largest, size=70_000), rng.integers(2, size=70_000)
    time = rng.choice([0, 1e-9, 1, 1e9], 70_000)
    assert np.array_equal(order_by(group, time, flag), np.lexsort((flag, time, group)))
    assert np.array_equal(order_of_rows(group % 999), np.argsort(group % 999, kind="stable"))
