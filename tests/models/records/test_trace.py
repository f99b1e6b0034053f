import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.records.trace import with_prompt_as_feature

maybe = lambda values: st.none() | values  # noqa: E731


@given(
    st.lists(
        st.tuples(
            maybe(st.integers(0, 5)),
            maybe(st.integers(-5, 5)),
            st.sampled_from("ab"),
            st.booleans(),
        )
    )
)
def test_a_trace_built_by_hand_equals_one_that_was_read(rows):
    frame = pd.DataFrame([(1, 0, "a", True), *rows], columns=["size", "arrival", "k", "finished"])
    read = ir.read_trace(frame, by="k")
    built = ir.Trace(
        sizes=frame["size"],
        arrivals=list(frame["arrival"]),
        by=frame["k"],
        finished=frame["finished"],
    )
    assert built.set_aside == read.set_aside
    for mine, theirs in [(built, read), (built.unfinished, read.unfinished)]:
        assert (mine is None) == (theirs is None)
        if mine is not None:
            np.testing.assert_array_equal(
                [mine.sizes, mine.arrivals], [theirs.sizes, theirs.arrivals]
            )
            assert mine.by == theirs.by


def test_dates_and_lengths_of_time_become_seconds():
    dates = pd.Series(pd.to_datetime(["2024-01-01T10:01:00+02:00", "2024-01-01T10:00:00+02:00"]))
    trace = ir.Trace(sizes=pd.to_timedelta(["1min", "2s"]), arrivals=dates, by=[7, None])
    assert (trace.sizes.tolist(), trace.arrivals.tolist()) == ([2, 60], [0, 60])
    assert (trace.sizes_in_seconds, trace.arrivals_in_seconds) == (True, True)
    np.testing.assert_array_equal(trace.by, [np.nan, 7])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sizes": [1, -2]}, "entry 1 of sizes is -2"),
        ({"sizes": [1, np.inf]}, "entry 1 of sizes is inf"),
        ({"sizes": []}, "no finished job"),
        ({"sizes": [np.nan, 0]}, "1 for no size; 1 for size 0"),
        ({"sizes": [[1, 2]]}, "one entry a job"),
        ({"sizes": ["a"]}, "real numbers only"),
        ({"sizes": [1, 2], "arrivals": [0]}, "arrivals has 1 entries, but sizes has 2"),
        ({"sizes": [1, 2], "by": ["a"]}, "by has 1 entries"),
        ({"sizes": [1, 2], "by": "ab"}, "one entry a job"),
        ({"sizes": [1], "widths": [-1]}, "entry 0 of widths"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.Trace(**fields)


def test_copies_and_parts():
    given = np.array([3.0, 1, 2])
    trace = ir.Trace(
        sizes=given, arrivals=[5, 6, 9], features={"k": list("aba")}, prompts=[7, 8, 9]
    )
    copy = pickle.loads(pickle.dumps(replace(trace, notes=("x",))))
    assert (copy.by, copy.by_column, copy.sizes.flags.writeable) == (("a", "b", "a"), "k", False)
    assert given.flags.writeable
    part = with_prompt_as_feature(trace).take(np.array([2, 1]))
    assert (part.arrivals.tolist(), part.by) == ([4, 1], None)
    assert part.features["prompt"].values.tolist() == [9, 8]
