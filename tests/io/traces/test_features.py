import numpy as np
import pandas as pd
import pytest

import indexrule as ir


@pytest.fixture
def jobs():
    random = np.random.default_rng(0)
    kind = random.choice(["a", "b"], 5000)
    sizes = np.where(kind == "a", 1, 50) * random.uniform(1, 2, 5000)
    columns = {"id": range(5000), "arrival": np.arange(5000.0), "duration_s": sizes, "kind": kind}
    frame = pd.DataFrame(columns).assign(noise=random.integers(0, 9, 5000), same="x")
    return frame.assign(
        start=frame["arrival"] + 1,
        end=frame["arrival"] + 1 + sizes,
        duration_ms=(sizes * 1000).round(),
        result=random.choice(["success", "failure"], 5000),
        exit_code=random.integers(0, 2, 5000),
        completion_tokens=random.integers(1, 9, 5000),
    )


@pytest.mark.parametrize(
    "column",
    ["duration_s", "duration_ms", "start", "end", "result", "exit_code", "completion_tokens"],
)
def test_what_is_known_only_afterwards_is_refused(jobs, column):
    with pytest.raises(ir.ModelError, match=f"'{column}' holds .* not known when a job arrives"):
        ir.read_trace(jobs, size="duration_s", by=["kind", column])


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("state", ["Ohio", "Utah", "Ohio"]),
        ("status", ["gold", "silver", "gold"]),
        ("end", ["front", "back", "front"]),
        ("duration", [60, 7, 31]),
        ("max_output_tokens", [9, 5, 7]),
        ("auto", [9, 5, 7]),
    ],
)
def test_a_name_alone_is_no_reason_to_refuse(column, cells):
    frame = pd.DataFrame({"work": [1, 2, 3], column: cells})
    assert list(ir.read_trace(frame, size="work", by=column).by) == cells


def test_lengths_of_time_are_numbers_however_they_are_spelt():
    frame = pd.DataFrame(
        {"size": 1, "asked": ["30:00", "00:30:00", "30 min", "1-00:00:00", "UNLIMITED"]}
    )
    trace = ir.read_trace(frame, by="asked")
    np.testing.assert_array_equal(trace.by, [1800, 1800, 1800, 86400, np.nan])
    assert trace.features["asked"].in_seconds


def test_auto_on_an_unknown_table_lists_the_promising_columns(jobs):
    with pytest.raises(ir.ModelError, match=r"sizes: 'kind' \(99%\)\. Name each"):
        ir.read_trace(jobs, size="duration_s", by="auto")


def test_the_sample_holds_what_could_be_known_on_arrival(jobs):
    sample = ir.read_trace(jobs, size="duration_s").sample
    assert (list(sample.features), len(sample.sizes)) == (["kind", "noise"], 2500)
    assert ((sample.sizes > 2) == (np.array(sample.features["kind"].plain()) == "b")).all()
    assert ir.read_trace(jobs, by="kind").sample is None
